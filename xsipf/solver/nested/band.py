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

from ..kernels import DeviceArray
from ..problem import Array, Problem
from .bandwidth import SETTLED
from .grid import Grid


def _weights(xp: Any, relaxations: Any) -> tuple[Any, Any]:
    """How much of q - a, and of the change in q, a gains in this many relaxation times."""
    gained = -xp.expm1(-xp.minimum(relaxations, SETTLED))
    return gained, 1 - gained / relaxations


class Band:
    def __init__(self, grid: Grid) -> None:
        self.grid, self._xp, problem = grid, grid.kernels.xp, grid.problem
        w2 = grid.squared_wavenumbers
        self._own_filter = grid.bandwidth.low_pass(w2)
        self.share = self._own_filter * (w2 > 0)  # the mean is kept apart
        if grid.depth:
            self.share = self._own_filter - grid.bandwidth.low_pass(4 * w2)  # the parent's cells
        symbol = np.where(w2 > 0, w2 + (problem.k * grid.spacing) ** 2, 1.0)
        self._gain = grid.upload(self.share / symbol * (grid.spacing**2 / grid.cell_volume))
        self._symbol, self._least_symbol = grid.upload(symbol, fill=1.0), float(symbol.min())
        self.values = self.steady = self._gain * 0.0
        self._kept: tuple[float, tuple[Any, Any]] | None = None

    def _relaxations(self, span: float) -> float:
        """Per unit of the symbol, within what single precision holds."""
        inertia = max(self.grid.problem.epsilon * self.grid.spacing**2, 1e-300)
        return min(max(span / inertia, 1e-25), 1e12)

    def _weights_for(self, span: float) -> tuple[DeviceArray, DeviceArray]:
        if self._kept is None or self._kept[0] != span:
            self._kept = span, _weights(self._xp, self._symbol * self._relaxations(span))
        return self._kept[1]

    def begin(self, waves: DeviceArray, c0: Array | None, time: float, age: float) -> None:
        """What is left of c0's share at `time`, and the response to `waves` over `age`."""
        self.steady = self._gain * waves
        self.values = self.steady * self._weights_for(age)[0]
        if c0 is not None:
            self.values += self.grid.upload(c0 * self.share) * (1 - self._weights_for(time)[0])

    def advance(self, waves: DeviceArray, span: float) -> None:
        steady = self._gain * waves
        if self.grid.problem.epsilon == 0:
            self.values = self.steady = steady
            return
        relaxations = self._relaxations(span)
        if relaxations * self._least_symbol > SETTLED:  # the usual case
            self.values = steady - (steady - self.steady) / self._symbol * (1 / relaxations)
            self.steady = steady
            return
        gained, followed = self._weights_for(span)
        self.values = self.values + gained * (self.steady - self.values)
        self.values += followed * (steady - self.steady)
        self.steady = steady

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
        grid, counted = self.grid, self._own_filter
        if paired_span is not None:
            spread = 2 * grid.problem.mu * paired_span / grid.spacing**2
            counted = counted * -np.expm1(-spread * grid.squared_wavenumbers)
        return float(counted.sum()) / math.prod(grid.cells.tolist()) / grid.cell_volume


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
