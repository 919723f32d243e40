"""One seed's search at one resolution: the piece of work that goes to a worker."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

from ...recipe.model import Recipe
from ...runs.execution import Job
from ..trials.numerics import Quality, recipe_at
from ..trials.trial import OutOfTime, Trial, run_if_in_time
from . import crossing
from .scale import Scale

HORIZON = 1.25  # times t_end, so that a run just short of the threshold still has a score


@dataclass(frozen=True)
class Level:
    """One resolution. `cells` is set for the radial solver."""

    name: str
    recipe: Recipe
    scale: Scale
    quality: Quality
    cells: int | None = None

    def recipe_at(self, value: float, seed: int) -> Recipe:
        recipe = self.scale.applied(self.recipe, value).replace(seed=seed)
        tags = [*recipe.tags, "critical-mass" if self.scale.over == "mass" else "threshold"]
        if self.cells is None:
            return recipe_at(recipe, self.quality, save_particles=500, save_modes=8, tags=tags)
        t_end = recipe.t_end * self.quality.horizon
        output = {"save_every": t_end, "monitor_every": t_end / 20, "name": "", "tags": tags}
        return recipe.replace(
            t_end=t_end, dt=t_end / 20, zoom=None, noise_dt=None, **output
        ).replace(**self.quality.overrides)


@dataclass(frozen=True)
class Run:
    level: str
    value: float
    t_end: float
    trial: Trial

    @property
    def score(self) -> float | None:
        return (
            self.t_end / max(self.trial.blowup_time, 1e-9 * self.t_end) - 1
            if self.trial.blew_up
            else None
        )

    def row(self, over: str) -> dict[str, Any]:
        row = {"run_id": self.trial.run_id, "level": self.level, "seed": 0, over: self.value}
        return row | self.trial.row() | {"blew_up": bool(self.trial.blowup_time <= self.t_end)}


@dataclass(frozen=True)
class Probe:
    level: Level
    seed: int
    position: float
    with_history: bool = False


def probe(asked: Probe, job: Job) -> Run | None:
    """None if the time is up."""
    level, value = asked.level, asked.level.scale.value(asked.position)
    trial = run_if_in_time(level.recipe_at(value, asked.seed), job, level.cells, asked.with_history)
    if trial is None:
        return None
    return Run(
        level.name, value, value if level.scale.over == "t_end" else level.recipe.t_end, trial
    )


@dataclass(frozen=True)
class SeedSearch:
    level: Level
    seed: int
    guess: float
    resolution: float
    slope: float | None
    limits: tuple[float, float]


@dataclass
class Finding:
    level: str
    seed: int
    position: float = math.nan  # if the time was up
    runs: list[Run] = field(default_factory=list)
    reach: float = 0.0  # how far beyond its runs the position lies


def carry_out(search: SeedSearch, job: Job) -> Finding:
    finding = Finding(search.level.name, search.seed)

    def score_at(position: float) -> float | None:
        if (run := probe(Probe(search.level, search.seed, position), job)) is None:
            raise OutOfTime
        finding.runs.append(run)
        return run.score

    gap = {"least_gap": 1e-9} if search.level.cells else {}  # the radial solver has no noise
    try:
        step = search.resolution
        scores: crossing.Scores = {}
        finding.position = crossing.find(
            score_at, scores, search.guess, step, step, search.limits, search.slope, **gap
        )
        finding.reach = crossing.reach_of(scores, finding.position)
    except OutOfTime:
        pass
    return finding
