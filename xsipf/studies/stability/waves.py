"""How fast each wave grows on a uniform state, and which waves fit the box."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ...recipe.space import Space
from ...solver.problem import Array

_ROUNDING = 1e-13  # of a matrix's entries: a slower growth is that of a neutral wave
_LISTED = {1: 2**16, 2: 2**9, 3: 2**6}  # waves along an axis; shorter ones are as good as dense


@dataclass(frozen=True)
class Dispersion:
    """Of a ripple y with inertias y' = (jacobian - k^2 spreading) y."""

    inertias: Array
    jacobian: Array
    spreading: Array

    def _matrices(self, wavenumbers: Array) -> Array:
        """Of the fields that are not steady, which the steady ones follow."""
        whole = self.jacobian - wavenumbers[:, None, None] ** 2 * self.spreading
        moving, steady = np.flatnonzero(self.inertias), np.flatnonzero(self.inertias == 0)
        own, of_steady = whole[:, moving], whole[:, steady]
        matrices = own[:, :, moving]
        if len(steady):
            following = np.linalg.pinv(of_steady[:, :, steady]) @ of_steady[:, :, moving]
            matrices = matrices - own[:, :, steady] @ following
        return np.asarray(matrices / self.inertias[moving, None])

    def leading(self, wavenumbers: Array) -> Array:
        """The eigenvalue with the largest real part, for each."""
        matrices = self._matrices(wavenumbers)
        values = np.linalg.eigvals(matrices).astype(complex)
        leading = np.take_along_axis(values, values.real.argmax(axis=1)[:, None], axis=1)[:, 0]
        is_neutral = np.abs(leading.real) <= _ROUNDING * np.abs(values).max(axis=1)
        return np.where(is_neutral, 0, leading.real) + 1j * np.abs(leading.imag)


def lowest_wavenumbers(space: Space) -> list[float]:
    """Along each axis: half a wave fits between walls, and a whole one round a torus."""
    return [
        (1 + wraps) * math.pi / side for side, wraps in zip(space.sides, space.wraps, strict=True)
    ]


@dataclass(frozen=True)
class Modes:
    """The wavenumbers that fit: those `listed`, and any beyond `dense_from`."""

    listed: Array
    dense_from: float

    @classmethod
    def of(cls, space: Space, highest: float) -> Modes:
        if space.is_open:
            return cls(np.zeros(1), 0.0)
        lowest, most = lowest_wavenumbers(space), _LISTED[space.dim] ** space.dim
        spacing = math.prod(lowest) ** (1 / space.dim)
        limit = min(highest, most ** (1 / space.dim) * spacing, most * min(lowest))
        along = [np.square(unit * np.arange(int(limit / unit) + 1)) for unit in lowest]
        listed = np.unique(np.sqrt(reduce(np.add.outer, along)))
        is_new = np.diff(listed, prepend=-1) > 1e-12 * listed
        return cls(listed[is_new & (listed <= limit)], limit if limit < highest else math.inf)

    def beside(self, wavenumbers: Array) -> Array:
        """The nearest on either side of each."""
        after = np.searchsorted(self.listed, wavenumbers[wavenumbers <= self.dense_from])
        nearest = self.listed[np.clip([after - 1, after], 0, len(self.listed) - 1)]
        return np.union1d(nearest, wavenumbers[wavenumbers > self.dense_from])
