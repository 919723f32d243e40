"""Which waves of c a level holds: all of the series, or with a zoom one band of it.

With a low-pass filter F at widths that halve, level l holds (F_l - F_(l-1)) c. The filter commutes
with c's equation, so each band obeys it alone.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..problem import Array

SETTLED = 25.0  # exp(-25) counts as 0, which keeps denormal numbers, and their slowness, away


class Bandwidth(Protocol):
    def modes(self, cells: int) -> int:
        """Along an axis of so many cells."""

    def low_pass(self, squared_wavenumbers: Array) -> Array:
        """The share of each wave that a level and all coarser ones hold. Lengths are in cells."""


class WholeSeries:
    def modes(self, cells: int) -> int:
        return cells // 2

    def low_pass(self, squared_wavenumbers: Array) -> Array:
        return np.ones_like(squared_wavenumbers)


@dataclass(frozen=True)
class Filtered:
    width: float  # in cells

    def modes(self, cells: int) -> int:
        return cells

    def low_pass(self, squared_wavenumbers: Array) -> Array:
        """1 to sixth order, and yet as short in range as a Gaussian."""
        s = np.minimum(squared_wavenumbers * (self.width**2 / 2), SETTLED)
        return np.asarray(np.exp(-s) * (1 + s + s * s / 2) * (s < SETTLED))
