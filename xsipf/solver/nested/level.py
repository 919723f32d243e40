"""A level: a grid, its band of c, and the particles that no finer level holds."""

from __future__ import annotations

import dataclasses
import itertools
import math
from dataclasses import dataclass
from random import Random
from typing import Any

from ..kernels import DeviceArray
from .band import Band, Mean
from .boundaries import BOUNDARIES
from .grid import Grid, Link
from .swarm import Swarm

_LONGEST_EXTRAPOLATION = 3.0  # in lengths of the level's last step; more would magnify its noise


@dataclass
class Level:
    """It waits at `time` while finer levels go on, and then catches up in one step."""

    grid: Grid
    band: Band
    swarm: Swarm
    link: Link | None  # to the next coarser level
    time: float
    steps: int = 0
    last_step: float = 0.0
    reviewed: int = 0  # the step of this level at which the zoom last looked over it
    masses: DeviceArray = None  # at the nodes, with those of all finer levels
    field: DeviceArray = None  # this band and all coarser ones, as the weights of splines
    older_field: DeviceArray = None  # a step earlier

    def field_at(self, time: float, window: tuple[slice, ...]) -> DeviceArray:
        """Continued in a straight line, or a moving core would be held back by its own trail."""
        field = self.field[window]
        if time == self.time or self.older_field is None:
            return field
        ahead = min((time - self.time) / self.last_step, _LONGEST_EXTRAPOLATION)
        return field + (field - self.older_field[window]) * max(ahead, -1.0)

    def is_outside(self, position: DeviceArray) -> DeviceArray:
        is_beyond = (position < 0) | (position > self.grid.column(self.grid.cells))
        return is_beyond.any(axis=0)


@dataclass(frozen=True)
class Core:
    """The densest peak."""

    centre: tuple[float, ...]  # on a torus, continued across the seam
    width: float
    peak: float
    roundness: float  # its least curvature over its greatest: 1 for a ball, and 0 for a filament


@dataclass
class Errors:
    """What a fixed step has cost so far, and what the next costs; see `step_error.py`."""

    spread: float = 0.0  # relative, of the second moment
    centre: list[float] = dataclasses.field(default_factory=list)
    mass: float = 0.0  # relative
    unresolved_growth: float = 0.0  # relative, and of either sign from place to place
    total: float = 0.0  # the largest of these, as a share
    local: dict[str, Any] = dataclasses.field(default_factory=dict)
    next_measure: int = 0  # the step
    last_pulse: int = -9  # the step


@dataclass
class State:
    levels: list[Level]
    mean: Mean
    time: float = 0.0
    steps: int = 0
    whole_steps: int = 0  # multiples of dt that have passed; all levels meet at each
    next_meeting: float = 0.0  # when they next do, which is sooner about a pulse
    wanted_step: float = math.inf
    core_speed: float = 0.0
    rivalry: float = 0.0  # the most that a peak outside the finer boxes has come to, of the core's
    core: Core | None = None
    first_peak: float = 0.0
    next_look: int = 0  # the step at which the core is measured again, at the latest
    marked_peak: float = 0.0  # the peak when it had last grown by half, and the step
    marked_step: int = 0
    steps_to_grow: int = 0  # that the growth before that took
    errors: Errors = dataclasses.field(default_factory=Errors)

    @property
    def mass(self) -> float:
        return math.fsum(level.swarm.mass for level in self.levels)


def hand_out(parent: Level, level: Level, random: Random, all_of_them: bool = False) -> None:
    assert level.link is not None
    is_leaving = level.is_outside(level.swarm.position)
    if leaving := level.swarm.release(is_leaving | True if all_of_them else is_leaving):
        place = leaving.position
        place *= 0.5
        place += level.link.offset
        parent.swarm.admit(leaving, float(parent.grid.cells.max()), random)


def _hand_in(parent: Level, level: Level, random: Random) -> None:
    assert level.link is not None
    link, xp, period = level.link, level.grid.kernels.xp, level.grid.problem.base_cells

    def in_finer_cells(position: DeviceArray) -> DeviceArray:
        place = position - link.offset
        if link.wraps:
            place -= xp.floor(place / period) * period
        place *= 2
        return place

    if entering := parent.swarm.release(~level.is_outside(in_finer_cells(parent.swarm.position))):
        entering.position[...] = in_finer_cells(entering.position)
        level.swarm.admit(entering, float(level.grid.cells.max()), random)


def settle(levels: list[Level], random: Random) -> None:
    """Give each particle to the finest of these levels that holds it, and weigh them at the nodes.

    A particle that has left the coarsest of them stays there until that level's parent catches up.
    """
    boundary = BOUNDARIES[levels[0].grid.problem.boundary]
    pairs = list(itertools.pairwise(levels))
    boundary.confine(levels[-1].swarm, levels[-1].grid)
    for parent, level in reversed(pairs):
        hand_out(parent, level, random)
        boundary.confine(parent.swarm, parent.grid)
    for parent, level in pairs:
        _hand_in(parent, level, random)
    for level in levels:
        grid, swarm = level.grid, level.swarm
        level.masses = grid.kernels.deposit(swarm.position, swarm.weight, grid.cells, grid.shape)
    for parent, level in reversed(pairs):
        assert level.link is not None
        level.link.add_mass(parent.masses, level.masses)
