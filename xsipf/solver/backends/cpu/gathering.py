"""Copying particles into a new order, and drawing them in proportion to their shares."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from numba.extending import register_jitable

from ...kernels import Batch
from ...numerics.pairing import number_bits
from ...problem import Array
from .jit import kernel, traced
from .lanes import Lanes, Memory
from .pair_law import Vectors
from .team import Team, count_parts

# Rows whose length is a multiple of this meet in the same sets of the cache. Copying a block of
# particles a row at a time is then up to 12 times quicker, and otherwise up to a third slower.
_CLASHING_LENGTH, _BLOCK = 512, 512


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


@register_jitable
def _drawn_for(slot: int, size: int, count: int, offset: float) -> int:
    return slot if size == count else min(int((slot + offset) * size / count), size - 1)


@cache
def _gather_kernel(real: np.dtype[Any], rows: int, dim: int) -> Any:
    @kernel(real, rows, dim)
    def gather(part: int, parts: int, batch: Any, mask: int, out: Array, start: int) -> None:
        columns, keys, first, size, count, offset, scale, shift, period = batch
        low, high = part * count // parts, (part + 1) * count // parts
        if columns.shape[1] % _CLASHING_LENGTH and out.shape[1] % _CLASHING_LENGTH:
            for slot in range(low, high):
                drawn = first + _drawn_for(slot, size, count, offset)
                column = keys[np.uint64(drawn)] & mask if len(keys) else drawn
                _copy(columns, column, out, start + slot, rows)
        else:
            chosen = np.empty(_BLOCK, np.uint32)
            for block in range(low, high, _BLOCK):
                length = min(_BLOCK, high - block)
                for index in range(length):
                    drawn = first + _drawn_for(block + index, size, count, offset)
                    chosen[index] = keys[np.uint64(drawn)] & mask if len(keys) else drawn
                for row in range(rows):
                    source, target = columns[row], out[row, start + block :]
                    for index in range(length):
                        target[index] = source[chosen[index]]
        if scale != 1:
            for slot in range(start + low, start + high):
                _to_other_cells(out, slot, scale, shift[:dim], period[:dim])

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
