"""One level's share of a linear chemical, mode by mode.

A mode a relaxes towards its steady value q at the rate (w^2 + decay) / epsilon, which is integrated
exactly for a q that is linear in time (Cox and Matthews, J. Comput. Phys. 176, 2002).
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...recipe.linear import Linear
from ..kernels import DeviceArray, Kernel
from ..problem import Array
from ..program import Recorder
from .bandwidth import SETTLED
from .filters import Filter
from .grid import mixed

_FEW_RELAXATIONS = 0.02  # below it a difference loses digits, and the series errs by under 1e-9


def _weights(xp: Any, relaxations: Any) -> tuple[Any, Any]:
    """How much of q - a, and of the change in q, a gains in this many relaxation times."""
    z = xp.minimum(relaxations, SETTLED)
    gained, series = -xp.expm1(-z), z * (1 / 2 - z * (1 / 6 - z * (1 / 24 - z * (1 / 120))))
    return gained, xp.where(z < _FEW_RELAXATIONS, series, 1 - gained / relaxations)


def write_relaxation(p: Recorder) -> None:
    """The kernel that `Band.advance` takes."""
    values, earlier = p.rows("values"), p.rows("steady")
    steady = p.rows("gain")[0] * p.rows("waves")[0]
    gained, followed = _weights(p, p.rows("symbol")[0] * p.number("relaxations"))
    values[0] = values[0] + gained * (earlier[0] - values[0]) + followed * (steady - earlier[0])
    earlier[0] = steady


class Band:
    def __init__(self, waves_held: Filter, chemical: Linear) -> None:
        self._filter, self._chemical, grid = waves_held, chemical, waves_held.grid
        self.grid, self._xp = grid, grid.kernels.xp
        symbol = np.where(
            grid.laplacian > 0, grid.laplacian + chemical.decay * grid.spacing**2, 1.0
        )
        self._gain = grid.upload(
            waves_held.share_of_sources / symbol * (grid.spacing**2 / grid.cell_volume)
        )
        self._symbol = grid.upload(symbol, fill=1.0)
        self.values, self.steady = self._gain * 0.0, self._gain * 0.0

    def source(self, waves: Mapping[str, DeviceArray]) -> DeviceArray:
        """From those of each species' masses."""
        weights = self._chemical.weights
        return mixed(waves, weights) if weights else self._gain * 0.0

    def _relaxations(self, span: float) -> float:
        """Per unit of the symbol, within what single precision holds."""
        inertia = max(self._chemical.epsilon * self.grid.spacing**2, 1e-300)
        return min(max(span / inertia, 1e-25), 1e12)

    def _weights_for(self, span: float) -> tuple[DeviceArray, DeviceArray]:
        return _weights(self._xp, self._symbol * self._relaxations(span))

    def begin(self, waves: DeviceArray, c0: Array | None, time: float, age: float) -> None:
        """What is left of c0's share at `time`, and the response to `waves` over `age`."""
        self.steady = self._gain * waves
        self.values = self.steady * self._weights_for(age)[0]
        if c0 is not None:
            self.values += self.grid.upload(c0 * self._filter.share(crossings=1)) * (
                1 - self._weights_for(time)[0]
            )

    def advance(self, relaxation: Kernel, waves: DeviceArray, span: float) -> None:
        relaxation(
            waves.size,
            values=self.values,
            steady=self.steady,
            gain=self._gain,
            waves=waves,
            symbol=self._symbol,
            relaxations=self._relaxations(span),
        )

    def ahead(self, span: float) -> DeviceArray:
        """Values with which the trapezoid rule is exact over the first step.

        A fast chemical arrives well within that step, and c0 alone would say nothing of it.
        """
        gained, followed = self._weights_for(span)
        return self.values + (self.steady - self.values) * (2 * followed - gained)

    def carried_to(self, waves_held: Filter) -> Band:
        band, grid = Band(waves_held, self._chemical), waves_held.grid
        carry = grid.operator(
            [a.carrying(b) for a, b in zip(self.grid.axes, grid.axes, strict=True)]
        )
        is_wave = grid.upload(1.0 * (grid.squared_wavenumbers > 0))
        band.values = grid.kernels.contract(self.values, carry) * is_wave
        band.steady = grid.kernels.contract(self.steady, carry) * is_wave
        return band


@dataclass(frozen=True)
class Mean:
    """A chemical's mean, in double precision: with little decay it dwarfs the rest."""

    value: float
    source: float

    @classmethod
    def steady(cls, chemical: Linear, source: float) -> Mean:
        """With no decay it is a free constant, which is taken to be 0."""
        return cls(source / chemical.decay if chemical.decay else 0.0, source)

    def after(self, chemical: Linear, span: float, source: float) -> Mean:
        if chemical.epsilon == 0:
            return Mean.steady(chemical, source)
        relaxations = chemical.decay * span / chemical.epsilon
        if relaxations < 1e-6:
            supplied = (self.source + source) / 2 * span / chemical.epsilon
            return Mean(self.value * (1 - relaxations) + supplied, source)
        gained, followed = _weights(np, relaxations)
        supplied = (gained * self.source + followed * (source - self.source)) / chemical.decay
        return Mean(float(self.value * (1 - gained) + supplied), source)

    def ahead(self, chemical: Linear, span: float) -> float:
        """As for a band, by Simpson's rule."""
        half, whole = (self.after(chemical, s, self.source).value for s in (span / 2, span))
        is_slow = chemical.decay * span < chemical.epsilon
        return (self.value + 4 * half - 2 * whole) / 3 if is_slow else half
