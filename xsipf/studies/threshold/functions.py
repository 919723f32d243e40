"""`threshold` and `critical_mass`."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar, Unpack

import xarray as xr

from ...dataset import combine
from ...dataset.rounding import forgiving
from ...errors import BracketError, RecipeError, XsipfWarning
from ...recipe.base import suggestion
from ...recipe.model import Recipe, RecipeLike, as_recipe, full_key
from ...recipe.particles import check_zoom_serves, first_masses
from ...recipe.study import plan
from ...recipe.symmetry import centre_of_symmetry
from ...recipe.system import system_of
from ...runs.execution import Job
from ...system.progress import bar
from ..options import ThresholdOptions, takes
from ..sweep import axes_of
from ..trials.runner import Interrupted, Runner, checked_numerics, checked_rtol, checked_seeds
from .onset import Onset
from .request import Request
from .result import CriticalMass, ThresholdCurve
from .scale import scale_of
from .search import Search

_SOLVERS = "particles", "radial", "stability"
Point = tuple[CriticalMass | None, list[str]]  # and the doubts about it
Answer = CriticalMass | ThresholdCurve
Asked = TypeVar("Asked", Request, Onset)


def _one(request: Request, runner: Runner, progress: bool | None) -> tuple[CriticalMass, list[str]]:
    with bar(progress, 1, f"searching {request.scale.over}", "part", even=True) as shown:
        search = Search(request, runner, shown)
        try:
            search.run()
        except KeyboardInterrupt:
            raise Interrupted(search.result()) from None
    return search.result(), search.doubts()


def _point(request: Request, job: Job) -> Point:
    try:
        return _one(request, Runner(job, workers=1), progress=False)
    except BracketError as error:
        return None, [str(error)]


def _onset(onset: Onset) -> Point:
    try:
        return onset.found()
    except BracketError as error:
        return None, [str(error)]


def _along(asked: Asked, along: Any) -> tuple[xr.Dataset, list[Asked]]:
    """The labels of a curve's points, and what is asked at each."""
    keys = [full_key(asked.recipe, key) for key in along] if isinstance(along, Mapping) else []
    if not keys or asked.scale.over in keys:
        raise RecipeError(
            f"along must map another field to its values, such as {{'epsilon': [0, 1]}}, not "
            f"{along!r}"
        )
    study = plan(asked.recipe, along)
    for recipe in study.recipes:
        scale_of(recipe, asked.scale.over, asked.scale.bracket)
    labels = xr.Dataset(coords={key: combine.labels(own) for key, own in axes_of(study).items()})
    return forgiving(labels), [replace(asked, recipe=recipe) for recipe in study.recipes]


def _as_curve(over: str, labels: xr.Dataset, points: list[Point]) -> tuple[Answer, list[str]]:
    curve = ThresholdCurve.of(over, labels, [found for found, _ in points])
    places = curve.estimate.to_series().index.to_frame(index=False).to_dict("records")
    return curve, [
        f"at {at}: {doubt}" for at, (_, own) in zip(places, points, strict=True) for doubt in own
    ]


def _of_blowups(request: Request, options: ThresholdOptions) -> tuple[Answer, list[str]]:
    runner, over, progress = Runner.of(options), request.scale.over, options["progress"]
    if options["along"] is None:
        if request.recipe.chi == 0 and over == "mass" and request.recipe.growth == 0:
            raise BracketError("with chi = 0 no mass blows up, so no bracket holds a threshold")
        return _one(request, runner, progress)
    labels, requests = _along(request, options["along"])
    with bar(progress, len(requests), f"critical {over}", "point", even=True) as shown:
        try:
            points = runner.each(_point, requests, request.recipe, lambda _: shown.update())
        except KeyboardInterrupt:
            # Nothing more is run, and each point tells what the catalog holds of it.
            job = replace(runner.job, deadline=0.0, overwrite=False)
            so_far = [_point(own, job)[0] for own in requests]
            raise Interrupted(ThresholdCurve.of(over, labels, so_far)) from None
    return _as_curve(over, labels, points)


def _of_onsets(onset: Onset, options: ThresholdOptions) -> tuple[Answer, list[str]]:
    if options["along"] is None:
        return onset.found()
    (labels, onsets), over, points = _along(onset, options["along"]), onset.scale.over, []
    with bar(options["progress"], len(onsets), f"critical {over}", "point", even=True) as shown:
        for own in onsets:
            points.append(_onset(own))
            shown.update()
    return _as_curve(over, labels, points)


def _answer(
    recipe: Recipe, over: str, bracket: tuple[float, float], options: ThresholdOptions
) -> Answer:
    scale, solver = scale_of(recipe, over, bracket), options["solver"]
    if solver not in _SOLVERS:
        raise RecipeError(f"solver: unknown value {solver!r}; {suggestion(solver, _SOLVERS)}")
    if options["about"] is not None and solver != "stability":
        raise RecipeError("about: only the solver 'stability' has a steady state to choose")
    if is_radial := solver == "radial":
        centre_of_symmetry(system_of(recipe))
    if solver == "particles":
        check_zoom_serves(system_of(recipe), "use solver 'radial' or 'stability'")
    request = Request(
        recipe,
        scale,
        fixed=checked_numerics(options, ["seed", scale.over]),
        seeds=[recipe.seed] if is_radial else checked_seeds(options["seeds"], recipe.seed),
        rtol=checked_rtol(options["rtol"]),
        is_radial=is_radial,
        refinements=int(options["refinements"]),
    )
    if solver == "stability":
        found, doubts = _of_onsets(Onset(recipe, scale, options["about"]), options)
    else:
        found, doubts = _of_blowups(request, options)
    for doubt in doubts:
        warnings.warn(doubt, XsipfWarning, stacklevel=4)
    return found


@takes(ThresholdOptions)
def threshold(
    recipe: RecipeLike, over: str, bracket: tuple[float, float], **options: Unpack[ThresholdOptions]
) -> Any:
    """The value of any number in a recipe at which it begins to blow up by its `t_end`.

    The recipe gives the model and the start. The numerics are chosen here, and every run is
    archived, so a search that was cut short continues where it was. Returns a Threshold, or with
    `along`, such as `{"epsilon": [0, 0.1, 1]}`, a ThresholdCurve. `seeds` is a count or a list.
    With `solver="stability"` it is the value at which the uniform steady state turns unstable.

    Args:
        over: The field, such as "chi" or "density.radius", or a parameter's name.
        bracket: Values (low, high) of which just one blows up; otherwise BracketError is raised.
    """
    return _answer(as_recipe(recipe), over, bracket, options)


@takes(ThresholdOptions)
def critical_mass(
    recipe: RecipeLike,
    bracket: tuple[float, float] | None = None,
    **options: Unpack[ThresholdOptions],
) -> Any:
    """The mass above which this start blows up by the recipe's `t_end`: `threshold` over the mass.

    In a system it is the total mass, with all species scaled alike. `bracket` is by default a tenth
    of the recipe's mass and ten times it. Returns a CriticalMass, or with `along` a ThresholdCurve.
    """
    recipe = as_recipe(recipe)
    mass = sum(first_masses(recipe).values()) or 1.0  # a recipe with none is refused
    return _answer(recipe, "mass", (mass / 10, mass * 10) if bracket is None else bracket, options)
