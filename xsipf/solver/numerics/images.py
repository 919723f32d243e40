"""The push of the periodic images, which `boundary="free"` takes out of the drift.

Near the particles, the images' field u is smooth. Its gradient is (lap u / d) (x - centre), up to
terms of relative size (r / L)^2 that mostly cancel over a sphere. With s = t / eps and theta(s) the
images' heat kernels summed at the centre, lap u = M int_0^s exp(-k^2 s') d theta(s').
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...recipe.linear import Linear
from ..problem import Array
from .series import outer_product

# In a box of side 1: before, no image reaches it, and after, they are all but level.
_FELT_AGES, _AGES = (1e-3, 1e4), 40


def _image_heat(s: Array, dim: int) -> Array:
    """theta(s) in a box of side 1."""
    own = 1 / np.sqrt(4 * np.pi * s)
    others = 2 * own * np.exp(-(np.arange(1, 13)[:, None] ** 2) / (4 * s)).sum(axis=0)
    return np.where(s < 1, own + others, 1.0) ** dim - own**dim


def _heat_kernels(gaps: Array, s: float) -> tuple[Array, Array]:
    """Along an axis of length 1: with the images, and without."""
    kernels = np.exp(-((gaps + np.arange(-12, 13)[:, None]) ** 2) / (4 * s))
    kernels /= math.sqrt(4 * np.pi * s)
    return kernels.sum(axis=0) if s < 1 else np.ones(len(gaps)), kernels[12]


class ImagePush:
    """For a source of mass 1. A pair sum has no images of what it adds, with this `screening`."""

    def __init__(self, chemical: Linear, dim: int, box: float, screening: float = math.inf) -> None:
        self._chemical, self._box, decay = chemical, box, chemical.decay
        s = np.geomspace(1e-3, 1e9, 4000)
        gains = np.diff(_image_heat(s, dim), prepend=0.0)
        self._times = s * box**2
        scale = 1 / box**dim / dim
        self._rates = scale * np.cumsum(gains * np.exp(-decay * self._times))
        self._rates -= scale * np.sum(gains * np.exp(-(screening**2) * self._times))
        # Where c's mean is set to 0, the images' is too.
        heat = _image_heat(s, dim) - (decay == 0 and chemical.starts_steady)
        decayed = heat * np.exp(-decay * self._times)
        steps = np.diff(self._times) * (decayed[1:] + decayed[:-1]) / 2
        first = decayed[0] * self._times[0]
        self._heights = scale * dim * np.cumsum(np.append(first, steps))

    def _age(self, time: float) -> float:
        return math.inf if self._chemical.starts_steady else time / self._chemical.epsilon

    def rate_at(self, time: float) -> float:
        """The outward drift per unit of distance from the centre of mass."""
        return float(np.interp(self._age(time), self._times, self._rates))

    def height_at(self, time: float) -> float:
        """u at the centre of mass."""
        return float(np.interp(self._age(time), self._times, self._heights))

    def field_at(self, time: float, gaps: Sequence[Array]) -> Array:
        """u on the grid of these distances from the centre of mass, however far they reach."""
        first, last = np.log(np.clip([0, self._age(time) / self._box**2], *_FELT_AGES))
        nodes, weights = np.polynomial.legendre.leggauss(_AGES)
        ages = np.exp(first + (last - first) * (nodes + 1) / 2)
        weights *= ages * (last - first) / 2 * np.exp(-self._chemical.decay * self._box**2 * ages)
        field = np.zeros([len(along) for along in gaps])
        for age, weight in zip(ages, weights * self._box ** (2 - len(gaps)), strict=True):
            kernels = [_heat_kernels(along / self._box, age) for along in gaps]
            with_images, alone = map(outer_product, zip(*kernels, strict=True))
            field += weight * (with_images - alone - _image_heat(np.array([age]), len(gaps)))
        return field + self.height_at(time)
