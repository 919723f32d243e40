"""Opening, moving and closing the finer levels, so that the core stays resolved."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from random import Random

import numpy as np

from ....recipe.schedule import Schedule
from ...kernels import GridKernels
from ...problem import Array
from .. import core as cores
from ..axis import Axis
from ..bandwidth import Filtered
from ..drift import Drift
from ..filters import Filter
from ..grid import Grid, Link
from ..level import Core, Level, State
from ..limits import FILTER_CELLS, cells_in_core, cells_in_sharp_core, most_levels
from ..motion import Motions, settle_all
from ..problem import NestedProblem
from ..start import Start
from ..swarm import Party
from .fresh import draw_afresh
from .pace import CorePace
from .survey import Box, Survey

_CLOSING = 2.8  # a level closes when the core is this much wider than at the opening of the next
_SLACK = 2  # cells of the margin that may be lost before a box moves
_WASTE = 1.7  # times the volume that it needs, at which a box shrinks
_RIVAL = 1.25  # how much denser another peak must be to be followed instead
_HIDDEN = 3.0  # the same at the start, for a speck that the first grid does not show
_REVIEW_STEPS = 4  # of a level, between looks over it
_UNEVEN = 1.6  # times the weight it should have, at which a particle is split or merged
_FEWEST = 0.25  # of `particles`, for a species that adds little to what the zoom follows


def finer_axes(
    problem: NestedProblem, depth: int, first: Sequence[int], last: Sequence[int]
) -> list[Axis]:
    axes = []
    along = zip(first, last, problem.base_cells << depth, problem.space.is_periodic, strict=True)
    for low, high, whole, is_periodic in along:
        is_open = bool(is_periodic or low != 0), bool(is_periodic or high != whole)
        axes.append(Axis(int(low), int(high - low), False, is_open))
    return axes


def _with_heights(level: Level, core: Core) -> Core:
    if len(level.swarms) == 1:
        return replace(core, heights=dict.fromkeys(level.swarms, core.peak))
    clouds = {name: level.cloud(name) for name in level.swarms}
    return replace(core, heights=cores.heights_at(clouds, core))


def _followed(level: Level, centre: Sequence[float] | Array, width: float) -> Core:
    return _with_heights(level, cores.follow(level.cloud(), np.asarray(centre), width))


def _found(level: Level) -> Core:
    return _with_heights(level, cores.find(level.cloud()))


def _densest_speck(level: Level) -> Core | None:
    specks = []
    for name, share in level.grid.problem.shares.items():
        if speck := cores.densest_speck(level.swarms[name], level.grid):
            heights = dict.fromkeys(level.swarms, 0.0) | {name: speck.peak}
            specks.append(replace(speck, peak=speck.peak * share, heights=heights))
    return max(specks, key=lambda own: own.peak, default=None)


def _grid_in(parent: Grid, box: Box) -> Grid:
    axes = finer_axes(parent.problem, parent.depth + 1, *(2 * (parent.first + end) for end in box))
    return parent.finer(axes)


def _box_of(grid: Grid, outer: Grid) -> Box:
    """In the nodes of any coarser grid, rounded outwards."""
    scale = 2 ** (grid.depth - outer.depth)
    return grid.first // scale - outer.first, -(-(grid.first + grid.cells) // scale) - outer.first


class Zoom:
    """The `Refinement` that follows the densest peak."""

    def __init__(self, problem: NestedProblem) -> None:
        self._problem, self._most_levels = problem, most_levels(problem)
        self._cells = cells_in_core(problem)
        self.bandwidth = Filtered(FILTER_CELLS[problem.dim])

    def pace(self, schedule: Schedule, kernels: GridKernels, drifts: Sequence[Drift]) -> CorePace:
        return CorePace(schedule, self._problem, kernels, drifts)

    def begin(self, state: State, start: Start, motions: Motions, random: Random) -> None:
        speck, state.core = _densest_speck(state.levels[0]), _found(state.levels[0])
        while self._open(state, motions, random):
            state.core = _found(state.levels[-1])
        if speck and speck.peak > _HIDDEN * state.core.peak:
            self._close(state, 1, motions, random)
            state.core = speck
            while self._open(state, motions, random):
                pass
            self._track(state)
        redrawn = [
            draw_afresh(state.levels, name, start, own, random) for name, own in motions.items()
        ]
        if any(redrawn):
            self._track(state)
        state.first_peak = state.core.peak

    def follow(self, state: State, first: int, motions: Motions, random: Random) -> None:
        """The levels from `first` on are at the present, and only boxes within it may change."""
        self._track(state)
        depth = first
        while depth < len(state.levels):
            if (level := state.levels[depth]).steps >= level.reviewed + _REVIEW_STEPS:
                level.reviewed = level.steps
                self._review(state, depth, motions, random)
            depth += 1
        assert state.core is not None
        finest = state.levels[-1].grid
        if (
            state.core.width > _CLOSING * self._cells_in(state.core) * finest.spacing
            and finest.depth > first
        ):
            self._close(state, finest.depth, motions, random)
        else:
            self._open(state, motions, random)

    def even_out(self, state: State, first: int, random: Random) -> None:
        """Split or merge, until a species' mass in each level's box would make up `particles`."""
        shares = self._problem.shares
        enclosed = dict.fromkeys(shares, 0.0)
        for level in reversed(state.levels[first:]):
            enclosed = {name: enclosed[name] + swarm.mass for name, swarm in level.swarms.items()}
            most = max(enclosed[name] * share for name, share in shares.items())
            for name, swarm in level.swarms.items():
                if not swarm.mass > 0:
                    continue
                wanted = self._problem.particles * max(
                    enclosed[name] * shares[name] / most, _FEWEST
                )
                excess = swarm.weight * wanted / enclosed[name]
                if excess > _UNEVEN or (excess < 1 / _UNEVEN and swarm.count > 1):
                    factor = min(2.0 ** round(math.log2(excess)), 2)  # copies need a step to part
                    swarm.resample(math.ceil(swarm.count * factor), random.random())

    def _cells_in(self, core: Core) -> float:
        """A core that diffusion has not smoothed keeps a sharp edge, at which the filter rings."""
        problem, cells = self._problem, self._cells
        for species in problem.species:
            pull = sum(
                taxis.typical * chemical.made_by(core.heights) / (1 + chemical.epsilon * species.mu)
                for taxis in species.taxes
                if (chemical := problem.linear.get(taxis.field))
            )
            balance_lengths = core.width * math.sqrt(max(pull, 0) / species.mu)
            cells = max(cells, cells_in_sharp_core(problem, balance_lengths))
        return cells

    def _track(self, state: State) -> None:
        assert state.core is not None
        state.core = _followed(state.levels[-1], state.core.centre, state.core.width)

    def _open(self, state: State, motions: Motions, random: Random) -> bool:
        parent, core = state.levels[-1], state.core
        assert core is not None
        if (
            core.width >= self._cells_in(core) * parent.grid.spacing
            or len(state.levels) >= self._most_levels
        ):
            return False
        grid = _grid_in(parent.grid, Survey(parent, core).wanted_box())
        state.levels.append(Level.empty(grid, parent.rows, Link(parent.grid, grid), state.time))
        settle_all(motions, state.levels[-2:], random)
        return True

    def _close(self, state: State, depth: int, motions: Motions, random: Random) -> None:
        while len(state.levels) > depth:
            level = state.levels.pop()
            assert level.link is not None
            for name, parent in state.levels[-1].swarms.items():
                batch, mass = level.swarms[name].everyone()
                parent.regroup(parent.everyone(), [Party(level.link.outwards(batch), mass)], random)
        settle_all(motions, state.levels[-1:], random)

    def _review(self, state: State, depth: int, motions: Motions, random: Random) -> None:
        assert state.core is not None
        level, finer = state.levels[depth], state.levels[depth + 1 :]
        survey, grid = Survey(level, state.core), level.grid
        box = _box_of(finer[0].grid, grid) if finer else None
        height, place = survey.rival(box)
        if height > _RIVAL * (
            max(state.core.peak * grid.cell_volume, survey.own) if finer else survey.own
        ):
            self._close(state, depth + 1, motions, random)
            state.core, state.rivalry = _followed(level, place, survey.width * grid.spacing), 0.0
        elif box is not None:
            state.rivalry = max(state.rivalry, height / max(survey.own, 1e-300))
            needed, wanted = survey.wanted_box(_SLACK), survey.wanted_box()
            if len(finer) > 1:
                inner = _box_of(finer[1].grid, grid)
                wanted = np.minimum(wanted[0], inner[0]), np.maximum(wanted[1], inner[1])
            holds = (box[0] <= needed[0]).all() and (needed[1] <= box[1]).all()
            if not holds or math.prod(box[1] - box[0]) > _WASTE * math.prod(wanted[1] - wanted[0]):
                self._move(level, finer, _grid_in(grid, wanted))
                settle_all(motions, state.levels[depth:], random)

    def _move(self, parent: Level, finer: list[Level], grid: Grid) -> None:
        level, shift = finer[0], grid.column(finer[0].grid.first - grid.first)
        for place in (swarm.position for swarm in level.swarms.values()):
            place += shift
        level.filter, level.fields = Filter(grid), {}
        level.bands = {name: band.carried_to(level.filter) for name, band in level.bands.items()}
        level.link = Link(parent.grid, grid)
        if len(finer) > 1:
            finer[1].link = Link(grid, finer[1].grid)
