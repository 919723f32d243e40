"""The series for c, which the solver keeps in a real basis.

c(x) = sum_j h_j prod_i cas(2 pi j_i x_i / L), with cas = cos + sin, spans the same functions as
the complex series with half the numbers. Multipliers that depend on |w_j| act on both alike.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import reduce

import numpy as np

from ..problem import Array


def cas(angle: Array) -> Array:
    return np.cos(angle) + np.sin(angle)


def mode_numbers(modes: int) -> Array:
    return np.arange(-(modes // 2), modes // 2 + 1)


def wavenumbers(modes: int, box: float) -> Array:
    return 2 * np.pi / box * mode_numbers(modes)


def squared_wavenumbers(modes: int, box: float, dim: int) -> Array:
    return reduce(np.add.outer, [wavenumbers(modes, box) ** 2] * dim)


def outer_product(factors: Sequence[Array]) -> Array:
    return reduce(np.multiply.outer, factors)


def truncate(coefficients: Array, modes: int) -> Array:
    """The modes with every |j_i| <= modes / 2."""
    middle, half = coefficients.shape[0] // 2, modes // 2
    return coefficients[(slice(middle - half, middle + half + 1),) * coefficients.ndim]


def shifted_by_half(coefficients: Array, axes: Iterable[int]) -> Array:
    """Between waves that start at the box's centre and those that start at its corner."""
    for axis in axes:
        signs = (-1.0) ** mode_numbers(coefficients.shape[axis] - 1)
        coefficients = np.moveaxis(np.moveaxis(coefficients, axis, -1) * signs, -1, axis)
    return coefficients


def to_complex(coefficients: Array, axes: Iterable[int] | None = None) -> Array:
    for axis in range(coefficients.ndim) if axes is None else axes:
        coefficients = (0.5 - 0.5j) * coefficients + (0.5 + 0.5j) * np.flip(coefficients, axis)
    return coefficients


def resolutions(modes: int) -> list[int]:
    """Where the series is cut for `c_max`: 8, 12, 16, 20 and 24 for 24 modes."""
    return sorted({modes, modes // 2, *(max(2, 2 * round(modes * n / 12)) for n in (2, 4, 5))})


def search_points(modes: int) -> int:
    return 16 * max(1, -(-3 * modes // 32))


def search_matrix(modes: int) -> Array:
    """The (modes, points) basis on the grid where maxima are sought: point g is at g L / points."""
    points = search_points(modes)
    return cas(2 * np.pi / points * np.outer(mode_numbers(modes), np.arange(points)))


def along_each_axis(values: Array, matrices: Sequence[Array]) -> Array:
    """Apply an (out, in) matrix along each axis, on the host."""
    for matrix in matrices:
        values = np.tensordot(values, matrix, axes=(0, 1))
    return values
