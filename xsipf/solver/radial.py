"""The radial PDE by finite volumes, as an independent check on the particles.

Scharfetter-Gummel fluxes and implicit steps keep the density positive and the mass exact. Each step
is taken whole and in two halves: the difference sets the next step, and extrapolating it gives
second order.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .cpu.jit import kernel
from .problem import Array

REACHED, BLEW_UP, STALLED = 0, 1, 2


@dataclass(frozen=True)
class Shells:
    """Cells whose width grows from the centre as sinh does."""

    faces: Array
    dim: int

    @classmethod
    def stretched(cls, cells: int, inner: float, outer: float, dim: int) -> Shells:
        """Cells are even within about `inner`, and grow in proportion to r beyond."""
        return cls(inner * np.sinh(np.linspace(0, math.asinh(outer / inner), cells + 1)), dim)

    @property
    def centres(self) -> Array:
        return (self.faces[1:] + self.faces[:-1]) / 2

    @property
    def volumes(self) -> Array:
        return np.diff(self.faces**self.dim) * (2 * math.pi * (self.dim - 1) / self.dim)

    @property
    def conductances(self) -> Array:
        """Area over distance, for the face beyond each cell."""
        distances = np.diff(self.centres, append=self.faces[-1])
        return 2 * math.pi * (self.dim - 1) * self.faces[1:] ** (self.dim - 1) / distances


@kernel()
def _solve(weight: Array, outward: Array, inward: Array, values: Array, work: Array) -> None:
    """Solve weight u + (net flux out) = values in place, for the flux outward u_i - inward u_i+1.

    The elimination only adds and multiplies positive numbers, so nothing cancels.
    """
    carried = 0.0
    for i in range(len(values)):
        rest = weight[i] + carried
        work[i] = 1 / (rest + outward[i])
        carried = inward[i] * rest * work[i]
        if i:
            values[i] += outward[i - 1] * values[i - 1]
        values[i] *= work[i]
    for i in range(len(values) - 2, -1, -1):
        values[i] += inward[i] * work[i] * values[i + 1]


@kernel()
def _relax(state: Array, rate: float, k: float, grid: Array, work: Array) -> None:
    """An implicit step of c, where `rate` is eps / dt. c is 0 at the outer face."""
    for i in range(state.shape[1]):
        work[0, i] = grid[0, i] * (rate + k * k)
        state[1, i] = grid[0, i] * (rate * state[1, i] + state[0, i])
    _solve(work[0], grid[1], grid[1], state[1], work[3])


@kernel()
def _step(state: Array, dt: float, model: tuple[float, ...], grid: Array, work: Array) -> None:
    mu, chi, epsilon, k = model
    _relax(state, epsilon / dt, k, grid, work)
    last = state.shape[1] - 1
    for i in range(last):
        fall = chi / mu * (state[1, i] - state[1, i + 1])
        size = abs(fall)
        uphill = size / math.expm1(size) if size > 0.02 else 1 - size / 2 + size * size / 12
        work[1, i] = mu * grid[1, i] * (uphill + max(-fall, 0.0))
        work[2, i] = mu * grid[1, i] * (uphill + max(fall, 0.0))
    work[1, last] = work[2, last] = 0.0
    for i in range(last + 1):
        work[0, i] = grid[0, i] / dt
        state[0, i] *= work[0, i]
    _solve(work[0], work[1], work[2], state[0], work[3])


@kernel()
def _advance(
    state: Array,
    clock: Array,
    until: float,
    limits: tuple[float, float],
    model: tuple[float, ...],
    grid: Array,
    work: Array,
) -> int:
    tolerance, blown = limits
    whole, halves = work[4:6], work[6:8]
    count = state.shape[1]
    while clock[0] < until:
        dt = min(clock[1], until - clock[0])
        if not clock[0] + dt > clock[0]:
            return STALLED
        for row in range(2):
            for i in range(count):
                whole[row, i] = halves[row, i] = state[row, i]
        _step(whole, dt, model, grid, work)
        _step(halves, dt / 2, model, grid, work)
        _step(halves, dt / 2, model, grid, work)
        # The error is that of the mass within each radius, which a jump in the data does not upset.
        error = gap = volume = mass = kept = peak = 0.0
        for i in range(count):
            mass += state[0, i] * grid[0, i]
            peak = max(peak, halves[0, i])
        for i in range(count):
            gap += (halves[0, i] - whole[0, i]) * grid[0, i]
            volume += grid[0, i]
            error = max(error, abs(gap) / min(mass, peak * volume))
        if not error < math.inf:
            error = 1.0
        growth = min(2.0, max(0.2, 0.9 * math.sqrt(tolerance / max(error, 1e-300))))
        if error > tolerance or dt == clock[1]:
            clock[1] = dt * growth
        if error > tolerance:
            continue
        for i in range(count):
            # Far in the tail the extrapolation may dip below 0. The scaling returns what that adds.
            state[0, i] = max(2 * halves[0, i] - whole[0, i], 0.0)
            state[1, i] = 2 * halves[1, i] - whole[1, i]
            kept += state[0, i] * grid[0, i]
        for i in range(count):
            state[0, i] *= mass / kept
        clock[0] = until if dt == until - clock[0] else clock[0] + dt
        clock[2] += 1
        if peak > blown:
            return BLEW_UP
    return REACHED


class RadialSolution:
    """The density and the concentration by cell, which `advance` carries forward in time."""

    def __init__(
        self,
        shells: Shells,
        model: tuple[float, float, float, float],
        density: Array,
        concentration: Array | None,
        tolerance: float,
        blown_density: float,
    ) -> None:
        """`model` is (mu, chi, epsilon, k). Without `concentration`, c starts in equilibrium."""
        self._model, self._limits = model, (tolerance, blown_density)
        self._grid = np.array([shells.volumes, shells.conductances])
        self._work = np.zeros((8, len(density)))
        self._state = np.array([density, density * 0 if concentration is None else concentration])
        self._clock = np.array([0.0, shells.faces[1] ** 2 / model[0], 0.0])
        if concentration is None:
            self._equilibrate()

    def _equilibrate(self) -> None:
        _relax(self._state, 0.0, self._model[3], self._grid, self._work)

    def advance(self, until: float) -> int:
        """Returns REACHED, or why the solution ended earlier."""
        arguments = self._limits, self._model, self._grid, self._work
        outcome = int(_advance(self._state, self._clock, until, *arguments))
        if self._model[2] == 0:
            self._equilibrate()
        return outcome

    @property
    def time(self) -> float:
        return float(self._clock[0])

    @property
    def steps(self) -> int:
        return int(self._clock[2])

    @property
    def density(self) -> Array:
        return np.array(self._state[0])

    @property
    def concentration(self) -> Array:
        return np.array(self._state[1])
