"""The measure of a field's error: its root mean square, over that of the field."""

from __future__ import annotations

import math

import numpy as np

from ...solver.problem import Array

SAFETY = 1.25  # Roache's factor on an extrapolated bias (J. Fluids Eng. 116, 1994)
_FADED = 1e-6  # of its largest size so far: a field below this is measured against this


def norms(frames: Array) -> Array:
    """The root mean square of each, whose squares must neither overflow nor vanish."""
    rows = frames.reshape(len(frames), -1)
    largest = np.abs(rows).max(axis=1) + np.finfo(float).tiny
    return np.asarray(largest * np.sqrt(np.square(rows / largest[:, None]).mean(axis=1)))


def unfaded(sizes: Array) -> Array:
    """They are along time."""
    return np.asarray(np.maximum(sizes, _FADED * np.maximum.accumulate(sizes)))


def relative(differences: Array, sizes: Array) -> Array:
    is_comparable = (sizes > 0) & (sizes < math.inf)
    otherwise = np.where(differences > 0, math.inf, 0)
    return np.asarray(np.divide(differences, sizes, out=otherwise, where=is_comparable))
