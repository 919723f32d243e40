"""What a backend supplies to the time step."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from .problem import Array
from .program import Program, Sums

DeviceArray = Any  # a NumPy or a CuPy array
Operator = list[DeviceArray]  # a matrix for each axis, as `contract` takes them
_ROW = 16  # the last axis of what it takes is padded with zeros to whole vectors of this length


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

    def side_by_side(self, tasks: Sequence[Callable[[], Any]], size: int) -> list[Any]:
        """The results of tasks that share nothing. Those on enough numbers may run at once."""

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


class Kernel(Protocol):
    """A compiled `Program`, which changes its arrays in place."""

    def __call__(self, columns: int, /, **arguments: Any) -> Callable[[], Sums]:
        """Returns what fetches the program's sums, as `later` does."""


class Batch(NamedTuple):
    """`count` particles, drawn evenly from a stretch of a swarm, and moved to another grid's cells.

    The draws are evenly spaced along the stretch (systematic resampling), which for a sorted swarm
    adds almost no noise.
    """

    columns: DeviceArray
    keys: DeviceArray  # each ends in a column's number; with none, the columns keep their order
    first: int
    size: int
    count: int  # type: ignore[assignment]
    offset: float = 0.0  # of the draws, in [0, 1)
    scale: float = 1.0  # a position becomes scale x + shift, and is wrapped to any period
    shift: tuple[float, ...] = (0.0, 0.0, 0.0)  # three, in either dimension
    period: tuple[float, ...] = (0.0, 0.0, 0.0)


def share_unit(count: int) -> float:
    """`draw` counts shares in whole numbers, whose sum does not depend on their order."""
    return float(2 ** (52 - count.bit_length()))


class GridKernels(Arrays, Protocol):
    """For the nested scheme and the grid. Positions are in cells, and node -1 has the index 0."""

    def compile(self, program: Program, repays: bool = True) -> Kernel:
        """Where a compilation would not repay, a backend may evaluate it array by array."""

    def later(self, array: DeviceArray) -> Callable[[], Array]:
        """What fetches it. All that is asked for before the first fetch comes back in one wait."""

    def gather(self, batches: Sequence[Batch], out: DeviceArray) -> None:
        """Put the columns of these batches side by side."""

    def draw(self, shares: DeviceArray, count: int, offset: float) -> DeviceArray:
        """`count` indices, evenly spaced along the running sum of shares whose largest is 1."""

    def deposit(
        self, position: DeviceArray, weight: float, cells: Array, shape: tuple[int, ...]
    ) -> DeviceArray:
        """Spread the particles by cubic B-splines. One outside the cells is mirrored into them."""

    def contract(
        self, values: DeviceArray, operator: Sequence[DeviceArray], add_to: DeviceArray = None
    ) -> DeviceArray:
        """Apply an (out, in) matrix along each axis. That of the last axis comes transposed."""

    def views(
        self,
        masses: DeviceArray,
        cells: Array,
        is_periodic: Array,
        table: DeviceArray,
        at: Array,
        width: float,
    ) -> DeviceArray:
        """The mass in a cell at one place, smoothed by a Gaussian for each row of `table`.

        A row is a and b, for the variance max(a width^2, b), and then the order of the derivative
        along each axis. See `numerics/smoothing.py`.
        """


def padded(length: int) -> int:
    return -(-length // _ROW) * _ROW


def operator_of(kernels: Arrays, matrices: Sequence[Array], real: np.dtype[Any]) -> Operator:
    new, old = matrices[-1].shape
    last = np.zeros((padded(old), padded(new)), real)
    last[:old, :new] = matrices[-1].T
    others = (np.ascontiguousarray(matrix, real) for matrix in matrices[:-1])
    return [kernels.to_device(matrix) for matrix in [*others, last]]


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
