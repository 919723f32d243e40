"""The fields of a run with particles, as their means on equal cells.

A density is the series of all its particles, without the waves that are mostly noise. Series have
the waves of `nested/axis.py`, which start at the box's corner.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np

from ..recipe.formula import Formula
from ..recipe.linear import linear_chemicals
from ..recipe.model import Recipe
from ..recipe.particles import noise_of
from ..recipe.quadrature import means_of
from ..recipe.starts import start_of
from ..recipe.system import system_of
from .numerics import series
from .numerics.images import ImagePush
from .problem import Array

_NOISE_MARGIN = 1.3  # over the power that independent particles leave; a shell's own scatters
_BOUND_MARGIN = 1.1  # over that of the shorter waves; the least error on three reference cases
_EXTINCT = 1e-30  # a fainter density may have underflowed in single precision
_RIPPLE_BLUR = 3.0  # in 1 / wavenumber: a Gaussian this wide leaves 1% of a ripple

Clouds = Mapping[str, tuple[float, Array]]  # each species' mass and its centre


def saved_cells(recipe: Recipe) -> int | None:
    """Along the longest axis. A system keeps them unless it has a zoom."""
    if recipe.save_cells or recipe.species is None or recipe.zoom:
        return recipe.save_cells
    return 2 * min(recipe.save_modes or recipe.modes, recipe.modes)


def _without_ripples(density: Array, blur: Array, is_periodic: tuple[bool, ...]) -> Array:
    """What is negative is taken from the positive parts nearby. Far out, the two cancel."""
    from scipy.ndimage import gaussian_filter

    positive, ends = np.maximum(density, 0), ["wrap" if own else "reflect" for own in is_periodic]
    net, gross = (gaussian_filter(own, blur, mode=ends, truncate=3) for own in (density, positive))
    kept = positive * np.clip(net / np.maximum(gross, 1e-300), 0, 1)
    return np.asarray(kept * (density.sum() / kept.sum()))


class CellMeans:
    def __init__(self, recipe: Recipe, cells: int) -> None:
        self._system = system = system_of(recipe)
        self._space, self._noise = system.space, noise_of(recipe, system)
        self.counts, self._particles = system.space.counts(cells), recipe.particles
        self._linear = linear_chemicals(system) if recipe.boundary == "free" else {}

    def _wavenumbers(self, shape: tuple[int, ...]) -> list[Array]:
        along = zip(shape, self._space.sides, self._space.is_periodic, strict=True)
        return [
            series.wavenumbers(count - 1, side) if is_periodic else np.pi / side * np.arange(count)
            for count, side, is_periodic in along
        ]

    def _of_series(self, coefficients: Array) -> Array:
        matrices = []
        for axis, wavenumbers in enumerate(self._wavenumbers(coefficients.shape)):
            turns = wavenumbers * (self._space.sides[axis] / self.counts[axis])
            angles = np.outer(np.arange(self.counts[axis]) + 0.5, turns)
            waves = series.cas(angles) if self._space.is_periodic[axis] else np.cos(angles)
            matrices.append(waves * np.sinc(turns / (2 * np.pi)))
        return series.along_each_axis(coefficients.astype(float), matrices)

    def _gains(self, coefficients: Array, sizes: Array, norms: Array) -> Array:
        """Near Wiener's, in shells of wavenumbers.

        Paired noise is fainter than that of independent particles, and more so in long waves. The
        power of all shorter waves therefore bounds it in a shell.
        """
        shells = np.rint(sizes * (max(self._space.sides) / (2 * np.pi)) + 0.01).astype(int).ravel()
        relative = coefficients / coefficients[sizes == 0]
        power, waves = np.bincount(shells, (relative**2 / norms).ravel()), np.bincount(shells)
        shorter = (np.cumsum(power[::-1]) / np.cumsum(waves[::-1]))[::-1]
        noise = np.minimum(_BOUND_MARGIN * shorter, _NOISE_MARGIN / self._particles) * waves
        gains = 1 - (noise / np.maximum(power, np.maximum(noise, 1e-300))) ** 2
        return np.where(sizes > 0, gains[shells].reshape(sizes.shape), 1.0)

    def of_density(self, coefficients: Array) -> Array:
        if not np.abs(coefficients).max() > _EXTINCT:
            return self._of_series(coefficients)
        space, wavenumbers = self._space, self._wavenumbers(coefficients.shape)
        sizes = np.sqrt(reduce(np.add.outer, [along**2 for along in wavenumbers]))
        pairs = zip(wavenumbers, space.is_periodic, strict=True)
        norms = series.outer_product([1.0 + (own > 0) * (not wraps) for own, wraps in pairs])
        gains = self._gains(coefficients, sizes, norms)
        density = self._of_series(coefficients * gains)
        if not density.min() < 0:
            return density
        shortest = np.quantile(sizes[gains > 0.5], 0.9) + np.pi / max(space.sides)
        blur = _RIPPLE_BLUR / shortest * np.divide(self.counts, space.sides)
        return _without_ripples(density, blur, space.is_periodic)

    def of_linear(self, name: str, coefficients: Array, clouds: Clouds, time: float) -> Array:
        """With the boundary `free`, the field of each species' images is taken out."""
        means, space = self._of_series(coefficients), self._space
        if chemical := self._linear.get(name):
            images, centres = (
                ImagePush(chemical, space.dim, space.sides[0]),
                space.centres(self.counts),
            )
            for species, weight in chemical.weights.items():
                mass, centre = clouds[species]
                means -= weight * mass * images.field_at(time, [*map(np.subtract, centres, centre)])
        return means

    def of_given(self, formula: Formula, time: float) -> Array:
        now: dict[str, Any] = {"t": np.broadcast_to(time, self.counts)}
        return means_of(formula, self._space.ends, self.counts, now)

    def at_the_start(self) -> dict[str, Array]:
        """Exactly, for the fields whose start is given."""
        return {
            equation.name: start_of(self._system, equation, self.counts, self._noise)
            for equation in self._system.equations
            if not equation.starts_steady
        }
