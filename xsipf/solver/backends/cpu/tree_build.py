"""A binary tree over the particles, with each cell's moments.

A cell is cut at the middle of the longest side of its particles' bounding box, so the tree follows
a collapse to any depth. Particles are reordered so that every cell owns a contiguous range.
"""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from ...problem import Array
from .jit import kernel, traced
from .lanes import Lanes, Memory
from .pair_law import Vectors
from .team import Team

LEAF = 8
# Columns of `Tree.links`. A leaf has child 0; the second child follows the first.
START, STOP, CHILD = 0, 1, 2
# Columns of `Tree.cells`. MOMENT begins xx, yy, zz, xy, xz, yz of sum(d d) about the centre.
CENTRE, REACH2, LOW, RADIUS, HIGH, COUNT, MOMENT, TRACE = 0, 3, 4, 7, 8, 11, 12, 18
POINT2 = 19  # beyond REACH2, a squared distance, its moments will do; beyond this, its mass
_COLUMNS = 20
_TOP = 512  # cells kept for the levels above the branches


@traced
def _record(records: Memory, row: Lanes) -> Lanes:
    return records.load(row, count=4)


@traced
def _widen(box: Vectors, record: Lanes) -> tuple[Lanes, Lanes]:
    return box[0].at_most(record), box[1].at_least(record)


@traced
def _store_box(cells: Memory, cell: Lanes, first: Vectors, second: Vectors) -> None:
    cells.store(first[0].at_most(second[0]), cell, LOW)
    cells.store(first[1].at_least(second[1]), cell, HIGH)


@traced
def _swap(records: Memory, order: Memory, i: Lanes, j: Lanes) -> None:
    for array, count in (records, 4), (order, 1):
        first, second = array.load(i, count=count), array.load(j, count=count)
        array.store(second, i)
        array.store(first, j)


@traced
def _add_offset(sums: Vectors, records: Memory, row: Lanes, origin: Lanes) -> list[Lanes]:
    offset = records.load(row, count=4) - origin
    mixed = offset.pick([0, 0, 1, 3]) * offset.pick([1, 2, 2, 3])
    return [sums[0] + offset, sums[1] + offset * offset, sums[2] + mixed]


@traced
def _no_sums(records: Memory) -> list[Lanes]:
    return [records.zeros(4)] * 3


@traced
def _add_child(sums: Vectors, cells: Memory, child: Lanes, origin: Lanes) -> list[Lanes]:
    offset = cells.load(child, CENTRE, count=4).pick([0, 1, 2, 0]) - origin
    weighted = offset * cells[child, COUNT]
    own = [cells.load(child, MOMENT + first, count=4).pick([0, 1, 2, 0]) for first in (0, 3)]
    mixed = weighted.pick([0, 0, 1, 3]) * offset.pick([1, 2, 2, 3])
    return [sums[0] + weighted, sums[1] + weighted * offset + own[0], sums[2] + mixed + own[1]]


@traced
def _store_moments(cells: Memory, cell: Lanes, sums: Vectors, origin: Lanes, count: Lanes) -> None:
    mean = sums[0] / count
    squares = (sums[1] - sums[0] * mean).at_least(0)
    cells.store(origin + mean, cell, CENTRE)
    cells.store(squares, cell, MOMENT)
    cells.store(sums[2] - sums[0].pick([0, 0, 1, 3]) * mean.pick([1, 2, 2, 3]), cell, MOMENT + 3)
    cells.store(squares[0] + squares[1] + squares[2], cell, TRACE)
    cells.store(count, cell, COUNT)


@traced
def _distance2(rows: Memory, row: Lanes, cells: Memory, cell: Lanes) -> Lanes:
    gap = rows.load(row, count=4) - cells.load(cell, CENTRE, count=4)
    return gap[0] * gap[0] + gap[1] * gap[1] + gap[2] * gap[2]


@traced
def _corner_distance2(cells: Memory, cell: Lanes) -> Lanes:
    centre, low, high = (cells.load(cell, column, count=4) for column in (CENTRE, LOW, HIGH))
    gap = (centre - low).at_least(high - centre)
    return gap[0] * gap[0] + gap[1] * gap[1] + gap[2] * gap[2]


