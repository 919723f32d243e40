"""Particles to modes and back: a non-uniform transform on the occupied patch of the fine grid."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...kernels import Arrays
from ...numerics import fourier
from ...numerics.window import Window
from ...problem import Array, Problem
from . import matrices, spreading
from .buffers import aligned_empty, round_up
from .lanes import next_power_of_two
from .team import Team, count_parts

_CACHED_NODES = 2**16  # a quarter of a usual second-level cache


class Transform:
    def __init__(self, problem: Problem, team: Team, arrays: Arrays) -> None:
        self._problem, self._team, self._arrays = problem, team, arrays
        self._window = window = Window.of(problem)
        self._kernels = spreading.kernels(problem.real, problem.dim, window.width, window.terms)
        self._records = np.zeros((problem.particles, 4), problem.real)
        self._gradients = np.empty((round_up(problem.particles, 16), 4), problem.real)
        self._unsorted = np.arange(problem.particles, dtype=np.int32)
        self._sorted = np.empty_like(self._unsorted)
        self._parts = count_parts(problem.particles * window.width**2, 120_000, most=16)
        self._loaded: Array | None = None

    def _load(self, position: Array) -> None:
        if position is self._loaded:
            return
        window, team = self._window, self._team
        scale = position.dtype.type(1 / window.spacing)
        parts, dim = count_parts(len(self._records), 30_000, most=8), len(position)
        extents = np.empty((parts, 2 * dim), position.dtype)
        team.run(self._kernels.load, parts, position, scale, self._records, extents)
        low = np.floor(extents[:, :dim].min(axis=0)).astype(np.int64)
        high = np.floor(extents[:, dim:].max(axis=0)).astype(np.int64)
        self._corner = tuple(low.tolist())
        self._nodes = (high - low + window.width).tolist()
        # A row is read and written in whole vectors, which reach past the window's last node.
        overhang = next_power_of_two(window.width) - window.width
        self._shape = (*self._nodes[:-1], round_up(self._nodes[-1] + overhang, 16))
        self._loaded = position
        # Each part may have the whole of a patch that stays in the cache, and costs less to clear.
        if math.prod(self._shape) <= min(_CACHED_NODES, 4 * len(self._records) // self._parts):
            self._ranks = self._unsorted
            self._slabs = np.zeros(self._parts, int), np.full(self._parts, self._nodes[0])
        else:
            self._sort(position, scale, parts)

    def _sort(self, position: Array, scale: Any, parts: int) -> None:
        team, counts = self._team, np.zeros((parts, self._nodes[0]), np.int32)
        self._ranks = self._sorted
        team.run(self._kernels.count, len(counts), position, scale, self._corner[0], counts)
        ends = counts.T.cumsum().reshape(counts.T.shape).T
        cursors = np.ascontiguousarray(ends - counts)
        arguments = position, scale, self._corner[0], cursors, self._records, self._ranks
        team.run(self._kernels.sort, len(counts), *arguments)
        bounds = np.arange(self._parts + 1) * len(self._ranks) // self._parts
        first = np.searchsorted(ends[-1], bounds[:-1], side="right")
        last = np.searchsorted(ends[-1], bounds[1:], side="left")
        self._slabs = first, last - first + self._window.width

    def _matrices(self) -> list[Array]:
        return [self._window.columns(*span) for span in zip(self._corner, self._nodes, strict=True)]

    def _fourier_axes(self) -> list[fourier.FourierAxis]:
        return [self._window.fourier_axis(self._arrays, first) for first in self._corner]

    def to_modes(self, position: Array) -> Array:
        self._load(position)
        window, team, parts = self._window, self._team, self._parts
        first, planes = self._slabs
        slabs = np.column_stack([first, planes, planes.cumsum() - planes])
        stack = aligned_empty((planes.sum(), *self._shape[1:]), position.dtype)
        arguments = self._records, self._corner, window.table, slabs, stack
        team.run(self._kernels.spread, parts, *arguments)
        grid = stack
        if parts > 1:
            grid = aligned_empty(self._shape, position.dtype)
            flat = (
                array.reshape(len(array), math.prod(self._shape[1:])) for array in (stack, grid)
            )
            team.run(self._kernels.merge, count_parts(stack.size, 300_000), slabs, *flat)
        if max(self._nodes) > self._arrays.dense_nodes:
            return np.asarray(fourier.analyse(self._arrays, grid, self._fourier_axes()))
        return matrices.analyse(grid, self._matrices(), team)

    def gradient(self, coefficients: Array, position: Array) -> Array:
        self._load(position)
        window, team = self._window, self._team
        modes = coefficients.astype(position.dtype)
        modes[self._problem.mean_mode] = 0  # it has no gradient, and may dwarf the rest
        if max(self._nodes) > self._arrays.dense_nodes:
            grid = fourier.synthesise(self._arrays, modes, self._fourier_axes(), self._shape)
        else:
            room = [*self._nodes[:-1], self._shape[-1]]
            spans = zip(self._corner, room, strict=True)
            grid = matrices.synthesise(modes, [window.columns(*span) for span in spans], team)
        arguments = self._records, self._corner, window.table, grid, self._gradients
        team.run(self._kernels.gather, self._parts, *arguments)
        gradient = np.empty_like(position)
        parts = count_parts(len(self._ranks), 30_000, most=8)
        team.run(self._kernels.unsort, parts, self._gradients, self._ranks, gradient)
        return gradient
