"""Weights on the nodes of an axis that give the density smoothed by a Gaussian, or a derivative.

They are made on the host several times a step, so the loop is compiled.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from ..backends.cpu.jit import kernel
from ..problem import Array
from .axis import Axis

_SPLINE_VARIANCE = 1 / 3
_REACH = 6.4  # standard deviations; products of the smaller weights would be denormal, and slow


@kernel()
def _fill(rows: Array, cells: int, is_periodic: bool, out: Array) -> None:
    for row in range(len(out)):
        at = rows[0, row]
        spread = math.sqrt(rows[1, row] - _SPLINE_VARIANCE)
        derivative = rows[2, row]
        for side in range(-1, 2):  # an image beyond each end, and itself
            sign = 1 if is_periodic or side == 0 else -1
            image = at % cells + side * cells if is_periodic else sign * at + (side > 0) * 2 * cells
            for node in range(-1, cells + 2):
                gap = (node - image) / spread
                if abs(gap) < _REACH:
                    bell = math.exp(-gap * gap / 2) / (math.sqrt(2 * math.pi) * spread)
                    if derivative == 1:
                        bell *= sign * gap / spread
                    elif derivative == 2:
                        bell *= (gap * gap - 1) / (spread * spread)
                    out[row, node + 1] += bell


def gaussian_weights(
    axis: Axis, count: int, at: ArrayLike, variance: ArrayLike, derivative: ArrayLike = 0
) -> Array:
    """(row, node), for `count` rows. The variance includes that of the splines."""
    rows, out = np.empty((3, count)), np.zeros((count, axis.cells + 3))
    rows[0], rows[1], rows[2] = at, variance, derivative
    _fill(rows, axis.cells, axis.is_periodic, out)
    return out
