"""The density at one place, smoothed by Gaussians: weights on the nodes, and their sums."""

from __future__ import annotations

import math
from functools import cache
from typing import Any

import numpy as np
from numba.extending import register_jitable

from ...numerics.smoothing import REACH, SPLINE_VARIANCE
from ...problem import Array
from .buffers import lanes_of
from .jit import kernel, totals, traced, zero_vectors
from .lanes import Lanes, Memory
from .pair_law import Vectors
from .team import Team, count_parts


@register_jitable
def _fill(
    out: Array, cells: int, is_periodic: bool, at: float, variance: float, derivative: float
) -> tuple[int, int]:
    """Add the weights along an axis. Returns where those that are not 0 start and stop."""
    spread, start, stop = math.sqrt(variance - SPLINE_VARIANCE), cells + 3, 0
    for side in range(-1, 2):  # an image beyond each end, and itself
        sign = 1 if is_periodic or side == 0 else -1
        image = at % cells + side * cells if is_periodic else sign * at + (side > 0) * 2 * cells
        low = max(math.ceil(image - REACH * spread), -1)
        for node in range(low, min(math.ceil(image + REACH * spread), cells + 2)):
            gap = (node - image) / spread
            bell = math.exp(-gap * gap / 2) / (math.sqrt(2 * math.pi) * spread)
            if derivative == 1:
                bell *= sign * gap / spread
            elif derivative == 2:
                bell *= (gap * gap - 1) / (spread * spread)
            out[node + 1] += bell
            start, stop = min(start, node + 1), max(stop, node + 2)
    return start, stop


@traced
def _add_row(sums: Vectors, masses: Memory, weights: Memory, at: Vectors) -> list[Lanes]:
    return [sums[0] + masses.load(*at) * weights[1, at[1]]]


@traced
def _add_plane(sums: Vectors, plane: Vectors, weights: Memory, at: Vectors) -> list[Lanes]:
    return [sums[0] + plane[0] * weights.load(2, at[1]) * weights[0, at[0]]]


@cache
def _kernel(real: np.dtype[Any]) -> Any:
    """A 2D grid comes as a single plane."""
    lanes = lanes_of(real)

    @kernel(real)
    def views(
        part: int,
        parts: int,
        masses: Array,
        cells: Array,
        is_periodic: Array,
        table: Array,
        at: Array,
        width: float,
        room: Any,
    ) -> None:
        (all_weights, all_ends, out), skipped = room, 3 - len(cells)
        for view in range(part, len(table), parts):
            weights, ends = all_weights[view], all_ends[view]
            weights[0, 0], ends[0, 1] = skipped, 1
            variance = max(table[view, 0] * width * width, table[view, 1])
            for axis in range(len(cells)):
                own, order = skipped + axis, table[view, 2 + axis]
                start, stop = _fill(
                    weights[own], cells[axis], is_periodic[axis], at[axis], variance, order
                )
                ends[own, 0], ends[own, 1] = start, stop
            sums = zero_vectors(masses, 1)
            for i in range(ends[0, 0], ends[0, 1]):
                for k in range(ends[2, 0] // lanes * lanes, ends[2, 1], lanes):
                    plane = zero_vectors(masses, 1)
                    for j in range(ends[1, 0], ends[1, 1]):
                        plane = _add_row(plane, masses, weights, (i, j, k))
                    sums = _add_plane(sums, plane, weights, (i, k))
            out[view] = totals(sums)[0]

    return views


def views(
    masses: Array,
    cells: Array,
    is_periodic: Array,
    table: Array,
    at: Array,
    width: float,
    team: Team,
) -> Array:
    planes, out = masses.reshape(-1, *masses.shape[-2:]), np.empty(len(table), masses.dtype)
    weights = np.zeros((len(table), 3, max(masses.shape)), masses.dtype)
    room = weights, np.zeros((len(table), 3, 2), np.int64), out
    arguments = planes, cells, is_periodic, table, at, float(width), room
    team.run(_kernel(masses.dtype), count_parts(masses.size, 25_000, most=4), *arguments)
    return out
