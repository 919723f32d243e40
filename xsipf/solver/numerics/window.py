"""The window and the fine grid of the non-uniform transforms, shared by both backends.

The window is a Kaiser-Bessel function averaged over one cell. The average makes its weights sum to
a constant, so that a gradient can be read from one grid with an error that does not grow with H.

Node g of the fine grid lies at (g - offset) * spacing. A particle at x touches the `width` nodes
from floor(x / spacing) on.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, legendre

from ..kernels import Arrays
from ..problem import Array, Problem
from .fourier import FourierAxis
from .series import cas, mode_numbers

_TABLE_LANES = 16
_SHAPE = 2.26  # measured: a balance between smooth fields and collapsed ones


@dataclass(frozen=True)
class Window:
    width: int
    modes: int
    box: float
    real: np.dtype[Any]

    @staticmethod
    def of(problem: Problem) -> Window:
        """A node gains about a digit. `mesh` and `tree` stop at their tolerance."""
        width = 8 if problem.real == np.float32 else 14
        if problem.method in ("mesh", "tree") and problem.tolerance >= 1e-5:
            width = 8 if problem.tolerance < 1e-3 else 5 if problem.method == "mesh" else 6
        return _kept(width, problem.modes, problem.box, problem.real)

    @property
    def nodes(self) -> int:
        return 2 * self.modes

    @property
    def spacing(self) -> float:
        return self.box / self.nodes

    @property
    def offset(self) -> float:
        return self.width / 2 - 1

    @property
    def terms(self) -> int:
        return self.width + 2

    def _bump(self, distance: Array) -> Array:
        """The Kaiser-Bessel function, one node narrower than the window."""
        span = self.width - 1
        inside = np.sqrt(np.maximum(1 - (2 * distance / span) ** 2, 0))
        return np.i0(_SHAPE * span * inside) / np.i0(_SHAPE * span)

    def _profile(self, distance: Array) -> Array:
        """The bump's mean over one cell."""
        points, weights = legendre.leggauss(16)
        reach = (self.width - 1) / 2
        low, high = (np.clip(distance + end, -reach, reach)[:, None] for end in (-0.5, 0.5))
        samples = self._bump(low + (high - low) * (points + 1) / 2)
        return (samples * weights * (high - low) / 2).sum(axis=1)

    @cached_property
    def table(self) -> Array:
        """Polynomials in the particle's place in its cell (-1 to 1), for each node it touches.

        The axes are (value or d/dx, power, node).
        """
        table = np.zeros((2, self.terms + 1, _TABLE_LANES))
        for node in range(self.width):

            def weight(place: Array, node: int = node) -> Array:
                return self._profile(node - self.offset - (place + 1) / 2)

            series: Any = chebyshev.Chebyshev.interpolate(weight, self.terms).coef
            slope = chebyshev.chebder(series) * 2 / self.spacing
            for kind, fitted in enumerate([series[:-1], slope]):
                powers = chebyshev.cheb2poly(fitted)
                table[kind, : len(powers), node] = powers
        return np.ascontiguousarray(table[:, :-1], self.real)

    @cached_property
    def spectrum(self) -> Array:
        """The window's Fourier transform at each mode."""
        points, weights = legendre.leggauss(64)
        reach, turns = (self.width - 1) / 2, mode_numbers(self.modes) / self.nodes
        waves = np.cos(2 * np.pi * np.outer(turns, points * reach))
        return (waves * weights * self._bump(points * reach)).sum(axis=1) * reach * np.sinc(turns)

    @cached_property
    def _matrix(self) -> Array:
        nodes = np.arange(self.nodes) - self.offset
        waves = cas(2 * np.pi / self.nodes * np.outer(mode_numbers(self.modes), nodes))
        return (waves / self.spectrum[:, None]).astype(self.real)

    def fourier_axis(self, kernels: Arrays, first: int) -> FourierAxis:
        """What `columns` does, for the nodes from this one on."""
        spectrum = self.spectrum[self.modes // 2 :].astype(self.real)
        return FourierAxis(kernels, self.nodes, first - self.offset, spectrum)

    def columns(self, first: int, count: int) -> Array:
        """The (modes, nodes) matrix that transforms these nodes and undoes the window."""
        return self._matrix.take(np.arange(first, first + count), axis=1, mode="wrap")


_kept = lru_cache(maxsize=8)(Window)  # so that a sweep fits each window once
