"""A level's box of cells, and how its arrays reach the next coarser level's."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, reduce

import numpy as np

from ..kernels import Batch, DeviceArray, GridKernels, Operator, operator_of, padded
from ..numerics import fourier
from ..numerics.series import outer_product
from ..problem import Array
from .axis import Axis
from .bandwidth import Bandwidth
from .problem import NestedProblem
from .views import table_of_views


def mixed(arrays: Mapping[str, DeviceArray], weights: Mapping[str, float]) -> DeviceArray:
    """Their weighted sum. One with the weight 1 alone is not copied."""
    terms = [arrays[name] if own == 1 else arrays[name] * own for name, own in weights.items()]
    return sum(terms[1:], terms[0])


class Grid:
    """At `depth` 0 it fills the box. Each further depth halves the cells."""

    def __init__(
        self,
        problem: NestedProblem,
        kernels: GridKernels,
        bandwidth: Bandwidth,
        depth: int,
        axes: Sequence[Axis],
    ) -> None:
        self.problem, self.kernels, self.depth, self.axes = problem, kernels, depth, tuple(axes)
        self.bandwidth = bandwidth
        self.spacing, self.spacings = problem.spacing / 2**depth, problem.spacings / 2**depth
        self.cells = np.array([axis.cells for axis in axes])
        self.first = np.array([axis.first for axis in axes])
        self.corner = self.first * self.spacings + problem.space.lows
        self.is_periodic = np.array([axis.is_periodic for axis in axes])
        self.wraps = self.is_periodic & problem.space.wraps  # for the particles too
        self.modes = [bandwidth.modes(axis.cells) for axis in axes]
        self.shape = (*(self.cells[:-1] + 3).tolist(), padded(axes[-1].cells + 3))
        self.layout = *self.cells.tolist(), self.shape[-1]  # for `Recorder.sample`
        self.views = kernels.to_device(table_of_views(self.cells))

    def finer(self, axes: Sequence[Axis]) -> Grid:
        return Grid(self.problem, self.kernels, self.bandwidth, self.depth + 1, axes)

    def column(self, values: Array) -> DeviceArray:
        """A number for each axis, fit to meet an array of positions."""
        return self.kernels.to_device(np.asarray(values, self.problem.real)[:, None])

    def operator(self, matrices: Sequence[Array]) -> Operator:
        return operator_of(self.kernels, matrices, self.problem.real)

    def coefficients_on_host(self, values: DeviceArray) -> Array:
        return self.kernels.to_host(values)[..., : self.modes[-1] + 1].astype(float)

    def read_later(self, values: DeviceArray, matrices: Sequence[Array]) -> Callable[[], Array]:
        """Apply the matrices. Returns what brings the result to the host, without its padding."""
        fetch = self.kernels.later(self.kernels.contract(values, self.operator(matrices)))
        return lambda: fetch()[..., : len(matrices[-1])]

    def read(self, values: DeviceArray, matrices: Sequence[Array]) -> Array:
        return self.read_later(values, matrices)()

    def upload(self, values: Array, fill: float = 0.0) -> DeviceArray:
        *outer, length = values.shape
        room = np.full((*outer, padded(length)), fill, self.problem.real)
        room[..., :length] = values
        return self.kernels.to_device(room)

    @cached_property
    def squared_wavenumbers(self) -> Array:
        """In cells."""
        pairs = zip(self.axes, self.modes, strict=True)
        return reduce(np.add.outer, [axis.wavenumbers(modes) ** 2 for axis, modes in pairs])

    @cached_property
    def laplacian(self) -> Array:
        """The squared wavenumbers in units of `spacing`, for cells that are not quite square."""
        along = zip(self.axes, self.modes, self.spacing / self.spacings, strict=True)
        return reduce(np.add.outer, [(axis.wavenumbers(n) * own) ** 2 for axis, n, own in along])

    @cached_property
    def _transform(self) -> _Matrices | _Fourier:
        return (_Matrices if self.cells.max() <= self.kernels.dense_nodes else _Fourier)(self)

    def analyse(self, masses: DeviceArray) -> DeviceArray:
        """From the mass at the nodes to the coefficients of the mass in a cell."""
        return self._transform.analyse(masses)

    def synthesise(self, values: DeviceArray, fading: bool = False) -> DeviceArray:
        """From coefficients to the weights of splines, which may fade out at the open ends."""
        return self._transform.synthesise(values, fading and self.depth > 0)

    @property
    def cell_volume(self) -> float:
        return math.prod(self.spacings.tolist())

    def to_cells(self, point: Array) -> Array:
        return np.asarray((point - self.corner) / self.spacings)

    def to_space(self, cells: Array) -> Array:
        return np.asarray(self.corner + cells * self.spacings)


class _Matrices:
    def __init__(self, grid: Grid) -> None:
        pairs, self._contract = list(zip(grid.axes, grid.modes, strict=True)), grid.kernels.contract
        self._analysis = grid.operator([axis.analysis(modes) for axis, modes in pairs])
        plain = [axis.synthesis(modes) for axis, modes in pairs]
        faded = [
            m * axis.fade(axis.nodes)[:, None] for m, axis in zip(plain, grid.axes, strict=True)
        ]
        self._syntheses = grid.operator(plain), grid.operator(faded)

    def analyse(self, masses: DeviceArray) -> DeviceArray:
        return self._contract(masses, self._analysis)

    def synthesise(self, values: DeviceArray, fading: bool) -> DeviceArray:
        return self._contract(values, self._syntheses[fading])


class _Fourier:
    def __init__(self, grid: Grid) -> None:
        pairs, self._kernels = list(zip(grid.axes, grid.modes, strict=True)), grid.kernels
        self._axes = [axis.fourier(grid.kernels, modes, grid.problem.real) for axis, modes in pairs]
        self._norms = grid.upload(outer_product([axis.norms(modes) for axis, modes in pairs]))
        self._shape, self._modes = grid.shape, grid.modes[-1] + 1
        if grid.depth:
            self._fade = grid.upload(outer_product([axis.fade(axis.nodes) for axis in grid.axes]))

    def analyse(self, masses: DeviceArray) -> DeviceArray:
        waves = self._norms.copy()
        waves[..., : self._modes] *= fourier.analyse(self._kernels, masses, self._axes)
        return waves

    def synthesise(self, values: DeviceArray, fading: bool) -> DeviceArray:
        field = fourier.synthesise(
            self._kernels, values[..., : self._modes], self._axes, self._shape
        )
        return field * self._fade if fading else field


class Link:
    """Between a grid and a finer one inside it. Each way is the transpose of the other."""

    def __init__(self, coarse: Grid, fine: Grid) -> None:
        self._kernels = coarse.kernels
        problem, self.finer_cells = coarse.problem, fine.layout[:-1]
        # A place x on the coarse grid is 2 x + shift on the fine one, wrapped to any period.
        self.shift = tuple((2.0 * coarse.first - fine.first).tolist())
        self.period = tuple((2.0 * coarse.cells * coarse.wraps).tolist())
        self._shift_in = (*self.shift, 0.0)[:3]  # a batch takes three in either dimension
        self._shift_out = tuple(-along / 2 for along in self._shift_in)
        self._period_in = (*self.period, 0.0)[:3]
        self._period_out = tuple(along / 2 for along in self._period_in)
        pairs = zip(coarse.axes, fine.axes, strict=True)
        matrices = [outer.halving(inner, problem.space.is_open) for outer, inner in pairs]
        used = np.flatnonzero(matrices[0].any(axis=1))
        self.window = slice(int(used[0]), int(used[-1]) + 1)  # of the coarse grid's first axis
        matrices[0] = matrices[0][self.window]
        self._up = coarse.operator(matrices)
        self._down = coarse.operator([matrix.T for matrix in matrices])

    def add_mass(self, coarse: DeviceArray, fine: DeviceArray) -> None:
        self._kernels.contract(fine, self._up, add_to=coarse[self.window])

    def add_field(self, fine: DeviceArray, window: DeviceArray) -> None:
        """A function that is given on the `window` of the coarse grid."""
        self._kernels.contract(window, self._down, add_to=fine)

    def inwards(self, batch: Batch) -> Batch:
        return batch._replace(scale=2.0, shift=self._shift_in, period=self._period_in)

    def outwards(self, batch: Batch) -> Batch:
        return batch._replace(scale=0.5, shift=self._shift_out, period=self._period_out)
