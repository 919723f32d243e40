"""Whether the modes hold c0: it is cut to them, and compared with itself."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from ...recipe.cells import extreme_points, values_at
from ...recipe.concentrations import Equilibrium, FormulaField, GaussianField, Zero
from ...recipe.geometry import center_of, geometry_of
from ...recipe.model import Recipe
from ...recipe.terms import bind
from ...solver import setup
from ...solver.nested.axis import Axis
from ...solver.numerics.series import along_each_axis
from ...solver.problem import Array

_POINTS = {2: 512, 3: 96}  # along an axis; twice the modes, if that is more
_ALLOWED = 0.04  # of c0's range: the error in its gradient, which moves the cells, is larger still


def _on_grid(recipe: Recipe, places: list[Array]) -> Array:
    start = recipe.concentration
    if not isinstance(start, GaussianField):
        return setup.concentration_on(recipe, places)
    gaps = [at - centre for at, centre in zip(places, center_of(start, recipe.dim), strict=True)]
    if recipe.boundary != "walls":
        gaps = [gap - np.rint(gap / recipe.box) * recipe.box for gap in gaps]
    return np.exp(-sum(gap**2 for gap in np.ix_(*gaps)) / (2 * start.sigma**2))


def _peaks(recipe: Recipe) -> list[tuple[Array, float]]:
    """Places and values that a grid of samples may miss."""
    start = recipe.concentration
    if isinstance(start, GaussianField):
        return [(center_of(start, recipe.dim), 1.0)]
    if not isinstance(start, FormulaField):
        return []
    formula = bind("concentration.expression", start.expression, recipe, space=True)
    points = extreme_points(formula, recipe.dim, recipe.box)
    return list(zip(points, values_at(formula, points).tolist(), strict=True))


@lru_cache(maxsize=16)
def _error(recipe: Recipe, modes: int) -> float:
    """The largest, over c0's range."""
    axis = Axis(0, max(_POINTS[recipe.dim], 2 * modes), is_periodic=recipe.boundary != "walls")
    at, spacing = np.arange(axis.cells) + 0.5, recipe.box / axis.cells
    c0 = _on_grid(recipe, [at * spacing - recipe.box / 2] * recipe.dim)
    series = along_each_axis(c0, [axis.projection(modes, at)] * recipe.dim)
    error = np.abs(along_each_axis(series, [axis.waves(modes, at).T] * recipe.dim) - c0).max()
    values = [c0.min(), c0.max()]
    for place, value in _peaks(recipe):
        waves = [axis.waves(modes, (x + recipe.box / 2) / spacing).T for x in place]
        error = max(error, abs(along_each_axis(series, waves).item() - value))
        values.append(value)
    is_flat = np.ptp(values) <= 1e-9 * np.abs(values).max()
    return 0.0 if is_flat else float(error / np.ptp(values))


def of_the_concentration(recipe: Recipe) -> Iterator[str]:
    start = recipe.concentration
    if isinstance(start, Zero | Equilibrium) or getattr(start, "amplitude", 1) == 0:
        return
    if recipe.epsilon == 0:
        yield "with epsilon = 0 the concentration is ignored; drop it or raise epsilon"
        return
    modes = recipe.modes
    if recipe.zoom:  # it opens as many levels as the density needs, and they hold c0 there
        modes = max(
            modes, 2 * math.ceil(2 * recipe.box / max(geometry_of(recipe).width, 1e-9 * recipe.box))
        )
        if 2 * modes > _POINTS[recipe.dim] and not isinstance(start, GaussianField):
            return
    same = {name: getattr(recipe, name) for name in ("dim", "box", "boundary", "parameters")}
    bare = Recipe(mass=1, t_end=1, density={"radius": recipe.box / 4}, concentration=start, **same)
    if isinstance(start, GaussianField) and 2 * modes > _POINTS[recipe.dim]:
        error = (
            1 - math.erf(math.pi * modes / recipe.box * start.sigma / math.sqrt(2)) ** recipe.dim
        )
    else:
        error = _error(bare, modes)
    if error <= _ALLOWED:
        return
    finer = [2 * math.ceil(modes * factor / 2) for factor in (1.5, 2, 3, 4, 6, 8)]
    fitting = (n for n in finer if 2 * n <= _POINTS[recipe.dim] and _error(bare, n) <= _ALLOWED)
    mend = f"set modes to at least {enough}" if (enough := next(fitting, None)) else "raise modes"
    yield (
        f"the initial concentration is too narrow for the modes, which miss it by {error:.0%} of "
        f"its range; {mend}, use a smaller box, or smooth any jump in it or between its sides"
    )
