"""Elementary and Bessel functions on `Lanes`, as polynomials fitted at compile time."""

from __future__ import annotations

import math

import numpy as np
from llvmlite import ir

from ...numerics.polynomials import bessel_lengths, bessel_series, bessel_tail, fit
from .lanes import F32, F64, HAS_AVX512, I32, I64, Lanes, horner, join, split

_ALL_LANES = ir.IntType(16)(-1)


def _is_native(x: Lanes) -> bool:
    return HAS_AVX512 and x.is_single and x.count >= 16


def rsqrt(x: Lanes, rough: bool = False) -> Lanes:
    """1 / sqrt(x); `rough` allows a relative error of 6e-5."""
    if not _is_native(x):
        return 1.0 / x.apply("sqrt")
    name = "llvm.x86.avx512.rsqrt14.ps.512"
    guess = join([piece.call(name, piece.value, _ALL_LANES) for piece in split(x, 16)])
    return guess if rough else guess * (1.5 - (x * 0.5) * (guess * guess))


def exp2_negative(x: Lanes, rough: bool = False) -> Lanes:
    """2**x for x <= 0, held above the denormal numbers, which are a hundred times slower."""
    x = x.at_least(-60.0 if x.is_single else -500.0)
    whole = x.apply("rint")
    degree = (3 if rough else 4) if x.is_single else 11
    fraction = horner(x - whole, fit(np.exp2, -0.5, 0.5, degree))
    if _is_native(x):
        name, rounding = "llvm.x86.avx512.mask.scalef.ps.512", I32(4)
        pieces = zip(split(fraction, 16), split(whole, 16), strict=True)
        return join([f.call(name, n.value, f.value, _ALL_LANES, rounding) for f, n in pieces])
    if x.is_single:
        return fraction * ((whole + 127.0).to(I32) << 23).bits_as(F32)
    return fraction * ((whole + 1023.0).to(I32).to(I64) << 52).bits_as(F64)


def log(x: Lanes) -> Lanes:
    """The natural logarithm of a positive, normal number."""
    integer, mantissa_bits, bias = (I32, 23, 127) if x.is_single else (I64, 52, 1023)
    biased = (x * math.sqrt(2)).bits_as(integer) >> mantissa_bits
    near_one = (x.bits_as(integer) - ((biased - bias) << mantissa_bits)).bits_as(x.element)
    s = (near_one - 1.0) / (near_one + 1.0)
    atanh = s * horner(s * s, [2 / (2 * n + 1) for n in range(5 if x.is_single else 11)])
    return (biased.to(I32) - bias).to(x.element) * math.log(2) + atanh


def cos_sin_of_turn(turn: Lanes) -> tuple[Lanes, Lanes]:
    """cos and sin of 2 pi `turn`, for `turn` in [0, 1]."""
    half = (turn - 0.5) * math.pi
    terms = range(7 if turn.is_single else 12)
    sin = half * horner(half * half, [(-1) ** n / math.factorial(2 * n + 1) for n in terms])
    cos = horner(half * half, [(-1) ** n / math.factorial(2 * n) for n in terms])
    return sin * sin - cos * cos, sin * cos * -2.0


def scaled_bessel_k(order: int, z: Lanes, rough: bool = False) -> Lanes:
    """z**order K_order(z), for order 0 or 1 and z > 0."""
    terms, degree = bessel_lengths(z.is_single, rough)
    t = (z * z * 0.25).at_least(1e-30).at_most(1.0)
    singular, regular = bessel_series(order, terms)
    near = horner(t, singular) * log(t) + horner(t, regular)
    large = z.at_least(2.0)
    root = rsqrt(large, rough)
    tail = horner(root * root * 4.0 - 1.0, bessel_tail(order, degree))
    far = tail * root * exp2_negative(large * -math.log2(math.e), rough)
    return near.where(z < 2.0, far * large if order else far)
