"""Random batches: each step, particles meet only those in the same batch of a fresh shuffle."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from ...numerics.shuffle import ROUNDS, half_bits, round_keys
from ...problem import Array, Problem
from .buffers import lanes_of, round_up
from .jit import kernel, load_columns, store_columns, zero_vectors
from .pair_law import law_of, pull_of_rows
from .team import Team, count_parts


@cache
def _kernel(real: np.dtype[Any], dim: int, screened: bool) -> Any:
    lanes = lanes_of(real)

    @kernel(real, dim, screened)
    def batch(
        part: int,
        parts: int,
        x: Array,
        shuffle: tuple[int, int, Array],
        law: Any,
        scale: float,
        force: Array,
        scratch: tuple[Array, Array, Array],
    ) -> None:
        batches, half, keys = shuffle
        members, records, columns = scratch[0][part], scratch[1][part], scratch[2][part]
        count, mask = x.shape[1], (1 << half) - 1
        for number in range(part * batches // parts, (part + 1) * batches // parts):
            start = number * count // batches
            size = (number + 1) * count // batches - start
            for slot in range(size):
                index = start + slot
                while True:
                    left, right = index >> half, index & mask
                    for turn in range(ROUNDS):
                        mixed = (right + keys[turn]) * 0x7FEB352D & 0xFFFFFFFF
                        mixed = (mixed ^ mixed >> 15) * 0x2C1B3C6D & 0xFFFFFFFF
                        left, right = right, (left + (mixed >> 32 - half)) & mask
                    index = left << half | right
                    if index < count:
                        break
                members[slot] = index
            for slot in range(size):
                for axis in range(dim):
                    records[slot, axis] = columns[axis, slot] = x[axis, members[slot]]
            for first in range(0, size, lanes):
                targets, pull = load_columns(columns, first, dim), zero_vectors(x, dim)
                for row in range(0, size - 3, 4):
                    pull = pull_of_rows(pull, targets, records, row, 4, law, screened, False)
                for row in range(size - size % 4, size):
                    pull = pull_of_rows(pull, targets, records, row, 1, law, screened, False)
                store_columns(columns, first, pull)
            weight = scale * (count - 1) / max(size - 1, 1)
            for slot in range(size):
                for axis in range(dim):
                    force[axis, members[slot]] = weight * columns[axis, slot]

    return batch


class BatchSum:
    def __init__(self, problem: Problem, team: Team) -> None:
        self._problem, self._team = problem, team
        self._kernel = _kernel(problem.real, problem.dim, problem.screening > 0)
        self._parts = count_parts(problem.particles * problem.batch_size, 300_000)
        self._parts = min(self._parts, problem.batches)
        room = round_up(problem.particles // problem.batches + 1, 16)
        self._scratch = (
            np.zeros((self._parts, room), np.int32),
            np.zeros((self._parts, room, 4), problem.real),
            np.zeros((self._parts, problem.dim, room), problem.real),
        )

    def __call__(self, position: Array, step: int) -> Array:
        problem = self._problem
        shuffle = problem.batches, half_bits(problem.particles), round_keys(problem.seed, step)
        force = np.empty_like(position)
        arguments = position, shuffle, law_of(problem), problem.pair_scale, force, self._scratch
        self._team.run(self._kernel, self._parts, *arguments)
        return force
