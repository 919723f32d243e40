"""The monitors on the device. Rows wait there until they are collected."""

from __future__ import annotations

import numpy as np

from ...kernels import Arrays, DeviceArray
from ...numerics import fourier
from ...numerics.series import search_points, truncate
from ...paper import monitors
from ...problem import Array, Problem
from .launcher import Launcher, blocks_for
from .source import BLOCK

BATCH = 64
_PARTIALS = 6
_CLIMBER, _EXPANSION = 11, 10  # doubles in the structs of peaks.cu
_NEWTON_STEPS, _MOST_SHARES = 12, 64


class Observer:
    def __init__(self, problem: Problem, launch: Launcher, arrays: Arrays) -> None:
        self._problem, self._launch, self._arrays, cupy = problem, launch, arrays, launch.cupy
        self._cells, self._radii = monitors.core_search(problem)
        self._blocks = min(blocks_for(problem.particles), 512)
        self._rows = cupy.zeros((BATCH, monitors.row_length(problem.modes)), dtype=np.float64)
        self._queued = 0
        self._partial = cupy.empty((self._blocks, _PARTIALS), dtype=np.float64)
        self._candidates = cupy.empty(BLOCK, dtype=np.float64), cupy.empty(BLOCK, dtype=np.int64)
        self._cuts = monitors.resolutions(problem.modes)
        self._searches = [
            fourier.FourierAxis(arrays, search_points(cut), 0, np.ones(cut // 2 + 1, problem.real))
            for cut in self._cuts
        ]
        climbers, side = len(self._cuts) * monitors.CANDIDATES, problem.modes + 1
        self._climbs = min(blocks_for(side ** (problem.dim - 1)), _MOST_SHARES), climbers
        self._climbers = cupy.empty((climbers, _CLIMBER), dtype=np.float64)
        self._bases = cupy.empty((*self._climbs, 9, side), dtype=problem.real)
        self._shares = cupy.empty((*self._climbs, _EXPANSION), dtype=np.float64)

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
        scales = np.float64(problem.wall_distance), np.float64(self._cells / problem.box)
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
        for index, (cut, axis) in enumerate(zip(self._cuts, self._searches, strict=True)):
            shape, points = (search_points(cut),) * problem.dim, np.int32(search_points(cut))
            grid = fourier.synthesise(
                self._arrays, truncate(series, cut), [axis] * problem.dim, shape
            )
            launch(
                "peak_candidates", BLOCK, grid, np.int64(grid.size), points, row, *self._candidates
            )
            own = self._climbers[index * monitors.CANDIDATES :]
            launch("begin_climbs", 1, np.int32(cut // 2 * 2 + 1), points, *self._candidates, own)
        shares, climbers = map(np.int32, self._climbs)
        for _ in range(_NEWTON_STEPS):
            arguments = (
                series,
                np.int32(problem.modes + 1),
                self._climbers,
                self._bases,
                self._shares,
            )
            launch("expand_peaks", self._climbs, *arguments)
            launch("climb_peak", 1, climbers, shares, self._shares, self._climbers, row)

    def collect(self) -> Array:
        queued, self._queued = self._queued, 0
        if not queued:
            return np.empty((0, self._rows.shape[1]))
        return np.asarray(self._launch.cupy.asnumpy(self._rows[:queued]))
