"""Polynomial forms of special functions, for both backends. Lowest power first."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial


def fit(function: Callable[[Any], Any], low: float, high: float, degree: int) -> list[float]:
    series = Chebyshev.interpolate(function, degree, domain=[low, high])
    return list(series.convert(kind=Polynomial).coef)


@cache
def bessel_series(order: int, terms: int) -> tuple[list[float], list[float]]:
    """A and B in z^n K_n(z) = A(t) log t + B(t), with t = z^2 / 4 (Abramowitz & Stegun 9.6.11)."""
    digamma = [sum(1 / i for i in range(1, n + 1)) - np.euler_gamma for n in range(terms + 1)]
    weights = [1 / (math.factorial(n) * math.factorial(n + order)) for n in range(terms)]
    regular = [w * (digamma[n] + digamma[n + order]) for n, w in enumerate(weights)]
    if order == 0:
        return [-w / 2 for w in weights], [r / 2 for r in regular]
    return [0.0, *weights], [1.0, *(-r for r in regular)]


@cache
def bessel_tail(order: int, degree: int) -> list[float]:
    """sqrt(z) exp(z) K_n(z) for z >= 2, as a polynomial in 4 / z - 1."""
    from scipy.special import kve

    return fit(lambda u: np.sqrt(4 / (u + 1)) * kve(order, 4 / (u + 1)), -1, 1, degree)


def bessel_lengths(single: bool, rough: bool = False) -> tuple[int, int]:
    """The terms of the series and the degree of the tail that reach the working precision."""
    return ((5, 3) if rough else (7, 6)) if single else (13, 18)
