"""The pull of a tree's cells, and how far they are from a group of particles."""

from __future__ import annotations

from .jit import traced
from .lanes import Lanes, Memory, dot, join
from .pair_law import Vectors, accumulate, gaps_to, strength, strength_derivatives
from .tree_build import CENTRE, COUNT, HIGH, LOW, MOMENT, TRACE

_MOMENT_COLUMN = [[0, 3, 4], [3, 1, 5], [4, 5, 2]]


@traced
def pull_of_cells(
    force: Vectors,
    targets: Vectors,
    cells: Memory,
    listed: Memory,
    first: Lanes,
    count: int,
    law: Vectors,
    screened: bool,
    rough: bool,
) -> list[Lanes]:
    sources, axes = [listed[first + offset] for offset in range(count)], range(len(targets))

    def column(index: int) -> Lanes:
        return join([targets[0].like(cells[cell, index]) for cell in sources])

    gap = gaps_to(sources, cells, targets)
    g1, g2, g3 = strength_derivatives(dot(gap, gap), law[0], len(axes), screened, rough)
    bent = [dot(gap, [column(MOMENT + _MOMENT_COLUMN[i][j]) for j in axes]) for i in axes]
    radial = g1 * column(COUNT) + (g3 * dot(gap, bent) - g2 * column(TRACE)) * 0.5
    return accumulate(tuple(accumulate(force, radial, gap)), -g2, bent)


@traced
def pull_of_points(
    force: Vectors,
    targets: Vectors,
    cells: Memory,
    listed: Memory,
    first: Lanes,
    count: int,
    law: Vectors,
    screened: bool,
    rough: bool,
) -> list[Lanes]:
    """Of cells so light that their shape does not matter."""
    sources = [listed[first + offset] for offset in range(count)]
    gap = gaps_to(sources, cells, targets)
    weight = strength(dot(gap, gap), law[0], len(gap), screened, rough)
    return accumulate(
        force, weight * join([targets[0].like(cells[c, COUNT]) for c in sources]), gap
    )


@traced
def pull_within_softening(
    force: Vectors, targets: Vectors, cells: Memory, cell: Lanes, law: Vectors, screened: bool
) -> list[Lanes]:
    """Closer than the softening the force is linear, and a cell's centre gives it exactly."""
    weight = strength(targets[0].like(law[1]), law[0], len(targets), screened, False)
    weight *= cells[cell, COUNT]
    return [f + weight * (cells[cell, CENTRE + i] - targets[i]) for i, f in enumerate(force)]


@traced
def gap2_to(cells: Memory, cell: Lanes, group: Lanes) -> Lanes:
    """From a cell's centre to the nearest point of a group's box, squared."""
    centre, low, high = _centre_and_box(cells, cell, group)
    gap = (low - centre).at_least(centre - high).at_least(0)
    gap *= gap
    return gap[0] + gap[1] + gap[2]


def _centre_and_box(cells: Memory, cell: Lanes, group: Lanes) -> list[Lanes]:
    places = (cell, CENTRE), (group, LOW), (group, HIGH)
    return [cells.load(row, column, count=4) for row, column in places]


@traced
def widest_gap2(cells: Memory, cell: Lanes, group: Lanes) -> Lanes:
    _, low, high = _centre_and_box(cells, cell, group)
    gap = (high - cells.load(cell, LOW, count=4)).at_least(cells.load(cell, HIGH, count=4) - low)
    gap *= gap
    return gap[0] + gap[1] + gap[2]
