"""The clock of a run whose every step is dt. A zoom's pace builds on it."""

from __future__ import annotations

from ...recipe.schedule import Schedule
from ..problem import Problem
from .level import State


class FixedPace:
    def __init__(self, schedule: Schedule, problem: Problem) -> None:
        self._schedule, self._ticks = schedule, problem.noise_substeps

    def plan(self, state: State, mean: float) -> None:
        """Look at the solution, for the sake of the next step."""

    def is_time_to_measure(self, state: State, first: int) -> bool:
        """The core, after a step of the levels from `first` on."""
        return False

    def noise_ticks(self, state: State, depth: int) -> tuple[int, int]:
        """The first tick of the Brownian path in a level's present step, and how many it spans."""
        return (state.steps - 1) * self._ticks, self._ticks

    def next_time(self, state: State) -> float:
        return self._schedule.time(state.whole_steps + 1)

    def tick(self, state: State) -> int:
        """Move the clock on, and return the coarsest level that steps."""
        state.time, state.steps = self.next_time(state), state.steps + 1
        if state.time == self._schedule.time(state.whole_steps + 1):
            state.whole_steps += 1
            return 0
        return self._coarsest_due(state)

    def _coarsest_due(self, state: State) -> int:
        return 0
