"""What the time step asks of its levels. A run has one level, or else a zoom."""

from __future__ import annotations

from collections.abc import Sequence
from random import Random
from typing import Protocol

from ...recipe.schedule import Schedule
from ..kernels import GridKernels
from .bandwidth import Bandwidth, WholeSeries
from .drift import Drift
from .level import State
from .motion import Motions
from .pace import FixedPace, Pace
from .problem import NestedProblem
from .start import Start
from .zoom.levels import Zoom


class Refinement(Protocol):
    @property
    def bandwidth(self) -> Bandwidth: ...

    def pace(self, schedule: Schedule, kernels: GridKernels, drifts: Sequence[Drift]) -> Pace: ...

    def begin(self, state: State, start: Start, motions: Motions, random: Random) -> None:
        """Open the levels that the start needs."""

    def even_out(self, state: State, first: int, random: Random) -> None:
        """Split or merge the particles of the levels from `first` on, before they move."""

    def follow(self, state: State, first: int, motions: Motions, random: Random) -> None:
        """Open, move or close levels, after those from `first` on have moved."""


class OneLevel:
    def __init__(self, problem: NestedProblem) -> None:
        self._problem, self.bandwidth = problem, WholeSeries()

    def pace(self, schedule: Schedule, kernels: GridKernels, drifts: Sequence[Drift]) -> FixedPace:
        return FixedPace(schedule, self._problem, drifts)

    def begin(self, state: State, start: Start, motions: Motions, random: Random) -> None:
        pass

    def even_out(self, state: State, first: int, random: Random) -> None:
        pass

    def follow(self, state: State, first: int, motions: Motions, random: Random) -> None:
        pass


def refinement_of(problem: NestedProblem) -> Refinement:
    return Zoom(problem) if problem.zoom else OneLevel(problem)
