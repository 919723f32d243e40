"""The CPU kernels of the nested scheme: cubic B-splines between particles and a grid."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from ...problem import Array
from . import matrices
from .arrays import CpuArrays
from .buffers import aligned_empty
from .jit import kernel, traced
from .lanes import I64, Lanes, Memory, horner
from .pair_law import Vectors
from .spreading import add_window, read_window
from .team import count_parts

# The four splines that reach a cell, as polynomials in the place within it. A row for each power.
_VALUES = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
_SLOPES = _VALUES[1:] * np.arange(1, 4)[:, None]


def _cell_of(place: Lanes, cells: Lanes) -> tuple[Lanes, Lanes]:
    """The cell, and the place within it in four lanes. NaN lands in the first cell."""
    place = place.at_least(0).at_most(cells)
    cell = place.apply("floor").at_most(cells - 1)
    return cell.to(I64), (place - cell).broadcast(4)


def _polynomials(offset: Lanes, table: Array) -> Lanes:
    return horner(offset, [offset.constants(row) for row in table])


@traced
def _deposit(grid: Memory, x: Memory, particle: Lanes, cells: Vectors) -> None:
    mirrored = [
        n - (n - x[axis, particle].apply("fabs")).apply("fabs") for axis, n in enumerate(cells)
    ]
    nodes, offsets = zip(*map(_cell_of, mirrored, cells), strict=True)
    add_window(grid.shifted(*nodes), [_polynomials(offset, _VALUES) for offset in offsets], 4)


@traced
def _sample(
    grid: Memory, x: Memory, particle: Lanes, cells: Vectors, out: Memory, rows: int
) -> None:
    places = [x[axis, particle] for axis in range(len(cells))]
    nodes, offsets = zip(*map(_cell_of, places, cells), strict=True)
    values, slopes = ([_polynomials(o, table) for o in offsets] for table in (_VALUES, _SLOPES))
    for row, result in enumerate(read_window(grid.shifted(*nodes), values, slopes, 4)[:rows]):
        out.store(result, row, particle)


@cache
def _deposit_kernels(real: np.dtype[Any], dim: int) -> tuple[Any, Any]:
    @kernel(real, dim)
    def deposit(part: int, parts: int, x: Array, cells: Any, grids: Array) -> None:
        grid, count = grids[part], x.shape[1]
        flat = grid.reshape(grid.size)
        for node in range(len(flat)):
            flat[node] = 0
        for particle in range(part * count // parts, (part + 1) * count // parts):
            _deposit(grid, x, particle, cells)

    @kernel(real)
    def add_up(part: int, parts: int, grids: Array, weight: float) -> None:
        start, stop = part * grids.shape[1] // parts, (part + 1) * grids.shape[1] // parts
        total = grids[0, start:stop]
        for other in range(1, len(grids)):
            addend = grids[other, start:stop]
            for node in range(len(total)):
                total[node] += addend[node]
        for node in range(len(total)):
            total[node] *= weight

    return deposit, add_up


@cache
def _sample_kernel(real: np.dtype[Any], dim: int, rows: int) -> Any:
    @kernel(real, dim, rows)
    def sample(part: int, parts: int, grid: Array, x: Array, cells: Any, out: Array) -> None:
        count = x.shape[1]
        for particle in range(part * count // parts, (part + 1) * count // parts):
            _sample(grid, x, particle, cells, out, rows)

    return sample


class CpuGridKernels(CpuArrays):
    def _lengths(self, cells: Array) -> tuple[Any, ...]:
        return tuple(cells.astype(self._problem.real))

    def deposit(
        self, position: Array, weight: float, cells: Array, shape: tuple[int, ...]
    ) -> Array:
        real, size = self._problem.real, math.prod(shape)
        deposit, add_up = _deposit_kernels(real, len(shape))
        # Each part fills a grid of its own, which must not cost more than its particles.
        parts = count_parts(position.shape[1], max(12_000, size / 12), most=8)
        grids = aligned_empty((parts, *shape), real)
        self._team.run(deposit, parts, position, self._lengths(cells), grids)
        flat = grids.reshape(parts, size)
        self._team.run(add_up, count_parts(grids.size, 400_000), flat, real.type(weight))
        return grids[0] if parts < 3 else grids[0].copy()

    def sample(self, grid: Array, position: Array, cells: Array, with_slopes: bool) -> Array:
        real, (dim, count) = self._problem.real, position.shape
        out = np.empty((1 + dim * with_slopes, count), real)
        arguments = grid, position, self._lengths(cells), out
        self._team.run(_sample_kernel(real, dim, len(out)), count_parts(count, 8000), *arguments)
        return out

    def count_up_to(self, rising: Array, length: int) -> Array:
        return np.bincount(rising, minlength=length)[:length].cumsum()  # quicker than a search

    def contract(self, values: Array, operator: Sequence[Array]) -> Array:
        return matrices.contract(values, operator, self._team)
