"""The linear systems of an implicit step along one axis."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..problem import Array
from .mesh import Axis

Solver = Callable[[Array], Array]


class Entry(NamedTuple):
    """In each cell, the derivative of one equation by a field so many cells on."""

    row: int
    field: int
    step: int

    @property
    def is_diagonal(self) -> bool:
        return self.row == self.field and not self.step


def _ranks(cells: int, wraps: bool) -> Array:
    """Where each cell comes. Taken from both ends by turns, the cells of a ring lie in a band."""
    index = np.arange(cells)
    return np.minimum(2 * index, 2 * (cells - index) - 1) if wraps else index


class Banded:
    """Matrices that are a diagonal less a Jacobian."""

    def __init__(self, entries: Sequence[Entry], fields: int, axis: Axis) -> None:
        cells = len(axis.volumes)
        self._numbers = _ranks(cells, axis.wraps) * fields + np.arange(fields)[:, None]
        self._order = np.argsort(self._numbers.ravel())
        row, field, step = np.array(entries, int).reshape(-1, 3).T
        there = np.arange(cells) + step[:, None]
        self._kept = np.flatnonzero(axis.wraps | ((there >= 0) & (there < cells)))
        self._rows = self._numbers[row].take(self._kept)
        self._columns = self._numbers[field[:, None], there % cells].take(self._kept)
        gaps = self._rows - self._columns
        self._below, self._above = int(gaps.max(initial=0)), int(-gaps.min(initial=0))
        self._height = 2 * self._below + self._above + 1  # LAPACK's pivots need room as well
        self._slots = self._columns * self._height + self._below + self._above + gaps

    def factorised(self, jacobian: Array, diagonal: Array, is_levelled: Array) -> Solver:
        """From and to arrays of (field, cell). `diagonal` is a column, with a row for each field.

        A field that is levelled keeps its mean, and that of its equations is left out.
        """
        entries = -jacobian.take(self._kept)
        diagonal = np.broadcast_to(diagonal, self._numbers.shape).take(self._order)
        if is_levelled.any():
            solve = self._bordered(entries, diagonal, self._numbers[is_levelled])
        else:
            solve = self._plain(entries, diagonal)
        return lambda sides: solve(sides.take(self._order)).take(self._numbers)

    def _plain(self, entries: Array, diagonal: Array) -> Solver:
        from scipy.linalg.lapack import dgbtrf, dgbtrs

        band, widths = np.zeros((len(diagonal), self._height)), (self._below, self._above)
        band.ravel()[self._slots] = entries
        band[:, sum(widths)] += diagonal
        factors, pivots, _ = dgbtrf(band.T, *widths, overwrite_ab=True)
        return lambda sides: dgbtrs(factors, *widths, sides, pivots, overwrite_b=True)[0]

    def _bordered(self, entries: Array, diagonal: Array, levelled: Array) -> Solver:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        size, count = len(diagonal), len(levelled)
        inner = sparse.coo_array((entries, (self._rows, self._columns)), (size, size))
        border = np.zeros((size, count))
        border[levelled.T, range(count)] = 1
        blocks: Any = [[inner + sparse.diags_array(diagonal), border], [border.T, None]]
        try:  # with pivots on the diagonal, the full rows come last and fill nothing in
            factors = splu(sparse.block_array(blocks, format="csc"), "NATURAL", 1e-3)
        except RuntimeError:
            return lambda sides: sides * np.nan
        return lambda sides: factors.solve(np.append(sides, np.zeros(count)))[:size]
