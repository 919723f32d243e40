"""The particles of one level, which all weigh the same."""

from __future__ import annotations

from dataclasses import dataclass
from random import Random

import numpy as np

from ..kernels import DeviceArray, GridKernels
from ..numerics.pairing import curve_order


@dataclass
class Swarm:
    """A column for each particle, so that all it carries is sorted, copied or dropped with it."""

    kernels: GridKernels
    dim: int
    columns: DeviceArray  # rows: the place in cells, the drift, the last step, and any others
    mass: float
    numbers: DeviceArray | None = None  # who is who, as long as none is split or merged

    @property
    def count(self) -> int:
        return int(self.columns.shape[1])

    @property
    def weight(self) -> float:
        return self.mass / max(self.count, 1)

    @property
    def position(self) -> DeviceArray:
        return self.columns[: self.dim]

    @property
    def drift(self) -> DeviceArray:
        return self.columns[self.dim : 2 * self.dim]

    @property
    def last_step(self) -> DeviceArray:
        return self.columns[2 * self.dim]

    def pick(self, chosen: DeviceArray) -> None:
        self.columns = self.kernels.pick(self.columns, chosen)
        if self.numbers is not None:
            self.numbers = self.numbers.take(chosen)

    def sort(self, side: float) -> None:
        """Along a space-filling curve through a cube of this side."""
        self.pick(curve_order(self.kernels, self.position, 0.0, side))

    def resample(self, count: int, offset: float, shares: DeviceArray | None = None) -> None:
        """`count` particles of the same mass in all, each drawn in proportion to its share.

        The draws are evenly spaced along the order that the particles have (systematic resampling),
        which for a sorted swarm adds almost no noise. `offset` is uniform in [0, 1), and the
        largest share is 1.
        """
        xp = self.kernels.xp
        if shares is None:
            draws = (xp.arange(count, dtype=np.float64) + offset) / max(count, 1)
            chosen = (draws * self.count).astype(np.int64)
        else:
            # In whole numbers, whose sums do not depend on the order in which a GPU adds them.
            unit = 2.0 ** (52 - self.count.bit_length())
            ends = xp.cumsum((shares * unit).astype(np.int64))
            draws_before = (ends * (count / ends[-1].item()) + (1 - offset)).astype(np.int64)
            chosen = self.kernels.count_up_to(draws_before, count)
        self.pick(xp.minimum(chosen, self.count - 1))

    def release(self, is_leaving: DeviceArray) -> Swarm | None:
        xp = self.kernels.xp
        leaving = xp.flatnonzero(is_leaving)
        if not leaving.size:
            return None
        mass = self.weight * leaving.size
        released = Swarm(self.kernels, self.dim, self.kernels.pick(self.columns, leaving), mass)
        self.pick(xp.flatnonzero(~is_leaving))
        self.mass = self.mass - mass if self.count else 0.0
        return released

    def admit(self, others: Swarm, side: float, random: Random) -> None:
        """They are split or merged to this swarm's weight. The rounding is shared by all."""
        if self.count and self.mass > 0:
            wanted = min(others.mass / self.weight, 64.0 * others.count)
            if (count := int(wanted + random.random())) != others.count:
                others.sort(side)
                others.resample(count, random.random())
        self.columns = self.kernels.xp.concatenate([self.columns, others.columns], axis=1)
        self.mass += others.mass
