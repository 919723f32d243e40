"""The CUDA kernels of the nested scheme."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...kernels import DeviceArray
from ...problem import Array
from .arrays import ATOMIC_WORK, CudaArrays, fixed_point_unit
from .launcher import blocks_for
from .source import RUN


def _particles(position: DeviceArray, cells: Array, row: int) -> tuple[Any, ...]:
    return (
        position,
        np.int64(position.shape[1]),
        *np.resize(cells, 3).astype(np.int32),
        np.int32(row),
    )


class CudaGridKernels(CudaArrays):
    def deposit(
        self, position: DeviceArray, weight: float, cells: Array, shape: tuple[int, ...]
    ) -> DeviceArray:
        real, (dim, count) = self._problem.real, position.shape
        grid, unit = self.xp.zeros(shape, dtype=np.int64), fixed_point_unit(count)
        if count:
            arguments = *_particles(position, cells, shape[-1]), real.type(unit), grid
            work = ATOMIC_WORK * count * 4**dim
            self._launch.over_blocks("deposit", blocks_for(count, RUN), *arguments, work=work)
        return grid.astype(real) * (1 / unit) * weight

    def sample(
        self, grid: DeviceArray, position: DeviceArray, cells: Array, with_slopes: bool
    ) -> DeviceArray:
        dim, count = position.shape
        out = self.xp.empty((1 + dim * with_slopes, count), dtype=self._problem.real)
        arguments = *_particles(position, cells, grid.shape[-1]), grid, np.int32(out.shape[0]), out
        self._launch.over_blocks("sample", blocks_for(count), *arguments, work=count * 4**dim)
        return out

    def count_up_to(self, rising: DeviceArray, length: int) -> DeviceArray:
        """By a search. CuPy's `bincount` keeps all the bins for each block of threads."""
        return self.xp.searchsorted(rising, self.xp.arange(length, dtype=np.int64), side="right")

    def contract(self, values: DeviceArray, operator: Sequence[DeviceArray]) -> DeviceArray:
        return self._launch.transform(values, [self.xp.ascontiguousarray(m.T) for m in operator])
