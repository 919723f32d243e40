"""Means over equal cells: of a formula, and of values that are given on other cells."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import intervals
from .formula import SPACE, Formula
from .space import Ends

Array = NDArray[np.float64]
PerCell = Mapping[str, Array]  # variables that are constant within each cell

_GAUSS = 0.5 - 0.5 / math.sqrt(3), 0.5 + 0.5 / math.sqrt(3)
_BATCH = 2**15  # cells that are measured at once, and the most pieces at each halving
_MOST_HALVINGS = 20
_DOUBTFUL = 0.01  # of the largest mean: a cell with a jump or a hidden peak this high is halved
_SAMPLED_RANGE = 3  # Gauss's points see 1/sqrt(3) of a slope's range, and bounds are a little wide


def _measure(formula: Formula, corner: Sequence[Array], side: Array, extras: PerCell) -> Array:
    """Rows: the mean by Gauss's two-point rule, and by how much that may be wrong.

    The coordinates of the cells' corners need only broadcast together.
    """
    shares = np.array([*itertools.product(_GAUSS, repeat=len(side)), [0.5] * len(side)]).T
    points = map(np.add.outer, side[:, None] * shares, corner)
    values = formula.evaluate(np, {**extras, **dict(zip("xyz", points, strict=False))})
    values = np.broadcast_to(values, (shares.shape[1], *np.broadcast(*corner).shape))
    spans = {name: intervals.Interval(own, own) for name, own in extras.items()}
    for axis, low, length in zip("xyz", corner, side, strict=False):
        spans[axis] = intervals.Interval(low, low + length)
    bounds = intervals.as_interval(formula.evaluate(intervals, spans))
    with np.errstate(all="ignore"):
        mean = values[:-1].mean(axis=0)
        hidden = bounds.high - bounds.low - _SAMPLED_RANGE * np.ptp(values, axis=0)
        doubt = np.maximum(np.abs(mean - values[-1]), hidden)
    return np.array([mean, np.nan_to_num(doubt, nan=1e300, posinf=1e300)]).reshape(2, -1)


def _refined(
    formula: Formula,
    measured: Array,
    corners_of: Callable[[Any], Array],
    side: Array,
    extras: PerCell,
    scale: float = 0.0,
    halvings: int = _MOST_HALVINGS,
) -> Array:
    """The means that were measured, with the doubtful ones taken from their halves instead."""
    (mean, doubt), dim = measured, len(side)
    scale = max(scale, float(np.abs(mean).max(initial=0, where=np.isfinite(mean))))
    least, room = _DOUBTFUL * scale, _BATCH >> dim
    if len(mean) > room:  # cells that tie are treated alike, which keeps a start's symmetry
        least = max(least, np.partition(doubt, -room - 1)[-room - 1] * (1 + 1e-6))
    chosen = np.flatnonzero(doubt > least)
    if halvings and len(chosen):
        halves = side[:, None] * np.array(list(itertools.product((0, 0.5), repeat=dim))).T
        pieces = (corners_of(chosen)[:, :, None] + halves[:, None]).reshape(dim, -1)
        own = {name: values[chosen].repeat(2**dim) for name, values in extras.items()}
        inner = _measure(formula, list(pieces), side / 2, own)
        inner = _refined(
            formula, inner, lambda at: pieces[:, at], side / 2, own, scale, halvings - 1
        )
        mean[chosen] = inner.reshape(len(chosen), -1).mean(axis=1)
    return np.asarray(mean)


def means_of(formula: Formula, ends: Ends, counts: tuple[int, ...], extras: PerCell) -> Array:
    """Cells are halved where it jumps, or where its bounds show a peak that samples missed."""
    if formula.names.isdisjoint(SPACE):
        return np.broadcast_to(formula.evaluate(np, extras), counts).astype(float)
    lows, highs = np.array(ends).T
    side, parts = (highs - lows) / counts, []
    first_axis, *others = np.ix_(*(lows[i] + np.arange(n) * side[i] for i, n in enumerate(counts)))
    thickness = math.ceil(_BATCH / math.prod(counts[1:]))
    for first in range(0, counts[0], thickness):
        slab = slice(first, first + thickness)
        own = {name: values[slab] for name, values in extras.items()}
        parts.append(_measure(formula, [first_axis[slab], *others], side, own))

    def corners_of(cells: Any) -> Array:
        return np.asarray(lows[:, None] + np.array(np.unravel_index(cells, counts)) * side[:, None])

    flat = {name: values.ravel() for name, values in extras.items()}
    return _refined(formula, np.hstack(parts), corners_of, side, flat).reshape(counts)


def _along_first_axis(values: Array, count: int, is_smooth: bool) -> Array:
    old, rest = len(values), values.shape[1:]
    if old == count:
        return values
    if old % count == 0:
        return np.asarray(values.reshape(count, -1, *rest).mean(axis=1))
    if count % old == 0 and not is_smooth:
        return values.repeat(count // old, axis=0)
    from scipy.interpolate import make_interp_spline

    level = values.mean(axis=0)  # taken out first, so that a small ripple on it keeps its digits
    running = np.concatenate([np.zeros((1, *rest)), (values - level).cumsum(axis=0)])
    spline = make_interp_spline(np.arange(old + 1), running, k=min(3 if is_smooth else 1, old))
    return np.asarray(level + np.diff(spline(np.linspace(0, old, count + 1)), axis=0) * count / old)


def regridded(values: Array, counts: tuple[int, ...], is_smooth: bool = False) -> Array:
    """With the same integral. The values are steps, or else the means of a smooth function."""
    for axis, count in enumerate(counts):
        along = _along_first_axis(np.moveaxis(values, axis, 0), count, is_smooth)
        values = np.moveaxis(along, 0, axis)
    return values
