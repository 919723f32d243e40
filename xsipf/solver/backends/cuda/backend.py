"""The CUDA kernels behind the interface of `solver.kernels`."""

from __future__ import annotations

import numpy as np

from ...kernels import DeviceArray
from ...numerics import fourier
from ...numerics.pairing import curve_order
from ...numerics.shuffle import half_bits, round_keys
from ...numerics.window import Window
from ...problem import Array, Problem
from .arrays import ATOMIC_WORK, NOISE_WORK, CudaArrays, fixed_point_unit
from .launcher import blocks_for
from .observer import BATCH, Observer
from .source import FOR_THE_PAPER, RUN, source

_BUSY_BLOCKS = 2048  # enough for every multiprocessor of a large device, several times over


class CudaKernels(CudaArrays):
    monitor_batch = BATCH

    def __init__(self, problem: Problem) -> None:
        window, real = Window.of(problem), problem.real.type
        code = source(problem.dim, real is np.float32, FOR_THE_PAPER, window.width, window.terms)
        super().__init__(problem, code)
        self._problem = problem
        self._observer = Observer(problem, self._launch, self)
        self._count, self._blocks = np.int64(problem.particles), blocks_for(problem.particles)
        self._law = real(problem.screening), real(problem.least_distance**2)
        self._touches = problem.particles * window.width**problem.dim
        self._grid_shape = (window.nodes,) * problem.dim
        self._window = (
            real(1 / window.spacing),
            np.int32(window.nodes),
            self.to_device(window.table),
        )
        self._axes = [window.fourier_axis(self, 0)] * problem.dim
        self._failed = self.xp.zeros(1, dtype=np.int64)
        self._sorted: tuple[DeviceArray, DeviceArray] = None, None

    def _in_order(self, position: DeviceArray) -> tuple[DeviceArray, DeviceArray]:
        if self._sorted[0] is not position:
            box = self._problem.box
            self._sorted = position, curve_order(self, position, -box / 2, box)
        return self._sorted

    def _empty_vectors(self) -> DeviceArray:
        problem = self._problem
        return self.xp.empty((problem.dim, problem.particles), dtype=problem.real)

    def pair_sum(self, position: DeviceArray, step: int) -> DeviceArray:
        problem, launch, count = self._problem, self._launch, self._count
        force, scale = self._empty_vectors(), problem.real.type(problem.pair_scale)
        if problem.method == "batch":
            members = self.xp.empty(problem.particles, dtype=np.int32)
            keys = round_keys(problem.seed, step).astype(np.uint32)
            half = np.int32(half_bits(problem.particles))
            launch("shuffle", self._blocks, count, half, *keys, members)
            grid = problem.batches, blocks_for(blocks_for(problem.particles, problem.batches))
            force = self.xp.zeros(force.shape, dtype=problem.real)
            batched = position, count, members, *self._law, scale, force
            work = problem.particles**2 / problem.batches
            launch.over_partners("batch_pull", grid, *batched, work=work)
            return force
        splits = min(self._blocks, blocks_for(_BUSY_BLOCKS, self._blocks))
        shares = self.xp.zeros((splits, *force.shape), dtype=problem.real)
        arguments = position, count, *self._law, shares
        launch.over_partners(
            "pair_shares", (self._blocks, splits), *arguments, work=problem.particles**2
        )
        sizes = np.int32(splits), np.int64(force.size)
        launch("add_shares", blocks_for(force.size), shares, *sizes, scale, force)
        return force

    def to_modes(self, position: DeviceArray) -> DeviceArray:
        real, count = self._problem.real, self._problem.particles
        grid, unit = self.xp.zeros(self._grid_shape, dtype=np.int64), fixed_point_unit(count)
        arguments = *self._in_order(position), self._count, *self._window, real.type(unit), grid
        work = ATOMIC_WORK * self._touches
        self._launch.over_blocks("spread", blocks_for(count, RUN), *arguments, work=work)
        return self.xp.ascontiguousarray(fourier.analyse(self, grid.astype(real), self._axes)) * (
            1 / unit
        )

    def gradient(self, coefficients: DeviceArray, position: DeviceArray) -> DeviceArray:
        modes = coefficients.astype(self._problem.real)
        modes[self._problem.mean_mode] = 0  # it has no gradient, and may dwarf the rest
        grid = fourier.synthesise(self, modes, self._axes, self._grid_shape)
        gradient = self._empty_vectors()
        arguments = *self._in_order(position), self._count, *self._window, grid, gradient
        self._launch.over_blocks("gather", self._blocks, *arguments, work=self._touches)
        return gradient

    def move(self, position: DeviceArray, drift: DeviceArray, step: int) -> DeviceArray:
        problem, moved = self._problem, self._empty_vectors()
        clock = np.int64(problem.seed), np.int64(step), np.int32(problem.ticks_in_move)
        arguments = position, drift, self._count, *clock, *problem.move_scales, moved, self._failed
        work = NOISE_WORK * problem.particles * problem.noise_substeps
        self._launch.over_blocks("move", self._blocks, *arguments, work=work)
        return moved

    def observe(self, position: DeviceArray, field: DeviceArray, drift: DeviceArray) -> None:
        self._observer.observe(position, field, drift)

    def collect(self) -> tuple[Array, int]:
        return self._observer.collect(), int(self.to_host(self._failed)[0])
