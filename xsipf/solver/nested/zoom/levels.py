"""Opening, moving and closing the finer levels, so that the core stays resolved."""

from __future__ import annotations

import math
from collections.abc import Sequence
from random import Random

import numpy as np

from ....recipe.schedule import Schedule
from ...kernels import GridKernels
from ...problem import Problem
from .. import core as cores
from ..axis import Axis
from ..band import Band
from ..bandwidth import Filtered
from ..drift import Drift
from ..grid import Grid, Link
from ..level import Core, Level, State
from ..limits import FILTER_CELLS, cells_in_core, cells_in_sharp_core, most_levels
from ..motion import Motion
from ..start import Start
from ..swarm import Party, Swarm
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


def finer_axes(
    problem: Problem, depth: int, first: Sequence[int], last: Sequence[int]
) -> list[Axis]:
    whole, has_walls = problem.base_cells << depth, problem.boundary == "walls"
    return [
        Axis(
            int(a), int(b - a), False, (not (has_walls and a == 0), not (has_walls and b == whole))
        )
        for a, b in zip(first, last, strict=True)
    ]


def _grid_in(parent: Grid, box: Box) -> Grid:
    axes = finer_axes(parent.problem, parent.depth + 1, *(2 * (parent.first + end) for end in box))
    return parent.finer(axes)


def _box_of(grid: Grid, outer: Grid) -> Box:
    """In the nodes of any coarser grid, rounded outwards."""
    scale = 2 ** (grid.depth - outer.depth)
    return grid.first // scale - outer.first, -(-(grid.first + grid.cells) // scale) - outer.first


class Zoom:
    """The `Refinement` that follows the densest peak."""

    order = 2

    def __init__(self, problem: Problem) -> None:
        self._problem, self._most_levels = problem, most_levels(problem)
        self._cells = cells_in_core(problem)
        self.bandwidth = Filtered(FILTER_CELLS[problem.dim])

    def pace(self, schedule: Schedule, kernels: GridKernels, drift: Drift) -> CorePace:
        return CorePace(schedule, self._problem, kernels, drift)

    def begin(self, state: State, start: Start, motion: Motion, random: Random) -> None:
        speck, state.core = cores.densest_speck(state.levels[0]), cores.find(state.levels[0])
        while self._open(state, motion, random):
            state.core = cores.find(state.levels[-1])
        if speck and speck.peak > _HIDDEN * state.core.peak:
            self._close(state, 1, motion, random)
            state.core = speck
            while self._open(state, motion, random):
                pass
            self._track(state)
        if draw_afresh(state.levels, start, motion, random):
            self._track(state)
        state.first_peak = state.core.peak

    def follow(self, state: State, first: int, motion: Motion, random: Random) -> None:
        """The levels from `first` on are at the present, and only boxes within it may change."""
        self._track(state)
        depth = first
        while depth < len(state.levels):
            if (level := state.levels[depth]).steps >= level.reviewed + _REVIEW_STEPS:
                level.reviewed = level.steps
                self._review(state, depth, motion, random)
            depth += 1
        assert state.core is not None
        finest = state.levels[-1].grid
        if (
            state.core.width > _CLOSING * self._cells_in(state.core) * finest.spacing
            and finest.depth > first
        ):
            self._close(state, finest.depth, motion, random)
        else:
            self._open(state, motion, random)

    def even_out(self, state: State, first: int, random: Random) -> None:
        """Split or merge, until the mass in each level's box would make up `particles`."""
        enclosed = 0.0
        for level in reversed(state.levels[first:]):
            swarm, enclosed = level.swarm, enclosed + level.swarm.mass
            if not swarm.mass > 0:
                continue
            excess = swarm.weight * self._problem.particles / enclosed
            if excess > _UNEVEN or (excess < 1 / _UNEVEN and swarm.count > 1):
                factor = min(2.0 ** round(math.log2(excess)), 2)  # copies need a step to part
                swarm.resample(math.ceil(swarm.count * factor), random.random())

    def _cells_in(self, core: Core) -> float:
        """A core that diffusion has not smoothed keeps a sharp edge, at which the filter rings."""
        problem = self._problem
        pull = problem.chi * core.peak / (1 + problem.epsilon * problem.mu)
        sharp = cells_in_sharp_core(problem, core.width * math.sqrt(pull / problem.mu))
        return max(self._cells, sharp)

    def _track(self, state: State) -> None:
        assert state.core is not None
        state.core = cores.follow(state.levels[-1], np.array(state.core.centre), state.core.width)

    def _open(self, state: State, motion: Motion, random: Random) -> bool:
        parent, core = state.levels[-1], state.core
        assert core is not None
        if (
            core.width >= self._cells_in(core) * parent.grid.spacing
            or len(state.levels) >= self._most_levels
        ):
            return False
        grid = _grid_in(parent.grid, Survey(parent, core).wanted_box())
        swarm = Swarm.empty(grid.kernels, self._problem, parent.swarm.columns.shape[0])
        state.levels.append(Level(grid, Band(grid), swarm, Link(parent.grid, grid), state.time))
        motion.settle(state.levels[-2:], random)
        return True

    def _close(self, state: State, depth: int, motion: Motion, random: Random) -> None:
        while len(state.levels) > depth:
            level, parent = state.levels.pop(), state.levels[-1].swarm
            assert level.link is not None
            batch, mass = level.swarm.everyone()
            parent.regroup(parent.everyone(), [Party(level.link.outwards(batch), mass)], random)
        motion.settle(state.levels[-1:], random)

    def _review(self, state: State, depth: int, motion: Motion, random: Random) -> None:
        assert state.core is not None
        level, finer = state.levels[depth], state.levels[depth + 1 :]
        survey, grid = Survey(level, state.core), level.grid
        box = _box_of(finer[0].grid, grid) if finer else None
        height, place = survey.rival(box)
        if height > _RIVAL * (
            max(state.core.peak * grid.cell_volume, survey.own) if finer else survey.own
        ):
            self._close(state, depth + 1, motion, random)
            state.core, state.rivalry = cores.follow(level, place, survey.width * grid.spacing), 0.0
        elif box is not None:
            state.rivalry = max(state.rivalry, height / max(survey.own, 1e-300))
            needed, wanted = survey.wanted_box(_SLACK), survey.wanted_box()
            if len(finer) > 1:
                inner = _box_of(finer[1].grid, grid)
                wanted = np.minimum(wanted[0], inner[0]), np.maximum(wanted[1], inner[1])
            holds = (box[0] <= needed[0]).all() and (needed[1] <= box[1]).all()
            if not holds or math.prod(box[1] - box[0]) > _WASTE * math.prod(wanted[1] - wanted[0]):
                self._move(level, finer, _grid_in(grid, wanted))
                motion.settle(state.levels[depth:], random)

    def _move(self, parent: Level, finer: list[Level], grid: Grid) -> None:
        level, place = finer[0], finer[0].swarm.position
        place += grid.column(level.grid.first - grid.first)
        level.band, level.grid, level.field = level.band.carried_to(grid), grid, None
        level.link = Link(parent.grid, grid)
        if len(finer) > 1:
            finer[1].link = Link(grid, finer[1].grid)
