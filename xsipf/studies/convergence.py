"""`convergence`."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Unpack

import numpy as np
import xarray as xr

from ..errors import RecipeError, XsipfError
from ..recipe.base import suggestion, whole_number
from ..recipe.methods import schedule_of, uses_grid
from ..recipe.model import Recipe, RecipeLike, as_recipe
from ..solver.problem import Array
from .options import StudyOptions, job_of, takes
from .parallel.cases import run_cases

_FINER = {"dt": 1 / 8, "particles": 16, "modes": 2}  # the reference, over the finest value


@dataclass(frozen=True, eq=False)
class Convergence:
    """Errors that fall as dt^order, particles^-order or modes^-order.

    Attributes:
        over: The field that was varied.
        errors: The relative L2 error of c at `t_end` for each value, root mean square over seeds.
        order: Minus or plus the slope of a straight line through them in a log-log plot.
        order_error: Its standard error, from the scatter about that line and between seeds.
        reference: The value in the runs that the errors are measured against.
        run_ids: All the runs behind the result.
    """

    over: str
    errors: xr.DataArray = field(repr=False)
    order: float
    order_error: float
    reference: float
    run_ids: list[str] = field(repr=False)

    @property
    def values(self) -> Array:
        return self.errors[self.over].values

    def __str__(self) -> str:
        return f"order {self.order:.3f} \N{PLUS-MINUS SIGN} {self.order_error:.3f} in {self.over}"

    def plot(self, *, ax: Any = None) -> Any:
        """The errors and the fitted line. Returns the Axes."""
        from ..plots import studies

        return studies.order(self.over, self.values, self.errors.values, str(self), ax)


def _with_shared_noise(recipes: list[Recipe], reference: float | None) -> list[Recipe]:
    """The recipes and their reference, all on one Brownian path, whose noise then cancels."""
    base, counts = recipes[0], [schedule_of(recipe).steps for recipe in recipes]
    common = math.lcm(*counts)
    steps = common * math.ceil(max(counts) / _FINER["dt"] / common)
    if reference is not None:
        steps = schedule_of(base.replace(dt=reference)).steps
    if steps % common or (reference is None and steps > 64 * max(counts)):
        raise RecipeError(
            "values: every dt must be a multiple of one fine step; halve dt each time"
        )
    finest = base.t_end / steps
    return [recipe.replace(noise_dt=finest) for recipe in [*recipes, base.replace(dt=finest)]]


def _error(ds: xr.Dataset, reference: xr.DataArray) -> float:
    """Of the coefficients of all the chemicals, counting the modes that the run lacks."""
    found = ds["c_hat"].isel(time=-1).compute().reindex_like(reference, fill_value=0)
    difference = reference.values.astype(complex) - found.values
    return float(np.linalg.norm(difference) / np.linalg.norm(reference.values))


def _fit(values: Array, errors: Array) -> tuple[float, float]:
    """`errors` has a row for each seed. Returns the slope and its standard error."""
    from scipy.stats import linregress

    def line(rows: Array) -> Any:
        return linregress(np.log(values), np.log((rows**2).mean(axis=0)) / 2)

    count, fitted = len(errors), line(errors)
    if count == 1:
        return fitted.slope, fitted.stderr
    without_one = [line(np.delete(errors, seed, axis=0)).slope for seed in range(count)]
    return fitted.slope, max(fitted.stderr, math.sqrt((count - 1) * np.var(without_one)))


@takes(StudyOptions)
def convergence(
    recipe: RecipeLike,
    over: str,
    values: Iterable[float],
    *,
    reference: float | None = None,
    seeds: int | None = None,
    **options: Unpack[StudyOptions],
) -> Convergence:
    """Measure the order of convergence of c at `t_end`.

    Args:
        over: "dt", "particles" or "modes".
        values: At least three values of that field.
        reference: The value to compare with; by default an eighth of the smallest dt, 16 times
            the most particles, or twice the most modes.
        seeds: How many seeds to average over; by default 8 for particles, and otherwise 1.
    """
    if not isinstance(over, str) or over not in _FINER:
        raise RecipeError(f"over: unknown value {over!r}; {suggestion(str(over), _FINER)}")
    if not isinstance(values, Iterable):
        raise RecipeError(f"values must list at least three values of {over}, not {values!r}")
    base = as_recipe(recipe).replace(stop_on_blowup=False, stop_on_dispersal=False, save_modes=None)
    if uses_grid(base):
        raise RecipeError(f"over: a run on a grid has no {over}; xsipf.solve gives its error")
    if base.species and not base.chemicals:
        raise RecipeError("chemicals: the error is theirs, and there are none; use xsipf.solve")
    recipes = [base.replace(**{over: value}) for value in values]
    used = np.array([schedule_of(r).dt if over == "dt" else getattr(r, over) for r in recipes])
    if len(set(used)) < max(3, len(used)):
        raise RecipeError(
            "values: give at least three different ones, to fit an order and its error"
        )
    seeds = (8 if over == "particles" else 1) if seeds is None else seeds
    seeds = whole_number("seeds", seeds, 1)
    if over == "dt":
        recipes = _with_shared_noise(recipes, reference)
    else:
        recipes.append(base.replace(**{over: reference or used.max() * _FINER[over]}))
    reference = getattr(recipes[-1], over)
    if not (reference < used.min() if over == "dt" else reference > used.max()):
        raise RecipeError(f"reference: {reference:g} must be finer than all the values")

    cases = [r.replace(seed=base.seed + seed) for seed in range(seeds) for r in recipes]
    if over == "particles":  # a reference with the same seed would share their particles
        shared = recipes[-1].replace(seed=base.seed + seeds)
        cases[len(used) :: len(recipes)] = [shared] * seeds
    runs = run_cases(
        cases, job_of(options), options["progress"], options["client"], options["workers"]
    )
    for ds in runs:
        if ds.attrs["status"] != "complete":
            raise XsipfError(f"run {ds.attrs['run_id']} did not finish: {ds.attrs['error']}")
    groups = [runs[first : first + len(recipes)] for first in range(0, len(runs), len(recipes))]
    exact = [group[-1]["c_hat"].isel(time=-1).compute() for group in groups]
    errors = np.array(
        [[_error(ds, c) for ds in group[:-1]] for group, c in zip(groups, exact, strict=True)]
    )
    if not (errors > 0).all():
        raise XsipfError(
            f"c does not depend on {over} for this recipe, so there is no order to fit"
        )
    slope, error = _fit(used, errors)
    attrs = {"long_name": "relative L2 error of c", "units": "1"}
    mean = xr.DataArray(np.sqrt((errors**2).mean(axis=0)), {over: used}, name="error", attrs=attrs)
    run_ids = list(dict.fromkeys(ds.attrs["run_id"] for ds in runs))
    return Convergence(
        over, mean, float(slope if over == "dt" else -slope), float(error), reference, run_ids
    )
