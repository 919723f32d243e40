"""The nested scheme as a `Simulation`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from ...recipe.methods import schedule_of
from ...recipe.model import Recipe
from ..kernels import GridKernels
from ..numerics import extrapolation
from ..paper import criterion
from ..problem import Array, Problem
from ..simulation import Moment, Readings, Series
from ..variables import NotFinite
from . import checkpoints, frames
from .limits import least_width
from .monitors import Observer
from .scheme import NestedScheme
from .start import Start


class NestedSimulation:
    monitor_batch = 1

    def __init__(self, recipe: Recipe, problem: Problem, kernels: GridKernels) -> None:
        self.problem, self.kernels, self.facts = problem, kernels, problem.facts
        self._schedule = schedule_of(recipe)
        self._scheme = NestedScheme(problem, kernels, self._schedule, Start(recipe))
        self._observer = Observer(self._scheme.base)
        self._rows: list[dict[str, Array]] = []

    def _moment(self, failure: str | None = None) -> Moment:
        state = self.state
        is_whole = state.time == self._schedule.time(state.whole_steps)
        growth = state.core.peak / state.first_peak if state.core else None
        return Moment(state.time, state.steps, state.whole_steps, is_whole, growth, failure)

    def moments(self, checkpoint: Mapping[str, Array] | None) -> Iterator[Moment]:
        try:
            if checkpoint is None:
                self.state = self._scheme.start()
                self._scheme.prepare(self.state)
            else:
                self.state = checkpoints.unpack(checkpoint, self._scheme.base)
            while True:
                yield self._moment()
                self._scheme.advance(self.state)
        except NotFinite as fault:
            yield self._moment(str(fault))

    def observe(self) -> None:
        self._rows.append(self._observer.observe(self.state))

    def collect(self) -> Readings:
        rows, self._rows = self._rows, []
        return Readings.of(rows)

    def frame(self, particles: Array, modes: int) -> dict[str, Array]:
        return frames.frame_of(self.state, particles, modes)

    def checkpoint(self) -> dict[str, Array]:
        return checkpoints.pack(self.state)

    def time_of(self, checkpoint: Mapping[str, Array]) -> float:
        return checkpoints.time_of(checkpoint)

    def _load(self, monitors: Series) -> tuple[Array, Array, float]:
        least = least_width(self.problem)
        return monitors["monitor_time"], least / monitors["core_width"], least**2 / self.problem.mu

    def blowup_time(self, monitors: Series) -> float:
        if (zoom := self.problem.zoom) is None:
            return criterion.crossing_time(*self._load(monitors))
        return extrapolation.singular_time(monitors["monitor_time"], monitors["peak_growth"], zoom)

    def has_collapsed(self, monitors: Series) -> bool:
        return self.problem.zoom is None and criterion.has_held(*self._load(monitors))
