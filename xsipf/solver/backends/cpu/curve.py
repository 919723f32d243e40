"""Hilbert's curve on `Lanes`, by Skilling's transform (AIP Conf. Proc. 707, 2004).

Unlike Morton's it never jumps, so neighbours along it are nearer, and their paired noise cancels
better.
"""

from __future__ import annotations

from collections.abc import Sequence

from ...numerics.pairing import HILBERT_LEVELS, MOST_BITS
from .arrays import SPREADING
from .lanes import I32, I64, Lanes


def _digits(along: Sequence[Lanes]) -> list[Lanes]:
    """The bits of the place along the curve, dealt out to the axes in turn."""
    x = [(own * 2**MOST_BITS).at_least(0).at_most(2**MOST_BITS - 1).to(I32) for own in along]
    for level in range(HILBERT_LEVELS[len(x)]):
        bit = 1 << MOST_BITS - 1 - level
        for axis in range(len(x)):  # mirror the first axis's lower bits, or swap them with these
            is_set, differing = (x[axis] & bit) > 0, (x[0] ^ x[axis]) & bit - 1
            x[axis] = x[axis].where(is_set, x[axis] ^ differing)
            x[0] = x[0] ^ x[0].like(bit - 1).where(is_set, differing)
    for axis in range(1, len(x)):  # from Gray's code
        x[axis] = x[axis] ^ x[axis - 1]
    parity = x[-1] >> 1
    for shift in 1, 2, 4, 8, 16:
        parity = parity ^ parity >> shift
    return [own ^ parity for own in x]


def along_curve(along: Sequence[Lanes], bits: Lanes) -> Lanes:
    """For places in the unit cube, to so many bits of each coordinate."""
    dim, spread = len(along), []
    for digits in _digits(along):
        wide = digits.to(I64)
        for shift, mask in zip((16, 8, 4, 2, 1), SPREADING[dim], strict=True):
            wide = (wide | wide << shift * (dim - 1)) & mask
        spread.append(wide)
    whole = spread[0]
    for wide in spread[1:]:
        whole = whole << 1 | wide
    return whole >> (MOST_BITS - bits) * dim
