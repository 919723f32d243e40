"""Finding the mass at which a verdict changes."""

from __future__ import annotations

import math
from collections.abc import Callable


def _rounded(mass: float) -> float:
    return float(f"{mass:.7g}")


def find(
    blows_up: Callable[[float], bool],
    guess: float,
    stride: float,
    resolution: float,
    limits: tuple[float, float],
) -> float:
    """Walk from `guess` in growing strides until the verdict changes, and then bisect.

    `stride` and `resolution` are relative. Returns 0 if the lower limit still blows up, and
    infinity if the upper one does not.
    """
    near = _rounded(guess)
    is_above = blows_up(near)
    limit = _rounded(limits[0] if is_above else limits[1])
    while True:
        if near == limit:
            return 0.0 if is_above else math.inf
        far = max(near / (1 + stride), limit) if is_above else min(near * (1 + stride), limit)
        far = _rounded(far)
        if blows_up(far) != is_above:
            break
        near, stride = far, 2 * stride
    low, high = sorted([near, far])
    while high / low - 1 > 1.01 * resolution:
        middle = _rounded(math.sqrt(low * high))
        low, high = (low, middle) if blows_up(middle) else (middle, high)
    return math.sqrt(low * high)
