"""`threshold` and `critical_mass`."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import xarray as xr

from ...archive.catalog import CatalogLike, workspace_of
from ...dataset import combine
from ...dataset.rounding import forgiving
from ...errors import BracketError, RecipeError, XsipfWarning
from ...recipe.base import normal_key, plain, suggestion
from ...recipe.model import RecipeLike, as_recipe
from ...recipe.study import plan
from ...runs import radial
from ...runs.execution import Job
from ...system.progress import bar
from ..sweep import axes_of
from ..trials import runner as options
from ..trials.runner import Runner
from .result import CriticalMass, ThresholdCurve
from .scale import scale_of
from .search import Request, Search

_SOLVERS = "particles", "radial"
Point = tuple[CriticalMass | None, list[str]]  # and the doubts about it


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the best interval so far as its argument."""


def _deadline(time_limit: Any) -> float:
    if time_limit is None:
        return math.inf
    if not (isinstance(seconds := plain(time_limit), Real) and float(seconds) >= 0):
        raise RecipeError(f"time_limit must be a number of seconds, not {time_limit!r}")
    return time.time() + float(seconds)


def _one(request: Request, runner: Runner, progress: bool | None) -> Point:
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
    if not isinstance(along, Mapping) or request.scale.over in map(normal_key, along):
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


def threshold(
    recipe: RecipeLike,
    over: str,
    bracket: tuple[float, float],
    *,
    rtol: float = 0.01,
    along: Mapping[str, Iterable[Any]] | None = None,
    time_limit: float | None = None,
    seeds: int | Iterable[int] = 8,
    solver: str = "particles",
    numerics: Mapping[str, Any] | None = None,
    refinements: int = 2,
    catalog: CatalogLike = None,
    backend: str = "auto",
    progress: bool | None = None,
    overwrite: bool = False,
    client: Any = None,
    workers: int | None = None,
) -> Any:
    """The value of any number in a recipe at which it begins to blow up by its `t_end`.

    The recipe gives the model and the start. The numerics are chosen here, and every run is
    archived, so a search that was cut short continues where it was. Other options are as in
    `sweep`. Returns a Threshold, or with `along` a ThresholdCurve.

    Args:
        over: The field, such as "chi", "density.radius" or "parameters.A".
        bracket: Values (low, high) of which just one blows up; otherwise BracketError is raised.
        rtol: The half-width of the interval to aim for, over the estimate.
        along: Values of another field, such as `{"epsilon": [0, 0.1, 1]}`, for a threshold at each.
        time_limit: Seconds after which the best interval so far is returned.
        seeds: How many independent searches, or their seeds.
        solver: "particles", or "radial" for the radial PDE.
        numerics: Recipe fields that replace the chosen ones, such as `{"particles": 10**5}`.
        refinements: How often the search may be repeated at a finer resolution, to meet `rtol`.
    """
    recipe = as_recipe(recipe)
    runner = Runner(
        Job(workspace_of(catalog), backend, overwrite, deadline=_deadline(time_limit)),
        client,
        workers,
    )
    scale = scale_of(recipe, over, bracket)
    if solver not in _SOLVERS:
        raise RecipeError(f"solver: unknown value {solver!r}; {suggestion(solver, _SOLVERS)}")
    fixed = options.checked_numerics(numerics, refinements, ["seed", scale.over])
    listed = [recipe.seed] if solver == "radial" else options.checked_seeds(seeds, recipe.seed)
    if solver == "radial":
        radial.centre_of_symmetry(recipe)
    if recipe.chi == 0 and scale.over == "mass" and along is None and recipe.growth == 0:
        raise BracketError("with chi = 0 no mass blows up, so no bracket holds a threshold")
    request = Request(
        recipe,
        scale,
        options.checked_rtol(rtol),
        listed,
        solver == "radial",
        fixed,
        int(refinements),
    )
    found, doubts = (
        _one(request, runner, progress)
        if along is None
        else _curve(request, along, runner, progress)
    )
    for doubt in doubts:
        warnings.warn(doubt, XsipfWarning, stacklevel=2)
    return found


def critical_mass(
    recipe: RecipeLike,
    bracket: tuple[float, float] | None = None,
    *,
    rtol: float = 0.01,
    along: Mapping[str, Iterable[Any]] | None = None,
    time_limit: float | None = None,
    seeds: int | Iterable[int] = 8,
    solver: str = "particles",
    numerics: Mapping[str, Any] | None = None,
    refinements: int = 2,
    catalog: CatalogLike = None,
    backend: str = "auto",
    progress: bool | None = None,
    overwrite: bool = False,
    client: Any = None,
    workers: int | None = None,
) -> Any:
    """The mass above which this start blows up by the recipe's `t_end`: `threshold` over the mass.

    `bracket` is by default a tenth of the recipe's mass and ten times it. Returns a CriticalMass,
    or with `along` a ThresholdCurve.
    """
    recipe = as_recipe(recipe)
    bracket = (recipe.mass / 10, recipe.mass * 10) if bracket is None else bracket
    search = {
        "rtol": rtol,
        "along": along,
        "time_limit": time_limit,
        "seeds": seeds,
        "solver": solver,
    }
    where = {"catalog": catalog, "backend": backend, "client": client, "workers": workers}
    given: dict[str, Any] = {**search, **where, "numerics": numerics, "refinements": refinements}
    return threshold(recipe, "mass", bracket, progress=progress, overwrite=overwrite, **given)
