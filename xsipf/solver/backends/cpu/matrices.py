"""Apply a matrix along each axis of a grid.

BLAS would do, but its thread pool fights ours and its sums change with the thread count.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numba.extending import register_jitable

from ...problem import Array
from .buffers import aligned_empty, lanes_of, round_up
from .jit import kernel, traced
from .lanes import HAS_AVX512, Lanes, Memory, Variable, loop
from .pair_law import Vectors
from .team import Team, count_parts

_ROWS = 8
_STRIPS = 2 if HAS_AVX512 else 1  # vectors of columns that meet those rows while in registers
_BLOCK = 256  # rows of the left factor that one task covers
_GRAIN = 6e6  # products that are worth a thread, and the move of their data to its cache
_SMALL = 200_000  # numbers in a grid whose steps stay in the cache

Sizes = tuple[int, int, int, int]  # the lines before an axis, its old and new length, and after it


@traced
def _copy_row(panel: Memory, right: Memory, k: Lanes, start: Lanes, strips: int) -> None:
    panel.store(right.load(start, count=strips * right.full_width), k)


@traced
def _tile(arrays: Any, sizes: Vectors, at: Vectors, ends: Vectors, strips: int) -> None:
    """Some rows of a panel's columns, summed between the `ends`."""
    (left, panel, out), (rows, depth, columns), (batch, first, column) = arrays, sizes, at
    left, out = left.reshaped(rows, depth), out.reshaped(batch, rows, columns)
    own = [(first + row).at_most(rows - 1) for row in range(_ROWS)]  # the last may be done again
    sums = [Variable(panel.zeros(strips * panel.full_width)) for _ in own]
    with loop(*ends) as k:
        vector = panel.load(k, count=strips * panel.full_width)
        for total, row in zip(sums, own, strict=True):
            total.set(total.get() + vector * left[row, k])
    for total, row in zip(sums, own, strict=True):
        out.store(total.get(), batch, row, column)


@register_jitable
def _reach(matrix: Array, lines: range, across: int, along: int, length: int) -> tuple[int, int]:
    """Where the entries of these lines that are not 0 start and stop. The matrix is flat."""
    start, stop = length, 0
    for line in lines:
        first, last = 0, length
        while first < start and matrix[line * across + first * along] == 0:
            first += 1
        while last > stop and matrix[line * across + (last - 1) * along] == 0:
            last -= 1
        start, stop = first, last
    return start, stop


@cache
def _kernel(real: np.dtype[Any]) -> Any:
    width = _STRIPS * lanes_of(real)

    @kernel(real)
    def multiply(
        part: int, parts: int, matrix: Array, grid: Array, sizes: Sizes, out: Array, panels: Array
    ) -> None:
        """Along one axis of flat arrays. The matrix's zeros are skipped."""
        (before, depth, new, after), panel = sizes, panels[part]
        is_last = after == 1  # the grid is then the left factor
        left, right = (grid, matrix) if is_last else (matrix, grid)
        batches, rows, columns = (1, before, new) if is_last else (before, new, after)
        blocks, strips = (rows + _BLOCK - 1) // _BLOCK, (columns + width - 1) // width
        size = width if is_last else _ROWS
        reach = np.empty(((new + size - 1) // size, 2), np.int64)
        for group in range(len(reach)):
            lines = range(group * size, min((group + 1) * size, new))
            across, along = (1, new) if is_last else (depth, 1)
            reach[group, 0], reach[group, 1] = _reach(matrix, lines, across, along, depth)
        tasks, arrays, shape = batches * blocks * strips, (left, panel, out), (rows, depth, columns)
        for task in range(part * tasks // parts, (part + 1) * tasks // parts):
            batch, block, strip = task // strips // blocks, task // strips % blocks, task % strips
            column = strip * width
            is_wide = column + width <= columns
            for k in range(depth):
                if is_wide:
                    _copy_row(panel, right, k, (batch * depth + k) * columns + column, _STRIPS)
                else:
                    _copy_row(panel, right, k, (batch * depth + k) * columns + column, 1)
            for first in range(block * _BLOCK, min(rows, (block + 1) * _BLOCK), _ROWS):
                group = strip if is_last else first // _ROWS
                at, ends = (batch, first, column), (reach[group, 0], reach[group, 1])
                if is_wide:
                    _tile(arrays, shape, at, ends, _STRIPS)
                else:
                    _tile(arrays, shape, at, ends, 1)

    return multiply


@lru_cache(maxsize=256)
def _panels(thread: int, parts: int, depth: int, real: np.dtype[Any]) -> Array:
    """Scratch space, which no two callers share."""
    return aligned_empty((parts, depth, _STRIPS * lanes_of(real)), real)


def _product(matrix: Array, grid: Array, sizes: Sizes, team: Team) -> Array:
    """All flat. The last axis is a whole number of vectors, and its matrix is transposed."""
    before, old, new, after = sizes
    size, real = before * new * after, grid.dtype
    out = aligned_empty((size,), real) if size > _SMALL else np.empty(size, real)
    parts = count_parts(size * old, _GRAIN, most=32) if team.threads > 1 else 1
    panels = _panels(threading.get_ident(), parts, old, real)
    team.run(_kernel(real), parts, matrix, grid, sizes, out, panels)
    return out


def _along(axis: int, grid: Array, matrix: Array, team: Team) -> Array:
    assert grid.dtype == matrix.dtype
    before, old, after = grid.shape[:axis], grid.shape[axis], grid.shape[axis + 1 :]
    new = len(matrix) if after else round_up(len(matrix), 16)
    if not after:
        padded = np.zeros((old, new), grid.dtype)
        padded[: matrix.shape[1], : len(matrix)] = matrix.T
        matrix = padded
    assert matrix.size == old * new
    sizes = math.prod(before), old, new, math.prod(after)
    return _product(matrix.ravel(), grid.ravel(), sizes, team).reshape(*before, new, *after)


def analyse(grid: Array, matrices: Sequence[Array], team: Team) -> Array:
    """Grid to modes, with one (modes, points) matrix an axis. The last axis comes padded to 16."""
    for axis, matrix in enumerate(matrices):
        grid = _along(axis, grid, matrix, team)
    return grid[..., : len(matrices[-1])]


def synthesise(modes: Array, matrices: Sequence[Array], team: Team) -> Array:
    """The transpose of `analyse`. The grid's last axis is padded with zeros to a multiple of 16."""
    for axis in reversed(range(modes.ndim)):
        modes = _along(axis, modes, matrices[axis].T, team)
    return modes


@lru_cache(maxsize=1024)
def _plan(old: tuple[int, ...], *matrices: tuple[int, ...]) -> list[tuple[int, Sizes]]:
    """From the shapes: the axes, first those that shrink the array most."""
    new, expected = zip(*matrices[:-1], matrices[-1][::-1], strict=True)
    assert old == expected
    shape, plan = list(old), []
    for axis in sorted(range(len(old)), key=lambda axis: new[axis] / old[axis]):
        before, after = math.prod(shape[:axis]), math.prod(shape[axis + 1 :])
        plan.append((axis, (before, old[axis], new[axis], after)))
        shape[axis] = new[axis]
    return plan


def contract(values: Array, matrices: Sequence[Array], team: Team) -> Array:
    """An (out, in) matrix along each axis. The last comes transposed, and padded to 16."""
    shapes, flat = [matrix.shape for matrix in matrices], values.ravel()
    for axis, sizes in _plan(values.shape, *shapes):
        flat = _product(matrices[axis].ravel(), flat, sizes, team)
    return flat.reshape(-1, *(new for new, _ in shapes[1:-1]), shapes[-1][1])
