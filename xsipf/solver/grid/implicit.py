"""Steps along one axis, a line or a radius, which no stiffness holds back.

Each stage of a Rosenbrock method solves a banded system with the Jacobian of all fields. That is
exact, but for a slope in a taxis, which it takes as given. A taxis such as 1 / slope(v) makes the
speed jump where the gradient changes sign. The exact Jacobian shows no sign of a jump ahead, so
each step would overshoot it, and the next come back.
"""

from __future__ import annotations

import math

import numpy as np

from ..derivatives import Derivatives
from ..problem import Array
from ..program import Recorder, Sums, record
from .banded import Banded, Entry
from .mesh import DOUBLE
from .model import Model, without_negatives
from .rosenbrock import RODAS3, ROS34PW2
from .stencil import Stencil
from .stepping import Attempt, Point, Unsettled

_LOCAL_SHARE = 0.5  # of the tolerance. The estimate is for second order, and the step is of third
_ROUNDING = 1e-13
_TIME_NUDGE = 1e-4  # of the step, for the derivative in t
_NEWTON_STEPS, _SETTLED = 60, 1e-9


def _ranges(values: Array) -> Array:
    return np.array([values.min(axis=1), values.max(axis=1)]).T


class Implicit:
    def __init__(self, model: Model) -> None:
        self._model, self._kernels, equations = model, model.kernels, model.equations
        self._entries: list[Entry] = []
        self._linearise = model.kernels.compile(record(self._write, DOUBLE))
        self._tableau = ROS34PW2 if self._stencil.slopes_in_taxis else RODAS3
        self._matrix = Banded(self._entries, len(equations), model.mesh.axes[0])
        self._inertias = np.array([[equation.inertia] for equation in equations])
        self._is_levelled = np.array([e.starts_steady and not e.has_a_level for e in equations])
        self._depends_on_time = any("t" in own.names for _, own in model.system.formulas())

    def _write(self, p: Recorder) -> None:
        """The right-hand sides, and then each of their derivatives that is not always 0."""
        self._stencil = stencil = Stencil(p, self._model)
        sides = [stencil.transport(own) + stencil.reaction(own) for own in self._model.equations]
        stencil.report_diffusions()
        stencil.report_growth()
        results = list(sides)
        for field in range(len(sides)):
            for step in -1, 0, 1:
                derivatives = Derivatives(stencil.stored(field, (step,)), stencil.slopes_in_taxis)
                for row, side in enumerate(sides):
                    if (entry := derivatives.of(side)) is not None:
                        self._entries.append(Entry(row, field, step))
                        results.append(entry)
        p.rows("results", len(results))[:] = results

    def _evaluate(self, time: float, values: Array) -> tuple[Array, Array, Sums]:
        kernels, (fields, cells) = self._kernels, values.shape
        results = kernels.xp.empty((fields + len(self._entries), cells), dtype=DOUBLE)
        arguments = self._stencil.arguments(time) | {"values": kernels.to_device(values)}
        sums = self._linearise(cells, results=results, **arguments)
        results = kernels.to_host(results)
        return results[:fields], results[fields:], sums()

    def local_tolerance(self, tolerance: float) -> float:
        return _LOCAL_SHARE * tolerance

    def stiffness(self, point: Point) -> float:
        rates = [
            np.abs(values).max() / self._inertias[entry.row, 0]
            for entry, values in zip(self._entries, point.rates[1], strict=True)
            if entry.is_diagonal and self._inertias[entry.row, 0]
        ]
        return float(max(rates, default=0))

    def longest_step(self, point: Point) -> float:
        return math.inf

    def to_host(self, point: Point) -> Array:
        return np.asarray(point.values)

    def point(self, time: float, values: Array) -> Point:
        sides, jacobian, sums = self._evaluate(time, values)
        jacobian[~np.isfinite(jacobian)] = 0  # as at the tip of a root, where no slope is of use
        ranges = _ranges(values) * (1 if np.isfinite(sides + values).all() else math.nan)
        return Point(time, values, ranges, sums, (sides, jacobian))

    def settled(self, values: Array) -> Array:
        """By Newton's method."""
        equations, values = self._model.equations, values.copy()
        is_sought = np.array([[equation.starts_steady] for equation in equations])
        if not is_sought.any():
            return values
        is_held = np.array([not is_sought[entry.row, 0] for entry in self._entries])
        for _ in range(_NEWTON_STEPS):
            sides, jacobian = self.point(0.0, values).rates
            jacobian[is_held] = 0
            solve = self._matrix.factorised(jacobian, 1.0 * ~is_sought, self._is_levelled)
            change = np.where(is_sought, solve(np.where(is_sought, sides, 0)), 0)
            values += change
            is_far = ~(np.abs(change).max(axis=1) <= _SETTLED * np.abs(values).max(axis=1))
            if not is_far.any():
                return self._repaired(values)
        raise Unsettled(equations[int(is_far.argmax())])

    def _repaired(self, values: Array) -> Array:
        model = self._model
        for name in model.non_negative:
            if values[row := model.rows[name]].min() < 0:
                values[row] = without_negatives(np, values[row], model.mesh.volumes)
        return values

    def _stages(self, point: Point, time: float) -> tuple[Array, Array]:
        """The values after the step, and their error."""
        (sides, jacobian), values, dt = point.rates, point.values, time - point.time
        weights, is_levelled = self._inertias / dt, self._is_levelled & (self._inertias[:, 0] == 0)
        solve = self._matrix.factorised(jacobian, weights / self._tableau.gamma, is_levelled)
        drift = np.zeros(())  # what the formulas' own dependence on t adds over the step
        if self._depends_on_time:
            drift = (self._evaluate(point.time + _TIME_NUDGE * dt, values)[0] - sides) / _TIME_NUDGE
        tableau = self._tableau
        stages = np.zeros((len(tableau.times), *values.shape))

        def combined(shares: Array) -> Array:
            return np.asarray(np.einsum("s,sfc->fc", shares, stages))

        for i, share in enumerate(tableau.times):
            if share:  # or else the stage is at the step's start
                then = time - (1 - share) * dt
                sides = self._evaluate(then, values + combined(tableau.reach[i]))[0]
            recalled = weights * combined(tableau.recall[i])
            stages[i] = solve(sides + recalled + tableau.drifts[i] * drift)
        return values + combined(tableau.result), combined(tableau.error)

    def attempt(self, point: Point, time: float, failures: int) -> Attempt:
        values, errors = self._stages(point, time)
        evaluations = 1 + int(np.count_nonzero(self._tableau.times))
        return Attempt(
            self.point(time, self._repaired(values)), _ranges(errors), _ROUNDING, evaluations
        )
