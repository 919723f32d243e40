"""`threshold` and `critical_mass`."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Unpack

import xarray as xr

from ...dataset import combine
from ...dataset.rounding import forgiving
from ...errors import BracketError, RecipeError, XsipfWarning
from ...recipe.base import suggestion
from ...recipe.model import Recipe, RecipeLike, as_recipe, full_key
from ...recipe.study import plan
from ...recipe.symmetry import centre_of_symmetry
from ...recipe.system import system_of
from ...runs.execution import Job
from ...system.progress import bar
from ..options import ThresholdOptions, takes
from ..sweep import axes_of
from ..trials.runner import Interrupted, Runner, checked_numerics, checked_rtol, checked_seeds
from .request import Request
from .result import CriticalMass, ThresholdCurve
from .scale import scale_of
from .search import Search

_SOLVERS = "particles", "radial"
Point = tuple[CriticalMass | None, list[str]]  # and the doubts about it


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


def _curve(
    request: Request, along: Any, runner: Runner, progress: bool | None
) -> tuple[ThresholdCurve, list[str]]:
    keys = [full_key(request.recipe, key) for key in along] if isinstance(along, Mapping) else []
    if not keys or request.scale.over in keys:
        raise RecipeError(
            f"along must map another field to its values, such as {{'epsilon': [0, 1]}}, not "
            f"{along!r}"
        )
    study = plan(request.recipe, along)
    labels = forgiving(
        xr.Dataset(coords={key: combine.labels(own) for key, own in axes_of(study).items()})
    )
    requests = [replace(request, recipe=recipe) for recipe in study.recipes]
    for own in requests:
        scale_of(own.recipe, own.scale.over, own.scale.bracket)
    with bar(
        progress, len(requests), f"critical {request.scale.over}", "point", even=True
    ) as shown:
        try:
            points = runner.each(_point, requests, request.recipe, lambda _: shown.update())
        except KeyboardInterrupt:
            # Nothing more is run, and each point tells what the catalog holds of it.
            job = replace(runner.job, deadline=0.0, overwrite=False)
            so_far = [_point(own, job)[0] for own in requests]
            raise Interrupted(ThresholdCurve.of(request.scale.over, labels, so_far)) from None
    curve = ThresholdCurve.of(request.scale.over, labels, [found for found, _ in points])
    places = curve.estimate.to_series().index.to_frame(index=False).to_dict("records")
    return curve, [
        f"at {at}: {doubt}" for at, (_, own) in zip(places, points, strict=True) for doubt in own
    ]


def _answer(
    recipe: Recipe, over: str, bracket: tuple[float, float], options: ThresholdOptions
) -> CriticalMass | ThresholdCurve:
    runner = Runner.of(options)
    scale, solver, along = scale_of(recipe, over, bracket), options["solver"], options["along"]
    if solver not in _SOLVERS:
        raise RecipeError(f"solver: unknown value {solver!r}; {suggestion(solver, _SOLVERS)}")
    if is_radial := solver == "radial":
        centre_of_symmetry(system_of(recipe))
    request = Request(
        recipe,
        scale,
        fixed=checked_numerics(options, ["seed", scale.over]),
        seeds=[recipe.seed] if is_radial else checked_seeds(options["seeds"], recipe.seed),
        rtol=checked_rtol(options["rtol"]),
        is_radial=is_radial,
        refinements=int(options["refinements"]),
    )
    if recipe.chi == 0 and scale.over == "mass" and along is None and recipe.growth == 0:
        raise BracketError("with chi = 0 no mass blows up, so no bracket holds a threshold")
    found: CriticalMass | ThresholdCurve
    if along is None:
        found, doubts = _one(request, runner, options["progress"])
    else:
        found, doubts = _curve(request, along, runner, options["progress"])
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

    `bracket` is by default a tenth of the recipe's mass and ten times it. Returns a CriticalMass,
    or with `along` a ThresholdCurve.
    """
    recipe = as_recipe(recipe)
    bracket = (recipe.mass / 10, recipe.mass * 10) if bracket is None else bracket
    return _answer(recipe, "mass", bracket, options)
