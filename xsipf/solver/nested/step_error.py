"""An estimate of the error that a fixed step has put into a run with a flow or growth.

Now and then a step is taken twice for a few particles: as the scheme takes it, and accurately, in
pieces about any pulse. The difference moves the centre of mass, the second moment and the mass.
Each of these errors is carried on as a small disturbance would be: the flow turns and stretches the
first, diffusion outgrows the second, and a growth that limits itself damps the third.
"""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np

from ..numerics.pulses import Pulses, Samples
from ..problem import Array
from .boundaries import Sides
from .chemicals import Means
from .drift import Drift
from .growth import OWED, RATE, SLOPE
from .level import Errors, Level, State
from .problem import NestedProblem

_PARTICLES = 256  # the estimate is then good to about a tenth
_LONGEST_PAUSE = 16  # steps between two measurements, which cost about as much as a small step
_MISSED = 1e-3  # of the mass, or of the cloud's size: a step that may miss more is cut in pieces
_MOST_PIECES = 64


class StepError:
    def __init__(self, problem: NestedProblem, drift: Drift) -> None:
        self._problem, self._drift, self._species = problem, drift, drift.species
        self._pulses = Pulses(problem.system.flow, drift.species.growth)
        self._sides = Sides(problem.space)

    def add_step(self, state: State, stop: float, means: Means) -> None:
        """Count the step from the present time to `stop`, which is about to be taken."""
        level, errors = state.levels[0], state.errors.setdefault(self._species.name, Errors())
        is_due = state.steps >= errors.next_measure
        if is_due or self._pulses:
            masses, volume = state.masses, self._problem.space.volume
            peaks = {
                s.name: max(s.start_density, masses[s.name] / volume) for s in self._problem.species
            }
            samples = self._drift.samples(level, _PARTICLES, means, peaks)
            gaps = self._gaps(samples)
            size = math.sqrt(max((gaps**2).sum(axis=0).mean(), 2 * self._species.mu * stop, 1e-60))
            times = self._pieces(state.time, stop, samples, size)
            errors.last_pulse = state.steps if len(times) > 2 else errors.last_pulse
            if is_due or len(times) > 2:
                errors.local = self._of_the_flow(samples, times, gaps, size)
                errors.local |= self._of_the_growth(level, samples, times)
                # A start and a pulse leave quick changes behind, which must not be held for long.
                calm = min(state.steps, state.steps - errors.last_pulse)
                errors.next_measure = state.steps + min(max(calm, 1), _LONGEST_PAUSE)
        self._carry_on(errors)

    def _carry_on(self, errors: Errors) -> None:
        local = errors.local
        carried = np.array(local["transport"]) @ errors.centre if errors.centre else 0.0
        errors.centre = (carried + np.array(local["centre"])).tolist()
        errors.spread = errors.spread * local["outgrown"] + local["spread"]
        errors.mass = errors.mass * local["damped"] + local["mass"]
        errors.unresolved_growth = errors.unresolved_growth * local["damped"] + local["unresolved"]
        mass = abs(errors.mass) + errors.unresolved_growth + local["lag"]
        shares = abs(errors.spread), math.hypot(*errors.centre) / local["size"], mass
        errors.total = float(np.nan_to_num(shares, nan=1e3).max().clip(max=1e3))

    def _gaps(self, samples: Samples) -> Array:
        """(axis, particle), from the centre of mass."""
        sides, position = np.array(self._problem.space.sides)[:, None], self._position(samples)
        turn = np.angle(np.exp(2j * np.pi / sides * position).sum(axis=1, keepdims=True))
        position = self._sides.nearest(position - turn * sides / (2 * np.pi))
        return np.asarray(position - position.mean(axis=1, keepdims=True))

    def _position(self, samples: Samples) -> Array:
        return np.array([samples[axis] for axis in "xyz"[: self._problem.dim]])

    def _pieces(self, start: float, stop: float, samples: Samples, size: float) -> list[float]:
        times = [start]
        while times[-1] < stop and len(times) < _MOST_PIECES:
            times.append(self._pulses.clear_until(times[-1], stop, samples, size, _MISSED))
        return times if times[-1] == stop else [*times, stop]

    def _flow(self, position: Array, time: float) -> Array:
        position = np.array([*map(self._problem.space.wrapped, position, range(3))])
        values, velocity = dict(zip("xyz", position, strict=False)), np.zeros(position.shape)
        for axis, formula in enumerate(self._problem.system.flow or ()):
            velocity[axis] = formula.evaluate(np, values | {"t": time})
        return np.where(np.isfinite(velocity), velocity, 0)

    def _as_the_scheme(
        self, x: Array, drift: Array, span: float, stop: float
    ) -> tuple[Array, Array]:
        """The way that it moves, and the drift for its next step, taken before the correction."""
        next_drift = self._flow(x + span * drift, stop)
        return span * (drift if self._problem.order == 1 else (drift + next_drift) / 2), next_drift

    def _accurately(self, x: Array, times: list[float]) -> Array:
        """By the classical Runge-Kutta rule."""
        moved = np.zeros(x.shape)
        for start, stop in itertools.pairwise(times):
            span, middle = stop - start, (start + stop) / 2
            first = self._flow(x + moved, start)
            second = self._flow(x + moved + span / 2 * first, middle)
            third = self._flow(x + moved + span / 2 * second, middle)
            last = self._flow(x + moved + span * third, stop)
            moved += span / 6 * (first + 2 * second + 2 * third + last)
        return moved

    def _of_the_flow(
        self, samples: Samples, times: list[float], gaps: Array, size: float
    ) -> dict[str, Any]:
        problem, x = self._problem, self._position(samples)
        start, span = times[0], times[-1] - times[0]
        drift = self._flow(x, start)
        for _ in range(2 * (problem.order - 1)):  # so that the drift lags as it does in the run
            moved, drift = self._as_the_scheme(x, drift, span, start)
            x, gaps = x + moved, gaps + moved
        moved = self._accurately(x, times)
        error = self._as_the_scheme(x, drift, span, times[-1])[0] - moved
        centre = error.mean(axis=1, keepdims=True)
        gaps = gaps + moved
        gaps -= gaps.mean(axis=1, keepdims=True)
        widened = ((2 * gaps + error - centre) * (error - centre)).sum(axis=0).mean()
        nudges = 0.1 * size * np.eye(problem.dim)
        turned = [
            (self._accurately(x + nudge[:, None], times) - moved).mean(axis=1) for nudge in nudges
        ]
        return {
            "size": size,
            "centre": centre.ravel().tolist(),
            "transport": (np.eye(problem.dim) + np.transpose(turned) / (0.1 * size)).tolist(),
            "spread": float(widened) / size**2,
            "outgrown": math.exp(-2 * problem.dim * self._species.mu * span / size**2),
        }

    def _of_the_growth(
        self, level: Level, samples: Samples, times: list[float]
    ) -> dict[str, float]:
        if self._drift.growth is None:
            return {"mass": 0.0, "lag": 0.0, "unresolved": 0.0, "damped": 1.0}
        span, swarm = times[-1] - times[0], level.swarms[self._species.name]
        rows = swarm.columns

        def mean_of(values: Any) -> float:
            return float(values.sum(dtype=np.float64).item() / swarm.count)

        # At first order the debt to the trapezoid rule is never paid, and at second a step late.
        owed = mean_of(rows[OWED]) if level.steps else 0.0
        z = rows[SLOPE] * span
        beyond_second_order = abs(rows[RATE]) * span * z * (z / (6 - 2 * z))
        return {
            "mass": self._missed_growth(samples, times) - (owed if self._problem.order == 1 else 0),
            "lag": abs(owed) if self._problem.order == 2 else 0.0,
            "unresolved": mean_of(beyond_second_order),
            "damped": math.exp(mean_of(z)),
        }

    def _missed_growth(self, samples: Samples, times: list[float]) -> float:
        """By the trapezoid rule over the whole step, against that over its pieces."""
        assert self._drift.growth is not None
        formula = self._drift.growth.formula
        if len(times) == 2:
            return 0.0
        rates = np.nan_to_num([np.mean(formula.evaluate(np, {**samples, "t": t})) for t in times])
        return float(
            (rates[0] + rates[-1]) / 2 * (times[-1] - times[0]) - np.trapezoid(rates, times)
        )