@cache
def _kernels(real: np.dtype[Any]) -> tuple[Any, Any, Any]:
    @kernel(real)
    def load(x: Array, records: Array, order: Array) -> None:
        for particle in range(x.shape[1]):
            order[particle] = particle
            for axis in range(x.shape[0]):
                records[particle, axis] = x[axis, particle]

    @kernel(real)
    def split(first: int, last: int, leaf: int, arrays: tuple[Array, ...]) -> int:
        """Cut cell `first` and its offspring down to `leaf` particles, using the cells after it."""
        records, order, links, cells = arrays
        cell, free = first, first + 1
        while cell < free:
            start, stop = np.int64(links[cell, START]), np.int64(links[cell, STOP])
            record = _record(records, start)
            front = back = (record, record)
            for step in range((stop - start + 1) // 2):
                front = _widen(front, _record(records, start + step))
                back = _widen(back, _record(records, stop - 1 - step))
            _store_box(cells, cell, front, back)
            links[cell, CHILD] = 0
            if stop - start > leaf and free + 2 <= last:
                axis, longest = 0, cells[cell, HIGH] - cells[cell, LOW]
                for other in range(1, 3):
                    side = cells[cell, HIGH + other] - cells[cell, LOW + other]
                    if side > longest:
                        axis, longest = other, side
                cut, middle = cells[cell, LOW + axis] + longest * np.float32(0.5), start
                for row in range(start, stop):
                    below = records[np.uint64(row), np.uint64(axis)] < cut
                    _swap(records, order, row, middle)
                    middle += below
                if not start < middle < stop:  # coincident particles
                    middle = (start + stop) // 2
                links[cell, CHILD] = free
                links[free, START], links[free, STOP] = start, middle
                links[free + 1, START], links[free + 1, STOP] = middle, stop
                free += 2
            cell += 1
        return free

    @kernel(real)
    def summarise(first: int, last: int, arrays: tuple[Array, ...]) -> None:
        records, _, links, cells = arrays
        for cell in range(last - 1, first - 1, -1):
            start, stop, child = links[cell, START], links[cell, STOP], links[cell, CHILD]
            origin, sums = _record(records, start), _no_sums(records)
            if child == 0:
                for row in range(start, stop):
                    sums = _add_offset(sums, records, row, origin)
            else:
                sums = _add_child(_add_child(sums, cells, child, origin), cells, child + 1, origin)
            _store_moments(cells, cell, sums, origin, stop - start)
            radius = 0.0
            if child == 0:
                for row in range(start, stop):
                    radius = max(radius, _distance2(records, row, cells, cell))
                radius = np.sqrt(radius)
            else:
                for below in range(child, child + 2):
                    shift = np.sqrt(_distance2(cells, below, cells, cell))
                    radius = max(radius, shift + cells[below, RADIUS])
                radius = min(radius, np.sqrt(_corner_distance2(cells, cell)))
            cells[cell, RADIUS] = radius

    return load, split, summarise


class Tree:
    """Cell 0 is the root. Its top levels are built alone, and the branches below in parallel."""

    def __init__(self, count: int, real: np.dtype[Any]) -> None:
        self._load, self._split, self._summarise = _kernels(real)
        # Room for the worst case. Pages that no cell reaches are never given memory.
        self.capacity = _TOP + 2 * count
        self.records = np.zeros((count, 4), real)
        self.order = np.empty(count, np.int32)
        self.links = np.empty((self.capacity, 4), np.int32)
        self.cells = np.empty((self.capacity, _COLUMNS), real)
        self.arrays = self.records, self.order, self.links, self.cells
        self.spans: list[tuple[int, int]] = []  # the ranges of cells in use

    def build(self, position: Array, team: Team) -> None:
        count = position.shape[1]
        self._load(position, self.records, self.order)
        self.links[0, :2] = 0, count
        top = self._split(
            0, _TOP, max(LEAF, count * (6 if count < 50_000 else 3) // 16), self.arrays
        )
        branches = np.flatnonzero(self.links[:top, CHILD] == 0).tolist()
        self.spans = [(0, top)] * (len(branches) + 1)

        def grow(part: int, parts: int) -> None:
            branch = branches[part]
            root = _TOP + 2 * int(self.links[branch, START])
            self.links[root] = self.links[branch]
            end = self._split(root, self.capacity, LEAF, self.arrays)
            self._summarise(root, end, self.arrays)
            self.links[branch], self.cells[branch] = self.links[root], self.cells[root]
            self.spans[part] = root, end

        team.run(grow, len(branches))
        self._summarise(0, top, self.arrays)
