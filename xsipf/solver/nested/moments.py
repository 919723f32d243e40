"""Sums over the particles of all levels: the moments, and the mass at the walls and in the core."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from ..kernels import GridKernels, Kernel
from ..problem import Array, Problem
from ..program import Recorder, Sums, Symbol, record
from .boundaries import BOUNDARIES
from .level import Level, State
from .swarm import motion_rows, plain_rows


def _square(vector: list[Symbol]) -> Symbol:
    return reduce(operator.add, [along * along for along in vector])


class Moments:
    def __init__(self, problem: Problem, kernels: GridKernels) -> None:
        self._problem, self._boundary = problem, BOUNDARIES[problem.boundary]
        self._is_torus = problem.boundary == "torus"
        self._sums = kernels.compile(record(self._write_sums, problem.real))
        if self._is_torus:
            self._directions = kernels.compile(record(self._write_directions, problem.real))

    def _gaps(self, p: Recorder, point: str) -> list[Symbol]:
        """From a point to each particle, by the shortest way, in cells."""
        dim = self._problem.dim
        pairs = zip(p.rows("swarm", plain_rows(dim))[:dim], p.numbers(point, dim), strict=True)
        return [self._boundary.nearest(p, x - at, p.number("period")) for x, at in pairs]

    def _write_directions(self, p: Recorder) -> None:
        angles = [gap * (2 * math.pi / p.number("period")) for gap in self._gaps(p, "origin")]
        p.total("cos", [p.cos(angle) for angle in angles])
        p.total("sin", [p.sin(angle) for angle in angles])

    def _write_sums(self, p: Recorder) -> None:
        dim, gaps = self._problem.dim, self._gaps(p, "origin")
        p.total("offset", gaps)
        p.total("squares", _square(gaps))
        p.total("drifts", _square(p.rows("swarm", plain_rows(dim))[motion_rows(dim)[1]]))
        p.total("at_wall", reduce(operator.or_, [abs(gap) > p.number("wall") for gap in gaps]))
        p.total("in_core", _square(self._gaps(p, "core")) < p.number("squared_reach"))

    def _over(self, level: Level, kernel: Kernel, origin: Array, **more: Any) -> Callable[[], Sums]:
        grid, swarm = level.grid, level.swarm
        period = float(self._problem.base_cells << grid.depth)
        return kernel(
            swarm.count, swarm=swarm.columns, origin=grid.to_cells(origin), period=period, **more
        )

    def _middle_of_torus(self, levels: list[Level]) -> Array:
        """The direction of the mean of each axis, taken as a circle."""
        origin, total = np.zeros(self._problem.dim), 0j
        asked = [self._over(level, self._directions, origin) for level in levels]
        for level, fetch in zip(levels, asked, strict=True):
            total = total + (fetch()["cos"] + 1j * fetch()["sin"]) * level.swarm.weight
        return np.asarray(np.angle(total) * self._problem.box / (2 * math.pi))

    def of(self, state: State, core_centre: Array, core_reach: float) -> dict[str, Any]:
        problem, levels = self._problem, [level for level in state.levels if level.swarm.count]
        origin = self._middle_of_torus(levels) if self._is_torus else np.zeros(problem.dim)
        asked = [
            self._over(
                level,
                self._sums,
                origin,
                wall=math.inf if self._is_torus else problem.wall_distance / level.grid.spacing,
                core=level.grid.to_cells(core_centre),
                squared_reach=(core_reach / level.grid.spacing) ** 2,
            )
            for level in levels
        ]
        means: Sums = {}
        for level, fetch in zip(levels, asked, strict=True):
            sums, spacing = fetch(), level.grid.spacing
            sums |= {"offset": sums["offset"] * spacing, "squares": sums["squares"] * spacing**2}
            for name, total in sums.items():
                means[name] = means.get(name, 0.0) + total * (level.swarm.weight / state.mass)
        return {
            "center_of_mass": self._boundary.inside(np, origin + means["offset"], problem.box),
            "second_moment": max(means["squares"] - (means["offset"] ** 2).sum(), 0.0),
            "rms_drift": math.sqrt(means["drifts"]),
            "wall_fraction": means["at_wall"],
            "core_mass": means["in_core"] * state.mass,
        }
