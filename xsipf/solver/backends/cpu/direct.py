"""The pair sum over all pairs, each visited once."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from ...problem import Array, Problem
from .buffers import aligned_empty, lanes_of, round_up
from .jit import kernel, traced, zero_vectors
from .lanes import Lanes, Memory, dot, join, lane_numbers, split
from .pair_law import Vectors, law_of, strength
from .team import Team, count_parts

_ROWS = 4  # particles that meet each vector of partners while it is in registers
_PANEL = 1024  # partners, with their sums, that fit in the first-level cache


@traced
def _meet(
    own: Vectors,
    x: Memory,
    force: Memory,
    row: Lanes,
    column: Lanes,
    count: Lanes,
    law: Vectors,
    screened: bool,
    masked: bool,
) -> list[Lanes]:
    """Particles from `row` meet those from `column`; `masked` keeps row < column < count."""
    axes = range(len(own) // _ROWS)
    partners = [x.load(axis, column) for axis in axes]
    reactions = [force.load(axis, column) for axis in axes]
    sums = list(own)
    gaps = [[partners[axis] - x[axis, row + offset] for axis in axes] for offset in range(_ROWS)]
    r2 = join([dot(gap, gap) for gap in gaps]).at_least(law[1])
    weights = split(strength(r2, law[0], len(axes), screened, False), x.full_width)
    for offset, (gap, weight) in enumerate(zip(gaps, weights, strict=True)):
        if masked:
            partner = lane_numbers(weight) + column
            weight = weight.where(partner > row + offset, 0).where(partner < count, 0)
        for axis in axes:
            slot = offset * len(axes) + axis
            sums[slot] = sums[slot].plus_product(weight, gap[axis])
            reactions[axis] = reactions[axis].plus_product(-weight, gap[axis])
    for axis in axes:
        force.store(reactions[axis], axis, column)
    return sums


@traced
def _bank(own: Vectors, force: Memory, row: Lanes) -> None:
    for slot, vector in enumerate(own):
        offset, axis = divmod(slot, len(own) // _ROWS)
        force.store(force[axis, row + offset] + vector.total(), axis, row + offset)


@cache
def _kernel(real: np.dtype[Any], dim: int, screened: bool) -> Any:
    lanes, slots = lanes_of(real), _ROWS * dim

    @kernel(real, dim, screened)
    def direct(part: int, parts: int, x: Array, count: int, law: Any, forces: Array) -> None:
        force = forces[part]
        force[:] = 0
        for panel in range(0, count, _PANEL):
            end = min(panel + _PANEL, count)
            for row in range(part * _ROWS, end, parts * _ROWS):
                own = zero_vectors(x, slots)
                for column in range(max(panel, row // lanes * lanes), end, lanes):
                    if column <= row or column + lanes > count:
                        own = _meet(own, x, force, row, column, count, law, screened, True)
                    else:
                        own = _meet(own, x, force, row, column, count, law, screened, False)
                _bank(own, force, row)

    return direct


class DirectSum:
    def __init__(self, problem: Problem, team: Team) -> None:
        self._problem, self._team = problem, team
        self._kernel = _kernel(problem.real, problem.dim, problem.screening > 0)
        # Each part keeps its own sums. Up to 8 threads share the same parts, and so the same bits.
        self._parts = count_parts(problem.particles**2, 400_000, most=max(8, team.threads))
        shape = problem.dim, round_up(problem.particles, 16)
        self._padded = aligned_empty(shape, problem.real)
        self._padded[:] = 0
        self._forces = aligned_empty((self._parts, *shape), problem.real)

    def __call__(self, position: Array, step: int) -> Array:
        problem, count = self._problem, self._problem.particles
        self._padded[:, :count] = position
        self._team.run(
            self._kernel, self._parts, self._padded, count, law_of(problem), self._forces
        )
        return self._forces.sum(axis=0)[:, :count] * problem.pair_scale
