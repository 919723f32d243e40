"""Time 0: the particles, and each linear chemical in the waves of any level's box."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from ...recipe.concentrations import GaussianField
from ...recipe.linear import Linear
from ...recipe.model import Recipe
from ..first_chemical import first_chemicals
from ..numerics import series
from ..problem import Array
from ..setup import initial_positions
from .band import Mean
from .grid import Grid
from .level import Level

_BELL_POINTS, _POINTS_IN_SIGMA = 8192, 8
_MOST_POINTS = {2: 1024, 3: 128}  # along an axis, unless the grid itself has more


def mean_source(chemical: Linear, masses: Mapping[str, float], base: Grid) -> float:
    return chemical.made_by(masses) / base.problem.space.volume + chemical.supply


class Start:
    def __init__(self, recipe: Recipe) -> None:
        self._recipe, self._chemicals = recipe, first_chemicals(recipe)
        self._on_the_base: dict[str, Array | None] = {}  # the mean needs them, and then the band

    def place(self, base: Level, name: str, multiple: int = 1) -> None:
        """Give the coarsest level all the mass of a species, in a multiple of `particles`."""
        problem, swarm, index = base.grid.problem, base.swarms[name], list(base.swarms).index(name)
        position = initial_positions(self._recipe, multiple, index)
        columns = np.zeros((swarm.columns.shape[0], position.shape[1]), problem.real)
        columns[: problem.dim] = base.grid.to_cells(position.T).T
        swarm.columns, swarm.mass = (
            base.grid.kernels.to_device(columns),
            problem.species[index].mass,
        )

    def mean(self, base: Grid, chemical: Linear) -> Mean:
        source = mean_source(chemical, {own.name: own.mass for own in base.problem.species}, base)
        if chemical.starts_steady:
            return Mean.steady(chemical, source)
        c0 = self.coefficients(base, chemical)
        return Mean(0.0 if c0 is None else float(c0[base.squared_wavenumbers == 0][0]), source)

    def coefficients(self, grid: Grid, chemical: Linear) -> Array | None:
        """None where no start is given."""
        if grid.depth:
            return self._integrated(grid, chemical)
        if chemical.name not in self._on_the_base:
            self._on_the_base[chemical.name] = self._integrated(grid, chemical)
        return self._on_the_base[chemical.name]

    def _integrated(self, grid: Grid, chemical: Linear) -> Array | None:
        """By the midpoint rule."""
        if chemical.starts_steady or (given := self._chemicals.get(chemical.name)) is None:
            return None
        start, places, projections = given.start, [], []
        along = zip(grid.axes, grid.modes, grid.corner, grid.spacings, strict=True)
        for axis, modes, corner, spacing in along:
            count = axis.cells if grid.depth else max(axis.cells, _MOST_POINTS[len(grid.axes)])
            if isinstance(start, GaussianField):
                # A finer level keeps only short waves, which its own cells can integrate.
                in_sigma = math.ceil(_POINTS_IN_SIGMA * axis.cells * spacing / start.sigma)
                count = max(count, min(in_sigma, _BELL_POINTS) if grid.depth else _BELL_POINTS)
            at = (np.arange(count) + 0.5) * axis.cells / count
            places.append(corner + at * spacing)
            projections.append(axis.projection(modes, at) * (axis.cells / count))
        if isinstance(start, GaussianField):
            pairs = zip(projections, map(given.bell, range(3), places), strict=True)
            factors = [(matrix * bell).sum(axis=1) for matrix, bell in pairs]
            return start.amplitude * series.outer_product(factors)
        return series.along_each_axis(given.on(places), projections)
