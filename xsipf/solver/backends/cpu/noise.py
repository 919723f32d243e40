"""Philox-4x32-10 (Salmon et al., SC 2011) and the normal numbers drawn from it."""

from __future__ import annotations

from collections.abc import Sequence

from ...numerics.pairing import LATTICE
from .lanes import I32, I64, Lanes, lane_numbers
from .special import cos_sin_of_turn, log


def _multiply_wide(word: Lanes, factor: int) -> tuple[Lanes, Lanes]:
    product = word.to(I64) * factor
    return (product >> 32).to(I32), product.to(I32)


def philox(counter: Sequence[Lanes], seed: Lanes) -> list[Lanes]:
    a, b, c, d = counter
    low_key, high_key = seed.to(I32), (seed >> 32).to(I32)
    for _ in range(10):
        high_a, low_a = _multiply_wide(a, 0xD2511F53)
        high_c, low_c = _multiply_wide(c, 0xCD9E8D57)
        a, b, c, d = high_c ^ b ^ low_key, low_c, high_a ^ d ^ high_key, low_a
        low_key, high_key = low_key + 0x9E3779B9, high_key + 0xBB67AE85
    return [a, b, c, d]


def normals(like: Lanes, first: Lanes, step: Lanes, seed: Lanes, dim: int) -> list[Lanes]:
    """For each particle from `first` on."""
    return normals_of(like, lane_numbers(like) + first, step, seed, dim)


def normals_of(
    like: Lanes, particle: Lanes, step: Lanes, seed: Lanes, dim: int, on_lattice: bool = False
) -> list[Lanes]:
    """`dim` normal numbers for each of these particles, by the Box-Muller transform."""
    own = particle[0].like(0) if on_lattice else particle  # a lattice shares its words
    words = philox([own, own.like(step), own.like(step >> 32), own.like(0)], seed)
    if on_lattice:
        words = [word + particle * stride for word, stride in zip(words, LATTICE, strict=True)]
    # 23 bits and a half are exact in either precision, so both follow the same paths.
    uniform = [((word >> 9).to(like.element) + 0.5) * 2.0**-23 for word in words]
    drawn: list[Lanes] = []
    for first_word in range(0, dim, 2):
        radius = (log(uniform[first_word]) * -2.0).apply("sqrt")
        drawn += [radius * wave for wave in cos_sin_of_turn(uniform[first_word + 1])]
    return drawn[:dim]
