"""The pull of distant cells on a whole branch of particles at once.

It is smooth across the branch, so it is taken at a few Chebyshev points of the branch's box, and
interpolated (as in Wilson, Vaughn and Krasny, Comput. Phys. Commun. 265, 2021). What is not distant
is listed, and the walks of the branch's groups begin from that list.
"""

from __future__ import annotations

import itertools
import math
from functools import cache
from typing import Any

import numpy as np

from ...problem import Array
from .buffers import lanes_of
from .jit import kernel, load_columns, store_columns, traced, zero_vectors
from .lanes import Lanes, Memory
from .pair_law import Vectors
from .tree_build import CHILD, HIGH, LOW, RADIUS, REACH2, START, STOP
from .tree_cells import gap2_to, pull_of_cells

BRANCH = 1024  # particles at most
MOST_NEIGHBOURS = 511  # a branch with more is left to walk from the root
_NODES = tuple(math.cos(math.pi * (2 * node + 1) / 8) for node in range(4))
# Measured, as the quickest that keep the error.
_STRICTNESS = 2.0  # of the squared reach: these few pulls are cheap, and so may be more exact
_SMALL = 0.8  # of the branch's radius: a nearby cell that is smaller is left to the groups


def _lagrange(place: Lanes) -> list[Lanes]:
    weights = []
    for own in _NODES:
        first, second, third = (place - node for node in _NODES if node != own)
        weights.append(
            first * second * third * (1 / math.prod(own - n for n in _NODES if n != own))
        )
    return weights


@traced
def _interpolate(places: Vectors, pulls: Memory) -> list[Lanes]:
    """At places from -1 to 1 along each axis."""
    weights, sums = [_lagrange(place) for place in places], [pulls.zeros() for _ in places]
    for point, (*outer, last) in enumerate(itertools.product(*weights)):
        weight = (outer[0] * outer[1] if len(outer) == 2 else outer[0]) * last
        sums = [total + weight * pulls[axis, point] for axis, total in enumerate(sums)]
    return sums


@cache
def distant_kernel(real: np.dtype[Any], dim: int, screened: bool, rough: bool) -> Any:
    lanes, points = lanes_of(real), len(_NODES) ** dim

    @kernel(real, dim, screened, rough)
    def distant(
        part: int,
        parts: int,
        arrays: tuple[Array, ...],
        branches: Array,
        law: Any,
        rule: Any,
        force: Array,
        neighbours: Array,
        lists: Array,
        columns: Array,
    ) -> None:
        records, _, links, cells = arrays
        scale, separation = rule
        queue = lists[0]
        far = lists[1]
        pulls = columns[0]
        places = columns[1]
        for number in range(part * len(branches) // parts, (part + 1) * len(branches) // parts):
            branch, own = branches[number], neighbours[number]
            radius, queue[0], head, tail, fars, nears = cells[branch, RADIUS], 0, 0, 1, 0, 0
            while head < tail and nears < MOST_NEIGHBOURS:
                cell, head = queue[head], head + 1
                gap2 = gap2_to(cells, cell, branch)
                least = separation * radius + 0.5 * cells[cell, RADIUS]
                if gap2 > max(_STRICTNESS * cells[cell, REACH2], least * least):
                    far[fars], fars = cell, fars + 1
                elif links[cell, CHILD] == 0 or cells[cell, RADIUS] <= _SMALL * radius:
                    own[1 + nears], nears = cell, nears + 1
                else:
                    queue[tail], queue[tail + 1] = links[cell, CHILD], links[cell, CHILD] + 1
                    tail += 2
            own[0] = nears
            if head < tail:
                own[0], own[1], fars = 1, 0, 0

            for axis in range(dim):
                low, high = cells[branch, LOW + axis], cells[branch, HIGH + axis]
                for point in range(points):
                    node = _NODES[point >> 2 * (dim - 1 - axis) & 3]
                    pulls[axis, point] = (low + high) / 2 + node * (high - low) / 2
            for first in range(0, points, lanes):
                targets, pull = load_columns(pulls, first, dim), zero_vectors(pulls, dim)
                for i in range(0, fars - 1, 2):
                    pull = pull_of_cells(pull, targets, cells, far, i, 2, law, screened, rough)
                for i in range(fars - fars % 2, fars):
                    pull = pull_of_cells(pull, targets, cells, far, i, 1, law, screened, rough)
                store_columns(pulls, first, pull)

            start, size = links[branch, START], links[branch, STOP] - links[branch, START]
            for axis in range(dim):
                low = cells[branch, LOW + axis]
                side = cells[branch, HIGH + axis] - cells[branch, LOW + axis]
                stretch = 2 / max(np.float64(side), 1e-30)
                for slot in range(size):
                    places[axis, slot] = (records[start + slot, axis] - low) * stretch - 1
            for first in range(0, size, lanes):
                store_columns(places, first, _interpolate(load_columns(places, first, dim), pulls))
            for slot in range(size):
                for axis in range(dim):
                    force[axis, start + slot] = scale * places[axis, slot]

    return distant
