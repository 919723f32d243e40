"""The CPU kernels behind the interface of `solver.kernels`."""

from __future__ import annotations

import numpy as np

from ...paper import monitors
from ...problem import Array, Problem
from .arrays import CpuArrays
from .batch import BatchSum
from .direct import DirectSum
from .move import move
from .particle_sums import ParticleSums
from .peaks import peak_of
from .team import Team
from .transform import Transform
from .tree import TreeSum

_PAIR_SUMS = {"direct": DirectSum, "tree": TreeSum, "batch": BatchSum}


class CpuKernels(CpuArrays):
    monitor_batch = 1

    def __init__(self, problem: Problem, threads: int | None = None) -> None:
        super().__init__(problem, threads)
        self._problem = problem
        self._transform = Transform(problem, self._team, self)
        if problem.method != "mesh":
            self._pair_sum = _PAIR_SUMS[problem.method](problem, self._team)
        self._particle_sums = ParticleSums(problem)
        self._rows: list[Array] = []
        self._failed = np.zeros(1, np.int64)

    def pair_sum(self, position: Array, step: int) -> Array:
        force: Array = self._pair_sum(position, step)  # type: ignore[operator]
        return force

    def to_modes(self, position: Array) -> Array:
        return self._transform.to_modes(position)

    def gradient(self, coefficients: Array, position: Array) -> Array:
        return self._transform.gradient(coefficients, position)

    def move(self, position: Array, drift: Array, step: int) -> Array:
        return move(self._problem, self._team, position, drift, step, self._failed)

    def observe(self, position: Array, field: Array, drift: Array) -> None:
        problem = self._problem
        row = np.zeros(monitors.row_length(problem.modes))
        row[monitors.MEAN_FIELD] = field[problem.mean_mode]
        slots = row[monitors.PEAKS :: monitors.CANDIDATES]
        cuts = monitors.resolutions(problem.modes)

        def measure(part: int, parts: int) -> None:
            if part == 0:
                self._particle_sums.fill(row, position, drift)
            else:
                slots[-part] = peak_of(field, cuts[-part], problem.real, self._team)

        if field.size > 100_000:  # each search then keeps every thread busy by itself
            Team(1).run(measure, len(cuts) + 1)
        else:
            self._team.run(measure, len(cuts) + 1)
        self._rows.append(row)

    def collect(self) -> tuple[Array, int]:
        rows = np.reshape(self._rows, (-1, monitors.row_length(self._problem.modes)))
        self._rows = []
        return rows, int(self._failed[0])
