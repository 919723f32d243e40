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
from .jit import kernel, traced, zero_vectors
from .lanes import Lanes, Memory
from .pair_law import Vectors
from .team import Team, count_parts

_ROWS = 8
_WORTH_ALIGNING = 200_000  # numbers; for fewer, finding the address takes longer than it saves
_BLOCK = 256  # rows of the left factor that one task covers


def _rows_from(first: Lanes, matrix: Memory) -> list[Lanes]:
    """Past the end, the last row is simply done again."""
    return [(first + offset).at_most(matrix.shape[0] - 1) for offset in range(_ROWS)]


@traced
def _copy_row(panel: Memory, right: Memory, batch: Lanes, row: Lanes, column: Lanes) -> None:
    panel.store(right.load(batch, row, column), row)


@traced
def _add_outer(sums: Vectors, left: Memory, first: Lanes, panel: Memory, k: Lanes) -> list[Lanes]:
    vector = panel.load(k)
    return [s + vector * left[row, k] for s, row in zip(sums, _rows_from(first, left), strict=True)]


@traced
def _store(sums: Vectors, left: Memory, out: Memory, at: Vectors) -> None:
    for total, row in zip(sums, _rows_from(at[1], left), strict=True):
        out.store(total, at[0], row, at[2])


@register_jitable(inline="always")
def _multiply(part: int, parts: int, left: Array, right: Array, out: Array, panel: Array) -> None:
    (rows, depth), lanes = left.shape, panel.shape[1]
    blocks, strips = (rows + _BLOCK - 1) // _BLOCK, right.shape[2] // lanes
    tasks = len(right) * blocks * strips
    for task in range(part * tasks // parts, (part + 1) * tasks // parts):
        batch, block, column = task // strips // blocks, task // strips % blocks, task % strips
        column *= lanes
        for k in range(depth):
            _copy_row(panel, right, batch, k, column)
        for first in range(block * _BLOCK, min(rows, (block + 1) * _BLOCK), _ROWS):
            sums = zero_vectors(left, _ROWS)
            for k in range(depth):
                sums = _add_outer(sums, left, first, panel, k)
            _store(sums, left, out, (batch, first, column))


@cache
def _kernel(real: np.dtype[Any]) -> Any:
    @kernel(real)
    def multiply(
        part: int, parts: int, left: Array, right: Array, out: Array, panels: Array
    ) -> None:
        _multiply(part, parts, left, right, out, panels[part])

    return multiply


@cache
def _whole_kernel(real: np.dtype[Any]) -> Any:
    """For a small grid, where a call for each axis would take longer than the arithmetic."""

    @kernel(real)
    def contract_whole(values: Array, matrices: Any, order: Any, panel: Array) -> Array:
        shape = [matrix.shape[1] for matrix in matrices]
        for axis in order:
            matrix, after = matrices[axis], 1
            for later in range(axis + 1, len(shape)):
                after *= shape[later]
            new, old = matrix.shape
            before = len(values) // after // old
            if axis < len(shape) - 1:
                left, right = matrix, values.reshape(before, old, after)
            else:
                left, right = values.reshape(before, old), np.empty((1, old, new), values.dtype)
                for i in range(old):
                    for j in range(new):
                        right[0, i, j] = matrix[j, i]
            out = np.empty((len(right), len(left), right.shape[2]), values.dtype)
            _multiply(0, 1, left, right, out, panel)
            values, shape[axis] = out.reshape(out.size), new
        return values

    return contract_whole


@lru_cache(maxsize=256)
def _panels(thread: int, parts: int, depth: int, real: np.dtype[Any]) -> Array:
    """Scratch space, which no two callers share."""
    return aligned_empty((parts, depth, lanes_of(real)), real)


def _product(left: Array, right: Array, team: Team) -> Array:
    """left @ right[i] for each i; the last axis of `right` is a whole number of vectors."""
    assert left.dtype == right.dtype
    shape = len(right), len(left), right.shape[2]
    empty = aligned_empty if math.prod(shape) > _WORTH_ALIGNING else np.empty
    out: Array = empty(shape, left.dtype)
    parts = count_parts(out.size * left.shape[1], 6e6, most=32)
    panels = _panels(threading.get_ident(), parts, left.shape[1], left.dtype)
    team.run(_kernel(left.dtype), parts, left, right, out, panels)
    return out


def _along(axis: int, grid: Array, matrix: Array, team: Team) -> Array:
    if axis < grid.ndim - 1:
        stacked = grid.reshape(math.prod(grid.shape[:axis]), grid.shape[axis], -1)
        out = _product(np.ascontiguousarray(matrix), stacked, team)
        return out.reshape(*grid.shape[:axis], -1, *grid.shape[axis + 1 :])
    padded = np.zeros((1, grid.shape[-1], round_up(len(matrix), 16)), grid.dtype)
    padded[0, : matrix.shape[1], : len(matrix)] = matrix.T
    return _product(grid.reshape(-1, grid.shape[-1]), padded, team).reshape(*grid.shape[:-1], -1)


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


def contract(values: Array, matrices: Sequence[Array], team: Team) -> Array:
    """Apply an (out, in) matrix along each axis, first those that shrink the array most.

    The last matrix comes padded to 16 both ways.
    """
    shape = [len(matrix) for matrix in matrices]
    order = sorted(range(values.ndim), key=lambda axis: shape[axis] / values.shape[axis])
    if (
        max(values.size, math.prod(shape)) < _WORTH_ALIGNING
        and max(shape) + max(values.shape) < _BLOCK
    ):
        assert values.shape == tuple(matrix.shape[1] for matrix in matrices)
        panel = _panels(threading.get_ident(), 1, _BLOCK, values.dtype)[0]
        flat = _whole_kernel(values.dtype)(values.ravel(), tuple(matrices), tuple(order), panel)
        return np.asarray(flat.reshape(shape))
    for axis in order:
        values = _along(axis, values, matrices[axis], team)
    return values
