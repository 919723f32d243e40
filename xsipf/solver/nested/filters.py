"""The share of each wave that belongs to one level, and the density that its particles feel."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ..kernels import DeviceArray
from ..numerics.series import outer_product
from ..problem import Array
from .grid import Grid

_SHELLS = 512  # of wavenumbers, within each of which diffusion is taken to act alike


class Filter:
    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self._own = grid.bandwidth.low_pass(grid.squared_wavenumbers)

    def share(self, crossings: int) -> Array:
        """Of each wave: what the coarser levels do not bring to this one. The mean is kept apart.

        They lose some of their shortest waves at each crossing: c0 on its way down, and the
        density's field on the way up as well.
        """
        grid = self.grid
        if not grid.depth:
            return np.asarray(self._own * (grid.squared_wavenumbers > 0))
        pairs = zip(grid.axes, grid.modes, strict=True)
        passed = outer_product([axis.passed_by_halving(n) ** crossings for axis, n in pairs])
        return np.asarray(self._own - self._parents * passed)

    @cached_property
    def share_of_sources(self) -> Array:
        return self.share(crossings=2)

    @cached_property
    def _parents(self) -> Array:
        """Its cells are twice as long."""
        return self.grid.bandwidth.low_pass(4 * self.grid.squared_wavenumbers)

    @cached_property
    def _to_density(self) -> DeviceArray:
        return self.grid.upload(self._own / self.grid.cell_volume)

    def density(self, waves: DeviceArray) -> DeviceArray:
        """As the weights of splines, from the coefficients of the mass in a cell."""
        return self.grid.synthesise(waves * self._to_density)

    def own_density(self, paired_spread: float | None = None) -> float:
        """What a unit of mass adds to the density at its own place, on average.

        Paired noise keeps the particles more even than chance would: its neighbours then make up
        for a particle, in all but the waves that a step's diffusion, of this variance, scrambles.
        """
        grid, (counted, squares) = self.grid, self._shells
        if paired_spread is not None:
            counted = counted * -np.expm1(-paired_spread / grid.spacing**2 * squares)
        return float(counted.sum()) / math.prod(grid.cells.tolist()) / grid.cell_volume

    @cached_property
    def _shells(self) -> tuple[Array, Array]:
        """How many waves the filter passes in each, and their mean squared wavenumber."""
        w2, passed = self.grid.squared_wavenumbers.ravel(), self._own.ravel()
        shell = (np.sqrt(w2 / w2.max()) * _SHELLS).astype(int)
        counted = np.bincount(shell, passed)
        return counted, np.bincount(shell, passed * w2) / np.maximum(counted, 1e-300)
