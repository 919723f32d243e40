"""Choosing each step: as long as its error allows, and never over a pulse."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...recipe.soundness import no_steady_state
from ..numerics.pulses import clear_until
from ..problem import Array
from ..variables import NotFinite
from .model import LEAST, Model
from .stepping import Attempt, Point, Stepper, Unsettled

_SAFETY, _MOST_GROWTH, _MOST_SHRINKING = 0.8, 8.0, 0.1
_FIRST_STEP = 1e-4  # at most; a stiff start takes less, and steps then grow quickly
_FADED = 1e-30  # of its start: a field that has decayed so far is no longer followed closely
_SHORTEST = 1e-15  # of the time: a shorter step is lost in rounding
_MOST_FAILURES = 60  # in a row
_FOLDS = 50  # a step over z e-foldings of growth has an estimated error of about z^3 over this
_SAMPLES = 1024  # cells, at which a formula in t is bounded
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples spread the samples over every axis
_NUDGE = 1e-5  # relative: how far past a solution that has stalled to look for the cause


@dataclass(frozen=True)
class March:
    point: Point
    dt: float  # of the next step to try
    steps: int = 0
    evaluations: int = 0  # of the right-hand sides


class Controller:
    def __init__(self, model: Model, stepper: Stepper, tolerance: float) -> None:
        self._model, self._stepper = model, stepper
        self._tolerance = stepper.local_tolerance(tolerance)
        self._floors = _FADED * model.first_sizes + LEAST
        self._timed = [formula for _, formula in model.system.formulas() if "t" in formula.names]
        # Of a formula's own size. The error's estimate sees all that is smooth, so this is lenient.
        self._missed_share = math.sqrt(tolerance) / 3
        self._most_folds = min((_FOLDS * self._tolerance) ** (1 / 3), 1.0)

    def begin(self, start: Array | None = None) -> March:
        start = self._model.start if start is None else start
        try:
            point = self._stepper.point(0.0, self._stepper.settled(start))
        except Unsettled as unsettled:
            self._blame_a_formula(start, 0.0)
            cause = "none was found from its start"
            raise no_steady_state(self._model.system, unsettled.args[0], cause) from None
        if np.isnan(point.ranges).any():
            raise self._stalled(point)
        self._model.check_diffusions(point.sums, 0.0)
        return March(point, 1 / max(self._stepper.stiffness(point), 1 / _FIRST_STEP))

    def _error(self, old: Point, attempt: Attempt) -> float:
        """Over what is allowed, which is a share of each field's size, and of its range as well.

        So a faint ripple on a uniform state is followed as closely as a full pattern is.
        """
        new, errors = attempt.point, attempt.errors
        if not np.isfinite(new.ranges + errors).all():
            return math.inf
        ranges = np.maximum(*(own[:, 1] - own[:, 0] for own in (old.ranges, new.ranges)))
        before, after = np.abs(old.ranges).max(axis=1), np.abs(new.ranges).max(axis=1)
        sizes = np.maximum(before, after)
        floors = attempt.rounding * sizes + self._floors
        # A field that rises from nothing has no size yet, and is held to what it would gain.
        lasting = new.time / (new.time - old.time) if old.time else math.inf
        is_rising = (before <= self._floors) & (after > self._floors)
        floors[is_rising] += self._tolerance * lasting * after[is_rising]
        of_size = np.abs(errors).max(axis=1) / (self._tolerance * sizes + floors)
        of_range = (errors[:, 1] - errors[:, 0]) / 2 / (self._tolerance * ranges + floors)
        return float(max(of_size.max(), of_range.max()))

    def _longest_step(self, point: Point) -> float:
        """A tail that grows may matter later, though its error is now too small to be seen."""
        growth = max(float(point.sums.get("growth", 0.0)), LEAST)
        return min(self._stepper.longest_step(point), self._most_folds / growth)

    def _samples(self, point: Point) -> dict[str, Array]:
        mesh, names = self._model.mesh, {name for own in self._timed for name in own.names}
        variables = self._model.variables(self._stepper.to_host(point), point.time, names)
        chosen = np.arange(min(mesh.size, _SAMPLES))
        if mesh.size > _SAMPLES:
            chosen = (chosen * _GOLDEN % 1 * mesh.size).astype(int)
        cells = np.unravel_index(chosen, mesh.shape)
        return {name: np.broadcast_to(own, mesh.shape)[cells] for name, own in variables.items()}

    def _before_any_pulse(self, point: Point, stop: float) -> float:
        if not self._timed:
            return stop
        samples, allowed = self._samples(point), []
        for formula in self._timed:
            ends = [formula.evaluate(np, {**samples, "t": time}) for time in (point.time, stop)]
            size = np.abs(np.nan_to_num(np.hstack(ends))).max()
            allowed.append((formula, self._missed_share * size * (stop - point.time)))
        return clear_until(allowed, point.time, stop, samples)

    def step(self, march: March, until: float = math.inf) -> March:
        """One step that meets the tolerance, and does not pass `until`."""
        point, dt, evaluations = march.point, march.dt, march.evaluations
        unsettled: Unsettled | None = None
        for failures in range(_MOST_FAILURES):
            dt = min(dt, self._longest_step(point))
            if not dt > _SHORTEST * point.time:
                break
            time = self._before_any_pulse(point, min(point.time + dt, until))
            try:
                attempt = self._stepper.attempt(point, time, failures)
                error, evaluations = self._error(point, attempt), evaluations + attempt.evaluations
            except Unsettled as fault:
                error, unsettled = math.inf, fault
            factor = max(_SAFETY / max(error, 1e-9) ** (1 / 3), _MOST_SHRINKING)
            wanted = (time - point.time) * min(factor, 1.0 if failures else _MOST_GROWTH)
            if error <= 1:
                self._model.check_diffusions(attempt.point.sums, time)
                was_cut_short = time < point.time + dt and factor >= 1
                dt = max(wanted, dt) if was_cut_short else wanted
                return March(attempt.point, dt, march.steps + 1, evaluations)
            dt = wanted
        if unsettled:
            cause = f"none was found after t = {point.time:.6g}"
            raise no_steady_state(self._model.system, unsettled.args[0], cause)
        raise self._stalled(point)

    def reach(self, march: March, time: float) -> March:
        while march.point.time < time:
            march = self.step(march, time)
        return march

    def _blame_a_formula(self, values: Array, time: float) -> None:
        """Raises NotFinite if one is not finite here, or just beyond."""
        formulas = list(self._model.system.formulas())
        names = {name for _, formula in formulas for name in formula.names}
        for nudge in 0, _NUDGE, -_NUDGE:
            later = time * (1 + abs(nudge))
            variables = self._model.variables(values * (1 + nudge) + LEAST, later, names)
            for key, formula in formulas:
                if not np.isfinite(formula.evaluate(np, variables | {"t": later})).all():
                    raise NotFinite(f"the formula for {key}, {formula.text[:200]},")

    def _stalled(self, point: Point) -> NotFinite:
        self._blame_a_formula(self._stepper.to_host(point), point.time)
        return NotFinite("the rate of change")
