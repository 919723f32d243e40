"""Arrays laid out for whole vectors."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...problem import Array


def lanes_of(real: np.dtype[Any]) -> int:
    return 64 // real.itemsize


def aligned_empty(shape: tuple[int, ...], real: np.dtype[Any]) -> Array:
    """An array that starts on a cache line, so that whole vectors never straddle two."""
    size = math.prod(shape)
    raw = np.empty(size + lanes_of(real), real)
    start = -raw.ctypes.data % 64 // real.itemsize
    return raw[start : start + size].reshape(shape)


def round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple
