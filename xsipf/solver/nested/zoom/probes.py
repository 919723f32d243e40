"""The chemicals a width to either side of the core, along each axis: what sets a zoom's step."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...kernels import GridKernels
from ...problem import Array
from ...program import Recorder, record
from ..grid import Grid
from ..level import Core, Level
from ..problem import NestedProblem


@dataclass(frozen=True)
class Probes:
    grid: Grid
    core: Core
    place: Array  # (axis, probe) in cells: those above the core, and then those below
    fetches: dict[str, Callable[[], Array]]  # rows: a chemical, and its slope along each axis

    def still_serve(self, grid: Grid, core: Core) -> bool:
        gap = np.linalg.norm(np.subtract(core.centre, self.core.centre))
        is_alike = gap < core.width / 2 and 0.7 < core.width / self.core.width < 1.4
        return bool(grid.depth == self.grid.depth and is_alike)


class Prober:
    def __init__(self, problem: NestedProblem, kernels: GridKernels) -> None:
        self._problem, self._kernels = problem, kernels
        self._sample = kernels.compile(record(self._write, problem.real))

    def _write(self, p: Recorder) -> None:
        """The places are arguments, so that nothing is uploaded."""
        dim, column = self._problem.dim, p.column()
        place = []
        for axis in "xyz"[:dim]:
            along, *others = p.numbers(axis, 2 * dim)
            for probe, other in enumerate(others, start=1):
                along = p.where(p.equal(column, probe), other, along)
            place.append(along)
        p.rows("out", dim + 1)[:] = p.sample("field", place)

    def probe(self, level: Level, core: Core) -> Probes:
        problem, grid, dim = self._problem, level.grid, self._problem.dim
        centre = grid.to_cells(np.array(core.centre))
        centre = np.where(grid.wraps, centre % grid.cells, centre)
        sides = np.hstack([np.eye(dim), -np.eye(dim)]) * (core.width / grid.spacing)
        place = (centre[:, None] + sides).clip(0, grid.cells[:, None])
        along, fetches = dict(zip("xyz", place.tolist(), strict=False)), {}
        for name in problem.linear:
            out = self._kernels.xp.empty((dim + 1, 2 * dim), dtype=problem.real)
            self._sample(2 * dim, **along, field=level.fields[name], layout=grid.layout, out=out)
            fetches[name] = self._kernels.later(out)
        return Probes(grid, core, place, fetches)
