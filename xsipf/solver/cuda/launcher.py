"""Compiling the kernels and launching them.

CuPy passes a Python number as a 64-bit value and an array as a bare pointer, whatever the kernel
expects. So every scalar here is a NumPy scalar of the parameter's type, and every array contiguous.
"""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from ..kernels import DeviceArray
from ..problem import Problem
from ..window import Window
from . import device
from .source import BLOCK, OPTIONS, TILE, source


def blocks_for(count: int, size: int = BLOCK) -> int:
    return -(-count // size)


class Launcher:
    def __init__(self, problem: Problem, window: Window) -> None:
        self.cupy, self._real = device.cupy(), problem.real
        code = source(problem.dim, problem.real == np.float32, window.width, window.terms)
        self._function = cache(self.cupy.RawModule(code=code, options=OPTIONS).get_function)

    def __call__(self, name: str, grid: int | tuple[int, int], *arguments: Any) -> None:
        self._function(name)(grid if isinstance(grid, tuple) else (grid,), (BLOCK,), arguments)

    def transform(self, values: DeviceArray, matrix: DeviceArray) -> DeviceArray:
        """Apply an (old length, new length) matrix along every axis."""
        depth, columns = matrix.shape
        for _ in range(values.ndim):
            rows = values.size // depth
            out = self.cupy.empty((*values.shape[1:], columns), dtype=self._real)
            grid = blocks_for(rows, TILE), blocks_for(columns, TILE)
            sizes = np.int32(depth), np.int64(rows), np.int32(columns)
            self._function("contract")(grid, (TILE, TILE), (values, matrix, *sizes, out))
            values = out
        return values
