"""Kernels that spread particles onto a patch of the fine grid, and gather gradients from it.

Particles are first sorted by grid plane, so that the planes in use stay in the cache.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ...problem import Array
from .jit import kernel, traced
from .lanes import I32, Lanes, Memory, horner, next_power_of_two
from .pair_law import Vectors


class Kernels(NamedTuple):
    count: Any
    sort: Any
    spread: Any
    merge: Any
    gather: Any
    unsort: Any


@traced
def _plane(x: Memory, particle: Lanes, scale: Lanes) -> Lanes:
    return (x[0, particle] * scale).apply("floor").to(I32)


def _locate(records: Memory, row: Lanes, corner: Vectors) -> tuple[list[Lanes], list[Lanes]]:
    """The first node that a particle touches, and its place in the cell from -1 to 1."""
    place = records.load(row, count=4)
    cell = place.apply("floor")
    offset, node = (place - cell) * 2.0 - 1.0, cell.to(I32)
    axes = range(len(corner))
    return [node[axis] - corner[axis] for axis in axes], [offset[axis] for axis in axes]


def _weights(table: Memory, kind: int, offset: Lanes, width: int, terms: int) -> Lanes:
    count = next_power_of_two(width)
    return horner(offset.broadcast(count), [table.load(kind, n, count=count) for n in range(terms)])


def add_window(patch: Memory, weights: Sequence[Lanes], width: int) -> None:
    """Add the product of one vector of weights an axis."""
    *outer, inner = weights
    rows = [inner * outer[1][j] for j in range(width)] if len(outer) == 2 else [inner]
    for i in range(width):
        plane = patch.shifted(i)
        for j, row in enumerate(rows):
            plane.store(plane.load(0, j, count=inner.count) + row * outer[0][i], 0, j)


def read_window(
    patch: Memory, value: Sequence[Lanes], slope: Sequence[Lanes], width: int
) -> list[Lanes]:
    """The weighted sum, and then its derivative along each axis."""

    def contract(patch: Memory, axis: int) -> list[Lanes]:
        """The same over the outer axes from this one."""
        if axis == len(value) - 1:
            return [patch.load(count=value[0].count)]
        sums: list[Lanes] = []
        for step in range(width):
            plain, *derivatives = contract(patch.shifted(*[0] * axis, step), axis + 1)
            weight = value[axis][step]
            terms = [plain * weight, plain * slope[axis][step], *(d * weight for d in derivatives)]
            sums = [s + t for s, t in zip(sums, terms, strict=True)] if sums else terms
        return sums

    sums = contract(patch, 0)
    return [*((own * value[-1]).total() for own in sums), (sums[0] * slope[-1]).total()]


@traced
def _deposit(
    grid: Memory,
    records: Memory,
    row: Lanes,
    corner: Vectors,
    table: Memory,
    width: int,
    terms: int,
) -> None:
    node, offsets = _locate(records, row, corner)
    weights = [_weights(table, 0, offset, width, terms) for offset in offsets]
    add_window(grid.shifted(*node), weights, width)


@traced
def _gradient(
    grid: Memory,
    records: Memory,
    row: Lanes,
    corner: Vectors,
    table: Memory,
    width: int,
    terms: int,
) -> list[Lanes]:
    node, offsets = _locate(records, row, corner)
    value = [_weights(table, 0, offset, width, terms) for offset in offsets]
    slope = [_weights(table, 1, offset, width, terms) for offset in offsets]
    return read_window(grid.shifted(*node), value, slope, width)[1:]


@traced
def _store_row(rows: Memory, row: Lanes, values: Vectors) -> None:
    for axis, value in enumerate(values):
        rows.store(value, row, axis)


@traced
def _copy_in(rows: Memory, row: Lanes, x: Memory, column: Lanes, scale: Lanes, dim: int) -> None:
    for axis in range(dim):
        rows.store(x[axis, column] * scale, row, axis)


@traced
def _copy_out(rows: Memory, row: Lanes, x: Memory, column: Lanes, dim: int) -> None:
    for axis in range(dim):
        x.store(rows[row, axis], axis, column)


@cache
def kernels(real: np.dtype[Any], dim: int, width: int, terms: int) -> Kernels:
    @kernel(real)
    def count(part: int, parts: int, x: Array, scale: float, lowest: int, counts: Array) -> None:
        own, size = counts[part], x.shape[1]
        for particle in range(part * size // parts, (part + 1) * size // parts):
            own[np.uint64(_plane(x, particle, scale) - lowest)] += 1

    @kernel(real, dim)
    def sort(
        part: int,
        parts: int,
        x: Array,
        scale: float,
        lowest: int,
        cursors: Array,
        records: Array,
        ranks: Array,
    ) -> None:
        own, size = cursors[part], x.shape[1]
        for particle in range(part * size // parts, (part + 1) * size // parts):
            plane = np.uint64(_plane(x, particle, scale) - lowest)
            ranks[np.uint64(particle)] = row = own[plane]
            own[plane] += 1
            _copy_in(records, row, x, particle, scale, dim)

    @kernel(real, dim, width)
    def spread(
        part: int, parts: int, records: Array, corner: Any, table: Array, slabs: Array, stack: Array
    ) -> None:
        """Each part fills its own slab of planes, which it keeps at `slabs[part, 2]` in `stack`."""
        first, planes, kept_at = slabs[part]
        slab, size = stack[kept_at : kept_at + planes], len(records)
        slab[:] = 0
        own_corner = (corner[0] + first, *corner[1:])
        for row in range(part * size // parts, (part + 1) * size // parts):
            _deposit(slab, records, row, own_corner, table, width, terms)

    @kernel(real)
    def merge(part: int, parts: int, slabs: Array, stack: Array, grid: Array) -> None:
        for plane in range(part, len(grid), parts):
            total = grid[plane]
            total[:] = 0
            for slab in range(len(slabs)):
                if 0 <= plane - slabs[slab, 0] < slabs[slab, 1]:
                    addend = stack[slabs[slab, 2] + plane - slabs[slab, 0]]
                    for i in range(len(total)):
                        total[i] += addend[i]

    @kernel(real, dim, width)
    def gather(
        part: int, parts: int, records: Array, corner: Any, table: Array, grid: Array, out: Array
    ) -> None:
        size = len(records)
        for row in range(part * size // parts, (part + 1) * size // parts):
            _store_row(out, row, _gradient(grid, records, row, corner, table, width, terms))

    @kernel(real, dim)
    def unsort(part: int, parts: int, rows: Array, ranks: Array, out: Array) -> None:
        size = len(ranks)
        for particle in range(part * size // parts, (part + 1) * size // parts):
            _copy_out(rows, ranks[np.uint64(particle)], out, particle, dim)

    return Kernels(count, sort, spread, merge, gather, unsort)
