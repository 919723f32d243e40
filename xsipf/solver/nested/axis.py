"""One axis of a level's grid, and the small matrices that act along it. Lengths are in cells.

Particles meet the grid through cubic B-splines, so an axis of n cells has the nodes -1 ... n + 1.
The waves are simply evaluated at the outer nodes too, which wraps or reflects what lands there.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike

from ..kernels import Arrays
from ..numerics.fourier import FourierAxis
from ..numerics.series import cas, mode_numbers
from ..problem import Array

_FADE = 1.0, 6.0  # from an open end: where a band begins to count, and where it counts in full
# The orders to which the filter below is 1 at the longest waves, and 0 at the shortest. It cuts
# just before the coarse grid's shortest wave. Measured: a core's force is then right to 0.01%.
_FLAT, _DEEP = 7, 9


def _passed(cos2: Any, sin2: Any, one: Any) -> Any:
    """Herrmann's maximally flat filter (IEEE Trans. Circuit Theory 18, 1971), of half the angle."""
    terms = (math.comb(_DEEP - 1 + k, k) * sin2**k * one ** (_FLAT - 1 - k) for k in range(_FLAT))
    return cos2**_DEEP * sum(terms)


def _halves() -> Array:
    """A cubic B-spline in those of half the width, less the short waves that make up its corners.

    A core far smaller than a cell would feel those corners as an extra pull of several percent.
    """
    cos2, sin2 = Polynomial([1, 2, 1]) / 4, Polynomial([-1, 2, -1]) / 4
    centring = Polynomial([0, 1])
    return np.asarray((2 * cos2**2 * _passed(cos2, sin2, centring)).coef)


_HALVES = _halves()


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

    def passed_by_halving(self, modes: int) -> Array:
        """The share of each wave that crosses between this axis and the next coarser one."""
        sin2 = np.sin(self.wavenumbers(modes) / 2) ** 2
        return np.asarray(_passed(1 - sin2, sin2, 1.0))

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
        wide, narrow = np.maximum(2 - gap, 0), np.maximum(1 - gap, 0)
        return np.asarray(wide * wide * wide - 4 * narrow * narrow * narrow) / 6

    def halving(self, finer: Axis, is_open_space: bool) -> Array:
        """(node, finer node): each of this axis's splines, in those of a finer one."""
        reach = len(_HALVES) // 2
        coarse = np.arange((finer.first - reach) // 2, (finer.last + reach + 1) // 2 + 1)
        gap = finer.first + finer.nodes.astype(int) - 2 * coarse[:, None]
        weights = np.where(np.abs(gap) <= reach, _HALVES.take(gap + reach, mode="clip"), 0)
        matrix = np.zeros((self.cells + 3, finer.cells + 3))
        for node, row in zip((coarse - self.first).tolist(), weights, strict=True):
            if self.is_periodic and not is_open_space:
                matrix[node % self.cells + 1] += row
            elif -1 <= node <= self.cells + 1:
                matrix[node + 1] += row
            elif not (self.is_periodic or self.is_open[node > 0]):
                matrix[self.cells - abs(self.cells - node % (2 * self.cells)) + 1] += row
            else:  # continued in a straight line
                end, inner, beyond = (
                    (-1, -2, node - self.cells - 1) if node > 0 else (0, 1, -1 - node)
                )
                matrix[end] += (1 + beyond) * row
                matrix[inner] -= beyond * row
        return matrix

    def carrying(self, moved: Axis) -> Array:
        """(moved mode, mode): what lies in both, for two places of one level's box."""
        there = np.arange(moved.cells) + 0.5
        here = there + moved.first - self.first
        values = (
            self.waves(self.cells, here) * self.fade(here) * (np.abs(here / self.cells - 0.5) < 0.5)
        )
        return np.asarray(np.einsum("ip,jp->ij", moved.projection(moved.cells, there), values))
