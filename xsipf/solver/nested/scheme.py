"""The time step on nested grids, written once for every backend.

    rho_t + div(flow rho) = div(mu grad rho - chi sensitivity rho grad c) + growth rho
    eps c_t = lap c - k^2 c + rho

Without a zoom there is one level, and every step is dt. See docs/zoom.md.
"""

from __future__ import annotations

import math
from random import Random

import numpy as np

from ...recipe.schedule import Schedule
from ..kernels import DeviceArray, GridKernels
from ..problem import Array, Problem
from .axis import Axis
from .band import Band
from .grid import Grid
from .level import Level, State, settle
from .limits import step_share
from .motion import Motion
from .open_space import OpenSpace
from .refinement import refinement_of
from .start import Start
from .swarm import Swarm


class NestedScheme:
    def __init__(
        self, problem: Problem, kernels: GridKernels, schedule: Schedule, start: Start
    ) -> None:
        self.problem, self.kernels, self._start = problem, kernels, start
        self._refinement = refinement = refinement_of(problem)
        self._motion = Motion(problem, kernels, refinement.order)
        self._pace = refinement.pace(schedule, self._motion)
        axis = Axis(0, problem.base_cells, is_periodic=problem.boundary != "walls")
        self.base = Grid(problem, kernels, refinement.bandwidth, 0, [axis] * problem.dim)
        self._open_space = OpenSpace(self.base, start.is_steady) if problem.free_space else None

    def _random(self, state: State) -> Random:
        """For resampling. Python's generator is seeded ten times as quickly as NumPy's."""
        return Random(self.problem.seed << 64 | state.steps)

    def start(self, position: Array) -> State:
        """The state at time 0, for positions with the axes (axis, particle)."""
        problem, kernels = self.problem, self.kernels
        columns = np.zeros((self._motion.rows, problem.particles), problem.real)
        columns[: problem.dim] = (position + problem.box / 2) / self.base.spacing
        swarm = Swarm(kernels, problem.dim, kernels.to_device(columns), problem.mass)
        if not problem.has_weights:
            swarm.numbers = kernels.xp.arange(problem.particles, dtype=np.int32)
        state = State(
            [Level(self.base, Band(self.base), swarm, None, 0.0)], self._start.mean(self.base)
        )
        settle(state.levels, random := self._random(state))
        self._refinement.begin(state, random)
        return state

    def prepare(self, state: State) -> None:
        """Give the state at time 0 its field and its drift."""
        waves = self._solve(state, 0)
        self._pace.plan(state, self._mean_felt(state, state.mean.value))
        span = self._pace.next_time(state)
        for level in state.levels:
            level.field = self._field(state, level, level.band.ahead(span), span / 2)
            level.last_step = span
        self._update_drifts(state, waves, state.mean.ahead(self.problem, span), span / 2)

    def advance(self, state: State) -> None:
        first = self._pace.tick(state, self._mean_felt(state, state.mean.value))
        random = self._random(state)
        self._refinement.even_out(state, first, random)
        for level in state.levels[first:]:
            ticks = self._pace.noise_ticks(state, level.grid.depth)
            self._motion.move(level, state.time - level.time, ticks, random)
            level.steps += 1
        settle(state.levels[first:], random)
        measures = self._pace.is_time_to_measure(state, first)
        if measures:
            self._refinement.follow(state, first, random)
        self._update_drifts(state, self._solve(state, first), state.mean.value, state.time)
        if measures:
            self._pace.plan(state, self._mean_felt(state, state.mean.value))

    def _solve(self, state: State, first: int) -> dict[int, DeviceArray]:
        """Bring c up to the present on these levels. Returns the density's coefficients on each."""
        problem, found = self.problem, {}
        if first == 0 and state.steps:
            density = state.mass / problem.box**problem.dim
            state.mean = state.mean.after(problem, state.time - state.levels[0].time, density)
        for level in state.levels[first:]:
            grid, span = level.grid, state.time - level.time
            found[grid.depth] = waves = grid.analyse(level.masses)
            if span == 0:
                self._begin_band(state, level, waves)
            else:
                if level.field is None:  # its box has moved
                    level.field = self._field(state, level, level.band.values, level.time)
                level.band.advance(waves, span)
            level.older_field, level.time, level.last_step = level.field, state.time, span
            level.field = self._field(state, level, level.band.values, state.time)
        return found

    def _begin_band(self, state: State, level: Level, waves: DeviceArray) -> None:
        """A level that opens later finds its band nearly empty, and of about the core's age."""
        age = min(state.time, state.wanted_step / step_share(self.problem))
        c0 = self._start.coefficients(level.grid)
        level.band.begin(waves, c0, state.time, math.inf if self._start.is_steady else age)

    def _field(self, state: State, level: Level, band: DeviceArray, time: float) -> DeviceArray:
        """This band and all coarser ones."""
        field = level.grid.synthesise(band, fading=True)
        if level.link is not None:
            parent = state.levels[level.grid.depth - 1]
            field += level.link.refine(parent.field_at(time, level.link.window))
        elif self._open_space:
            self._open_space.remove_images(field, level.masses, time)
        return field

    def _mean_felt(self, state: State, mean: float, time: float | None = None) -> float:
        if self._open_space is None:
            return mean
        return mean - self._open_space.offset(
            state.mass, state.levels[0].time if time is None else time
        )

    def _update_drifts(
        self, state: State, waves: dict[int, DeviceArray], mean: float, time: float
    ) -> None:
        felt = self._mean_felt(state, mean, state.levels[0].time if state.steps else time)
        for depth, own in waves.items():
            self._motion.update_drift(state.levels[depth], own, felt)
