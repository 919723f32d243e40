"""Kernels that spread particles onto a patch of the fine grid, and gather gradients from it.

On a large patch, particles are first sorted by plane, so that the planes in use stay in the cache.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ...problem import Array
from .buffers import lanes_of
from .jit import kernel, traced
from .lanes import I32, Lanes, Memory, dot, horner, join, next_power_of_two, split
from .pair_law import Vectors


class Kernels(NamedTuple):
    load: Any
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


def _add_window(patch: Memory, weights: Sequence[Lanes], width: int) -> None:
    """Add the product of one vector of weights an axis."""
    *outer, inner = weights
    rows = [inner * outer[1][j] for j in range(width)] if len(outer) == 2 else [inner]
    for i in range(width):
        plane = patch.shifted(i)
        for j, row in enumerate(rows):
            plane.store(plane.load(0, j, count=inner.count) + row * outer[0][i], 0, j)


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
    count = next_power_of_two(width)
    powers = [table.load(0, n, count=count) for n in range(terms)]
    weights = [horner(offset.broadcast(count), powers) for offset in offsets]
    _add_window(grid.shifted(*node), weights, width)


@traced
def _gradient(
    arrays: tuple[Memory, ...], first: Lanes, corner: Vectors, width: int, terms: int, together: int
) -> None:
    """For a few particles at once, whose rows of nodes lie side by side in a vector."""
    (grid, records, table, out), count = arrays, next_power_of_two(width)
    members = [(first + member).at_most(records.shape[0] - 1) for member in range(together)]
    nodes, offsets = zip(*(_locate(records, row, corner) for row in members), strict=True)
    patches = [grid.shifted(*own) for own in nodes]
    places = [join([own.broadcast(count) for own in along]) for along in zip(*offsets, strict=True)]

    def weights(kind: int) -> list[Lanes]:
        powers = [join([table.load(kind, n, count=count)] * together) for n in range(terms)]
        return [horner(place, powers) for place in places]

    value, slope = weights(0), weights(1)

    def of_node(weights: Lanes) -> list[Lanes]:
        starts = [lane // count * count for lane in range(weights.count)]
        return [weights.pick([start + node for start in starts]) for node in range(width)]

    def outer_sums(index: tuple[int, ...]) -> list[Lanes]:
        """The plain sum over the outer axes that follow the index, and its slope along each."""
        if (axis := len(index)) == len(places) - 1:
            return [join([patch.load(*index, count=count) for patch in patches])]
        plain, *sloping = zip(*(outer_sums((*index, node)) for node in range(width)), strict=True)
        values, slopes = of_node(value[axis]), of_node(slope[axis])
        return [dot(plain, values), dot(plain, slopes), *(dot(own, values) for own in sloping)]

    plain, *sloping = outer_sums(())
    terms_by_axis = [*(own * value[-1] for own in sloping), plain * slope[-1], *[plain.like(0)] * 2]
    pieces = zip(*(split(own, count) for own in terms_by_axis[:4]), strict=True)
    out.store(_totals(join([join(own) for own in pieces]), count), first)


def _totals(vector: Lanes, count: int) -> Lanes:
    """Of each stretch of so many lanes."""
    while count > 1:
        count //= 2
        low = [lane for lane in range(vector.count) if lane // count % 2 == 0]
        vector = vector.pick(low) + vector.pick([lane + count for lane in low])
    return vector


@traced
def _load(ends: Any, records: Memory, x: Memory, row: Lanes, scale: Lanes, dim: int) -> list[Lanes]:
    """A particle's record, and the lowest and highest place so far."""
    place = [x[axis, row] * scale for axis in range(dim)]
    for axis, along in enumerate(place):
        records.store(along, row, axis)
    return [*map(Lanes.at_most, ends[:dim], place), *map(Lanes.at_least, ends[dim:], place)]


@traced
def _first_ends(x: Memory, scale: Lanes, dim: int) -> list[Lanes]:
    return [x[axis, 0] * scale for axis in range(dim)] * 2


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
    together = max(1, lanes_of(real) // next_power_of_two(width))

    @kernel(real, dim)
    def load(part: int, parts: int, x: Array, scale: float, records: Array, extents: Array) -> None:
        size, ends = x.shape[1], _first_ends(x, scale, dim)
        for particle in range(part * size // parts, (part + 1) * size // parts):
            ends = _load(ends, records, x, particle, scale, dim)
        for slot in range(2 * dim):
            extents[part, slot] = ends[slot]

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
        groups, arrays = (len(records) + together - 1) // together, (grid, records, table, out)
        for group in range(part * groups // parts, (part + 1) * groups // parts):
            _gradient(arrays, group * together, corner, width, terms, together)

    @kernel(real, dim)
    def unsort(part: int, parts: int, rows: Array, ranks: Array, out: Array) -> None:
        size = len(ranks)
        for particle in range(part * size // parts, (part + 1) * size // parts):
            _copy_out(rows, ranks[np.uint64(particle)], out, particle, dim)

    return Kernels(load, count, sort, spread, merge, gather, unsort)
