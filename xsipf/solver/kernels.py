"""What a backend supplies to the time step."""

from __future__ import annotations

from typing import Any, Protocol

from .problem import Array

DeviceArray = Any  # a NumPy or a CuPy array


class Kernels(Protocol):
    """Positions and drifts have the axes (axis, particle). No kernel changes its arguments."""

    backend: str
    device: str
    threads: int
    monitor_batch: int  # observations worth queueing before `collect`

    def to_device(self, array: Array) -> DeviceArray: ...

    def to_host(self, array: DeviceArray) -> Array: ...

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
