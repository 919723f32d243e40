"""Where on a level a finer box is needed, and whether another peak rivals the core."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ...problem import Array
from .. import core as cores
from ..level import Core, Level
from ..limits import cells_in_core, margin_of, most_cells

_VIEW = 0.8  # of the cells in a core: the smoothing at which a level is looked over
_COVERED = 0.45  # a finer box holds all that stands this high, between the lowest and the core
_FAINTEST = 0.01  # of the core's height: a lower peak is left to its level

Box = tuple[Array, Array]  # the first and last node along each axis, of the coarser level


class Survey:
    """A level's smoothed density. On a torus it is rolled to have the core in the middle."""

    def __init__(self, level: Level, core: Core) -> None:
        grid, self.level = level.grid, level
        self.width = _VIEW * cells_in_core(grid.problem)
        self.values, self.start = cores.view(level, self.width), np.zeros_like(grid.cells)
        self._one = cores.one_particle(level, self.width)  # which on a torus is even
        self.at = np.rint(grid.to_cells(np.array(core.centre))).astype(int)
        if grid.depth == 0 and grid.problem.boundary == "torus":
            self.start = self.at - grid.cells // 2
            nodes = [
                (a + np.arange(n + 1)) % n for a, n in zip(self.start, grid.cells, strict=True)
            ]
            self.values = self.values[np.ix_(*nodes)]
        self.at = self.at.clip(self.start, self.start + grid.cells)
        self.own = float(self.values[tuple(self.at - self.start)])

    def _is_sharp(self) -> Array:
        """Where a lower peak would need the finer level too, if it were the core."""
        values, is_sharp = self.values, np.zeros(self.values.shape, bool)
        inner = (slice(1, -1),) * values.ndim
        least = np.maximum(_FAINTEST * self.own, cores.least_seen(self._one[inner]))
        at = np.nonzero(values[inner] > least)
        flat, steps = values.ravel(), np.cumprod([1, *values.shape[:0:-1]])
        index = np.ravel_multi_index(tuple(along + 1 for along in at), values.shape)
        bend = sum(2 - (flat[index + step] + flat[index - step]) / flat[index] for step in steps)
        is_sharp.flat[index] = bend * self.width**2 / 2 > cores.FALL
        return is_sharp

    @cached_property
    def _span(self) -> Box:
        grid, lowest = self.level.grid, float(self.values.min())
        is_high = (self.values >= lowest + _COVERED * (self.own - lowest)) | self._is_sharp()
        axes = range(is_high.ndim)
        spans = [np.flatnonzero(is_high.any(axis=tuple({*axes} - {axis}))) for axis in axes]
        first, last = (np.array([span[end] for span in spans]) + self.start for end in (0, -1))
        reach = int(grid.cells.max())
        while True:  # what does not fit stays on this level
            low, high = np.maximum(first, self.at - reach), np.minimum(last, self.at + reach)
            if math.prod(2 * (high - low + 2 * margin_of(grid.problem))) <= most_cells(
                grid.problem
            ):
                return low, high
            reach -= 1

    def wanted_box(self, slack: int = 0) -> Box:
        grid, (low, high) = self.level.grid, self._span
        margin = margin_of(grid.problem) - slack
        return np.maximum(low - margin, self.start), np.minimum(
            high + margin, self.start + grid.cells
        )

    def rival(self, covered: Box | None) -> tuple[float, Array]:
        """The height and place of the highest peak outside a finer box, away from open ends."""
        grid, score = self.level.grid, self.values.copy()
        if covered is not None:
            ends = zip(covered[0] - self.start, covered[1] - self.start, strict=True)
            score[tuple(slice(max(a, 0), max(b + 1, 0)) for a, b in ends)] = 0
        top = np.array(np.unravel_index(score.argmax(), score.shape))
        height = cores.surely(score[tuple(top)], self._one[tuple(top)])
        return float(height), grid.to_space(top + self.start)
