"""`critical_mass`."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..archive.catalog import CatalogLike, shelf_of
from ..errors import BracketError, RecipeError, XsipfError, XsipfWarning
from ..recipe.base import suggestion
from ..recipe.model import Recipe, RecipeLike, as_recipe
from . import radial_runs, threshold
from .progress import bar
from .running import Job, attrs_of, execute
from .sweeping import check_cases
from .workers import Failure, check_options, run_all

_CONFIDENCE = 0.99
_MARGIN = 1.25  # how far past the bracket a noisy or coarse search may look
_SOLVERS = "particles", "radial"


@dataclass(frozen=True, eq=False)
class CriticalMass:
    """The smallest mass that blows up by `t_end`. `interval` is `estimate` +- (`noise` + `bias`).

    Attributes:
        estimate: The mean of the seeds' thresholds at the fine resolution.
        noise: The half-width of its 99% confidence interval over seeds.
        bias: A bound on the discretisation error, from the same search at a coarser resolution.
        thresholds: A row for each seed, with the columns `fine` and `coarse`.
        runs: A row for each run behind the result, with its `run_id` in the catalog.
        recipe: The fine runs' recipe, at the estimated mass.
    """

    estimate: float
    noise: float
    bias: float
    thresholds: pd.DataFrame = field(repr=False)
    runs: pd.DataFrame = field(repr=False)
    recipe: Recipe = field(repr=False)

    @property
    def interval(self) -> tuple[float, float]:
        return self.estimate - self.noise - self.bias, self.estimate + self.noise + self.bias

    def __str__(self) -> str:
        low, high = self.interval
        return (
            f"critical mass {self.estimate:.5g}, in [{low:.5g}, {high:.5g}] "
            f"(noise {self.noise:.2g}, bias {self.bias:.2g}; {len(self.runs)} runs)"
        )

    def plot(self, *, ax: Any = None) -> Any:
        """Each run's verdict, with the estimate and its interval. Returns the Axes."""
        from ..plots import studies

        return studies.threshold(self.runs, self.estimate, self.interval, ax)


@dataclass(frozen=True)
class _Level:
    """One resolution of the search. `cells` is set for the radial solver."""

    name: str
    recipe: Recipe
    stride: float
    resolution: float
    cells: int | None = None


@dataclass(frozen=True)
class _Search:
    """One seed's thresholds. Each level starts from the one before."""

    levels: tuple[_Level, ...]
    seed: int
    guess: float
    limits: tuple[float, float]
    dither: float = 0.0  # lowers each guess by this part of a step, so that roundings average out


def _search(search: _Search, job: Job) -> tuple[dict[str, float], list[dict[str, Any]]]:
    found, rows, guess = {}, [], search.guess
    for level in search.levels:
        guess = max(guess / (1 + search.dither * level.resolution), search.limits[0])

        def blows_up(mass: float, level: _Level = level) -> bool:
            recipe = level.recipe.replace(mass=mass, seed=search.seed)
            if level.cells:
                attrs = attrs_of(radial_runs.execute(recipe, level.cells, job))
            else:
                attrs = attrs_of(execute(recipe, job))
            if attrs["status"] != "complete":
                raise XsipfError(f"at mass {mass:g}, {attrs['error']}")
            row = {
                "run_id": attrs["run_id"],
                "level": level.name,
                "seed": search.seed,
                "mass": mass,
            }
            outcome = {
                "blew_up": bool(attrs["blew_up"]),
                "blowup_time": attrs.get("blowup_time", math.nan),
            }
            rows.append(row | outcome | {"t_reached": attrs["t_reached"]})
            return bool(attrs["blew_up"])

        found[level.name] = threshold.find(
            blows_up, guess, level.stride, level.resolution, search.limits
        )
        guess = float(np.clip(found[level.name], *search.limits))
    return found, rows


