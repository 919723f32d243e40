"""The CUDA kernels that both schemes use: noise, putting particles in order, and cuFFT."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...kernels import DeviceArray
from ...problem import Array, Variant
from . import device
from .launcher import Launcher, blocks_for

ATOMIC_WORK, NOISE_WORK = 100, 10  # in pair forces: a contended atomic, and a particle's noise


def fixed_point_unit(particles: int) -> float:
    """What a whole particle adds to a grid of integers, so that no node can overflow."""
    return 2.0 ** (58 - particles.bit_length())


class CudaArrays:
    backend = "cuda"
    threads = 1
    dense_nodes = 128  # by operation counts, not timings; finer boxes of a zoom in 3D stay below it

    def __init__(self, variant: Variant, code: str) -> None:
        self.device, self.xp = device.name(device.current()), device.cupy()
        self._variant, self._launch = variant, Launcher(variant, code)

    def to_device(self, array: Array) -> DeviceArray:
        return self.xp.asarray(np.ascontiguousarray(array))

    def to_host(self, array: DeviceArray) -> Array:
        return np.asarray(self.xp.asnumpy(array))

    def side_by_side(self, tasks: Sequence[Callable[[], Any]], size: int) -> list[Any]:
        return [task() for task in tasks]

    def rfft(self, rows: DeviceArray) -> DeviceArray:
        return self.xp.fft.rfft(rows)

    def irfft(self, rows: DeviceArray, length: int) -> DeviceArray:
        return self.xp.fft.irfft(rows, n=length, norm="forward")

    def normals(self, numbers: DeviceArray, tick: int, ticks: int, scale: float) -> DeviceArray:
        variant, count = self._variant, numbers.size
        out = self.xp.empty((variant.dim, count), dtype=variant.real)
        clock = np.int64(variant.seed), np.int64(tick), np.int32(ticks), np.int32(variant.is_paired)
        arguments = numbers, np.int64(count), *clock, variant.real.type(scale), out
        work = NOISE_WORK * count * ticks
        self._launch.over_blocks("normals", blocks_for(count), *arguments, work=work)
        return out

    def curve_keys(
        self, position: DeviceArray, low: float, scale: float, top: int, shift: int
    ) -> DeviceArray:
        count, real = position.shape[1], self._variant.real.type
        keys, cube = self.xp.empty(count, dtype=np.int64), (real(low), real(scale), np.int32(top))
        arguments = position, np.int64(count), *cube, np.int32(shift), keys
        self._launch("curve_keys", blocks_for(count), *arguments)
        return keys

    def pick(self, columns: DeviceArray, chosen: DeviceArray) -> DeviceArray:
        return columns.take(chosen, axis=1)
