"""Where on a level a finer box is needed, and whether another peak rivals the core."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ...backends.cpu.jit import kernel
from ...problem import Array
from .. import core as cores
from ..level import Core, Level
from ..limits import cells_in_core, margin_of, most_cells

_VIEW = 0.8  # of the cells in a core: the smoothing at which a level is looked over
_COVERED = 0.45  # a finer box holds all that stands this high, between the lowest and the core
_FAINTEST = 0.01  # of the core's height: a lower peak is left to its level

Box = tuple[Array, Array]  # the first and last node along each axis, of the coarser level


@kernel()
def _needing_finer_cells(
    values: Array, high: float, faintest: float, seen: tuple[Array, ...], sharp: float
) -> Array:
    """The first and last node along each axis, of all that stands high or is a sharp peak.

    A lower peak counts if it would need the finer level too, were it the core. That takes a bend of
    `sharp`, and a height above the product of what is `seen`. A 2D grid comes as a single plane.
    """
    ends, (planes, rows, length) = np.zeros((2, 3), np.int64), values.shape
    ends[0] = max(planes, rows, length)
    for i in range(planes):
        for j in range(rows):
            is_inner = (planes == 1 or 0 < i < planes - 1) and 0 < j < rows - 1
            for k in range(length):
                own = values[i, j, k]
                if own < high:
                    if own <= faintest or not (is_inner and 0 < k < length - 1):
                        continue
                    bend = 4 * own - values[i, j - 1, k] - values[i, j + 1, k]
                    bend -= values[i, j, k - 1] + values[i, j, k + 1]
                    if planes > 1:
                        bend += 2 * own - values[i - 1, j, k] - values[i + 1, j, k]
                    if bend <= sharp * own or own <= seen[0][i] * seen[1][j] * seen[2][k]:
                        continue
                for axis, node in enumerate((i, j, k)):
                    ends[0, axis], ends[1, axis] = (
                        min(ends[0, axis], node),
                        max(ends[1, axis], node),
                    )
    return ends


class Survey:
    """A level's smoothed density. On a torus it is rolled to have the core in the middle."""

    def __init__(self, level: Level, core: Core) -> None:
        grid, self.level = level.grid, level
        self.width = _VIEW * cells_in_core(grid.problem)
        cloud = level.cloud()
        self.values, self.start = cores.view(cloud, self.width), np.zeros_like(grid.cells)
        self._one = cores.one_particle(cloud, self.width)  # which on a torus is even
        self.at = np.rint(grid.to_cells(np.array(core.centre))).astype(int)
        for axis in np.flatnonzero(grid.wraps):
            cells = grid.cells[axis]
            self.start[axis] = self.at[axis] - cells // 2
            self.values = self.values.take((self.start[axis] + np.arange(cells + 1)) % cells, axis)
        self.at = self.at.clip(self.start, self.start + grid.cells)
        self.own = float(self.values[tuple(self.at - self.start)])

    @cached_property
    def _span(self) -> Box:
        grid, lowest = self.level.grid, float(self.values.min())
        skipped = 3 - self.values.ndim
        heights = lowest + _COVERED * (self.own - lowest), _FAINTEST * self.own
        seen = (*[np.ones(1)] * skipped, cores.least_seen(self._one[0]), *self._one[1:])
        values = self.values[(None,) * skipped]
        ends = _needing_finer_cells(values, *heights, seen, 2 * cores.FALL / self.width**2)
        first, last = ends[:, skipped:] + self.start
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
        one = [factor[node] for factor, node in zip(self._one, top, strict=True)]
        height = cores.surely(score[tuple(top)], one)
        return float(height), grid.to_space(top + self.start)
