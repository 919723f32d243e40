"""A round: each seed finds its own threshold, at a coarse resolution and at a fine one."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import pandas as pd

from ..trials.numerics import Quality
from ..trials.runner import Runner
from ..trials.trial import OutOfTime
from .request import Request
from .seeds import Finding, Run, SeedSearch, carry_out

SCOUTS = 2  # seeds that go first, and give the others a better guess
_LEVELS = "coarse", "fine"
_SCORED_STEP = 0.15  # half this far below the threshold, a run blows up well inside the horizon


def starts_around(guess: float, step: float, slope: float | None, count: int) -> list[float]:
    """Spread over a step. Centred, an error of the slope cancels; else on the side with scores."""
    first = guess - step / 2 if slope and step < _SCORED_STEP * slope else guess
    return [first + step * (i + 0.5) / count for i in range(count)]


@dataclass
class Round:
    request: Request
    quality: Quality
    bracket_share: float  # of the threshold, to which each seed narrows its own
    findings: list[Finding] = field(default_factory=list)

    @property
    def runs(self) -> list[Run]:
        return [run for finding in self.findings for run in finding.runs]

    def _positions(self, level: str) -> dict[int, float]:
        own = (finding for finding in self.findings if finding.level == level)
        return {f.seed: f.position for f in own if math.isfinite(f.position)}

    def mean_reach(self, level: str) -> float:
        """How far the seeds went along the pilot's slope. All share its error."""
        reaches = [finding.reach for finding in self.findings if finding.level == level]
        return math.fsum(reaches) / max(len(reaches), 1)

    def thresholds(self) -> pd.DataFrame:
        """A row for each seed, and a column for each level. NaN where none is found yet."""
        value = self.request.scale.value
        columns = {
            level: {seed: value(at) for seed, at in self._positions(level).items()}
            for level in _LEVELS
        }
        return pd.DataFrame(columns, pd.Index(self.request.seeds, name="seed"), dtype=float)

    def run(
        self, guess: float, slope: float | None, runner: Runner, on_found: Callable[[str], None]
    ) -> float:
        """Returns the mean position of the fine thresholds."""

        def take(finding: Finding) -> None:
            self.findings.append(finding)
            if math.isfinite(finding.position):
                on_found(finding.level)

        request = self.request
        limits = request.scale.limits(margins=2)
        share = min(request.rtol / 4, 2e-4) if request.is_radial else self.bracket_share
        for name in _LEVELS:
            level = request.level(name, self.quality)
            resolution = request.scale.step(guess, share)
            if not level.cells:
                runner.check(request.example(level, guess))
            for batch in filter(None, [request.seeds[:SCOUTS], request.seeds[SCOUTS:]]):
                starts = starts_around(guess, resolution, slope, len(batch))
                searches = [
                    SeedSearch(level, seed, start, resolution, slope, limits)
                    for seed, start in zip(batch, starts, strict=True)
                ]
                for finding in runner.each(
                    carry_out, searches, request.example(level, guess), take
                ):
                    if math.isnan(finding.position):
                        raise OutOfTime
                    request.check_inside(finding.position, limits)
                positions = self._positions(name).values()
                guess = math.fsum(positions) / len(positions)
        return guess
