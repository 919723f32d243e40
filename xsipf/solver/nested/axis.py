"""One axis of a level's grid, and the small matrices that act along it. Lengths are in cells.

Particles meet the grid through cubic B-splines, so an axis of n cells has the nodes -1 ... n + 1.
The waves are simply evaluated at the outer nodes too, which wraps or reflects what lands there.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..fourier import FourierAxis
from ..kernels import Arrays
from ..problem import Array
from ..series import cas, mode_numbers

_SPLINE_VARIANCE = 1 / 3
_HALVES = np.array([1, 4, 6, 4, 1]) / 8  # a cubic B-spline, in those of half the width
_FADE = 1.0, 6.0  # from an open end: where a band begins to count, and where it counts in full
_NEGLIGIBLE = 1e-9  # of a bell; products of smaller numbers are denormal, and slow


@dataclass(frozen=True)
class Axis:
    first: int  # cells from the low side of the whole box to node 0
    cells: int
    is_periodic: bool = False  # otherwise the waves are cosines, which have no flux at the ends
    is_open: tuple[bool, bool] = (False, False)  # whether each end borders on a coarser level

    @property
    def last(self) -> int:
        return self.first + self.cells

    @property
    def nodes(self) -> Array:
        return np.arange(-1.0, self.cells + 2)

    def wavenumbers(self, modes: int) -> Array:
        if self.is_periodic:
            return 2 * np.pi / self.cells * mode_numbers(modes)
        return np.pi / self.cells * np.arange(modes + 1)

    def waves(self, modes: int, at: ArrayLike, derivative: int = 0) -> Array:
        """(mode, place)."""
        w = self.wavenumbers(modes)[:, None]
        angle = w * np.atleast_1d(at) + derivative * np.pi / 2
        return np.asarray(w**derivative * (cas(angle) if self.is_periodic else np.cos(angle)))

    def norms(self, modes: int) -> Array:
        """1 over the integral of each wave's square."""
        return np.where((self.wavenumbers(modes) > 0) & (not self.is_periodic), 2, 1) / self.cells

    def projection(self, modes: int, at: Array) -> Array:
        """(mode, place): the coefficients of a unit of mass at each place."""
        return np.asarray(self.waves(modes, at) * self.norms(modes)[:, None])

    def _spline_spectrum(self, modes: int) -> Array:
        return np.sinc(self.wavenumbers(modes) / (2 * np.pi))[:, None] ** 4

    def analysis(self, modes: int) -> Array:
        """(mode, node), for masses that splines have spread."""
        return np.asarray(self.projection(modes, self.nodes) / self._spline_spectrum(modes))

    def synthesis(self, modes: int) -> Array:
        """(node, mode): the weights of the splines that follow each wave."""
        return np.asarray(self.waves(modes, self.nodes) / self._spline_spectrum(modes)).T

    def fourier(self, kernels: Arrays, modes: int, real: np.dtype[Any]) -> FourierAxis:
        spectrum = self._spline_spectrum(modes)[self.wavenumbers(modes) >= 0, 0].astype(real)
        period = self.cells * (1 if self.is_periodic else 2)
        return FourierAxis(kernels, period, -1, spectrum, is_cosine=not self.is_periodic)

    def fade(self, at: Array) -> Array:
        """1 inside, and 0 near the open ends, where a band misses the mass beyond."""
        kept = np.ones(len(at))
        for is_open, depth in zip(self.is_open, [at, self.cells - at], strict=True):
            if is_open:
                share = np.clip((depth - _FADE[0]) / (_FADE[1] - _FADE[0]), 0, 1)
                kept *= share**2 * (3 - 2 * share)
        return kept

    def splines(self, at: Array) -> Array:
        """(place, node)."""
        gap = np.abs(at[:, None] - self.nodes)
        return np.asarray(np.maximum(2 - gap, 0) ** 3 - 4 * np.maximum(1 - gap, 0) ** 3) / 6

    def bells(self, at: ArrayLike, variance: ArrayLike, derivative: ArrayLike = 0) -> Array:
        """(row, node): weights that give the density smoothed by a Gaussian, or a derivative.

        The arguments broadcast to the rows. The variance includes that of the splines.
        """
        rows = np.broadcast_arrays(*map(np.atleast_1d, [at, variance, derivative]))
        at, variance, derivative = (row[:, None, None] for row in rows)
        if self.is_periodic:
            signs, images = (
                np.ones((3, 1)),
                at % self.cells + np.array([[-1], [0], [1]]) * self.cells,
            )
        else:
            signs = np.array([[1], [-1], [-1]])
            images = signs * at + np.array([[0], [0], [2 * self.cells]])
        spread = np.sqrt(variance - _SPLINE_VARIANCE)
        gap = (self.nodes - images) / spread
        bell = np.exp(np.maximum(gap * gap * -0.5, -30))
        bell *= (bell > _NEGLIGIBLE) / (math.sqrt(2 * math.pi) * spread)
        if derivative.any():
            bell *= np.choose(derivative, [1, signs * gap / spread, (gap**2 - 1) / spread**2])
        return np.asarray(bell.sum(axis=1))

    def halving(self, finer: Axis, wraps: bool) -> Array:
        """(node, finer node): each spline of this axis as a sum of the finer one's, exactly."""
        coarse = np.arange(finer.first // 2 - 1, finer.last // 2 + 2)
        gap = finer.first + finer.nodes.astype(int) - 2 * coarse[:, None]
        weights = np.where(np.abs(gap) <= 2, _HALVES[np.clip(gap + 2, 0, 4)], 0)
        matrix, own = np.zeros((self.cells + 3, finer.cells + 3)), coarse - self.first
        np.add.at(matrix, (own % self.cells if wraps else own) + 1, weights)
        return matrix

    def carrying(self, moved: Axis) -> Array:
        """(moved mode, mode): what lies in both, for two places of one level's box."""
        there = np.arange(moved.cells) + 0.5
        here = there + moved.first - self.first
        values = (
            self.waves(self.cells, here) * self.fade(here) * (np.abs(here / self.cells - 0.5) < 0.5)
        )
        return np.asarray(np.einsum("ip,jp->ij", moved.projection(moved.cells, there), values))
