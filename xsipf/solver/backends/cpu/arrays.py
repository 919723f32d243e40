"""The CPU kernels that both schemes use: noise, and putting particles in order."""

from __future__ import annotations

import platform
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from ...problem import Array, Variant
from .buffers import lanes_of
from .jit import kernel, traced, zero_vectors
from .lanes import Lanes, Memory
from .noise import normals_of
from .pair_law import Vectors
from .team import Team, count_parts, default_threads

_WORTH_A_THREAD = 20_000  # numbers that a task works on

# Shifts and masks that put one, or two, empty bits between those of a number.
SPREADING = {
    2: [
        0x0000FFFF0000FFFF,
        0x00FF00FF00FF00FF,
        0x0F0F0F0F0F0F0F0F,
        0x3333333333333333,
        0x5555555555555555,
    ],
    3: [
        0x001F00000000FFFF,
        0x001F0000FF0000FF,
        0x100F00F00F00F00F,
        0x10C30C30C30C30C3,
        0x1249249249249249,
    ],
}


def processor_name() -> str:
    from llvmlite.binding import get_host_cpu_name

    return f"{platform.machine()} {get_host_cpu_name()}"


@traced
def _add_normals(
    sums: Vectors, numbers: Memory, first: Lanes, tick: Lanes, seed: Lanes, on_lattice: bool
) -> list[Lanes]:
    drawn = normals_of(
        sums[0], numbers.load(first, count=sums[0].count), tick, seed, len(sums), on_lattice
    )
    return [total + new for total, new in zip(sums, drawn, strict=True)]


@traced
def _store_scaled(out: Memory, first: Lanes, sums: Vectors, scale: Lanes) -> None:
    for axis, total in enumerate(sums):
        out.store(total * scale, axis, first)


@cache
def _kernels(real: np.dtype[Any], dim: int, on_lattice: bool) -> tuple[Any, Any, Any]:
    lanes, masks = lanes_of(real), tuple(SPREADING[dim])

    @kernel(real, dim, on_lattice)
    def normals(
        part: int, parts: int, numbers: Array, clock: Any, scale: float, out: Array
    ) -> None:
        seed, first_tick, ticks = clock
        vectors = (len(numbers) + lanes - 1) // lanes
        for vector in range(part * vectors // parts, (part + 1) * vectors // parts):
            first = min(vector * lanes, len(numbers) - lanes)  # the last overlaps its neighbour
            sums = zero_vectors(out, dim)
            for tick in range(first_tick, first_tick + ticks):
                sums = _add_normals(sums, numbers, first, tick, seed, on_lattice)
            _store_scaled(out, first, sums, scale)

    @kernel(real, dim)
    def curve_keys(
        part: int, parts: int, x: Array, cube: Any, top: int, shift: int, keys: Array
    ) -> None:
        low, scale, count = cube[0], cube[1], len(keys)
        for p in range(np.uint64(part * count // parts), np.uint64((part + 1) * count // parts)):
            key = np.int64(0)
            for axis in range(dim):
                along = (x[axis, p] - low) * scale
                bits = np.int64(np.int32(min(along, cube[2]) if along > 0 else low - low)) & top
                bits = (bits | bits << 16 * (dim - 1)) & masks[0]
                bits = (bits | bits << 8 * (dim - 1)) & masks[1]
                bits = (bits | bits << 4 * (dim - 1)) & masks[2]
                bits = (bits | bits << 2 * (dim - 1)) & masks[3]
                key = key << 1 | (bits | bits << dim - 1) & masks[4]
            keys[p] = key << shift | np.int64(p)

    @kernel(real)
    def pick(part: int, parts: int, columns: Array, chosen: Array, out: Array) -> None:
        count = len(chosen)
        for row in range(len(columns)):
            source, target = columns[row], out[row]
            for p in range(
                np.uint64(part * count // parts), np.uint64((part + 1) * count // parts)
            ):
                target[p] = source[np.uint64(chosen[p])]

    return normals, curve_keys, pick


class CpuArrays:
    backend = "cpu"
    xp = np
    dense_nodes = 640  # measured

    def __init__(self, variant: Variant, threads: int | None = None) -> None:
        self.device, self.threads = processor_name(), threads or default_threads()
        self._variant, self._team = variant, Team(self.threads)
        self._normals, self._curve_keys, self._pick = _kernels(
            variant.real, variant.dim, variant.is_paired
        )

    def to_device(self, array: Array) -> Array:
        return np.ascontiguousarray(array)

    def to_host(self, array: Array) -> Array:
        return array

    def side_by_side(self, tasks: Sequence[Callable[[], Any]], size: int) -> list[Any]:
        """Each fills the others' serial stretches, and then helps with their kernels."""
        if size < _WORTH_A_THREAD or self.threads == 1:
            return [task() for task in tasks]
        results, errors = [None] * len(tasks), np.geterr()

        def work(part: int, parts: int) -> None:
            with np.errstate(**errors):  # each thread has its own
                results[part] = tasks[part]()

        self._team.run(work, len(tasks))
        return results

    def rfft(self, rows: Array) -> Array:
        from scipy.fft import rfft

        return np.asarray(rfft(rows, workers=self.threads))

    def irfft(self, rows: Array, length: int) -> Array:
        from scipy.fft import irfft

        return np.asarray(irfft(rows, length, norm="forward", workers=self.threads))

    def normals(self, numbers: Array, tick: int, ticks: int, scale: float) -> Array:
        variant, count = self._variant, len(numbers)
        if count < lanes_of(variant.real):
            numbers = np.resize(numbers, lanes_of(variant.real))
        out = np.empty((variant.dim, len(numbers)), variant.real)
        clock = (variant.seed, tick, ticks)
        parts = count_parts(count, 12_000)
        self._team.run(self._normals, parts, numbers, clock, variant.real.type(scale), out)
        return out[:, :count]

    def curve_keys(self, position: Array, low: float, scale: float, top: int, shift: int) -> Array:
        keys, real = np.empty(position.shape[1], np.int64), self._variant.real.type
        arguments = position, (real(low), real(scale), real(top)), top, shift, keys
        self._team.run(self._curve_keys, count_parts(len(keys), 30_000), *arguments)
        return keys

    def pick(self, columns: Array, chosen: Array) -> Array:
        out = np.empty((len(columns), len(chosen)), columns.dtype)
        self._team.run(self._pick, count_parts(out.size, 100_000), columns, chosen, out)
        return out
