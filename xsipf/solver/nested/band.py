"""One level's share of c, mode by mode.

A mode a relaxes towards its steady value q at the rate (w^2 + k^2) / eps, which is integrated
exactly for a q that is linear in time (Cox and Matthews, J. Comput. Phys. 176, 2002).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..kernels import DeviceArray, Kernel
from ..numerics.series import outer_product
from ..problem import Array, Problem
from ..program import Recorder
from .bandwidth import SETTLED
from .grid import Grid

_FEW_RELAXATIONS = 0.02  # below it a difference loses digits, and the series errs by under 1e-9
_SHELLS = 512  # of wavenumbers, within each of which diffusion is taken to act alike


def _weights(xp: Any, relaxations: Any) -> tuple[Any, Any]:
    """How much of q - a, and of the change in q, a gains in this many relaxation times."""
    z = xp.minimum(relaxations, SETTLED)
    gained, series = -xp.expm1(-z), z * (1 / 2 - z * (1 / 6 - z * (1 / 24 - z * (1 / 120))))
    return gained, xp.where(z < _FEW_RELAXATIONS, series, 1 - gained / relaxations)


def write_relaxation(p: Recorder) -> None:
    """The kernel that `Band.advance` takes."""
    values, earlier = p.rows("values"), p.rows("steady")
    steady = p.rows("gain")[0] * p.rows("waves")[0]
    gained, followed = _weights(p, p.rows("symbol")[0] * p.number("relaxations"))
    values[0] = values[0] + gained * (earlier[0] - values[0]) + followed * (steady - earlier[0])
    earlier[0] = steady


class Band:
    def __init__(self, grid: Grid) -> None:
        self.grid, self._xp, problem = grid, grid.kernels.xp, grid.problem
        w2 = grid.squared_wavenumbers
        self._own_filter = grid.bandwidth.low_pass(w2)
        symbol = np.where(w2 > 0, w2 + (problem.k * grid.spacing) ** 2, 1.0)
        self._gain = grid.upload(
            self._share(crossings=2) / symbol * (grid.spacing**2 / grid.cell_volume)
        )
        self._symbol = grid.upload(symbol, fill=1.0)
        self.values, self.steady = self._gain * 0.0, self._gain * 0.0

    def _share(self, crossings: int) -> Array:
        """Of each wave: what the coarser levels do not bring to this one. The mean is kept apart.

        They lose some of their shortest waves at each crossing: c0 on its way down, and the
        density's field on the way up as well.
        """
        grid, w2 = self.grid, self.grid.squared_wavenumbers
        if not grid.depth:
            return np.asarray(self._own_filter * (w2 > 0))
        pairs = zip(grid.axes, grid.modes, strict=True)
        passed = outer_product(
            [axis.passed_by_halving(modes) ** crossings for axis, modes in pairs]
        )
        return np.asarray(self._own_filter - self._parents_filter * passed)

    @cached_property
    def _parents_filter(self) -> Array:
        """Its cells are twice as long."""
        return self.grid.bandwidth.low_pass(4 * self.grid.squared_wavenumbers)

    def _relaxations(self, span: float) -> float:
        """Per unit of the symbol, within what single precision holds."""
        inertia = max(self.grid.problem.epsilon * self.grid.spacing**2, 1e-300)
        return min(max(span / inertia, 1e-25), 1e12)

    def _weights_for(self, span: float) -> tuple[DeviceArray, DeviceArray]:
        return _weights(self._xp, self._symbol * self._relaxations(span))

    def begin(self, waves: DeviceArray, c0: Array | None, time: float, age: float) -> None:
        """What is left of c0's share at `time`, and the response to `waves` over `age`."""
        self.steady = self._gain * waves
        self.values = self.steady * self._weights_for(age)[0]
        if c0 is not None:
            self.values += self.grid.upload(c0 * self._share(crossings=1)) * (
                1 - self._weights_for(time)[0]
            )

    def advance(self, relaxation: Kernel, waves: DeviceArray, span: float) -> None:
        relaxation(
            waves.size,
            values=self.values,
            steady=self.steady,
            gain=self._gain,
            waves=waves,
            symbol=self._symbol,
            relaxations=self._relaxations(span),
        )

    def ahead(self, span: float) -> DeviceArray:
        """Values with which the trapezoid rule is exact over the first step.

        A fast chemical arrives well within that step, and c0 alone would say nothing of it.
        """
        gained, followed = self._weights_for(span)
        return self.values + (self.steady - self.values) * (2 * followed - gained)

    def carried_to(self, grid: Grid) -> Band:
        band = Band(grid)
        carry = grid.operator(
            [a.carrying(b) for a, b in zip(self.grid.axes, grid.axes, strict=True)]
        )
        is_wave = grid.upload(1.0 * (grid.squared_wavenumbers > 0))
        band.values = grid.kernels.contract(self.values, carry) * is_wave
        band.steady = grid.kernels.contract(self.steady, carry) * is_wave
        return band

    @cached_property
    def density_filter(self) -> DeviceArray:
        return self.grid.upload(self._own_filter / self.grid.cell_volume)

    def own_density(self, paired_span: float | None) -> float:
        """What a unit of mass adds to the density at its own place, on average.

        Paired noise keeps the particles more even than chance would: its neighbours then make up
        for a particle, in all but the waves that one step of diffusion scrambles.
        """
        grid, (counted, squares) = self.grid, self._shells
        if paired_span is not None:
            spread = 2 * grid.problem.mu * paired_span / grid.spacing**2
            counted = counted * -np.expm1(-spread * squares)
        return float(counted.sum()) / math.prod(grid.cells.tolist()) / grid.cell_volume

    @cached_property
    def _shells(self) -> tuple[Array, Array]:
        """How many waves the filter passes in each, and their mean squared wavenumber."""
        w2, passed = self.grid.squared_wavenumbers.ravel(), self._own_filter.ravel()
        shell = (np.sqrt(w2 / w2.max()) * _SHELLS).astype(int)
        counted = np.bincount(shell, passed)
        return counted, np.bincount(shell, passed * w2) / np.maximum(counted, 1e-300)


@dataclass(frozen=True)
class Mean:
    """The mean of c, in double precision: with a small k it dwarfs the rest."""

    value: float
    density: float

    @classmethod
    def steady(cls, problem: Problem, density: float) -> Mean:
        """With k = 0 it is a free constant, which is taken to be 0."""
        return cls(density / problem.k**2 if problem.k**2 else 0.0, density)

    def after(self, problem: Problem, span: float, density: float) -> Mean:
        if problem.epsilon == 0:
            return Mean.steady(problem, density)
        relaxations = problem.k**2 * span / problem.epsilon
        if relaxations < 1e-6:
            supplied = (self.density + density) / 2 * span / problem.epsilon
            return Mean(self.value * (1 - relaxations) + supplied, density)
        gained, followed = _weights(np, relaxations)
        supplied = (gained * self.density + followed * (density - self.density)) / problem.k**2
        return Mean(float(self.value * (1 - gained) + supplied), density)

    def ahead(self, problem: Problem, span: float) -> float:
        """As for a band, by Simpson's rule."""
        half, whole = (self.after(problem, s, self.density).value for s in (span / 2, span))
        return (
            (self.value + 4 * half - 2 * whole) / 3
            if problem.k**2 * span < problem.epsilon
            else half
        )