def _levels(recipe: Recipe, solver: str, rtol: float, numerics: Mapping[str, Any]) -> list[_Level]:
    """The pilot, which only narrows the bracket, then the coarse and the fine level."""
    if solver == "radial":
        recipe = recipe.replace(save_every=recipe.t_end, monitor_every=recipe.t_end / 20, name="")
        recipe = recipe.replace(tags=[*recipe.tags, "critical-mass"], **numerics)
        radial_runs.centre_of(recipe)
        step = min(rtol / 4, 2e-4)
        cells = round(radial_runs.CELLS * max(1.0, math.sqrt(1e-3 / rtol)))
        return [
            _Level("pilot", recipe, 0.3, 0.005, cells // 4),
            _Level("coarse", recipe, 0.003, step, cells // 2),
            _Level("fine", recipe, 2 * step, step, cells),
        ]
    fine = threshold.fine_recipe(recipe, rtol, numerics)
    coarse = threshold.coarse_recipe(fine)
    pilot = coarse.replace(particles=max(fine.particles // 4, min(fine.particles, 2048)))
    return [
        _Level("pilot", pilot, 0.2, rtol),
        _Level("coarse", coarse, 0.8 * rtol, 0.4 * rtol),
        _Level("fine", fine, 0.4 * rtol, 0.4 * rtol),
    ]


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


def _checked_seeds(seeds: int | Iterable[int], first: int) -> list[int]:
    listed = list(range(first, first + seeds)) if isinstance(seeds, int) else list(seeds)
    if len(set(listed)) < max(len(listed), 2):
        raise RecipeError(
            "seeds must be at least 2, or a list of distinct ones, to measure the noise"
        )
    return listed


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


def _half_width(samples: pd.Series) -> float:
    from scipy.stats import t

    count = len(samples)
    return float(t.ppf((1 + _CONFIDENCE) / 2, count - 1) * samples.sem()) if count > 1 else 0.0


def critical_mass(
    recipe: RecipeLike,
    bracket: tuple[float, float] | None = None,
    *,
    rtol: float = 0.01,
    seeds: int | Iterable[int] = 8,
    solver: str = "particles",
    numerics: Mapping[str, Any] | None = None,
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
    """
    recipe, job = as_recipe(recipe), Job(shelf_of(catalog), backend, overwrite)
    bracket = _checked_bracket((recipe.mass / 10, recipe.mass * 10) if bracket is None else bracket)
    if solver not in _SOLVERS:
        raise RecipeError(f"solver: unknown value {solver!r}; {suggestion(solver, _SOLVERS)}")
    if not (isinstance(rtol, int | float) and 1e-5 <= rtol <= 0.5):
        raise RecipeError(f"rtol must be a number from 1e-5 to 0.5, not {rtol!r}")
    if recipe.chi == 0:
        raise BracketError("with chi = 0 no mass blows up, so no bracket holds a threshold")
    check_options(client, workers)
    listed = [recipe.seed] if solver == "radial" else _checked_seeds(seeds, recipe.seed)
    pilot, coarse, fine = _levels(recipe, solver, rtol, numerics or {})
    if solver == "particles":
        check_cases(
            [fine.recipe.replace(seed=seed) for seed in listed], job, is_local=client is None
        )

    limits, rows = (bracket[0] / _MARGIN, bracket[1] * _MARGIN), []
    with bar(progress, len(listed) + 1, "critical mass", "search") as shown:

        def thresholds(searches: list[_Search]) -> pd.DataFrame:
            results = run_all(_search, searches, job, fine.recipe, client, workers, shown.update)
            for result in results:
                if isinstance(result, Failure):
                    raise XsipfError(f"the search failed: {result.reason}")
                rows.extend(result[1])
            index = pd.Index([search.seed for search in searches], name="seed")
            return pd.DataFrame([found for found, _ in results], index)

        middle = math.sqrt(bracket[0] * bracket[1])
        guess = float(thresholds([_Search((pilot,), listed[0], middle, limits)])["pilot"].iloc[0])
        _check_inside(guess, limits, bracket, recipe.t_end)
        wider = limits[0] / _MARGIN, limits[1] * _MARGIN
        dithers = np.arange(len(listed)) / len(listed)
        pairs = zip(listed, dithers.tolist(), strict=True)
        found = thresholds([_Search((coarse, fine), s, guess, wider, d) for s, d in pairs])

    for extreme in found.min(axis=None), found.max(axis=None):
        _check_inside(extreme, wider, bracket, recipe.t_end)
    estimate, shifts = float(found["fine"].mean()), found["fine"] - found["coarse"]
    _check_inside(estimate, bracket, bracket, recipe.t_end)
    # Bisection leaves each threshold uncertain by half a step, even where all seeds agree.
    step = fine.resolution * estimate / 2
    noise = 0.0 if solver == "radial" else max(_half_width(found["fine"]), step)
    bias = abs(float(shifts.mean())) + (step if solver == "radial" else float(shifts.sem()))
    if noise + bias > rtol * estimate:
        mend = "more seeds" if noise > bias else "numerics= with more modes and a smaller dt"
        message = f"the interval is +-{(noise + bias) / estimate:.2%}, wider than rtol; try {mend}"
        warnings.warn(message, XsipfWarning, stacklevel=2)
    runs, best = pd.DataFrame(rows), fine.recipe.replace(mass=estimate)
    return CriticalMass(estimate, noise, bias, found, runs, best)
