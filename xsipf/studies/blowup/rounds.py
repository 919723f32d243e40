"""Which round of seeds to run next: a longer one, a larger one, a finer one, or none."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from ...runs.doubts.outlook import HALTS
from ..trials.numerics import Quality
from .estimate import Evidence
from .pilot import HORIZON

_MOST_SEEDS = 24
_BLIND_CUTS = 2.5, 2.0  # of the bias and the noise, where runs disagree on the verdict itself
_SHARES = 0.45, 0.6  # of the allowed width, that a finer round aims at for the bias and the noise


@dataclass(frozen=True)
class Round:
    quality: Quality
    seeds: list[int]
    refinements: int  # that may still follow


@dataclass(frozen=True)
class Goal:
    t_end: float
    rtol: float
    seeds: list[int]  # of a round that dates a blow-up
    may_add_seeds: bool

    def next_round(self, last: Round, evidence: Evidence) -> Round | None:
        if evidence.foretold(HALTS) or not all(trial.is_decided for trial in evidence.fine):
            return None
        is_near = any(t.would_blow_up_by(HORIZON) for t in evidence.fine + evidence.coarse)
        if is_near and last.quality.horizon == 1:
            return replace(last, quality=replace(last.quality, horizon=HORIZON))
        if evidence.share_blown == 0 and evidence.peaks_agree:
            return None
        date = evidence.date()
        if date is None or evidence.share_blown < 1:
            return self._finer(last, *_BLIND_CUTS)
        allowed = date.value * self.rtol / 2
        if date.half_width <= allowed or date.value - date.half_width > self.t_end:
            return None
        noise, bias = date.noise / allowed, date.bias / allowed
        larger = self._larger(last, noise, room=1 - bias)
        return larger or self._finer(last, bias / _SHARES[0], noise / _SHARES[1])

    def _larger(self, last: Round, noise: float, room: float) -> Round | None:
        """With enough seeds to fit the noise in the room that the bias leaves, if allowed."""
        count, first = len(last.seeds), last.seeds[0]
        if count < len(self.seeds):
            return replace(last, seeds=self.seeds)
        if room <= 0:
            return None
        # Student's factor falls too as seeds are added, so a fifth fewer are enough.
        wanted = max(math.ceil(count * (noise / room) ** 2 / 2.5) * 2, count + 2)
        if self.may_add_seeds and wanted <= _MOST_SEEDS:
            return replace(last, seeds=list(range(first, first + wanted)))
        return None

    def _finer(self, last: Round, bias: float, noise: float) -> Round | None:
        if not last.refinements:
            return None
        quality = last.quality.refined(bias, noise)
        return Round(quality, last.seeds[: len(self.seeds)], last.refinements - 1)
