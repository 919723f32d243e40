"""From the seeds' thresholds to a critical mass and its interval."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ...recipe.model import Recipe
from ...solver import setup
from ...solver.criterion import core_of
from .levels import Level

_CONFIDENCE = 0.99


@dataclass(frozen=True, eq=False)
class CriticalMass:
    """The smallest mass that blows up by `t_end`. `interval` is `estimate` +- (`noise` + `bias`).

    Attributes:
        estimate: The mean of the seeds' thresholds, extrapolated from the two resolutions.
        noise: The half-width of its 99% confidence interval over seeds.
        bias: A bound on the discretisation error, mainly from the shift between the two.
        thresholds: A row for each seed, with the columns `fine` and `coarse`.
        runs: A row for each run behind the result, with its `run_id` in the catalog.
        recipe: The fine runs' recipe, at the estimated mass.
    """

    estimate: float
    noise: float
    bias: float
    thresholds: pd.DataFrame = field(repr=False)
    runs: pd.DataFrame = field(repr=False)
    recipe: Recipe = field(repr=False)

    @property
    def interval(self) -> tuple[float, float]:
        return self.estimate - self.noise - self.bias, self.estimate + self.noise + self.bias

    def __str__(self) -> str:
        low, high = self.interval
        return (
            f"critical mass {self.estimate:.5g}, in [{low:.5g}, {high:.5g}] "
            f"(noise {self.noise:.2g}, bias {self.bias:.2g}; {len(self.runs)} runs)"
        )

    def plot(self, *, ax: Any = None) -> Any:
        """Each run's verdict, with the estimate and its interval. Returns the Axes."""
        from ...plots import studies

        return studies.threshold(self.runs, self.estimate, self.interval, ax)


def _half_width(samples: pd.Series) -> float:
    from scipy.stats import t

    return float(t.ppf((1 + _CONFIDENCE) / 2, len(samples) - 1) * samples.sem())


def _remaining_shift(fine: Recipe, is_rising: bool) -> float:
    """How far the threshold has still to move, over its shift from coarse to fine (Richardson).

    That is 1 / (2^p - 1) for an error of order p in dt. The step's error raises the threshold. What
    lowers it is of first order: a collapse is dated at a radius r ~ sqrt(dt), with r^2 / mu to go.
    """
    return 1 / (2 ** (1 if is_rising else fine.order) - 1)


def _time_left(recipe: Recipe) -> float:
    """How long a core that just counts as a collapse needs to become a point: 1 / (chi rho)."""
    core = core_of(setup.problem_of(recipe))
    return core.volume / (recipe.chi * core.limit)


def _sensitivity(found: pd.DataFrame, runs: pd.DataFrame, t_end: float) -> float:
    """-d log(threshold) / d log(t_end), from how soon the runs above their threshold blew up."""
    above = runs[runs["blew_up"] & runs["level"].isin(found.columns) & (runs["blowup_time"] > 0)]
    own = [found.at[seed, level] for seed, level in zip(above["seed"], above["level"], strict=True)]
    heavier, sooner = np.log(above["mass"] / own).sum(), np.log(t_end / above["blowup_time"]).sum()
    # It is 1 where attraction far outweighs diffusion, and 2 if the chemical is slow as well.
    return float(heavier / sooner) if 0 <= heavier < 2 * sooner else 2.0


def summarise(found: pd.DataFrame, runs: pd.DataFrame, coarse: Level, fine: Level) -> CriticalMass:
    """`found` has a row for each seed, and a column for each of the two levels."""
    shifts = found["fine"] - found["coarse"]
    ahead = (0 if fine.cells else _remaining_shift(fine.recipe, shifts.mean() > 0)) * shifts
    # Resolutions so far apart say nothing of the limit, and must not carry it below 0.
    limits = found["fine"] + ahead.clip(lower=-found["fine"] / 2)
    estimate, bias = float(limits.mean()), abs(float(shifts.mean()))
    best = fine.recipe.replace(mass=estimate)
    # Bisection leaves each threshold uncertain by half a step, even where all seeds agree.
    step = fine.resolution * estimate / 2
    if fine.cells:
        return CriticalMass(estimate, 0.0, bias + step, found, runs, best)
    # The shift shows how early collapses are dated only if that halves between the levels. It does
    # not for a heavy start, whose core counts at a fixed multiple of the density at the start.
    unseen = max(0.0, 2 * _time_left(best) - _time_left(coarse.recipe.replace(mass=estimate)))
    bias += estimate * _sensitivity(found, runs, best.t_end) * unseen / best.t_end
    noise = max(_half_width(limits), step)
    return CriticalMass(estimate, noise, bias + float(shifts.sem()), found, runs, best)
