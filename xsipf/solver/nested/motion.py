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

from ..kernels import DeviceArray, GridKernels
from ..numerics.pairing import add_paired
from ..problem import Array, Problem
from .boundaries import BOUNDARIES
from .growth import Growth
from .level import Level
from .variables import NotFinite, Variables, checked_values

# Of a particle's own density. A lone one stands for some mass, so log(rho) and 1/rho are finite.
_LEAST_DENSITY = 1 / 16
_SORT_STEPS = 8  # particles that are in order meet the grid in order, which suits any cache


class Motion:
    def __init__(self, problem: Problem, kernels: GridKernels, order: int) -> None:
        self._problem, self._kernels, terms = problem, kernels, problem.terms
        self._boundary = BOUNDARIES[problem.boundary]
        self.growth = Growth(terms.growth, problem, order) if terms.growth else None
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
        return checked_values(
            "sensitivity", formula, self._kernels.xp, variables, self._problem.real
        )

    def _scale_by_sensitivity(self, drift: DeviceArray, variables: Variables) -> None:
        drift *= self.sensitivity(variables)

    def _add_flow(self, drift: DeviceArray, variables: Variables) -> None:
        for axis, formula in enumerate(self._problem.terms.flow or ()):
            name = f"the flow along {'xyz'[axis]}"
            drift[axis] += checked_values(
                name, formula, self._kernels.xp, variables, self._problem.real
            )

    def _density(
        self, level: Level, waves: DeviceArray, place: DeviceArray, span: float
    ) -> DeviceArray:
        """Of the other particles: counting itself would bias each particle's growth."""
        kernels, grid = self._kernels, level.grid
        density = grid.synthesise(waves * level.band.density_filter)
        own = level.swarm.weight * level.band.own_density(span if self._problem.is_paired else None)
        least = _LEAST_DENSITY * level.swarm.weight * level.band.own_density(None)
        return kernels.xp.maximum(kernels.sample(density, place, grid.cells, False)[0] - own, least)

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

    def samples(self, level: Level, count: int, mean: float, peak: float) -> dict[str, Array]:
        """On the host: x, y, z and c at some particles, with densities from `peak` downwards."""
        kernels, grid = self._kernels, level.grid
        chosen = np.random.default_rng(level.steps).integers(level.swarm.count, size=count)
        place = kernels.pick(level.swarm.position, kernels.to_device(chosen))
        position = grid.to_space(kernels.to_host(place).T.astype(float))
        position = self._boundary.inside(np, position, self._problem.box)
        samples = dict(zip("xyz", position.T, strict=False))
        if "c" in self._names:
            c = kernels.to_host(kernels.sample(level.field, place, grid.cells, False))[0]
            samples["c"] = c.astype(float) + mean
        return samples | {"rho": peak * np.geomspace(1, 1e-3, count)}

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
            self.growth.update_rate(swarm, variables)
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
        # The noise goes in first: by itself, a small drift would be lost in rounding the position.
        stride = swarm.drift * (span / grid.spacing)
        swarm.last_step[...] = span
        tick, ticks = clock
        scale = math.sqrt(2 * problem.mu * span / ticks) / grid.spacing
        if problem.is_paired:
            add_paired(self._kernels, stride, tick, ticks, scale)
        else:
            numbers = swarm.numbers
            if numbers is None:
                numbers = self._kernels.xp.arange(swarm.count, dtype=np.int32)
            stride += self._kernels.normals(numbers, tick, ticks, scale)
        place = swarm.position
        place += stride
