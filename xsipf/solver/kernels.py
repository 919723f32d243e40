"""What a backend supplies to the time step."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Protocol

from .problem import Array

DeviceArray = Any  # a NumPy or a CuPy array


class Arrays(Protocol):
    """Positions and drifts have the axes (axis, particle). No kernel changes its arguments."""

    backend: str
    device: str
    threads: int
    dense_nodes: (
        int  # up to this many along an axis, dense matrices are to be used, and not the FFT
    )

    @property
    def xp(self) -> Any:
        """NumPy or CuPy."""

    def to_device(self, array: Array) -> DeviceArray: ...

    def to_host(self, array: DeviceArray) -> Array: ...

    def normals(self, numbers: DeviceArray, tick: int, ticks: int, scale: float) -> DeviceArray:
        """`scale` times the noise of these particles, summed over `ticks` from `tick` on.

        With paired noise, the numbers are those of pairs, and count along a lattice.
        """

    def curve_keys(
        self, position: DeviceArray, low: float, scale: float, top: int, shift: int
    ) -> DeviceArray:
        """The interleaved bits of (x - low) scale, held to 0 ... top, above each one's number."""

    def rfft(self, rows: DeviceArray) -> DeviceArray: ...

    def irfft(self, rows: DeviceArray, length: int) -> DeviceArray:
        """Along the last axis, as `rfft` is. Neither divides by the length."""

    def pick(self, columns: DeviceArray, chosen: DeviceArray) -> DeviceArray:
        """columns[:, chosen]."""


class GridKernels(Arrays, Protocol):
    """For the nested scheme. Positions are in cells, and node -1 has the index 0."""

    def deposit(
        self, position: DeviceArray, weight: float, cells: Array, shape: tuple[int, ...]
    ) -> DeviceArray:
        """Spread the particles by cubic B-splines. One outside the cells is mirrored into them."""

    def sample(
        self, grid: DeviceArray, position: DeviceArray, cells: Array, with_slopes: bool
    ) -> DeviceArray:
        """Rows: a sum of splines, and its slopes. One outside the cells reads the nearest side."""

    def count_up_to(self, rising: DeviceArray, length: int) -> DeviceArray:
        """How many of these sorted whole numbers are at most 0, 1, ... `length` - 1."""

    def contract(self, values: DeviceArray, operator: Sequence[DeviceArray]) -> DeviceArray:
        """Apply an (out, in) matrix along each axis."""


class Kernels(Arrays, Protocol):
    """For the paper's scheme."""

    monitor_batch: int  # observations worth queueing before `collect`

    def pair_sum(self, position: DeviceArray, step: int) -> DeviceArray:
        """(M/P) sum_q g(r) (X_q - X_p), by the problem's method."""

    def to_modes(self, position: DeviceArray) -> DeviceArray:
        """Each basis function, summed over the particles."""

    def gradient(self, coefficients: DeviceArray, position: DeviceArray) -> DeviceArray:
        """The gradient of a series at the particles."""

    def move(self, position: DeviceArray, drift: DeviceArray, step: int) -> DeviceArray: ...

    def observe(self, position: DeviceArray, field: DeviceArray, drift: DeviceArray) -> None:
        """Queue one row of measurements, laid out as in `solver.monitors`."""

    def collect(self) -> tuple[Array, int]:
        """The queued rows, and the first step with positions that were not finite (0 if none)."""
