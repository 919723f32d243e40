"""Bringing c up to the present: each level's band, and the sum of it and all coarser ones."""

from __future__ import annotations

import math
from functools import partial

from ..kernels import DeviceArray
from ..program import Recorder, record
from .band import write_relaxation
from .grid import Grid
from .level import Level, State
from .limits import step_share
from .open_space import OpenSpace
from .start import Start

_LONGEST_EXTRAPOLATION = 3.0  # in lengths of a level's last step; more would magnify its noise


def _write_continuation(p: Recorder) -> None:
    field = p.rows("field")[0]
    p.rows("out")[0] = field + (field - p.rows("older")[0]) * p.number("ahead")


class Chemical:
    def __init__(self, base: Grid, start: Start) -> None:
        self._problem, self._kernels, self._start = base.problem, base.kernels, start
        self._open_space = OpenSpace(base, start.is_steady) if base.problem.free_space else None
        self._relaxation, self._continuation = (
            base.kernels.compile(record(write, base.problem.real))
            for write in (write_relaxation, _write_continuation)
        )

    def solve(self, state: State, first: int) -> list[DeviceArray]:
        """On the levels from `first` on. Returns the density's coefficients on each."""
        problem, levels, now = self._problem, state.levels[first:], state.time
        if first == 0 and state.steps:
            density = state.mass / problem.box**problem.dim
            state.mean = state.mean.after(problem, now - state.levels[0].time, density)
        tasks = [partial(self._own_band, state, level) for level in levels]
        bands = self._kernels.side_by_side(tasks, levels[-1].masses.size)
        for level, (_, field, carried) in zip(levels, bands, strict=True):
            if carried is not None:  # now, so that the parent's field lies on both sides of it
                self._complete(state, level, carried, level.time)
                level.field = carried
            self._complete(state, level, field, now)
            level.older_field, level.field = level.field, field
            level.time, level.last_step = now, now - level.time
        return [waves for waves, _, _ in bands]

    def _own_band(self, state: State, level: Level) -> tuple[DeviceArray, ...]:
        """Advance it. Returns the density's coefficients, and the band's share of the field.

        Last comes its share before the step, if the box has moved and left that field behind.
        """
        span, waves, carried = state.time - level.time, level.grid.analyse(level.masses), None
        if span == 0:
            self._begin_band(state, level, waves)
        else:
            if level.field is None:
                carried = level.grid.synthesise(level.band.values, fading=True)
            level.band.advance(self._relaxation, waves, span)
        return waves, level.grid.synthesise(level.band.values, fading=True), carried

    def _begin_band(self, state: State, level: Level, waves: DeviceArray) -> None:
        """A level that opens later finds its band nearly empty, and of about the core's age."""
        age = min(state.time, state.wanted_step / step_share(self._problem))
        c0 = self._start.coefficients(level.grid)
        level.band.begin(waves, c0, state.time, math.inf if self._start.is_steady else age)

    def field(self, state: State, level: Level, band: DeviceArray, time: float) -> DeviceArray:
        """This band and all coarser ones."""
        field = level.grid.synthesise(band, fading=True)
        self._complete(state, level, field, time)
        return field

    def _complete(self, state: State, level: Level, field: DeviceArray, time: float) -> None:
        if level.link is not None:
            parent = state.levels[level.grid.depth - 1]
            level.link.add_field(field, self._continued(parent, time, level.link.window))
        elif self._open_space:
            self._open_space.remove_images(field, level.masses, time)

    def _continued(self, level: Level, time: float, window: slice) -> DeviceArray:
        """In a straight line, or a moving core would be held back by its own trail."""
        field = level.field[window]
        if time == level.time or level.older_field is None:
            return field
        ahead = min(max((time - level.time) / level.last_step, -1.0), _LONGEST_EXTRAPOLATION)
        out, older = (
            self._kernels.xp.empty(field.shape, dtype=field.dtype),
            level.older_field[window],
        )
        self._continuation(field.size, field=field, older=older, ahead=ahead, out=out)
        return out

    def mean_felt(self, state: State, mean: float, time: float) -> float:
        """The mean of c as the formulas see it."""
        terms = self._problem.terms
        if self._open_space and (terms.sensitivity or terms.growth):
            return mean - self._open_space.offset(state.mass, time)
        return mean
