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

from ..problem import Array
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


@cache
def _kernel(real: np.dtype[Any]) -> Any:
    lanes = lanes_of(real)

    @kernel(real)
    def multiply(
        part: int, parts: int, left: Array, right: Array, out: Array, panels: Array
    ) -> None:
        rows, depth = left.shape
        blocks, strips, panel = (rows + _BLOCK - 1) // _BLOCK, right.shape[2] // lanes, panels[part]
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

    return multiply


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
    """Apply an (out, in) matrix along each axis, first those that shrink the array most."""
    for axis in sorted(range(values.ndim), key=lambda a: len(matrices[a]) / values.shape[a]):
        values = _along(axis, values, matrices[axis], team)
    return values
