"""What a round of seeds at two resolutions says: whether, when and where."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...recipe.space import space_of
from ...runs.doubts.outlook import HALTS, SLOWS
from ...solver.problem import Array
from ..trials.statistics import Estimate, extrapolated, mean_of
from ..trials.trial import DEPTH_DOUBT, Trial, mean_share_left

# Errors that no refinement changes, of the box and between levels. A core's force is right to
# 0.01%, and the reference cases' times move up to three times as much as their force.
_FLOOR = 3e-4
_PILOT_ERROR = 0.1  # a rough bound; the slowest reference case is 2% late
_PEAKS_AGREE = 2.0  # past this ratio between resolutions, the threshold of a blow-up is near


@dataclass(frozen=True)
class Evidence:
    """Until a round has two seeds at each resolution, the pilot stands alone."""

    pilot: Trial
    fine: list[Trial]
    coarse: list[Trial]

    @classmethod
    def of_the_pilot(cls, pilot: Trial) -> Evidence:
        return cls(pilot, [pilot], [])

    @property
    def share_blown(self) -> float:
        return float(np.mean([trial.blew_up for trial in self.fine + self.coarse]))

    @property
    def peaks_agree(self) -> bool:
        peaks = [trial.highest_peak for trial in self.fine + self.coarse]
        return max(peaks) < _PEAKS_AGREE * min(peaks)

    def foretold(self, *outlooks: str) -> bool:
        """Whether the formulas, beyond the peak that the pilot reached, raise one of these."""
        deepest = [self.pilot] if self.pilot.blew_up else self.fine
        return any(note.startswith(outlooks) for trial in deepest for note in trial.warnings)

    def date(self) -> Estimate | None:
        """None unless at least half of the fine runs blew up."""
        pilot, recipe = self.pilot, self.fine[0].recipe
        fine = [trial.blowup_time for trial in self.fine if trial.blew_up]
        coarse = [trial.blowup_time for trial in self.coarse if trial.blew_up]
        if 2 * len(fine) < len(self.fine):
            return None
        if not self.coarse:
            return Estimate(fine[0], 0.0, _PILOT_ERROR * fine[0])
        if len(fine) < 2:
            return mean_of([*fine, recipe.t_end], 0.0)
        if len(coarse) < 2:
            return mean_of(fine, float(np.ptp(fine)))
        found, error = extrapolated(fine, coarse), 0.0
        left = mean_share_left(self.fine)
        if pilot.blew_up:
            error = float(np.nan_to_num(pilot.error_at(recipe.zoom or 0), posinf=0))
        doubted = DEPTH_DOUBT * (abs(error) + left) + _FLOOR
        return Estimate(found.value / (1 + error), found.noise, found.bias + found.value * doubted)

    def place(self) -> Array:
        """The mean of the places near the most central one: equal clumps may each win at times."""
        recipe = self.fine[0].recipe
        places = np.array([trial.place for trial in self.fine if trial.blew_up])
        if not len(places):
            return np.full(recipe.dim, np.nan)
        gaps = np.linalg.norm(places[:, None] - places, axis=2)
        is_near = gaps[gaps.sum(axis=1).argmin()] < max(space_of(recipe).sides) / 20
        return np.asarray(places[is_near].mean(axis=0))

    def why_undecided(self, t_end: float) -> str | None:
        if stuck := [trial for trial in self.fine if not trial.is_decided]:
            return (
                f"the peak reached {stuck[0].highest_peak:.3g} by t = {stuck[0].t_reached:g}, and "
                "neither collapsed nor spread; allow more with numerics={'max_steps': ...}"
            )
        if not self.coarse:
            return "only the pilot run has ended"
        if self.foretold(HALTS, SLOWS):
            return (
                "a formula weakens the collapse beyond the highest peak reached; follow it further "
                "with numerics={'zoom': ...}"
            )
        if 0 < self.share_blown < 1:
            return (
                f"{self.share_blown:.0%} of the runs blow up, so the recipe is at its threshold; "
                "see xsipf.threshold"
            )
        date = self.date()
        if date is None and not self.peaks_agree:
            return "the highest peak changes with the resolution; lower rtol"
        if date and abs(date.value - t_end) < date.half_width:
            return (
                f"the blow-up, at t = {date.value:.5g}, is too close to t_end to tell; raise t_end"
            )
        return None
