"""The Gaussians through which `core.py` views a peak. Lengths are in cells."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ..problem import Array

LEAST_VARIANCE = 0.72  # the narrowest Gaussian that the nodes sample well
RUNGS = 13
PEAK_VARIANCES = 0.36 * np.arange(1, 4)  # in squared widths; right to 1% for self-similar profiles


@lru_cache(maxsize=128)
def rungs_of(cells: int) -> Array:
    return np.geomspace(LEAST_VARIANCE, max(cells / 3, 2) ** 2, RUNGS)


@lru_cache
def lower_half(dim: int) -> tuple[Array, ...]:
    """The lower half of a symmetric matrix, which is all that `eigh` reads."""
    return np.tril_indices(dim)


def _orders(dim: int) -> Array:
    """(term, axis): of the derivatives in a value, its gradient, and half of its Hessian."""
    unit, (rows, columns) = np.eye(dim), lower_half(dim)
    return np.vstack([np.zeros(dim), unit, unit[rows] + unit[columns]])


def table_of_views(cells: Array) -> Array:
    """For the height, then for the width, and then for the way uphill."""
    plain = [0] * len(cells)
    least = LEAST_VARIANCE / PEAK_VARIANCES[0]
    rows = [[share, share * least, *plain] for share in PEAK_VARIANCES]
    rows += [[0, rung, *plain] for rung in rungs_of(int(cells.max()))]
    rows += [[1, LEAST_VARIANCE, *orders] for orders in _orders(len(cells))]
    return np.array(rows, float)
