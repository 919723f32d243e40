"""Copying particles into a new order, and drawing them in proportion to their shares."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from ...kernels import Batch
from ...numerics.pairing import number_bits
from ...problem import Array
from .jit import kernel, traced
from .lanes import Lanes, Memory
from .pair_law import Vectors
from .team import Team, count_parts


@traced
def _copy(source: Memory, column: Lanes, out: Memory, slot: Lanes, rows: int) -> None:
    for row, value in enumerate([source[row, column] for row in range(rows)]):
        out.store(value, row, slot)


@traced
def _to_other_cells(
    out: Memory, slot: Lanes, scale: Lanes, shift: Vectors, periods: Vectors
) -> None:
    for axis, (along, period) in enumerate(zip(shift, periods, strict=True)):
        place = out[axis, slot] * scale + along
        wrapped = place - (place / period).apply("floor") * period
        out.store(wrapped.where(period > 0, place), axis, slot)


@cache
def _gather_kernel(real: np.dtype[Any], rows: int, dim: int) -> Any:
    @kernel(real, rows, dim)
    def gather(part: int, parts: int, batch: Any, mask: int, out: Array, start: int) -> None:
        columns, keys, first, size, count, offset, scale, shift, period = batch
        for slot in range(part * count // parts, (part + 1) * count // parts):
            drawn = slot if size == count else min(int((slot + offset) * size / count), size - 1)
            column = keys[np.uint64(first + drawn)] & mask if len(keys) else first + drawn
            _copy(columns, column, out, start + slot, rows)
            if scale != 1:
                _to_other_cells(out, start + slot, scale, shift[:dim], period[:dim])

    return gather


def gather(batches: Sequence[Batch], out: Array, dim: int, team: Team) -> None:
    copy, start = _gather_kernel(out.dtype, len(out), dim), 0
    for batch in batches:
        mask, parts = 2 ** number_bits(batch.columns.shape[1]) - 1, count_parts(batch.count, 16_000)
        team.run(copy, parts, tuple(batch), mask, out, start)
        start += batch.count


@kernel()
def draw(shares: Array, unit: float, count: int, offset: float) -> Array:
    """The shares count in whole multiples of 1 / `unit`, as they do on a GPU."""
    total = 0
    for share in shares:
        total += int(share * unit)
    chosen, scale = np.empty(count + 2, np.int64), count / total
    running = done = 0
    for index in range(len(shares)):
        running += int(shares[index] * unit)
        stop = min(int(running * scale + (1 - offset)), count)
        # Nearly all are drawn at most twice. Writing both spares a branch that chance decides.
        chosen[np.uint64(done)] = chosen[np.uint64(done + 1)] = index
        for slot in range(done + 2, stop):
            chosen[slot] = index
        done = stop
    for slot in range(done, count):
        chosen[slot] = len(shares) - 1
    return chosen[:count]
