"""How the particles of a level move, and what moves them.

A step is Euler's, and at second order it is corrected to the trapezoid rule once the drift at its
end is known. That takes one field solve a step, and holds for steps of any length.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from random import Random
from typing import Any

import numpy as np

from ...recipe.formula import Formula
from ..kernels import DeviceArray, GridKernels
from ..numerics.pairing import add_paired
from ..problem import Problem
from .boundaries import BOUNDARIES
from .level import Level
from .swarm import Swarm

Variables = dict[str, Any]  # those of the formulas, at each particle
_SORT_STEPS = 8  # particles that are in order meet the grid in order, which suits any cache


class NotFinite(Exception):
    """Its argument says what turned non-finite."""


def _evaluate(name: str, formula: Formula, xp: Any, variables: Variables, real: Any) -> Any:
    values = formula.evaluate(xp, variables, real)
    if not (
        math.isfinite(values) if isinstance(values, float) else xp.isfinite(values).all().item()
    ):
        raise NotFinite(f"the formula for {name}, {formula.text[:200]},")
    return values


class Growth:
    """Each particle gains weight at its own rate, and resampling evens the weights out again."""

    ROWS = 2  # the rate, and the correction that the last step still owes

    def __init__(self, formula: Formula, problem: Problem) -> None:
        self._formula, self._problem = formula, problem

    def rate(self, xp: Any, variables: Variables) -> Any:
        return _evaluate("growth", self._formula, xp, variables, self._problem.real)

    def update_rate(self, swarm: Swarm, variables: Variables, correction: float) -> None:
        rate = self.rate(swarm.kernels.xp, variables)
        swarm.columns[-1] = (rate - swarm.columns[-2]) * swarm.last_step * correction
        swarm.columns[-2] = rate

    def apply(self, swarm: Swarm, span: float, random: Random) -> None:
        exponent = swarm.columns[-2] * span + swarm.columns[-1]
        largest = exponent.max().item()
        shares = swarm.kernels.xp.exp(exponent - largest)
        swarm.mass *= float(np.exp(largest)) * shares.sum(dtype=np.float64).item() / swarm.count
        if not 0 < swarm.mass < math.inf:
            raise NotFinite(f"the mass under the formula for growth, {self._formula.text[:200]},")
        swarm.resample(swarm.count, random.random(), shares)


class Motion:
    def __init__(self, problem: Problem, kernels: GridKernels, order: int) -> None:
        self._problem, self._kernels, terms = problem, kernels, problem.terms
        self._boundary = BOUNDARIES[problem.boundary]
        self.growth = Growth(terms.growth, problem) if terms.growth else None
        self.rows = 2 * problem.dim + 1 + (Growth.ROWS if self.growth else 0)
        formulas = [*(terms.flow or ()), terms.sensitivity, terms.growth]
        self._names = {name for formula in formulas if formula for name in formula.names}
        self._correction = 0.5 if order == 2 else 0.0
        self._parts: list[Callable[[DeviceArray, Variables], None]] = [
            *([self._scale_by_sensitivity] if terms.sensitivity else []),
            *([self._add_flow] if terms.flow else []),
        ]

    def sensitivity(self, variables: Variables) -> Any:
        if (formula := self._problem.terms.sensitivity) is None:
            return 1.0
        return _evaluate("sensitivity", formula, self._kernels.xp, variables, self._problem.real)

    def _scale_by_sensitivity(self, drift: DeviceArray, variables: Variables) -> None:
        drift *= self.sensitivity(variables)

    def _add_flow(self, drift: DeviceArray, variables: Variables) -> None:
        for axis, formula in enumerate(self._problem.terms.flow or ()):
            name = f"the flow along {'xyz'[axis]}"
            drift[axis] += _evaluate(name, formula, self._kernels.xp, variables, self._problem.real)

    def _density(
        self, level: Level, waves: DeviceArray, place: DeviceArray, span: float
    ) -> DeviceArray:
        """Of the other particles: counting itself would bias each particle's growth."""
        kernels, grid = self._kernels, level.grid
        density = grid.synthesise(waves * level.band.density_filter)
        own = level.swarm.weight * level.band.own_density(span if self._problem.is_paired else None)
        return kernels.xp.maximum(kernels.sample(density, place, grid.cells, False)[0] - own, 0)

    def drift_at(
        self, level: Level, place: DeviceArray, mean: float, density: Callable[[], Any]
    ) -> tuple[DeviceArray, Variables]:
        """chi sensitivity grad c + flow, and the variables of the formulas there."""
        problem, grid = self._problem, level.grid
        sampled = self._kernels.sample(level.field, place, grid.cells, True)
        variables: Variables = {"t": float(level.time)}
        if self._names & set("xyzr"):
            position = place * grid.spacing + grid.column(grid.corner)
            if grid.depth:
                position = self._boundary.inside(self._kernels.xp, position, problem.box)
            variables |= {name: position[axis] for axis, name in enumerate("xyz"[: problem.dim])}
        if "c" in self._names:
            variables["c"] = sampled[0] + mean
        if "rho" in self._names:
            variables["rho"] = density()
        drift = sampled[1:]
        drift *= problem.chi / grid.spacing
        for part in self._parts:
            part(drift, variables)
        return drift, variables

    def update_drift(self, level: Level, waves: DeviceArray, mean: float) -> None:
        """Take the drift at the end of a step, and correct that step with it."""
        swarm, place = level.swarm, level.swarm.position
        if not swarm.count:
            return
        drift, variables = self.drift_at(
            level, place, mean, lambda: self._density(level, waves, place, level.last_step)
        )
        if not math.isfinite(drift.sum().item()):
            raise NotFinite("the run")
        if self.growth:
            self.growth.update_rate(swarm, variables, self._correction)
        if self._correction:
            change = swarm.drift
            change -= drift
            change *= swarm.last_step * (self._correction / level.grid.spacing)
            place -= change
        swarm.drift[...] = drift

    def move(self, level: Level, span: float, clock: tuple[int, int], random: Random) -> None:
        problem, swarm, grid = self._problem, level.swarm, level.grid
        if not swarm.count:
            return
        if problem.is_paired or self.growth or level.steps % _SORT_STEPS == 0:
            swarm.sort(float(grid.cells.max()))
        if self.growth:
            self.growth.apply(swarm, span, random)
        place = swarm.position
        place += swarm.drift * (span / grid.spacing)
        swarm.last_step[...] = span
        tick, ticks = clock
        scale = math.sqrt(2 * problem.mu * span / ticks) / grid.spacing
        if problem.is_paired:
            add_paired(self._kernels, place, tick, ticks, scale)
        else:
            numbers = swarm.numbers
            if numbers is None:
                numbers = self._kernels.xp.arange(swarm.count, dtype=np.int32)
            place += self._kernels.normals(numbers, tick, ticks, scale)
