"""`critical_mass`."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import pandas as pd

from ...archive.catalog import CatalogLike, workspace_of
from ...errors import BracketError, RecipeError, XsipfError, XsipfWarning
from ...recipe.base import suggestion, whole_number
from ...recipe.model import Recipe, RecipeLike, as_recipe
from ...runs.execution import Job
from ...runs.progress import bar
from ..parallel.cases import check_cases
from ..parallel.tasks import Failure, check_options, run_all
from .levels import Row, Search, carry_out, particle_levels, radial_levels
from .numerics import fine_recipe, refined_recipe
from .result import CriticalMass, summarise

_MARGIN = 1.25  # how far past the bracket a noisy or coarse search may look
_SOLVERS = "particles", "radial"
_SET_ELSEWHERE = {"mass": "bracket", "seed": "seeds"}


def _checked_bracket(bracket: Any) -> tuple[float, float]:
    try:
        low, high = map(float, bracket)
        if 0 < low < high < math.inf:
            return low, high
    except (TypeError, ValueError):
        pass
    raise RecipeError(
        f"bracket must be two masses (low, high) with 0 < low < high, not {bracket!r}"
    )


def _checked_seeds(seeds: Any, first: int) -> list[int]:
    if isinstance(seeds, Integral):
        seeds = range(first, first + int(seeds))
    listed = list(seeds) if isinstance(seeds, Iterable) else []
    if not all(isinstance(s, Real) for s in listed) or len(set(listed)) < max(len(listed), 2):
        raise RecipeError(
            "seeds must be at least 2, or a list of distinct ones, to measure the noise"
        )
    return listed


def _check_accuracy(rtol: Any, refinements: Any, numerics: Any) -> None:
    if not (isinstance(rtol, Real) and 1e-5 <= float(rtol) <= 0.5):
        raise RecipeError(f"rtol must be a number from 1e-5 to 0.5, not {rtol!r}")
    whole_number("refinements", refinements, 0)
    if not (isinstance(numerics, Mapping) and all(isinstance(key, str) for key in numerics)):
        raise RecipeError(f"numerics must map fields to values, not {numerics!r}")
    for name, option in _SET_ELSEWHERE.items():
        if name in numerics:
            message = f"numerics: {name} is ignored, as the search varies it; use {option}"
            warnings.warn(message, XsipfWarning, stacklevel=3)


def _check_inside(
    mass: float, limits: tuple[float, float], bracket: tuple[float, float], t_end: float
) -> None:
    start = f"no threshold in the bracket ({bracket[0]:g}, {bracket[1]:g})"
    near = f" (it is near {mass:.4g})" if 0 < mass < math.inf else ""
    if mass < limits[0]:
        raise BracketError(
            f"{start}: mass {bracket[0]:g} already blows up; lower the bracket{near}"
        )
    if not mass <= limits[1]:
        raise BracketError(
            f"{start}: mass {bracket[1]:g} does not blow up by t = {t_end:g}; "
            f"raise the bracket{near} or t_end"
        )


def _finer(
    result: CriticalMass, fine: Recipe, rtol: float, fixed: Iterable[str], job: Job, is_local: bool
) -> Recipe | None:
    """The numerics to try next, if the bias is what misses `rtol` and something can lower it."""
    allowed = rtol * result.estimate
    if result.noise + result.bias <= allowed or result.bias <= allowed / 2:
        return None
    try:
        finer = refined_recipe(fine, fixed)
        check_cases([finer], job, is_local)
    except RecipeError:  # it does not fit here, and the result so far is worth more than an error
        return None
    return None if (finer.dt, finer.modes) == (fine.dt, fine.modes) else finer


def _warn_if_wide(result: CriticalMass, rtol: float, can_refine: bool) -> None:
    if (width := (result.noise + result.bias) / result.estimate) <= rtol:
        return
    mend = (
        "more seeds" if result.noise > result.bias else "numerics with more modes and a smaller dt"
    )
    if can_refine:
        mend = "more refinements, which continue from these runs"
    message = f"the interval is +-{width:.2%}, wider than rtol; try {mend}"
    warnings.warn(message, XsipfWarning, stacklevel=3)


def critical_mass(
    recipe: RecipeLike,
    bracket: tuple[float, float] | None = None,
    *,
    rtol: float = 0.01,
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
) -> CriticalMass:
    """The mass above which this start blows up by the recipe's `t_end`, on free space.

    The recipe gives the model and the start. The numerics are chosen here, and every run is
    archived, so an interrupted search continues where it was. Other options are as in `sweep`.

    Args:
        bracket: Masses (low, high) on either side of the threshold; by default a tenth of the
            recipe's mass and ten times it. If the threshold is outside, BracketError is raised.
        rtol: The half-width of the interval to aim for, over the estimate. The cost grows as
            about rtol^-2.5.
        seeds: How many independent searches, or their seeds.
        solver: "particles", or "radial" for the radial PDE.
        numerics: Recipe fields that replace the chosen ones, such as `{"modes": 64}`.
        refinements: How often the search may be repeated at a finer resolution, while the bias
            keeps the interval wider than `rtol`. Each takes several times as long as the last.
    """
    recipe, job = as_recipe(recipe), Job(workspace_of(catalog), backend, overwrite)
    bracket = _checked_bracket((recipe.mass / 10, recipe.mass * 10) if bracket is None else bracket)
    if solver not in _SOLVERS:
        raise RecipeError(f"solver: unknown value {solver!r}; {suggestion(solver, _SOLVERS)}")
    numerics = numerics or {}
    _check_accuracy(rtol, refinements, numerics)
    if recipe.chi == 0:
        raise BracketError("with chi = 0 no mass blows up, so no bracket holds a threshold")
    check_options(client, workers)
    rtol, is_local = float(rtol), client is None
    if solver == "radial":
        listed, levels = [recipe.seed], radial_levels(recipe, rtol, numerics)
    else:
        listed = _checked_seeds(seeds, recipe.seed)
        levels = particle_levels(fine_recipe(recipe, rtol, numerics), rtol)
        check_cases([levels[-1].recipe.replace(seed=seed) for seed in listed], job, is_local)
    pilot, coarse, fine = levels

    limits = bracket[0] / _MARGIN, bracket[1] * _MARGIN
    wider = limits[0] / _MARGIN, limits[1] * _MARGIN
    rows: list[Row] = []

    def thresholds(searches: list[Search], label: str) -> pd.DataFrame:
        with bar(progress, len(searches), label, "seed") as shown:
            options = fine.recipe, client, workers, shown.update
            results = run_all(carry_out, searches, job, *options)
        for row in rows:  # whatever came before has only served to narrow the bracket
            row["level"] = pilot.name
        for result in results:
            if isinstance(result, Failure):
                raise XsipfError(f"the search failed: {result.reason}")
            rows.extend(result[1])
        index = pd.Index([search.seed for search in searches], name="seed")
        return pd.DataFrame([found for found, _ in results], index)

    first = Search((pilot,), listed[0], math.sqrt(bracket[0] * bracket[1]), limits)
    guess = float(thresholds([first], "pilot search")[pilot.name].iloc[0])
    _check_inside(guess, limits, bracket, recipe.t_end)
    label = f"critical mass near {guess:.3g}"
    for remaining in range(refinements, -1, -1):
        searches = [
            Search((coarse, fine), seed, guess, wider, place / len(listed))
            for place, seed in enumerate(listed)
        ]
        found = thresholds(searches, label)
        for extreme in found.min(axis=None), found.max(axis=None):
            _check_inside(extreme, wider, bracket, recipe.t_end)
        result = summarise(found, pd.DataFrame(rows), coarse, fine)
        finer = None if fine.cells else _finer(result, fine.recipe, rtol, numerics, job, is_local)
        is_outside = result.interval[1] < bracket[0] or result.interval[0] > bracket[1]
        if finer is None or is_outside or not remaining:
            break
        _, coarse, fine = particle_levels(finer, rtol)
        guess = float(found["fine"].mean())
        label = f"refining {result.estimate:.4g} +- {result.noise + result.bias:.2g}"
    _check_inside(result.estimate, bracket, bracket, recipe.t_end)
    _warn_if_wide(result, rtol, can_refine=finer is not None)
    return result
