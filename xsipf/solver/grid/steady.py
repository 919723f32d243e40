"""Steady chemicals on rectangles.

Diffusion and decay act on each of the cells' own waves alone, so one correction settles a source
that other fields give. One that feels a steady chemical takes several, which are mixed as by
Anderson (J. ACM 12, 1965).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...recipe.formula import slope_of
from ...recipe.system import Equation
from ..derivatives import Derivatives
from ..kernels import DeviceArray
from ..problem import Array
from ..program import Recorder, record
from .mesh import DOUBLE
from .model import Model
from .stencil import Stencil
from .stepping import Unsettled
from .waves import Waves

_MOST_ROUNDS, _MEMORY = 200, 8
_SHARE, _ROUNDING = 0.02, 1e-11  # of a step's error, and of the values, at which a search ends

Fields = list[DeviceArray]  # one for each chemical that is sought


class _Round(NamedTuple):
    results: Fields
    corrections: Fields


def _dot(one: Fields, other: Fields) -> DeviceArray:
    return sum((a * b).sum() for a, b in zip(one, other, strict=True))


class Steady:
    def __init__(self, model: Model, equations: Sequence[Equation], accuracy: float) -> None:
        self._model, self._kernels, self._equations = model, model.kernels, equations
        self._rows = [model.rows[equation.name] for equation in equations]
        self._tolerance = _SHARE * accuracy
        self._waves = [Waves(model, equation) for equation in equations]
        sought = {name for e in equations for name in (e.name, slope_of(e.name))}
        self._is_direct = not any(
            e.is_carried or (e.source and e.source.names & sought) for e in equations
        )
        if equations:
            self._residual = model.kernels.compile(record(self._write_residual, DOUBLE))

    def _write_residual(self, p: Recorder) -> None:
        self._stencil = stencil = Stencil(p, self._model)
        residuals = p.rows("residuals", len(self._equations))
        for index, equation in enumerate(self._equations):
            reaction = stencil.reaction(equation)
            residuals[index] = stencil.transport(equation) + reaction
            if (gain := Derivatives(stencil.own(equation)).of(reaction)) is not None:
                p.total(f"uptake {index}", p.where(abs(gain) < math.inf, -gain, 0))

    def _corrections(self, values: DeviceArray, time: float) -> Fields:
        mesh = self._model.mesh
        residuals = self._kernels.xp.empty((len(self._rows), *mesh.shape), dtype=DOUBLE)
        arguments = self._stencil.arguments(time)
        sums = self._residual(mesh.size, values=values, residuals=residuals, **arguments)()
        return [
            waves.response(residuals[index], sums.get(f"uptake {index}", 0.0) / mesh.size)
            for index, waves in enumerate(self._waves)
        ]

    def settle(self, values: DeviceArray, time: float) -> None:
        """In place, from the values that are there."""
        if not self._rows:
            return
        rounds: list[_Round] = []
        for _ in range(_MOST_ROUNDS):
            corrections = self._corrections(values, time)
            for row, correction in zip(self._rows, corrections, strict=True):
                values[row] += correction
            if self._is_direct or (distances := self._distances(values, corrections)).max() <= 1:
                return
            if not np.isfinite(distances).all():
                break
            results = [values[row].copy() for row in self._rows]
            rounds = [*rounds[-_MEMORY:], _Round(results, corrections)]
            self._mix(values, rounds)
        raise Unsettled(self._equations[int(distances.argmax())])

    def _distances(self, values: DeviceArray, corrections: Fields) -> Array:
        """From each one's steady state, over what is allowed."""
        later = self._kernels.later
        asked = [
            [later(abs(correction).max()), later(values[row].min()), later(values[row].max())]
            for row, correction in zip(self._rows, corrections, strict=True)
        ]
        size, low, high = np.array([[fetch() for fetch in own] for own in asked]).T
        allowed = self._tolerance * (high - low) + _ROUNDING * np.maximum(high, -low)
        return np.asarray(size / (allowed + 1e-300))

    def _mix(self, values: DeviceArray, rounds: list[_Round]) -> None:
        """Take that mean of the results whose corrections cancel best."""
        (*earlier, latest), later = rounds, self._kernels.later
        gaps = [
            [a - b for a, b in zip(own.corrections, latest.corrections, strict=True)]
            for own in earlier
        ]
        asked = [[later(_dot(gap, own)) for own in [*gaps, latest.corrections]] for gap in gaps]
        products = np.array([[fetch() for fetch in own] for own in asked])
        if not earlier or not np.isfinite(products).all():
            return
        sizes = np.sqrt(products.diagonal()) + 1e-150
        gram, wanted = products[:, :-1] / np.outer(sizes, sizes), -products[:, -1] / sizes
        weights = np.linalg.lstsq(gram, wanted, rcond=1e-12)[0] / sizes
        for weight, own in zip(weights.tolist(), earlier, strict=True):
            for row, result, newest in zip(self._rows, own.results, latest.results, strict=True):
                values[row] += weight * (result - newest)
