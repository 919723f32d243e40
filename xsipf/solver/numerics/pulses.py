"""What a step misses of a formula in t, between its two ends.

Samples may miss a pulse however many there are. Bounds by interval arithmetic cannot.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ...recipe import intervals
from ...recipe.formula import Formula
from ..problem import Array

Samples = Mapping[str, Array]  # a formula's other variables, at a few places
_SHARES = np.linspace(0, 1, 9)[:, None]  # of a step; bounds on its eighths are that much tighter
_MOST_HALVINGS = 30  # bounds never close at a pole, even one that a guard keeps out


def _missed(formula: Formula, samples: Samples, start: float, stop: float) -> float:
    """At most the area between the formula and its chord over the step, at any of the samples."""
    times = start * (1 - _SHARES) + stop * _SHARES
    first, last = (formula.evaluate(np, {**samples, "t": time}) for time in (start, stop))
    points = {name: intervals.Interval(values, values) for name, values in samples.items()}
    spans = {"t": intervals.Interval(times[:-1], times[1:])}
    bounds = intervals.as_interval(formula.evaluate(intervals, points | spans))
    with np.errstate(all="ignore"):
        chord = first + (last - first) * _SHARES
        above = bounds.high - np.maximum(chord[:-1], chord[1:])
        below = np.minimum(chord[:-1], chord[1:]) - bounds.low
        gaps = np.fmax(np.fmax(above, below), 0)  # a value that is NaN is left to the run to name
    return float(gaps.mean(axis=0).max()) * (stop - start)


def clear_until(
    allowed: Sequence[tuple[Formula, float]], start: float, stop: float, samples: Samples
) -> float:
    """`stop`, or an earlier time, up to which a step misses at most so much of each formula."""
    for _ in range(_MOST_HALVINGS):
        if all(_missed(formula, samples, start, stop) <= most for formula, most in allowed):
            break
        stop = max((start + stop) / 2, math.nextafter(start, math.inf))
    return stop


class Pulses:
    """False if no flow or growth depends on t."""

    def __init__(self, flow: Sequence[Formula] | None, growth: Formula | None) -> None:
        self._flow = [formula for formula in flow or () if "t" in formula.names]
        self._growth = [growth] if growth and "t" in growth.names else []

    def __bool__(self) -> bool:
        return bool(self._flow or self._growth)

    def clear_until(
        self, start: float, stop: float, samples: Samples, length: float, tolerance: float
    ) -> float:
        """`stop`, or an earlier time, up to which a step misses next to nothing.

        That is less than `tolerance` of the mass, and of `length` in a cell's path.
        """
        allowed = [(formula, tolerance * length) for formula in self._flow]
        allowed += [(formula, tolerance) for formula in self._growth]
        return clear_until(allowed, start, stop, samples)
