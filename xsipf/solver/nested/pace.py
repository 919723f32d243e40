"""How long each step is, and which levels take it. A zoom has its own pace, in `zoom/`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

from ...recipe.schedule import Schedule
from .chemicals import Means
from .drift import Drift
from .level import State
from .problem import NestedProblem
from .step_error import StepError


class Pace(Protocol):
    def next_time(self, state: State) -> float: ...

    def tick(self, state: State, means: Means) -> int:
        """Move the clock on, and return the coarsest level that steps."""

    def noise_ticks(self, state: State, depth: int) -> tuple[int, int]:
        """The first tick of the Brownian path in a level's present step, and how many it spans."""

    def begins_to_measure(self, state: State, first: int) -> bool:
        """Whether the core is measured, now that the levels from `first` on have moved."""

    def plan(self, state: State, means: Means) -> None:
        """The steps to come, from the core as it was just measured."""


class FixedPace:
    """Every step is dt, and an account is kept of what that costs."""

    def __init__(self, schedule: Schedule, problem: NestedProblem, drifts: Sequence[Drift]) -> None:
        self._schedule, self._ticks = schedule, problem.noise_substeps
        self._errors = [StepError(problem, own) for own in drifts if problem.estimates_step_error]

    def next_time(self, state: State) -> float:
        return self._schedule.time(state.whole_steps + 1)

    def tick(self, state: State, means: Means) -> int:
        for error in self._errors:
            error.add_step(state, self.next_time(state), means)
        state.time = self.next_time(state)
        state.steps += 1
        state.whole_steps += 1
        return 0

    def noise_ticks(self, state: State, depth: int) -> tuple[int, int]:
        return (state.steps - 1) * self._ticks, self._ticks

    def begins_to_measure(self, state: State, first: int) -> bool:
        return False

    def plan(self, state: State, means: Means) -> None:
        pass
