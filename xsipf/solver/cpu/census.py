"""Measurements of the particles: moments, the wall layer and the densest core."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from .. import monitors
from ..problem import Array, Problem
from .jit import kernel


@cache
def _kernels(real: np.dtype[Any], dim: int) -> tuple[Any, Any, Any]:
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
        best, most = 0, 0
        for p in range(x.shape[1]):
            cell = 0
            for axis in range(dim):
                cell = cell * cells + max(0, min(int(x[axis, p] * scale + cells / 2), cells - 1))
            homes[p] = cell
            counts[cell] += 1
            if counts[cell] > most or (counts[cell] == most and cell < best):
                best, most = cell, counts[cell]
        for cell in homes:
            counts[cell] = 0
        return best

    @kernel(real, dim, reorder=True)
    def ball(x: Array, centre: Array, radius2: float) -> tuple[float, ...]:
        zero = radius2 - radius2
        along_x = along_y = along_z = zero
        count = 0
        for p in range(x.shape[1]):
            dx, dy = x[0, p] - centre[0], x[1, p] - centre[1]
            dz = x[2, p] - centre[2] if dim == 3 else zero
            inside = dx * dx + dy * dy + dz * dz < radius2
            along_x += dx if inside else zero
            along_y += dy if inside else zero
            along_z += dz if inside else zero
            count += inside
        return along_x, along_y, along_z, count

    return sums, fullest_cell, ball


class Census:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._sums, self._fullest_cell, self._ball = _kernels(problem.real, problem.dim)
        self._cells, self._radii = monitors.core_search(problem)
        self._counts = np.zeros(self._cells**problem.dim, np.int32)
        self._homes = np.empty(problem.particles, np.int32)

    def fill(self, row: Array, position: Array, drift: Array) -> None:
        problem, cells, dim = self._problem, self._cells, self._problem.dim
        row[: monitors.DRIFT_SQUARE_SUM + 1] = self._sums(
            position, drift, monitors.wall_distance(problem)
        )
        cell = self._fullest_cell(position, cells / problem.box, cells, self._counts, self._homes)
        index = np.array(np.unravel_index(cell, (cells,) * dim))
        centre = (((index + 0.5) / cells - 0.5) * problem.box).astype(problem.real)
        for radius in self._radii:
            *offset, count = self._ball(position, centre, problem.real.type(radius**2))
            centre += np.array(offset[:dim]) / max(count, 1)
        row[monitors.CORE_CENTRE : monitors.CORE_CENTRE + dim] = centre
        row[monitors.CORE_COUNT] = count
