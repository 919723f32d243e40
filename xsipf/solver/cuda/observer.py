"""The monitors on the device. Rows wait there until they are collected."""

from __future__ import annotations

import numpy as np

from .. import monitors
from ..kernels import DeviceArray
from ..problem import Array, Problem
from ..series import search_matrix
from .launcher import Launcher, blocks_for
from .source import BLOCK

BATCH = 64
_PARTIALS = 6


class Observer:
    def __init__(self, problem: Problem, launch: Launcher) -> None:
        self._problem, self._launch, cupy = problem, launch, launch.cupy
        self._cells, self._radii = monitors.core_search(problem)
        self._blocks = min(blocks_for(problem.particles), 512)
        self._rows = cupy.zeros((BATCH, monitors.row_length(problem.modes)), dtype=np.float64)
        self._queued = 0
        self._partial = cupy.empty((self._blocks, _PARTIALS), dtype=np.float64)
        self._candidates = cupy.empty(BLOCK, dtype=np.float64), cupy.empty(BLOCK, dtype=np.int64)
        self._bases = cupy.empty((monitors.CANDIDATES, 9, problem.modes + 1), dtype=problem.real)
        self._searches = {}
        for cut in monitors.resolutions(problem.modes):
            dropped = problem.modes // 2 - cut // 2
            matrix = np.pad(search_matrix(cut), [(dropped, dropped), (0, 0)])
            self._searches[cut] = cupy.asarray(matrix.astype(problem.real))

    def observe(self, position: DeviceArray, field: DeviceArray, drift: DeviceArray) -> None:
        row = self._rows[self._queued]
        self._queued += 1
        self._count(row, position, field, drift)
        self._find_peaks(row, field)

    def _count(
        self, row: DeviceArray, x: DeviceArray, field: DeviceArray, drift: DeviceArray
    ) -> None:
        problem, launch, partial = self._problem, self._launch, self._partial
        count, cells = np.int64(problem.particles), np.int32(self._cells)
        counts = launch.cupy.zeros(self._cells**problem.dim, dtype=np.uint32)
        fullest = launch.cupy.zeros(1, dtype=np.uint64)
        scales = np.float64(monitors.wall_distance(problem)), np.float64(self._cells / problem.box)
        launch(
            "particle_sums", self._blocks, x, drift, count, *scales, cells, counts, fullest, partial
        )
        blocks, box, mean_mode = np.int32(self._blocks), np.float64(problem.box), field.size // 2
        launch(
            "begin_row", 1, partial, blocks, fullest, cells, box, field, np.int64(mean_mode), row
        )
        for radius in self._radii:
            launch("ball_sums", self._blocks, x, count, row, problem.real.type(radius**2), partial)
            launch("recentre", 1, partial, blocks, row)

    def _find_peaks(self, row: DeviceArray, field: DeviceArray) -> None:
        problem, launch = self._problem, self._launch
        series = field.astype(problem.real)
        series[problem.mean_mode] = 0  # the kernels add it in double precision
        for index, (cut, matrix) in enumerate(self._searches.items()):
            grid, points = launch.transform(series, matrix), np.int32(matrix.shape[1])
            launch(
                "peak_candidates", BLOCK, grid, np.int64(grid.size), points, row, *self._candidates
            )
            sizes = np.int32(problem.modes + 1), np.int32(cut // 2 * 2 + 1), points
            slot = np.int32(monitors.PEAKS + index * monitors.CANDIDATES)
            arguments = series, *sizes, *self._candidates, self._bases, row, slot
            launch("climb_peak", monitors.CANDIDATES, *arguments)

    def collect(self) -> Array:
        queued, self._queued = self._queued, 0
        if not queued:
            return np.empty((0, self._rows.shape[1]))
        return np.asarray(self._launch.cupy.asnumpy(self._rows[:queued]))
