"""What the time step asks of its levels. A run has one level, or else a zoom."""

from __future__ import annotations

from random import Random
from typing import Protocol

from ...recipe.schedule import Schedule
from ..kernels import GridKernels
from ..problem import Problem
from .bandwidth import Bandwidth, WholeSeries
from .drift import Drift
from .level import State
from .motion import Motion
from .pace import FixedPace, Pace
from .start import Start
from .zoom.levels import Zoom


class Refinement(Protocol):
    order: int  # of the step

    @property
    def bandwidth(self) -> Bandwidth: ...

    def pace(self, schedule: Schedule, kernels: GridKernels, drift: Drift) -> Pace: ...

    def begin(self, state: State, start: Start, motion: Motion, random: Random) -> None:
        """Open the levels that the start needs."""

    def even_out(self, state: State, first: int, random: Random) -> None:
        """Split or merge the particles of the levels from `first` on, before they move."""

    def follow(self, state: State, first: int, motion: Motion, random: Random) -> None:
        """Open, move or close levels, after those from `first` on have moved."""


class OneLevel:
    def __init__(self, problem: Problem) -> None:
        self._problem, self.order = problem, problem.order
        self.bandwidth = WholeSeries(problem.modes)

    def pace(self, schedule: Schedule, kernels: GridKernels, drift: Drift) -> FixedPace:
        return FixedPace(schedule, self._problem, drift)

    def begin(self, state: State, start: Start, motion: Motion, random: Random) -> None:
        pass

    def even_out(self, state: State, first: int, random: Random) -> None:
        pass

    def follow(self, state: State, first: int, motion: Motion, random: Random) -> None:
        pass


def refinement_of(problem: Problem) -> Refinement:
    return Zoom(problem) if problem.zoom else OneLevel(problem)
