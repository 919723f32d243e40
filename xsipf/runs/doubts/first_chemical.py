"""Whether the modes hold c0: it is cut to them, and compared with itself."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from ...recipe.cells import extreme_points, values_at
from ...recipe.concentrations import Equilibrium, GaussianField, Zero
from ...recipe.geometry import center_of
from ...recipe.model import Recipe
from ...recipe.particles import first_swarms
from ...recipe.system import system_of
from ...solver.first_chemical import FirstChemical, first_chemicals
from ...solver.nested.axis import Axis
from ...solver.numerics.series import along_each_axis
from ...solver.problem import Array

_POINTS = {2: 512, 3: 96}  # along an axis; twice the modes, if that is more
_ALLOWED = 0.04  # of c0's range: the error in its gradient, which moves the cells, is larger still


def _peaks(given: FirstChemical) -> list[tuple[Array, float]]:
    """Places and values that a grid of samples may miss."""
    if isinstance(given.start, GaussianField):
        centre = center_of(given.start, given.space.dim)
        return [(centre, given.on(list(centre[:, None])).item())]
    if given.formula is None or given.noise:
        return []
    points = extreme_points(given.formula, given.space.ends)
    return list(zip(points, values_at(given.formula, points).tolist(), strict=True))


@lru_cache(maxsize=16)
def _error(given: FirstChemical, longest: int) -> float:
    """The largest, over c0's range."""
    space, modes = given.space, given.space.modes(longest)
    counts = space.counts(max(_POINTS[space.dim], 2 * longest))
    axes = [
        Axis(0, max(n, 2 * m), own)
        for n, m, own in zip(counts, modes, space.is_periodic, strict=True)
    ]
    cells = tuple(axis.cells for axis in axes)
    c0, centres = given.on(space.centres(cells)), [np.arange(n) + 0.5 for n in cells]

    def at(places: Iterable[Any]) -> Array:
        return along_each_axis(
            series, [a.waves(m, x).T for a, m, x in zip(axes, modes, places, strict=True)]
        )

    series = along_each_axis(c0, list(map(Axis.projection, axes, modes, centres)))
    error, values = np.abs(at(centres) - c0).max(), [c0.min(), c0.max()]
    for place, value in _peaks(given):
        error = max(error, abs(at((place - space.lows) / space.sides * cells).item() - value))
        values.append(value)
    is_flat = np.ptp(values) <= 1e-9 * np.abs(values).max()
    return 0.0 if is_flat else float(error / np.ptp(values))


def _of_one(recipe: Recipe, given: FirstChemical) -> Iterator[str]:
    start, modes, box, most = given.start, recipe.modes, max(given.space.sides), _POINTS[recipe.dim]
    if recipe.zoom:  # it opens as many levels as the density needs, and they hold c0 there
        width = min(swarm.geometry.width for swarm in first_swarms(recipe).values())
        modes = max(modes, 2 * math.ceil(2 * box / max(width, 1e-9 * box)))
        if 2 * modes > most and not isinstance(start, GaussianField):
            return
    if isinstance(start, GaussianField) and 2 * modes > most:
        error = 1 - math.erf(math.pi * modes / box * start.sigma / math.sqrt(2)) ** recipe.dim
    else:
        error = _error(given, modes)
    if error <= _ALLOWED:
        return
    finer = [2 * math.ceil(modes * factor / 2) for factor in (1.5, 2, 3, 4, 6, 8)]
    fitting = (n for n in finer if 2 * n <= most and _error(given, n) <= _ALLOWED)
    mend = f"set modes to at least {enough}" if (enough := next(fitting, None)) else "raise modes"
    yield (
        f"the initial concentration{f' of {given.name}' if recipe.species else ''} is too narrow "
        f"for the modes, which miss it by {error:.0%} of its range; {mend}, use a smaller box, or "
        "smooth any jump in it or between its sides"
    )


def of_the_concentrations(recipe: Recipe) -> Iterator[str]:
    starts = first_chemicals(recipe)
    for equation in system_of(recipe).solved_chemicals:
        start = equation.start
        if isinstance(start, Zero | Equilibrium) or getattr(start, "amplitude", 1) == 0:
            continue
        if equation.is_steady:
            whose = f"start of {equation.name}" if recipe.species else "concentration"
            yield f"with epsilon = 0 the {whose} is ignored; drop it or raise epsilon"
        else:
            yield from _of_one(recipe, starts[equation.name])
