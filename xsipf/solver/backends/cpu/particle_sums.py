"""Measurements of the particles: moments, the wall layer and the densest core."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from ...paper import monitors
from ...problem import Array, Problem
from .buffers import lanes_of
from .jit import kernel, totals, traced, zero_vectors
from .lanes import Lanes, Memory, dot, lane_numbers
from .pair_law import Vectors


@traced
def _add_inside(sums: Vectors, x: Memory, first: Lanes, centre: Memory, radius2: Lanes) -> Any:
    """Add the offsets of a vector of particles within the ball, and last their number."""
    start = first.at_most(x.shape[1] - x.full_width)  # the last vector overlaps its neighbour
    gap = [x.load(axis, start) - centre[axis] for axis in range(len(sums) - 1)]
    r2 = dot(gap, gap)
    inside = r2.like(1).where(r2 < radius2, 0).where(lane_numbers(r2) + start > first - 1, 0)
    return [total + inside * part for total, part in zip(sums, [*gap, inside], strict=True)]


@cache
def _kernels(real: np.dtype[Any], dim: int) -> tuple[Any, Any, Any]:
    lanes, slots = lanes_of(real), dim + 1

    @kernel(real, dim, reorder=True)
    def sums(x: Array, drift: Array, wall: float) -> tuple[float, ...]:
        along_x = along_y = along_z = squares = at_wall = drifts = 0.0
        for p in range(x.shape[1]):
            outermost = 0.0
            for axis in range(dim):
                squares += np.float64(x[axis, p]) ** 2
                drifts += np.float64(drift[axis, p]) ** 2
                outermost = max(outermost, abs(x[axis, p]))
            along_x += x[0, p]
            along_y += x[1, p]
            along_z += x[2, p] if dim == 3 else 0.0
            at_wall += outermost > wall
        return along_x, along_y, along_z, squares, at_wall, drifts

    @kernel(real, dim)
    def fullest_cell(x: Array, scale: float, cells: int, counts: Array, homes: Array) -> int:
        for p in range(x.shape[1]):
            cell = 0.0
            for axis in range(dim):
                along = np.floor(x[axis, p] * scale + cells / 2)
                cell = cell * cells + max(0.0, min(along, cells - 1.0))
            homes[p] = cell
        best = 0  # the count in the high bits, so that ties go to the lowest cell
        for home in homes:
            counts[home] += 1
            best = max(best, (np.int64(counts[home]) << 32) - home)
        for home in homes:
            counts[home] = 0
        return -best % 2**32

    @kernel(real, dim)
    def ball(x: Array, centre: Array, radius2: float) -> Any:
        found = zero_vectors(x, slots)
        for first in range(0, x.shape[1], lanes):
            found = _add_inside(found, x, first, centre, radius2)
        return totals(found)

    return sums, fullest_cell, ball


class ParticleSums:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._sums, self._fullest_cell, self._ball = _kernels(problem.real, problem.dim)
        self._cells, self._radii = monitors.core_search(problem)
        self._counts = np.zeros(self._cells**problem.dim, np.int32)
        self._homes = np.empty(problem.particles, np.uint32)

    def fill(self, row: Array, position: Array, drift: Array) -> None:
        problem, cells, dim = self._problem, self._cells, self._problem.dim
        row[: monitors.DRIFT_SQUARE_SUM + 1] = self._sums(position, drift, problem.wall_distance)
        cell = self._fullest_cell(position, cells / problem.box, cells, self._counts, self._homes)
        index = np.array(np.unravel_index(cell, (cells,) * dim))
        centre = (((index + 0.5) / cells - 0.5) * problem.box).astype(problem.real)
        if (short := lanes_of(problem.real) - problem.particles) > 0:
            position = np.pad(position, [(0, 0), (0, short)], constant_values=10 * problem.box)
        for radius in self._radii:
            *offset, count = self._ball(position, centre, problem.real.type(radius**2))
            centre += np.array(offset[:dim]) / max(count, 1)
        row[monitors.CORE_CENTRE : monitors.CORE_CENTRE + dim] = centre
        row[monitors.CORE_COUNT] = count
