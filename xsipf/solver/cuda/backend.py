"""The CUDA kernels behind the interface of `solver.kernels`."""

from __future__ import annotations

import numpy as np

from ..kernels import DeviceArray
from ..problem import Array, Problem
from ..shuffle import half_bits, round_keys
from ..window import Window
from . import device
from .launcher import Launcher, blocks_for
from .observer import BATCH, Observer

_BUSY_BLOCKS = 2048  # enough for every multiprocessor of a large device, several times over
_ATOMIC_WORK, _NOISE_WORK = 100, 10  # in pair forces: a contended atomic, and a particle's noise


class CudaKernels:
    backend = "cuda"
    threads = 1
    monitor_batch = BATCH

    def __init__(self, problem: Problem) -> None:
        self.device = device.name(device.current())
        self._problem, self._cupy, real = problem, device.cupy(), problem.real.type
        window = Window.of(problem)
        self._launch = Launcher(problem, window)
        self._observer = Observer(problem, self._launch)
        self._count, self._blocks = np.int64(problem.particles), blocks_for(problem.particles)
        self._law = real(problem.screening), real(problem.least_distance**2)
        self._touches = problem.particles * window.width**problem.dim
        self._grid_shape = (window.nodes,) * problem.dim
        self._window = (
            real(1 / window.spacing),
            np.int32(window.nodes),
            self.to_device(window.table),
        )
        self._unit = 2.0 ** (58 - problem.particles.bit_length())  # no node can overflow
        matrix = window.columns(0, window.nodes)
        self._synthesis, self._analysis = self.to_device(matrix), self.to_device(matrix.T)
        self._failed = self._cupy.zeros(1, dtype=np.int64)

    def to_device(self, array: Array) -> DeviceArray:
        return self._cupy.asarray(np.ascontiguousarray(array))

    def to_host(self, array: DeviceArray) -> Array:
        return np.asarray(self._cupy.asnumpy(array))

    def _empty_vectors(self) -> DeviceArray:
        problem = self._problem
        return self._cupy.empty((problem.dim, problem.particles), dtype=problem.real)

    def pair_sum(self, position: DeviceArray, step: int) -> DeviceArray:
        problem, launch, count = self._problem, self._launch, self._count
        force, scale = self._empty_vectors(), problem.real.type(problem.pair_scale)
        if problem.method == "batch":
            members = self._cupy.empty(problem.particles, dtype=np.int32)
            keys = round_keys(problem.seed, step).astype(np.uint32)
            half = np.int32(half_bits(problem.particles))
            launch("shuffle", self._blocks, count, half, *keys, members)
            grid = problem.batches, blocks_for(blocks_for(problem.particles, problem.batches))
            force = self._cupy.zeros(force.shape, dtype=problem.real)
            batched = position, count, members, *self._law, scale, force
            work = problem.particles**2 / problem.batches
            launch.over_partners("batch_pull", grid, *batched, work=work)
            return force
        splits = min(self._blocks, blocks_for(_BUSY_BLOCKS, self._blocks))
        shares = self._cupy.zeros((splits, *force.shape), dtype=problem.real)
        arguments = position, count, *self._law, shares
        launch.over_partners(
            "pair_shares", (self._blocks, splits), *arguments, work=problem.particles**2
        )
        sizes = np.int32(splits), np.int64(force.size)
        launch("add_shares", blocks_for(force.size), shares, *sizes, scale, force)
        return force

    def to_modes(self, position: DeviceArray) -> DeviceArray:
        problem = self._problem
        grid = self._cupy.zeros(self._grid_shape, dtype=np.int64)
        blocks = blocks_for(problem.particles * Window.of(problem).width)
        unit = problem.real.type(self._unit)
        arguments = position, self._count, *self._window, unit, grid
        self._launch.over_blocks("spread", blocks, *arguments, work=_ATOMIC_WORK * self._touches)
        return self._launch.transform(grid.astype(problem.real), self._analysis) * (1 / self._unit)

    def gradient(self, coefficients: DeviceArray, position: DeviceArray) -> DeviceArray:
        modes = coefficients.astype(self._problem.real)
        modes[self._problem.mean_mode] = 0  # it has no gradient, and may dwarf the rest
        grid, gradient = self._launch.transform(modes, self._synthesis), self._empty_vectors()
        arguments = position, self._count, *self._window, grid, gradient
        self._launch.over_blocks("gather", self._blocks, *arguments, work=self._touches)
        return gradient

    def move(self, position: DeviceArray, drift: DeviceArray, step: int) -> DeviceArray:
        problem, moved = self._problem, self._empty_vectors()
        clock = np.int64(problem.seed), np.int64(step), np.int32(problem.noise_substeps)
        arguments = position, drift, self._count, *clock, *problem.move_scales, moved, self._failed
        work = _NOISE_WORK * problem.particles * problem.noise_substeps
        self._launch.over_blocks("move", self._blocks, *arguments, work=work)
        return moved

    def observe(self, position: DeviceArray, field: DeviceArray, drift: DeviceArray) -> None:
        self._observer.observe(position, field, drift)

    def collect(self) -> tuple[Array, int]:
        return self._observer.collect(), int(self.to_host(self._failed)[0])
