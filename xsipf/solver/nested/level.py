"""A level: a grid, its band of c, and the particles that no finer level holds."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

from ..kernels import DeviceArray
from .band import Band, Mean
from .grid import Grid, Link
from .swarm import Swarm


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
