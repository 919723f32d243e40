"""The time step on nested grids, written once for every backend.

    rho_t + div(flow rho) = div(mu grad rho - chi sensitivity rho grad c) + growth rho
    eps c_t = lap c - k^2 c + rho

Without a zoom there is one level, and every step is dt. See docs/zoom.md.
"""

from __future__ import annotations

from functools import partial
from random import Random

import numpy as np

from ...recipe.schedule import Schedule
from ..kernels import GridKernels
from ..problem import Problem
from .axis import Axis
from .band import Band
from .chemical import Chemical
from .drift import Drift
from .grid import Grid
from .level import Level, State
from .motion import Motion
from .refinement import refinement_of
from .start import Start
from .swarm import Swarm


class NestedScheme:
    def __init__(
        self, problem: Problem, kernels: GridKernels, schedule: Schedule, start: Start
    ) -> None:
        self.problem, self.kernels, self._start = problem, kernels, start
        self._refinement = refinement = refinement_of(problem)
        axis = Axis(0, problem.base_cells, is_periodic=problem.boundary != "walls")
        self.base = Grid(problem, kernels, refinement.bandwidth, 0, [axis] * problem.dim)
        self._chemical = Chemical(self.base, start)
        self._drift = Drift(problem, kernels, refinement.order)
        self._motion = Motion(problem, kernels, self._drift.rows)
        self._pace = refinement.pace(schedule, kernels, self._drift)

    def _random(self, state: State) -> Random:
        """For resampling. Python's generator is seeded ten times as quickly as NumPy's."""
        return Random(self.problem.seed << 64 | state.steps)

    def _mean(self, state: State) -> float:
        return self._chemical.mean_felt(state, state.mean.value, state.levels[0].time)

    def start(self) -> State:
        """The particles at time 0, on the levels that they need."""
        problem, kernels = self.problem, self.kernels
        swarm = Swarm.empty(kernels, problem, self._drift.rows)
        self._start.place(self.base, swarm)
        if not problem.has_weights:
            swarm.numbers = kernels.xp.arange(problem.particles, dtype=np.int32)
        level = Level(self.base, Band(self.base), swarm, None, 0.0)
        state = State([level], self._start.mean(self.base))
        self._motion.settle(state.levels, random := self._random(state))
        self._refinement.begin(state, self._start, self._motion, random)
        return state

    def prepare(self, state: State) -> None:
        """Give the state at time 0 its field and its drift."""
        waves = self._chemical.solve(state, 0)
        self._pace.plan(state, self._mean(state))
        span = self._pace.next_time(state)
        for level in state.levels:
            level.field = self._chemical.field(state, level, level.band.ahead(span), span / 2)
            level.last_step = span
        mean = self._chemical.mean_felt(state, state.mean.ahead(self.problem, span), span / 2)
        self._drift.update(state.levels, waves, mean)

    def advance(self, state: State) -> None:
        first = self._pace.tick(state, self._mean(state))
        random, levels = self._random(state), state.levels[first:]
        self._refinement.even_out(state, first, random)
        for level in levels:
            if self._drift.growth and level.swarm.count:
                self._drift.growth.apply(level.swarm, state.time - level.time, random)
            level.steps += 1
        self._motion.step(levels, state.time, partial(self._pace.noise_ticks, state), random)
        measures = self._pace.begins_to_measure(state, first)
        if measures:
            self._refinement.follow(state, first, self._motion, random)
        waves = self._chemical.solve(state, first)
        self._drift.update(state.levels[first:], waves, self._mean(state))
        if measures:
            self._pace.plan(state, self._mean(state))
