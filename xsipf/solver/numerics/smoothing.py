"""Weights on the nodes of an axis that give the density smoothed by a Gaussian.

The variance includes that of the splines. Beyond each end there is an image: shifted if the axis is
periodic, and otherwise mirrored.
"""

from __future__ import annotations

import numpy as np

from ..problem import Array

SPLINE_VARIANCE = 1 / 3
REACH = 6.4  # standard deviations; products of the smaller weights would be denormal, and slow


def gaussian_weights(cells: int, is_periodic: bool, at: Array, variance: float) -> Array:
    """(place, node), for the nodes -1 ... cells + 1."""
    spread, at = np.sqrt(variance - SPLINE_VARIANCE), at % cells if is_periodic else at
    images = [at - cells, at, at + cells] if is_periodic else [-at, at, 2 * cells - at]
    gaps = (np.arange(-1, cells + 2) - np.array(images)[..., None]) / spread
    bells = np.exp(-np.minimum(gaps * gaps, REACH**2) / 2) * (np.abs(gaps) < REACH)
    return np.asarray(bells.sum(axis=0) / (np.sqrt(2 * np.pi) * spread))
