"""The blow-up criterion, on the series of the core's load: its mass over the critical mass."""

from __future__ import annotations

import math

import numpy as np

from .problem import Array


def onset(time: Array, load: Array, hold: float, to_the_end: bool = True) -> int | None:
    """The first index from which the load stays at 1 or more for the time `hold`.

    With `to_the_end`, a shorter stretch also counts if the series ends in it.
    """
    edges = np.flatnonzero(np.diff(load >= 1, prepend=False, append=False))
    for first, stop in edges.reshape(-1, 2):
        if time[stop - 1] - time[first] >= hold or (to_the_end and stop == len(load)):
            return int(first)
    return None


def crossing_time(time: Array, load: Array, hold: float) -> float:
    """When the load passed 1 for good, or NaN. It grows fast, so its logarithm is interpolated."""
    first = onset(time, load, hold)
    if first is None:
        return math.nan
    around = slice(max(first - 1, 0), first + 1)
    return float(np.interp(0.0, np.log(np.maximum(load[around], 0.01)), time[around]))


def has_dispersed(depth: Array) -> bool:
    """Whether the well chi (max c - mean c) / mu has become too shallow to hold the particles.

    Runs that go on to blow up stay deeper than about 3.5. Asking for a fall as well lets a slow
    chemical build up first.
    """
    return bool(depth[-1] < min(2.0, 0.6 * depth.max()))
