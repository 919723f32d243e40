"""Bringing the linear chemicals up to the present: each level's band, and its sum with the rest.

The densities that formulas feel come from the same waves.
"""

from __future__ import annotations

import math
from collections.abc import Set
from functools import partial

from ...recipe.soundness import no_steady_state
from ..kernels import DeviceArray
from ..program import Recorder, record
from .band import write_relaxation
from .grid import Grid
from .level import Grids, Level, State
from .limits import step_share
from .open_space import OpenSpace
from .start import Start, mean_source

_LONGEST_EXTRAPOLATION = 3.0  # in lengths of a level's last step; more would magnify its noise
_IMBALANCE = 0.05  # of what the species add to a source whose mean must be 0


def _write_continuation(p: Recorder) -> None:
    field = p.rows("field")[0]
    p.rows("out")[0] = field + (field - p.rows("older")[0]) * p.number("ahead")


class LinearChemicals:
    def __init__(self, base: Grid, start: Start, densities: Set[str]) -> None:
        self._problem, self._kernels, self._start = base.problem, base.kernels, start
        self._base, self._chemicals, self._densities = base, base.problem.linear, sorted(densities)
        sources = (name for chemical in self._chemicals.values() for name in chemical.weights)
        self._analysed = sorted({*sources, *densities})
        self._open_space = OpenSpace(base) if base.problem.removes_images else None
        self._relaxation, self._continuation = (
            base.kernels.compile(record(write, base.problem.real))
            for write in (write_relaxation, _write_continuation)
        )

    def solve(self, state: State, first: int) -> None:
        """On the levels from `first` on."""
        levels, now = state.levels[first:], state.time
        if first == 0 and state.steps:
            self._advance_means(state, now - levels[0].time)
        tasks = [partial(self._own_bands, state, level) for level in levels]
        bands = self._kernels.side_by_side(tasks, math.prod(levels[-1].grid.shape))
        for level, (fields, carried) in zip(levels, bands, strict=True):
            # Now, so that the parent's field lies on both sides of this one's time.
            for name, field in carried.items():
                self._complete(state, level, name, field, level.time)
            for name in self._chemicals:
                self._complete(state, level, name, fields[name], now)
            earlier = level.fields | carried
            level.older_fields = {
                name: earlier[name] for name in self._chemicals if name in earlier
            }
            level.fields = fields
            level.time, level.last_step = now, now - level.time

    def _advance_means(self, state: State, span: float) -> None:
        masses = state.masses
        for name, chemical in self._chemicals.items():
            source = mean_source(chemical, masses, self._base)
            state.means[name] = state.means[name].after(chemical, span, source)

    def _own_bands(self, state: State, level: Level) -> tuple[Grids, Grids]:
        """Advance them. Returns their shares of the fields, and the densities.

        Then come their shares before the step, if the box has moved and left those fields behind.
        """
        grid, span, carried = level.grid, state.time - level.time, {}
        waves = {name: grid.analyse(level.masses[name]) for name in self._analysed}
        fields = {name: level.filter.density(waves[name]) for name in self._densities}
        for name, band in level.bands.items():
            if span == 0:
                self._begin_band(state, level, name, band.source(waves))
            else:
                if name not in level.fields:
                    carried[name] = grid.synthesise(band.values, fading=True)
                band.advance(self._relaxation, band.source(waves), span)
            fields[name] = grid.synthesise(band.values, fading=True)
        return fields, carried

    def _begin_band(self, state: State, level: Level, name: str, source: DeviceArray) -> None:
        """A level that opens later finds its band nearly empty, and of about the core's age."""
        chemical, age = self._chemicals[name], state.wanted_step / step_share(self._problem)
        c0 = self._start.coefficients(level.grid, chemical)
        age = math.inf if chemical.starts_steady else min(state.time, age)
        level.bands[name].begin(source, c0, state.time, age)

    def look_ahead(self, state: State, span: float) -> dict[str, float]:
        """Give the levels fields with which the first step is right. Returns their means."""
        for level in state.levels:
            for name, band in level.bands.items():
                level.fields[name] = level.grid.synthesise(band.ahead(span), fading=True)
                self._complete(state, level, name, level.fields[name], span / 2)
            level.last_step = span
        means = {name: state.means[name].ahead(own, span) for name, own in self._chemicals.items()}
        return self._without_images(state, means, span / 2)

    def _complete(
        self, state: State, level: Level, name: str, field: DeviceArray, time: float
    ) -> None:
        """Add all coarser bands to this one."""
        if level.link is not None:
            parent = state.levels[level.grid.depth - 1]
            level.link.add_field(field, self._continued(parent, name, time, level.link.window))
        elif self._open_space:
            self._open_space.remove_images(name, field, level.masses, time)

    def _continued(self, level: Level, name: str, time: float, window: slice) -> DeviceArray:
        """In a straight line, or a moving core would be held back by its own trail."""
        field = level.fields[name][window]
        if time == level.time or name not in level.older_fields:
            return field
        ahead = min(max((time - level.time) / level.last_step, -1.0), _LONGEST_EXTRAPOLATION)
        older = level.older_fields[name][window]
        out = self._kernels.xp.empty(field.shape, dtype=field.dtype)
        self._continuation(field.size, field=field, older=older, ahead=ahead, out=out)
        return out

    def _without_images(
        self, state: State, means: dict[str, float], time: float
    ) -> dict[str, float]:
        if self._open_space is None:
            return means
        offset, masses = self._open_space.offset, state.masses
        return {name: mean - offset(name, masses, time) for name, mean in means.items()}

    def means(self, state: State) -> dict[str, float]:
        """As the formulas see them."""
        means = {name: mean.value for name, mean in state.means.items()}
        return self._without_images(state, means, state.levels[0].time)

    def check_balances(self, state: State) -> None:
        """Of steady chemicals that nothing takes away. The short way leaves out the mean."""
        system, masses = self._problem.system, state.masses
        for equation in [] if system.is_short or system.space.is_open else system.solved_chemicals:
            chemical = self._chemicals.get(equation.name)
            if chemical is None or chemical.epsilon or chemical.decay:
                continue
            gross = sum(abs(weight) * masses[name] for name, weight in chemical.weights.items())
            if abs(state.means[equation.name].source) * system.space.volume > _IMBALANCE * gross:
                cause = f"its source has gained a mean by t = {state.time:g}"
                raise no_steady_state(system, equation, f"{cause}, and nothing takes that away")
