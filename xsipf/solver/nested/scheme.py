"""The time step on nested grids, written once for every backend.

    u_t + div(flow u) = div(diffusion grad u - u sum taxis[v] grad v) + growth u
    epsilon v_t       = diffusion lap v - decay v + source

Each species u is a swarm of particles, and the chemicals v are on grids. Without a zoom there is
one level, and every step is dt. See docs/zoom.md.
"""

from __future__ import annotations

from functools import partial
from random import Random

import numpy as np

from ...recipe.schedule import Schedule
from ..grid.driven import never_negative
from ..kernels import GridKernels
from .axis import Axis
from .chemicals import Chemicals, Means
from .drift import Drift
from .grid import Grid
from .level import Level, State
from .motion import Motion, settle_all
from .problem import NestedProblem
from .refinement import refinement_of
from .start import Start


class NestedScheme:
    def __init__(
        self,
        problem: NestedProblem,
        kernels: GridKernels,
        for_cells: GridKernels | None,
        schedule: Schedule,
        start: Start,
    ) -> None:
        self.problem, self.kernels, self._start = problem, kernels, start
        self._refinement = refinement = refinement_of(problem)
        along = zip(problem.base_cells.tolist(), problem.space.is_periodic, strict=True)
        self.base = Grid(
            problem, kernels, refinement.bandwidth, 0, [Axis(0, *own) for own in along]
        )
        self.chemicals = Chemicals(self.base, start, for_cells)
        is_clipped = not problem.system.is_short and any(own.felt for own in problem.species)
        clipped = never_negative(problem.system, problem.noise) if is_clipped else frozenset()
        self._drifts = [Drift(problem, kernels, own, clipped) for own in problem.species]
        self._motions = {own.species.name: Motion(problem, kernels, own) for own in self._drifts}
        self._pace = refinement.pace(schedule, kernels, self._drifts)

    def _random(self, state: State) -> Random:
        """For resampling. Python's generator is seeded ten times as quickly as NumPy's."""
        return Random(self.problem.seed << 64 | state.steps)

    def start(self) -> State:
        """The particles at time 0, on the levels that they need."""
        problem, rows = self.problem, {own.species.name: own.rows for own in self._drifts}
        level = Level.empty(self.base, rows, None, 0.0)
        for name, swarm in level.swarms.items():
            self._start.place(level, name)
            if not problem.has_weights:
                swarm.numbers = self.kernels.xp.arange(problem.particles, dtype=np.int32)
        means = {name: self._start.mean(self.base, own) for name, own in problem.linear.items()}
        state = State([level], means)
        settle_all(self._motions, state.levels, random := self._random(state))
        self._refinement.begin(state, self._start, self._motions, random)
        return state

    def prepare(self, state: State) -> None:
        """Give the state at time 0 its fields and its drifts."""
        self.chemicals.begin(state)
        self._pace.plan(state, self.chemicals.means(state))
        self._feel(state.levels, self.chemicals.look_ahead(state, self._pace.next_time(state)))

    def _feel(self, levels: list[Level], means: Means) -> None:
        asked = [
            (drift, drift.update(level, means))
            for level in levels
            for drift in self._drifts
            if level.swarms[drift.species.name].count
        ]
        for drift, sums in asked:
            drift.check(sums, levels[-1].time)

    def _grow(self, level: Level, time: float, random: Random) -> None:
        for drift in self._drifts:
            if drift.growth and (swarm := level.swarms[drift.species.name]).count:
                drift.growth.apply(swarm, time - level.time, random)

    def advance(self, state: State) -> None:
        first = self._pace.tick(state, self.chemicals.means(state))
        random, levels = self._random(state), state.levels[first:]
        self._refinement.even_out(state, first, random)
        for level in levels:
            self._grow(level, state.time, random)
            level.steps += 1
        for motion in self._motions.values():
            motion.step(levels, state.time, partial(self._pace.noise_ticks, state), random)
        measures = self._pace.begins_to_measure(state, first)
        if measures:
            self._refinement.follow(state, first, self._motions, random)
        means = self.chemicals.advance(state, first)
        self._feel(state.levels[first:], means)
        if measures:
            self._pace.plan(state, means)
