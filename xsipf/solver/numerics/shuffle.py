"""The random permutation behind random batches, which any thread can evaluate by itself.

It is a Feistel network on 2 * `half_bits` bits with fresh keys each step, applied again until the
result is a valid index (cycle walking; Black and Rogaway, CT-RSA 2002).
"""

from __future__ import annotations

import numpy as np

from ..problem import Array

ROUNDS = 6
_STREAM = 1  # keeps these keys apart from other uses of the seed


def half_bits(count: int) -> int:
    """At least 4: a network on fewer bits is measurably far from a uniform shuffle."""
    return max(4, ((count - 1).bit_length() + 1) // 2)


def round_keys(seed: int, step: int) -> Array:
    sequence = np.random.SeedSequence(seed, spawn_key=(_STREAM, step))
    return sequence.generate_state(ROUNDS).astype(np.int64) >> 1
