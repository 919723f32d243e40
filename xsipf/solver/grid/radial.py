"""The radial PDE by finite volumes, as an independent check on the particles.

Scharfetter-Gummel fluxes and implicit steps keep the density positive and the mass exact. Each step
is taken whole and in two halves: the difference sets the next step, and extrapolating it gives
second order.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...errors import XsipfError
from ...recipe.formula import Formula
from ..backends.cpu.jit import kernel
from ..numerics.pulses import Pulses
from ..problem import Array, Problem

# Far out, rho and c underflow. Formulas see no less than this, so log(rho) and 1 / c stay finite.
_LEAST = 1e-100
_EMPTY = 1e-30  # of the peak: in a cell with less, a formula that is not finite does no harm
_SAMPLES = 100  # cells, at which a formula in t is bounded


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
def _transport(state: Array, dt: float, mu: float, pull: Array, grid: Array, work: Array) -> None:
    """An implicit step of rho. `pull` is chi sensitivity / mu at the face beyond each cell."""
    last = state.shape[1] - 1
    for i in range(last):
        fall = pull[i] * (state[1, i] - state[1, i + 1])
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
def _extrapolate(whole: Array, halves: Array, volumes: Array) -> float:
    """Make `whole` the second-order result, and return the error of the halves.

    The error is that of the mass within each radius, which a jump in the data does not upset.
    """
    error = gap = volume = mass = wanted = kept = peak = 0.0
    for i in range(len(volumes)):
        mass += halves[0, i] * volumes[i]
        peak = max(peak, halves[0, i])
    for i in range(len(volumes)):
        gap += (halves[0, i] - whole[0, i]) * volumes[i]
        volume += volumes[i]
        error = max(error, abs(gap) / min(mass, peak * volume))
        # Far in the tail the extrapolation may dip below 0. The scaling returns what that adds.
        wanted += (2 * halves[0, i] - whole[0, i]) * volumes[i]
        whole[0, i] = max(2 * halves[0, i] - whole[0, i], 0.0)
        c = 2 * halves[1, i] - whole[1, i]
        whole[1, i] = (
            c if (c > 0) == (halves[1, i] > 0) else halves[1, i]
        )  # 1 / c must keep its sign
        kept += whole[0, i] * volumes[i]
    for i in range(len(volumes)):
        whole[0, i] *= wanted / kept
    return error if abs(wanted) < math.inf else 1.0


class RadialSolution:
    """The density and the concentration by cell, which `step` carries forward in time."""

    def __init__(
        self,
        shells: Shells,
        problem: Problem,
        density: Array,
        concentration: Array | None,
        tolerance: float,
    ) -> None:
        """Without `concentration`, c starts in equilibrium."""
        self._problem, self._tolerance, self._radii = problem, tolerance, shells.centres
        self._grid = np.array([shells.volumes, shells.conductances])
        self._work = np.zeros((4, len(density)))
        self._pull = np.full(len(density), problem.chi / problem.mu)
        self._state = np.array([density, density * 0 if concentration is None else concentration])
        self.time, self.steps, self._dt = 0.0, 0, float(shells.faces[1]) ** 2 / problem.mu
        self._fault: str | None = None
        self._pulses, self._clear_until = Pulses(problem.terms), 0.0
        if concentration is None:
            _relax(self._state, 0.0, problem.k, self._grid, self._work)

    def _variables(self, state: Array, radii: Array) -> dict[str, Array]:
        c = np.where(np.abs(state[1]) < _LEAST, _LEAST, state[1])
        return {"rho": np.maximum(state[0], _LEAST), "c": c, "r": radii}

    def _values(self, name: str, formula: Formula, state: Array, time: float) -> Array:
        values = formula.evaluate(np, self._variables(state, self._radii) | {"t": time})
        is_finite = np.broadcast_to(np.isfinite(values), self._radii.shape)
        if is_finite.all():
            return np.asarray(values)
        if len(bad := self._radii[~is_finite & (state[0] > _EMPTY * state[0].max())]):
            self._fault = (
                f"the formula for {name}, {formula.text[:200]}, is not finite at r = {bad[0]:.3g} "
                f"and t = {time:g}; mend it, or guard it with where"
            )
            return np.full(len(self._radii), np.nan)
        return np.where(is_finite, values, 0)

    def _stepped(self, state: Array, time: float, dt: float) -> Array:
        problem, terms, state, pull = self._problem, self._problem.terms, state.copy(), self._pull
        _relax(state, problem.epsilon / dt, problem.k, self._grid, self._work)
        if terms.sensitivity:
            at_faces = state.copy()
            at_faces[:, :-1] = (state[:, :-1] + state[:, 1:]) / 2
            pull = pull * self._values("sensitivity", terms.sensitivity, at_faces, time)
        if terms.growth:
            rate = self._values("growth", terms.growth, state, time)
            state[0] *= np.exp(np.minimum(dt * rate, 50))
        _transport(state, dt, problem.mu, pull, self._grid, self._work)
        return state

    def _before_any_pulse(self, until: float) -> float:
        if self._pulses and self.time >= self._clear_until:
            cells = slice(None, None, max(1, len(self._radii) // _SAMPLES))
            samples = self._variables(self._state[:, cells], self._radii[cells])
            self._clear_until = self._pulses.clear_until(
                self.time, until, samples, self._radii[0], self._tolerance
            )
        return min(until, self._clear_until) if self._pulses else until

    def step(self, until: float) -> None:
        """One step that meets the tolerance, and does not pass `until`."""
        until, self._fault = self._before_any_pulse(until), None
        while self.time + (dt := min(self._dt, until - self.time)) > self.time:
            whole, half = (self._stepped(self._state, self.time, span) for span in (dt, dt / 2))
            error = _extrapolate(
                whole, self._stepped(half, self.time + dt / 2, dt / 2), self._grid[0]
            )
            if error > self._tolerance or dt == self._dt:
                self._dt = dt * min(
                    2.0, max(0.2, 0.9 * math.sqrt(self._tolerance / max(error, 1e-300)))
                )
            if error <= self._tolerance:
                self.time = until if dt == until - self.time else self.time + dt
                self._state, self.steps = whole, self.steps + 1
                return
        raise XsipfError(
            self._fault or f"the radial solver stalled at t = {self.time:g}; check the formulas"
        )

    @property
    def density(self) -> Array:
        return np.asarray(self._state[0])

    @property
    def concentration(self) -> Array:
        state = self._state.copy()
        if self._problem.epsilon == 0:
            _relax(state, 0.0, self._problem.k, self._grid, self._work)
        return np.asarray(state[1])
