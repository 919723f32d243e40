"""The CPU kernels of the nested scheme, behind the interface of `solver.kernels`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

from ...kernels import Batch, Kernel, share_unit
from ...problem import Array
from ...program import Program, sampling
from . import gathering, matrices, splines, views
from .arrays import CpuArrays
from .eager import EagerKernel
from .programs import CompiledKernel


class CpuGridKernels(CpuArrays):
    @cached_property
    def _sampler(self) -> Kernel:
        return self.compile(sampling(self._variant.dim, self._variant.real))

    def compile(self, program: Program, repays: bool = True) -> Kernel:
        if repays:
            return CompiledKernel(program, self._team)
        return EagerKernel(program, lambda: self._sampler)

    def later(self, array: Array) -> Callable[[], Array]:
        return lambda: array

    def gather(self, batches: Sequence[Batch], out: Array) -> None:
        gathering.gather(batches, out, self._variant.dim, self._team)

    def draw(self, shares: Array, count: int, offset: float) -> Array:
        chosen: Array = gathering.draw(shares, share_unit(len(shares)), count, offset)
        return chosen

    def deposit(
        self, position: Array, weight: float, cells: Array, shape: tuple[int, ...]
    ) -> Array:
        return splines.deposit(position, weight, cells, shape, self._team)

    def contract(
        self, values: Array, operator: Sequence[Array], add_to: Array | None = None
    ) -> Array:
        result = matrices.contract(values, operator, self._team)
        if add_to is None:
            return result
        add_to += result
        return add_to

    def views(
        self, masses: Array, cells: Array, is_periodic: Array, table: Array, at: Array, width: float
    ) -> Array:
        return views.views(masses, cells, is_periodic, table, at, width, self._team)
