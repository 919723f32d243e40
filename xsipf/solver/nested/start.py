"""Time 0: the particles, and c in the waves of any level's box."""

from __future__ import annotations

import math

import numpy as np

from ...recipe.concentrations import Equilibrium, GaussianField, Zero
from ...recipe.geometry import center_of
from ...recipe.model import Recipe
from ..numerics import series
from ..problem import Array
from ..setup import concentration_on, initial_positions
from .band import Mean
from .grid import Grid
from .swarm import Swarm

_BELL_POINTS, _POINTS_IN_SIGMA = 8192, 8
_MOST_POINTS = {2: 1024, 3: 128}  # along an axis, unless the grid itself has more


class Start:
    def __init__(self, recipe: Recipe) -> None:
        self._recipe = recipe
        self.is_steady = isinstance(recipe.concentration, Equilibrium) or recipe.epsilon == 0

    def place(self, base: Grid, swarm: Swarm, multiple: int = 1) -> None:
        """Give the coarsest level's swarm all the mass, in a multiple of `particles`."""
        problem, position = base.problem, initial_positions(self._recipe, multiple)
        columns = np.zeros((swarm.columns.shape[0], position.shape[1]), problem.real)
        columns[: problem.dim] = (position + problem.box / 2) / base.spacing
        swarm.columns, swarm.mass = base.kernels.to_device(columns), problem.mass

    def mean(self, base: Grid) -> Mean:
        density = base.problem.mass / base.problem.box**base.problem.dim
        if self.is_steady:
            return Mean.steady(base.problem, density)
        c0 = self.coefficients(base)
        return Mean(0.0 if c0 is None else float(c0[base.squared_wavenumbers == 0][0]), density)

    def coefficients(self, grid: Grid) -> Array | None:
        """By the midpoint rule. None where no c0 is given."""
        recipe, start = self._recipe, self._recipe.concentration
        if self.is_steady or isinstance(start, Zero):
            return None
        places, projections = [], []
        for axis, modes, corner in zip(grid.axes, grid.modes, grid.corner, strict=True):
            count = max(axis.cells, _MOST_POINTS[recipe.dim]) if grid.depth == 0 else axis.cells
            if isinstance(start, GaussianField):
                # A finer level keeps only short waves, which its own cells can integrate.
                in_sigma = math.ceil(_POINTS_IN_SIGMA * axis.cells * grid.spacing / start.sigma)
                count = max(count, min(in_sigma, _BELL_POINTS) if grid.depth else _BELL_POINTS)
            at = (np.arange(count) + 0.5) * axis.cells / count
            places.append(corner + at * grid.spacing)
            projections.append(axis.projection(modes, at) * (axis.cells / count))
        if isinstance(start, GaussianField):
            gaps = [x - at for x, at in zip(places, center_of(start, recipe.dim), strict=True)]
            bells = map(self._bell, gaps, [start.sigma] * recipe.dim)
            factors = [
                (matrix * bell).sum(axis=1) for matrix, bell in zip(projections, bells, strict=True)
            ]
            return start.amplitude * series.outer_product(factors)
        return series.along_each_axis(concentration_on(recipe, places), projections)

    def _bell(self, gap: Array, sigma: float) -> Array:
        box = self._recipe.box
        if self._recipe.boundary == "walls":
            return np.exp(-((gap / sigma) ** 2) / 2)
        images = (gap - np.rint(gap / box) * box) + box * np.arange(-4, 5)[:, None]
        return np.asarray(np.exp(-((images / sigma) ** 2) / 2).sum(axis=0))
