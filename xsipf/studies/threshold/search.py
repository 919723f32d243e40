"""The search for one threshold.

A pilot finds it roughly, with one cheap run at a time. Each seed then finds its own, in two or
three runs, at a coarse resolution and at a fine one.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...errors import BracketError
from ...recipe.model import Recipe
from ...runs import radial
from ..trials.numerics import Quality
from ..trials.runner import Runner, doubts_worth_passing_on
from ..trials.statistics import Estimate, extrapolated, mean_of
from ..trials.trial import CERTAIN_ZOOM, OutOfTime, Trial
from . import crossing
from .result import CriticalMass
from .scale import Scale
from .seeds import HORIZON, Finding, Level, Probe, Run, SeedSearch, carry_out, probe

# By dimension, as measured on the unit ball and disc. The relative error of a threshold, per unit
# of tolerance, has one part that comes through the blow-up time, and one that does not.
_ERROR_OF_TIME, _OTHER_ERROR = {2: 10.0, 3: 2.3}, 0.5
_LOOSEST = {2: 4e-3, 3: 6e-3}  # four times that still has steps that grow with the tolerance
_PARTICLES = {2: 2**13, 3: 2**14}  # at rtol = 0.01; a seed's threshold then varies by about 0.2%
# A seed's last bracket, over what the bias leaves of rtol. Half its width ends up in the noise.
_RESOLUTION = 1.35
_FIRST_STRIDE = 0.25
_SCOUTS = 2  # seeds that go first, and give the others a better guess
_LEAST_ZOOM = {2: 1000.0, 3: 100.0}  # a collapse in 2D takes longer to find its pace
_ROUGH_DATE = 0.1
_DEPTH_ERROR = 0.2  # of rtol, that the extrapolation of each run's time may cost
_DATE_MATTERS = 0.1  # the sensitivity at which the rough date would cost 1%
_FLOOR = 8e-4  # errors that no refinement changes: of the box, and between the levels
_UNSEEN_BIAS = 0.04  # twice the largest seen at the coarse resolution, until a fine one shows it
_COST = {"pilot": 1, "coarse": 2, "fine": 6}  # of a pilot's run and of a seed's search, for the bar
_PILOT_RUNS = 8


@dataclass(frozen=True)
class Request:
    recipe: Recipe
    scale: Scale
    rtol: float
    seeds: list[int]
    is_radial: bool
    fixed: dict[str, Any]
    refinements: int


class Search:
    """It can give its best `result` at any moment."""

    def __init__(self, request: Request, runner: Runner, shown: Any) -> None:
        self._request = request
        self._runner = runner
        self._shown = shown
        self._scale = request.scale
        dim, fineness = request.recipe.dim, 0.01 / request.rtol
        particles = 2 ** max(12, round(math.log2(_PARTICLES[dim] * fineness)))
        self._quality = Quality(
            _LOOSEST[dim], particles, CERTAIN_ZOOM, horizon=HORIZON, overrides=request.fixed
        )
        spare = max(request.rtol - 2 * _FLOOR, request.rtol / 4)
        self._bracket_share = min(_RESOLUTION * spare, 0.04)
        self._scores: crossing.Scores = {}
        self._runs: list[Run] = []
        self._found: dict[str, dict[int, float]] = {"coarse": {}, "fine": {}}
        self._earlier: tuple[Estimate, pd.DataFrame] | None = None  # before a refinement
        self._deep: Trial | None = None
        self._slope: float | None = None
        self._refinements: int = request.refinements
        self.is_finished = self.could_refine = False
        shown.total = _PILOT_RUNS + self._cost_of_a_round()

    def _cost_of_a_round(self) -> int:
        return len(self._request.seeds) * (_COST["coarse"] + _COST["fine"])

    def _level(self, name: str) -> Level:
        request = self._request
        quality = replace(self._quality, is_coarse=name != "fine")
        cells = None
        if request.is_radial:
            finest = radial.CELLS * max(1.0, math.sqrt(1e-3 / request.rtol))
            cells = round(finest / {"pilot": 4, "coarse": 2, "fine": 1}[name])
        elif name == "pilot":
            quality = replace(quality, particles=min(quality.particles, 2**14))
        return Level(name, request.recipe, self._scale, quality, cells)

    def _largest(self, level: Level, position: float) -> Recipe:
        return level.recipe_at(self._scale.value(position), self._request.seeds[0])

    def _show(self, cost: int) -> None:
        found = self._estimate()
        self._shown.set_description(
            f"{self._scale.over} {found.value:.4g} +- {found.half_width:.2g}", refresh=False
        )
        self._shown.update(cost)

    def _pilot_score(self, position: float, is_deep: bool = False) -> float | None:
        """The first run that blows up goes deep, and shows how deep the rest must."""
        level = self._level("pilot")
        asked = Probe(
            level, self._request.seeds[0], position, (is_deep or not self._deep) and not level.cells
        )
        (run,) = self._runner.each(probe, [asked], self._largest(level, position), lambda _: None)
        if run is None:
            raise OutOfTime
        self._runs.append(run)
        if run.trial.blew_up and run.trial.times is not None:
            self._deep = run.trial
            self._set_depth(_ROUGH_DATE)
        self._show(int(len(self._runs) <= _PILOT_RUNS))
        score: float | None = run.score
        return score

    def _set_depth(self, error: float) -> None:
        """Sensitivity and growth may halt a collapse at any height, so those runs stay deep."""
        recipe = self._request.recipe
        if (
            self._deep
            and isinstance(recipe.sensitivity, float)
            and isinstance(recipe.growth, float)
        ):
            spared = [run.trial.highest_peak for run in self._runs if not run.trial.blew_up]
            assert self._deep.peaks is not None
            least = min(
                max(_LEAST_ZOOM[recipe.dim], 4 * max(spared, default=0) / self._deep.peaks[0]),
                CERTAIN_ZOOM,
            )
            self._quality = replace(self._quality, zoom=self._deep.depth_for(error, least))

    def _find_side(self) -> None:
        """Try both ends of the bracket."""
        ends = {end: self._pilot_score(self._scale.position(end)) for end in self._scale.bracket}
        blown = [score is not None and score >= 0 for score in ends.values()]
        if blown[0] == blown[1]:
            low, high = self._scale.bracket
            raise BracketError(
                f"no threshold in the bracket ({low:g}, {high:g}): "
                f"{'both ends blow' if blown[0] else 'neither end blows'} up by t = "
                f"{self._request.recipe.t_end:g}; widen it, or change the mass"
            )
        self._scale = replace(self._scale, sign=1 if blown[1] else -1)
        self._scores.update({self._scale.position(end): score for end, score in ends.items()})

    def _run_pilot(self) -> float:
        if self._scale.over != "mass":
            self._find_side()
        guess, depth = self._locate(sum(self._scale.ends()) / 2), self._quality.zoom
        guess = self._go_deep_at(guess)
        if self._deep and abs(self._deep.error_at(depth)) > _ROUGH_DATE:
            # The dates near the threshold were wrong, and so is the place that they gave.
            self._scores = {at: s for at, s in self._scores.items() if s is None or s > 1}
            guess = self._go_deep_at(self._locate(guess))
        self._set_tolerance(min(self._sensitivity(guess), 2))
        self._set_depth(
            min(_ROUGH_DATE, _DEPTH_ERROR * self._request.rtol / self._sensitivity(guess))
        )
        self._show(max(0, _PILOT_RUNS - len(self._runs)))
        return guess

    def _locate(self, guess: float) -> float:
        scale, share = self._scale, 2 * min(max(self._request.rtol, 0.004), 0.02)
        for _ in range(4):  # along a linear scale, the resolution is known only once the value is
            resolution = scale.step(guess, share)
            guess = crossing.find(
                self._pilot_score, self._scores, guess, _FIRST_STRIDE, resolution, scale.limits()
            )
            self._check_inside(guess, scale.limits())
            if scale.step(guess, share) > resolution / 1.5:
                break
        self._slope = crossing.slope_of(self._scores)
        return guess

    def _date_matters(self, guess: float) -> bool:
        """The sensitivity tells, unless the dates that it comes from are mostly extrapolation."""
        near = [run.trial for run in self._runs if run.score is not None and run.score < 0.5]
        is_guessed = any(t.t_reached < (1 - _ROUGH_DATE) * t.blowup_time for t in near)
        return is_guessed or self._sensitivity(guess) > _DATE_MATTERS

    def _go_deep_at(self, guess: float) -> float:
        """Where the date matters, judge its error at the threshold. Returns a better guess."""
        if not (self._deep and self._slope and self._date_matters(guess)):
            return guess
        if abs(math.log(self._deep.blowup_time / self._request.recipe.t_end)) < math.log(HORIZON):
            return guess
        position = min(guess + 0.05 * self._slope, self._scale.limits()[1])
        self._quality = replace(self._quality, zoom=CERTAIN_ZOOM)
        score = self._pilot_score(position, is_deep=True)
        return guess if score is None or abs(score) > 0.3 else position - score * self._slope

    def _set_tolerance(self, sensitivity: float) -> None:
        """So that the fine runs are off by about half of rtol, before the extrapolation."""
        dim = self._request.recipe.dim
        tolerance = self._request.rtol / 2 / (_ERROR_OF_TIME[dim] * sensitivity + _OTHER_ERROR)
        self._quality = replace(
            self._quality, tolerance=min(float(f"{tolerance:.1g}"), _LOOSEST[dim])
        )

    def _sensitivity(self, position: float) -> float:
        """The relative change of the threshold with that of the time."""
        return 1.0 if self._slope is None else self._slope / self._scale.step(position, 1.0)

    def _check_inside(self, position: float, limits: tuple[float, float]) -> None:
        if limits[0] <= position <= limits[1]:
            return
        scale, is_past = self._scale, position > limits[1]
        end = scale.value(scale.ends()[is_past])
        near = f" (it is near {scale.value(position):.4g})" if math.isfinite(position) else ""
        outcome = (
            f"does not blow up by t = {self._request.recipe.t_end:g}"
            if is_past
            else "already blows up"
        )
        mend = (
            f"{'raise' if end > sum(scale.bracket) / 2 else 'lower'} the "
            f"bracket{near}{' or t_end' * is_past}"
        )
        raise BracketError(
            f"no threshold in the bracket ({scale.bracket[0]:g}, {scale.bracket[1]:g}): "
            f"{scale.over} {end:g} {outcome}; {mend}"
        )

    def _resolution(self, position: float) -> float:
        rtol = self._request.rtol
        return self._scale.step(
            position, min(rtol / 4, 2e-4) if self._request.is_radial else self._bracket_share
        )

    def _run_seeds(self, name: str, guess: float) -> float:
        """Returns the mean of their thresholds."""
        level, seeds, resolution = self._level(name), self._request.seeds, self._resolution(guess)
        low, high = self._scale.limits()
        margin = low - self._scale.ends()[0]
        limits = low + margin, high - margin

        def take(finding: Finding) -> None:
            self._runs += finding.runs
            if math.isfinite(finding.position):
                self._found[name][finding.seed] = finding.position
                self._show(_COST[name])

        if not level.cells:
            self._runner.check(self._largest(level, guess))
        for batch in filter(None, [seeds[:_SCOUTS], seeds[_SCOUTS:]]):
            # Each begins its own share of a step to the side that blows up, where runs have scores.
            starts = guess + resolution * (np.arange(len(batch)) + 0.5) / len(batch)
            searches = [
                SeedSearch(level, seed, at, resolution, self._slope, limits)
                for seed, at in zip(batch, starts.tolist(), strict=True)
            ]
            for finding in self._runner.each(
                carry_out, searches, self._largest(level, guess), take
            ):
                if math.isnan(finding.position):
                    raise OutOfTime
                self._check_inside(finding.position, limits)
            guess = math.fsum(self._found[name].values()) / len(self._found[name])
        return guess

    def _thresholds(self) -> pd.DataFrame:
        values = {
            name: {seed: self._scale.value(at) for seed, at in own.items()}
            for name, own in self._found.items()
        }
        return pd.DataFrame(values, pd.Index(self._request.seeds, name="seed"), dtype=float)

    def _estimate(self) -> Estimate:
        scale, found = self._scale, self._thresholds()
        fine, coarse = found["fine"].dropna(), found["coarse"].dropna()
        if self._request.is_radial and len(fine):
            shift, size = float(fine.iloc[0] - coarse.iloc[0]), scale.size(fine.iloc[0])
            return Estimate(
                float(fine.iloc[0]) + shift / 3,
                0.0,
                abs(shift) + size * min(self._request.rtol / 8, 1e-4),
            )
        if len(fine) >= 2 and (self._earlier is None or len(fine) == len(found)):
            return self._with_both(fine, coarse)
        if self._earlier:
            return self._earlier[0]
        if len(coarse) >= 3:
            return mean_of(coarse, _UNSEEN_BIAS * scale.size(coarse.mean()))
        ends = np.clip(crossing.bracket_of(self._scores), *scale.ends())
        low, high = sorted(map(scale.value, ends.tolist()))
        return Estimate(
            (low + high) / 2, (high - low) / 2, _UNSEEN_BIAS * scale.size(high) * bool(self._scores)
        )

    def _with_both(self, fine: pd.Series, coarse: pd.Series) -> Estimate:
        scale, position = self._scale, self._scale.position(float(fine.mean()))
        zoom = self._largest(self._level("fine"), position).zoom
        size = scale.size(float(fine.mean()))
        if zoom:
            found = extrapolated(fine, coarse)
            error = min(abs(self._deep.error_at(zoom)), 1) if self._deep else 0.0
            bias = found.bias + size * (_FLOOR + error * self._sensitivity(position))
        else:  # the criterion's date is of first order in the step
            found = extrapolated(fine, coarse, coarsening=2)
            bias = 2 * found.bias
        # Seeds that all land in like brackets show no scatter, but are not exact.
        rounding = size * self._bracket_share / len(fine)
        return Estimate(found.value, max(found.noise, rounding), bias)

    def _refine(self) -> bool:
        """Whether finer runs are wanted, and fit here. If so, the next round will be theirs."""
        found, before = self._estimate(), self._quality
        allowed = self._request.rtol * self._scale.size(found.value)
        low, high = self._scale.bracket
        if (
            self._request.is_radial
            or found.half_width <= allowed
            or not low - found.half_width < found.value < high + found.half_width
        ):
            return False
        position = self._scale.position(min(max(found.value, low), high))
        recipe = self._largest(self._level("fine"), position)
        self._quality = replace(
            before,
            tolerance=before.tolerance / min(max(found.bias / (0.3 * allowed), 1), 4),
            particles=before.particles
            * 2 ** math.ceil(math.log2(min(max(found.noise / (0.5 * allowed), 1), 4))),
        )
        finer = self._largest(self._level("fine"), position)
        self.could_refine = finer != recipe and self._runner.can_run(finer)
        if not (self.could_refine and self._refinements):
            self._quality = before
            return False
        self._earlier, self._found = (found, self._thresholds()), {"coarse": {}, "fine": {}}
        self._runs = [replace(run, level="pilot") for run in self._runs]
        self._bracket_share /= math.sqrt(self._quality.particles / before.particles)
        self._refinements, self.could_refine = self._refinements - 1, False
        self._shown.total += self._cost_of_a_round()
        return True

    def run(self) -> None:
        """Returns early, with `is_finished` false, if the time is up."""
        try:
            guess = self._run_pilot()
            while True:
                guess = self._run_seeds("fine", self._run_seeds("coarse", guess))
                if not self._refine():
                    break
        except OutOfTime:
            return
        value = self._estimate().value
        if not self._scale.is_logarithmic or value > 0:
            self._check_inside(self._scale.position(value), self._scale.ends())
        self.is_finished = True

    def result(self) -> CriticalMass:
        found, scale = self._estimate(), self._scale
        is_earlier = self._earlier is not None and found is self._earlier[0]
        thresholds = self._earlier[1] if self._earlier and is_earlier else self._thresholds()
        columns = [
            "run_id",
            "level",
            "seed",
            scale.over,
            "blew_up",
            "blowup_time",
            "t_reached",
            "highest_peak",
        ]
        runs = pd.DataFrame([run.row(scale.over) for run in self._runs], columns=columns)
        order = runs["level"].map(list(_COST).index)
        runs = runs.iloc[np.lexsort([runs["seed"] * (order > 0), order])].reset_index(drop=True)
        inside = min(max(found.value, scale.bracket[0]), scale.bracket[1])
        level = self._level("fine")
        recipe = replace(level, quality=replace(level.quality, horizon=1)).recipe_at(
            inside, self._request.seeds[0]
        )
        side = "above" if scale.sign > 0 else "below"
        return CriticalMass(
            found.value,
            found.noise,
            found.bias,
            thresholds,
            runs,
            recipe,
            scale.over,
            side,
            self.is_finished,
        )

    def doubts(self) -> list[str]:
        found, fine = self._estimate(), [run.trial for run in self._runs if run.level == "fine"]
        doubts = doubts_worth_passing_on(
            note for t in fine if t.blew_up or not t.is_decided for note in t.warnings
        )
        width = found.half_width / self._scale.size(found.value)
        if not self.is_finished:
            doubts.insert(
                0, f"the time was up with the interval at +-{width:.2%}; call again to go on"
            )
        elif width > self._request.rtol:
            mend = (
                "more seeds"
                if found.noise > found.bias
                else "numerics with a lower tolerance and a smaller dt"
            )
            mend = "more refinements, which continue from these runs" if self.could_refine else mend
            doubts.insert(0, f"the interval is +-{width:.2%}, wider than rtol; try {mend}")
        return doubts
