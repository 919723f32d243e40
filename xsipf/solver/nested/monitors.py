"""The monitors of the nested scheme, by the names they have in a Dataset."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..kernels import DeviceArray
from ..numerics.series import resolutions
from ..problem import Array
from . import core as cores
from .boundaries import BOUNDARIES
from .grid import Grid
from .level import Level, State

CORE_REACH = 12  # widths: 98% of a core in 2D, whose density falls as r^-4
_NEWTON_STEPS = 5


def gaps(level: Level, origin: Array) -> DeviceArray:
    """From a point to each particle, by the shortest way, in cells."""
    grid = level.grid
    gap = level.swarm.position - grid.column(grid.to_cells(origin))
    period = float(grid.problem.base_cells << grid.depth)
    return BOUNDARIES[grid.problem.boundary].nearest(grid.kernels.xp, gap, period)


def _sum(level: Level, values: DeviceArray) -> Any:
    """Over the particles, by mass."""
    return level.grid.kernels.to_host(values.sum(axis=-1, dtype=np.float64)) * level.swarm.weight


def _middle_of_torus(levels: list[Level]) -> Array:
    """The direction of the mean of each axis, taken as a circle."""
    box, xp, total = levels[0].grid.problem.box, levels[0].grid.kernels.xp, 0j
    for level in levels:
        angle = gaps(level, np.zeros(level.swarm.dim)) * (2 * math.pi * level.grid.spacing / box)
        total = total + _sum(level, xp.cos(angle)) + 1j * _sum(level, xp.sin(angle))
    return np.asarray(np.angle(total) * box / (2 * math.pi))


def _moments(state: State, core_centre: Array, core_reach: float) -> dict[str, Any]:
    levels = [level for level in state.levels if level.swarm.count]
    problem = levels[0].grid.problem
    is_torus, origin = problem.boundary == "torus", np.zeros(problem.dim)
    origin = _middle_of_torus(levels) if is_torus else origin
    offset = squares = drifts = at_wall = in_core = 0.0
    for level in levels:
        gap, spacing = gaps(level, origin), level.grid.spacing
        offset += _sum(level, gap) * spacing
        squares += _sum(level, gap * gap).sum() * spacing**2
        drifts += _sum(level, level.swarm.drift * level.swarm.drift).sum()
        if not is_torus:
            at_wall += _sum(level, (abs(gap) > problem.wall_distance / spacing).any(axis=0))
        gap = gaps(level, core_centre)
        in_core += _sum(level, (gap * gap).sum(axis=0) < (core_reach / spacing) ** 2)
    mean = np.asarray(offset) / state.mass
    return {
        "center_of_mass": BOUNDARIES[problem.boundary].inside(np, origin + mean, problem.box),
        "second_moment": max(squares / state.mass - (mean**2).sum(), 0.0),
        "rms_drift": math.sqrt(drifts / state.mass),
        "wall_fraction": at_wall / state.mass,
        "core_mass": in_core,
    }


def _uphill(slope: Array, second: Array) -> Array:
    """Newton's step for each row, turned uphill where a sharp peak's flank curves the wrong way."""
    curvatures, directions = np.linalg.eigh(second)
    curvatures = np.abs(curvatures)
    curvatures = np.maximum(curvatures, 1e-4 * curvatures.max(axis=1, keepdims=True) + 1e-300)
    along = np.einsum("cai,ca->ci", directions, slope) / curvatures
    return np.asarray(np.einsum("cai,ci->ca", directions, along))


class Observer:
    def __init__(self, base: Grid) -> None:
        self._base, problem, axis = base, base.problem, base.axes[0]
        self._cuts = resolutions(problem.modes)
        self._cuts[-1] = base.modes[0]  # a zoom's grid holds more than H
        numbers = np.abs(axis.wavenumbers(base.modes[0])) * axis.cells / np.pi
        self._kept = [(numbers < cut + 0.5)[:, None] for cut in self._cuts]
        self._places = [
            np.linspace(0, axis.cells, min(3 * cut // 2, axis.cells) + 1) for cut in self._cuts
        ]
        self._searches = [
            base.operator([(axis.waves(base.modes[0], at) * kept).T] * problem.dim)
            for at, kept in zip(self._places, self._kept, strict=True)
        ]
        self._known: tuple[float, Array] | None = None

    def _highest_points(self, values: DeviceArray, mean: float) -> Array:
        """(cut, axis), on a grid."""
        kernels, found = self._base.kernels, []
        for search, at in zip(self._searches, self._places, strict=True):
            series = kernels.to_host(kernels.contract(values, search))[..., : len(at)]
            high, low = int(series.argmax()), int(series.argmin())
            is_high = abs(float(series.flat[high]) + mean) >= abs(float(series.flat[low]) + mean)
            found.append(at[list(np.unravel_index(high if is_high else low, series.shape))])
        return np.array(found)

    def _series_peaks(self, values: DeviceArray, mean: float) -> Array:
        """max |c| at each cut: a grid search, and then Newton steps for all of them at once."""
        base, axis, at = self._base, self._base.axes[0], self._highest_points(values, mean)
        dim, best, kept = len(base.axes), np.zeros(len(at)), np.hstack(self._kept).T[:, None]
        w = axis.wavenumbers(base.modes[0])
        unit = np.eye(dim, dtype=int)
        cuts = 3 * np.arange(len(at))
        reach = np.array([[places[1]] for places in self._places])
        for _ in range(_NEWTON_STEPS + 1):
            values_at = axis.waves(base.modes[0], at.T.ravel()).T.reshape(dim, len(at), -1)
            slopes_at = axis.waves(base.modes[0], at.T.ravel(), 1).T.reshape(dim, len(at), -1)
            rows = np.stack([values_at, slopes_at, values_at * -(w * w)], axis=2) * kept
            terms = base.read(values, list(rows.reshape(dim, -1, len(w)))).astype(float)
            best = np.maximum(best, np.abs(terms[(cuts,) * dim] + mean))
            if not np.isfinite(terms).all():
                break
            slope = terms[tuple(cuts[:, None] + unit[:, None])]
            second = terms[tuple(cuts[:, None, None] + (unit[:, :, None] + unit[:, None])[:, None])]
            step = _uphill(slope, second) * np.sign(terms[(cuts,) * dim] + mean)[:, None]
            if np.abs(step / reach).max() < 0.02:
                break
            at += step.clip(-reach / 2, reach / 2)
        return best

    def _c_max(self, state: State, centre: Array) -> Array:
        base = state.levels[0]
        if self._known is None or self._known[0] != base.time:
            self._known = base.time, self._series_peaks(base.band.values, state.mean.value)
        peaks, at_core = self._known[1].copy(), state.mean.value
        if len(state.levels) > 1:
            for level in state.levels:
                grid = level.grid
                along = zip(grid.axes, grid.modes, grid.to_cells(centre), strict=True)
                waves = [axis.waves(modes, x).T for axis, modes, x in along]
                at_core += float(grid.read(level.band.values, waves).flat[0])
            peaks[-1] = max(peaks[-1], abs(at_core))
        return peaks

    def observe(self, state: State) -> dict[str, Array]:
        problem, core = self._base.problem, state.core or cores.find(state.levels[0])
        centre = np.array(core.centre)
        row = _moments(state, centre, CORE_REACH * core.width) | {
            "c_max": self._c_max(state, centre),
            "c_total": state.mean.value * problem.box**problem.dim,
            "current_mass": state.mass,
            "core_center": BOUNDARIES[problem.boundary].inside(np, centre, problem.box),
            "core_width": core.width,
            "rho_max": core.peak,
        }
        if problem.estimates_step_error:
            row["step_error"] = state.errors.total
        if problem.zoom:
            row |= {"core_roundness": core.roundness, "core_rivalry": state.rivalry}
            row |= {"levels": len(state.levels), "peak_growth": core.peak / state.first_peak}
        return {name: np.asarray(value, float) for name, value in row.items()}
