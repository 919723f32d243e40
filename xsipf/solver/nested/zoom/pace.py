"""A zoom's steps: how long each is, and which levels take it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ....recipe.schedule import Schedule
from ...kernels import GridKernels
from ...numerics.pulses import Pulses
from ...problem import Array, Problem
from ...variables import NotFinite, OnHost, Variables
from ..boundaries import BOUNDARIES
from ..drift import Drift
from ..level import Core, State
from ..limits import step_share
from .probes import Prober, Probes

_DIFFUSION = 2.0  # mu dt / spacing^2, past which particles would skip the rim of a finer box
# Cells that the core may move in a step, and while a level waits.
_TRAVEL, _UNSEEN_TRAVEL = 1.0, 0.3
_MEASUREMENTS = 8  # of the core, while its peak grows by half
_LONGEST_PAUSE = 8  # steps between two of them
_SAMPLES = 64  # particles of each level, at which a formula in t is bounded
_MISSED = 0.25  # of the tolerance, that a step may miss of it: what a usual step errs by
# Of dt; each step after it at most doubles the time. A sharp edge softens as the root of the time,
# which a whole first step would get wrong at less than second order.
_FIRST_STEP = 1 / 8
_MOST_DEPTHS = 64  # each has its own stream of noise
_CURVATURE_SEEN = 0.6  # of that at the centre, by probes a width away from it


def _largest(values: Any) -> float:
    return float(np.abs(values).max())


class CorePace:
    """A share of the core's shortest time scale, and at most dt."""

    def __init__(
        self, schedule: Schedule, problem: Problem, kernels: GridKernels, drift: Drift
    ) -> None:
        self._schedule, self._problem, self._drift = schedule, problem, drift
        self._pulses = Pulses(problem.terms)
        self._prober = Prober(problem, kernels)
        self._probes: Probes | None = None  # only within a step

    def tick(self, state: State, mean: float) -> int:
        state.time, state.steps = self.next_time(state), state.steps + 1
        if state.time == self._schedule.time(state.whole_steps + 1):
            state.whole_steps += 1
        return 0 if state.time == state.next_meeting else self._coarsest_due(state)

    def begins_to_measure(self, state: State, first: int) -> bool:
        """A box can move only when the level around it steps, so no such moment is passed over."""
        is_meeting = state.time == state.next_meeting
        is_overdue = any(
            level.steps >= level.reviewed + _LONGEST_PAUSE for level in state.levels[first:]
        )
        if not (state.steps >= state.next_look or is_meeting or is_overdue):
            return False
        assert state.core is not None
        # Now, and not once the field is solved, so that they come back with the look at the core.
        self._probes = self._prober.probe(state.levels[-1], state.core)
        return True

    def noise_ticks(self, state: State, depth: int) -> tuple[int, int]:
        return (state.steps - 1) * _MOST_DEPTHS + depth, 1

    def _drift_about(self, state: State, core: Core, mean: float) -> tuple[Array, Array, Variables]:
        """The distance across each pair of probes, their drift (axis, probe), and variables."""
        problem, level, probes = self._problem, state.levels[-1], self._probes
        if probes is None or not probes.still_serve(level.grid, core):
            probes = self._prober.probe(level, core)
        self._probes, grid = None, probes.grid
        field, *slopes = probes.fetch().astype(float)
        position = grid.to_space(probes.place.T).T
        inside = BOUNDARIES[problem.boundary].inside(np, position, problem.box)
        variables = {"t": float(level.time), "c": field + mean, "rho": core.peak}
        variables |= zip("xyz", inside, strict=False)
        # They may have read the field before this step, and it sharpens with the peak.
        scale = problem.chi / grid.spacing * max(core.peak / probes.core.peak, 1.0)
        drift = self._drift.with_formulas(OnHost(), [own * scale for own in slopes], variables)
        across = np.diag(probes.place[:, : problem.dim] - probes.place[:, problem.dim :])
        return across.clip(1e-3) * grid.spacing, np.array(drift), variables

    def plan(self, state: State, mean: float) -> None:
        problem, grid, core, dim = (
            self._problem,
            state.levels[-1].grid,
            state.core,
            self._problem.dim,
        )
        assert core is not None
        across, drift, variables = self._drift_about(state, core, mean)
        strain = np.abs((drift[:, :dim] - drift[:, dim:]) / across).sum(axis=0).max() * dim
        if not math.isfinite(strain):
            raise NotFinite("the run")
        # About a uniform density, waves of the core's size grow at this rate: less than chi rho if
        # the chemical is slow.
        pull = problem.chi * core.peak * _largest(self._drift.sensitivity(OnHost(), variables))
        clumping = 2 * pull / (1 + math.sqrt(1 + 2 * problem.epsilon * pull * core.width**2))
        rates = [
            clumping,
            min(strain / _CURVATURE_SEEN, max(strain, pull)),
            problem.mu / core.width**2,
        ]
        if self._drift.growth:
            rates += map(_largest, self._drift.growth.rate_and_slope(OnHost(), variables))
        state.core_speed = float(np.linalg.norm(drift.mean(axis=1)))
        state.wanted_step = step_share(problem, core.peak / state.first_peak) / float(max(rates))
        state.wanted_step = min(state.wanted_step, max(state.time, _FIRST_STEP * self._schedule.dt))
        if grid.depth:
            state.wanted_step = min(
                state.wanted_step, self._longest_wait(state, grid.spacing, _TRAVEL)
            )
        self._plan_next_measurement(state, core)
        if state.time >= state.next_meeting:
            state.next_meeting = self._next_meeting(state, core, mean)

    def _next_meeting(self, state: State, core: Core, mean: float) -> float:
        """The next multiple of dt; or a sooner time, so that no level steps over a pulse."""
        whole = self._schedule.time(state.whole_steps + 1)
        if not self._pulses:
            return whole
        levels = [level for level in state.levels if level.swarm.count]
        parts = [self._drift.samples(level, _SAMPLES, mean, core.peak) for level in levels]
        samples = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        tolerance = _MISSED * self._problem.tolerance
        return self._pulses.clear_until(state.time, whole, samples, core.width, tolerance)

    def _plan_next_measurement(self, state: State, core: Core) -> None:
        """A core in balance, as in 2D, takes many steps to change. Measuring it costs as much."""
        steps = state.steps - state.marked_step
        if core.peak > 1.5 * state.marked_peak:
            state.marked_peak = core.peak
            state.marked_step = state.steps
            state.steps_to_grow = steps
        crossing = core.width / max(state.core_speed * state.wanted_step, 1e-300)
        pause = min(max(steps, state.steps_to_grow) / _MEASUREMENTS, crossing / 2, _LONGEST_PAUSE)
        state.next_look = state.steps + max(int(pause), 1)

    def _longest_wait(self, state: State, spacing: float, travel: float) -> float:
        crossing = travel * spacing / max(state.core_speed, 1e-300)
        return min(crossing, _DIFFUSION * (2 * spacing) ** 2 / self._problem.mu)

    def next_time(self, state: State) -> float:
        meeting = state.next_meeting
        steps = math.ceil(min((meeting - state.time) / state.wanted_step, 1e15) - 0.1)
        time = meeting if steps <= 1 else state.time + (meeting - state.time) / steps
        return max(time, math.nextafter(state.time, math.inf))

    def _stays_straight(self, state: State) -> float:
        """For how long the field of a level that waits may be continued in a straight line.

        A chemical that is still arriving bends on the scale of the run's age.
        """
        return step_share(self._problem) * state.time if self._problem.epsilon else math.inf

    def _coarsest_due(self, state: State) -> int:
        finest, step = len(state.levels) - 1, state.time - state.levels[-1].time
        if state.steps == 1:
            return 0
        straight = self._stays_straight(state)
        for depth, level in enumerate(state.levels):
            # A level's own time scale is four times that of the next. Its step is only twice as
            # long, so its share of the error falls, and all levels cost twice what the finest does.
            stride = 2 ** (finest - depth)
            wait = self._longest_wait(state, level.grid.spacing / 2, 2 * _UNSEEN_TRAVEL)
            longest = min(stride * step, wait, straight)
            if state.time - level.time + step / 2 > longest:
                return depth
        return finest
