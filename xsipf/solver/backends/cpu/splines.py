"""Cubic B-splines between particles and a level's grid, a vector of particles at a time.

A grid is flat. Its `layout` is the cells along each axis, and the padded length of a row.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from ...problem import Array
from .buffers import lanes_of
from .jit import kernel, traced
from .lanes import I32, I64, Lanes, Memory, dot, horner, join, lane_numbers, load_stretch
from .pair_law import Vectors
from .team import Team, count_parts

# The four splines that reach a cell, as polynomials in the place within it. A row for each power.
_VALUES = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
_SLOPES = _VALUES[1:] * np.arange(1, 4)[:, None]
# Sorted particles touch the same nodes, and each would wait for the last one's sums to be stored.
# So the deposit takes turns among distant stretches.
_STRETCHES = 4


def _strides(layout: Sequence[Lanes]) -> list[Lanes]:
    """Of the axes before the last."""
    *cells, row = layout
    return [row * (cells[1] + 3), row] if len(cells) == 3 else [row]


def _locate(place: Sequence[Lanes], layout: Sequence[Lanes]) -> tuple[Lanes, list[Lanes]]:
    """Each particle's first node, and its place in the cell. NaN lands in the first cell."""
    nodes, offsets = [], []
    for along, cells in zip(place, layout, strict=False):
        along = along.at_least(0).at_most(cells)
        cell = along.apply("floor").at_most(cells - 1)
        nodes.append(cell.to(I32).to(I64))
        offsets.append(along - cell)
    return dot(nodes[:-1], _strides(layout)) + nodes[-1], offsets


def _weights(offset: Lanes, table: Array) -> list[Lanes]:
    return [horner(offset, column) for column in table.T]


def sample(grid: Memory, place: Sequence[Lanes], layout: Sequence[Lanes]) -> list[Lanes]:
    """The sum of the splines, and its slope along each axis.

    The outer axes are summed for a few particles at once, each with its four nodes of the last axis
    side by side in a vector. That takes plain loads, which are faster than gathers.
    """
    first, offsets = _locate(place, layout)
    values, slopes = ([_weights(own, table) for own in offsets] for table in (_VALUES, _SLOPES))
    strides, lanes = _strides(layout), first.count

    def outer_sums(windows: list[Memory], spread: list[int], axis: int) -> list[Lanes]:
        """The plain sum over the outer axes from this one, and its slope along each."""
        if axis == len(strides):
            return [join([window.load(count=4) for window in windows])]
        plain, *sloping = zip(
            *(
                outer_sums([own.shifted(strides[axis] * node) for own in windows], spread, axis + 1)
                for node in range(4)
            ),
            strict=True,
        )
        value, slope = ([w.pick(spread) for w in own[axis]] for own in (values, slopes))
        return [dot(plain, value), dot(plain, slope), *(dot(own, value) for own in sloping)]

    groups = []
    for start in range(0, lanes, lanes // 4):
        members = range(start, start + lanes // 4)
        windows = [grid.shifted(first[member]) for member in members]
        groups.append(outer_sums(windows, [member for member in members for _ in range(4)], 0))
    by_node = [
        [whole.pick(range(node, 4 * lanes, 4)) for node in range(4)]
        for whole in map(join, zip(*groups, strict=True))
    ]
    return [*(dot(own, values[-1]) for own in by_node), dot(by_node[0], slopes[-1])]


@traced
def _prepare(
    x: Memory,
    mass: Lanes,
    ends: Vectors,
    layout: Vectors,
    nodes: Memory,
    weights: Memory,
    stretch: Lanes,
) -> None:
    """For a vector of particles: first nodes, the outer axes' weights, and the last's offset."""
    (start, stop), lanes = ends, x.full_width
    left = (stop - start).at_least(0)
    rows = [x.shifted(axis, start).reshaped(left) for axis in range(len(layout) - 1)]
    mirrored = [
        along.like(cells) - (along.like(cells) - along.apply("fabs")).apply("fabs")
        for along, cells in zip(load_stretch(rows, left, lanes), layout, strict=False)
    ]
    first, offsets = _locate(mirrored, layout)
    outer = [weight for own in offsets[:-1] for weight in _weights(own, _VALUES)]
    exists = lane_numbers(offsets[0]) < left.at_most(lanes)
    outer[:4] = [(weight * mass).where(exists, 0) for weight in outer[:4]]
    nodes.store(first, stretch)
    for row, vector in enumerate([offsets[-1], *outer]):
        weights.store(vector, stretch, row)


@traced
def _add_particle(
    grid: Memory, layout: Vectors, nodes: Memory, weights: Memory, stretch: Lanes, lane: Lanes
) -> None:
    strides, window = _strides(layout), grid.shifted(nodes[stretch, lane])
    offset = weights[stretch, 0, lane].broadcast(4)
    inner = horner(offset, [offset.constants(row) for row in _VALUES])
    outer = [
        [weights[stretch, 1 + 4 * axis + node, lane] for node in range(4)]
        for axis in range(len(strides))
    ]
    for steps in itertools.product(range(4), repeat=len(strides)):
        share = inner
        for axis in reversed(range(len(strides))):
            share = share * outer[axis][steps[axis]]
        row = window.shifted(dot(strides, steps))  # type: ignore[arg-type]
        row.store(row.load(count=4) + share)


@cache
def _deposit_kernels(real: np.dtype[Any], dim: int) -> tuple[Any, Any]:
    lanes = lanes_of(real)

    @kernel(real, dim)
    def deposit(part: int, parts: int, x: Array, mass: Any, layout: Any, grids: Array) -> None:
        grid, count = grids[part], x.shape[1]
        for node in range(len(grid)):
            grid[node] = 0
        nodes = np.empty((_STRETCHES, lanes), np.int64)
        weights = np.empty((_STRETCHES, 4 * dim - 3, lanes), x.dtype)
        start, stop = part * count // parts, (part + 1) * count // parts
        length = -((start - stop) // (_STRETCHES * lanes)) * lanes
        for done in range(0, length, lanes):
            for stretch in range(_STRETCHES):
                ends = start + stretch * length + done, stop
                _prepare(x, mass, ends, layout, nodes, weights, stretch)
            for lane in range(min(lanes, stop - start - done)):
                for stretch in range(_STRETCHES):
                    _add_particle(grid, layout, nodes, weights, stretch, lane)

    @kernel(real)
    def add_up(part: int, parts: int, grids: Array) -> None:
        start, stop = part * grids.shape[1] // parts, (part + 1) * grids.shape[1] // parts
        total = grids[0, start:stop]
        for other in range(1, len(grids)):
            addend = grids[other, start:stop]
            for node in range(len(total)):
                total[node] += addend[node]

    return deposit, add_up


def deposit(x: Array, weight: float, cells: Array, shape: tuple[int, ...], team: Team) -> Array:
    size, (fill, add_up) = math.prod(shape), _deposit_kernels(x.dtype, len(shape))
    # Each part fills a grid of its own, which must not cost more than its particles.
    parts = count_parts(x.shape[1], max(12_000, size / 6), most=8)
    grids = np.empty((parts, size), x.dtype)
    team.run(fill, parts, x, weight, (*cells.tolist(), shape[-1]), grids)
    if parts > 1:
        team.run(add_up, count_parts(grids.size, 400_000), grids)
    return (grids[0] if parts < 3 else grids[0].copy()).reshape(shape)
