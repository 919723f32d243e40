"""The monitors of the nested scheme, by the names they have in a Dataset."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

from ..backends.cpu.matrices import analyse
from ..backends.cpu.team import Team
from ..numerics.series import resolutions
from ..problem import Array
from . import core as cores
from .boundaries import BOUNDARIES
from .grid import Grid
from .level import Level, State
from .moments import Moments

CORE_REACH = 12  # widths: 98% of a core in 2D, whose density falls as r^-4
_NEWTON_STEPS = 5
_PLACES_IN_A_CELL = 16  # a band is smooth, and then off its top by under 1e-3 of its height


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
        self._moments = Moments(problem, base.kernels)
        self._bands: dict[int, tuple[object, Callable[[], Array]]] = {}  # by depth
        self._peaks: tuple[float, Callable[[], Array]] | None = None  # with their time

    def _highest_points(self, searched: list[Array], mean: float) -> Array:
        """(cut, axis), on a grid."""
        found = []
        for padded, at in zip(searched, self._places, strict=True):
            series = padded[..., : len(at)]
            high, low = int(series.argmax()), int(series.argmin())
            is_high = abs(float(series.flat[high]) + mean) >= abs(float(series.flat[low]) + mean)
            found.append(at[list(np.unravel_index(high if is_high else low, series.shape))])
        return np.array(found)

    def _series_peaks(self, values: Array, searched: list[Array], mean: float) -> Array:
        """max |c| at each cut: a grid search, and then Newton steps for all of them at once."""
        base, axis, at = self._base, self._base.axes[0], self._highest_points(searched, mean)
        dim, best, kept = len(base.axes), np.zeros(len(at)), np.hstack(self._kept).T[:, None]
        w = axis.wavenumbers(base.modes[0])
        unit = np.eye(dim, dtype=int)
        cuts = 3 * np.arange(len(at))
        reach = np.array([[places[1]] for places in self._places])
        for _ in range(_NEWTON_STEPS + 1):
            values_at = axis.waves(base.modes[0], at.T.ravel()).T.reshape(dim, len(at), -1)
            slopes_at = axis.waves(base.modes[0], at.T.ravel(), 1).T.reshape(dim, len(at), -1)
            rows = np.stack([values_at, slopes_at, values_at * -(w * w)], axis=2) * kept
            matrices = rows.reshape(dim, -1, len(w)).astype(values.dtype)
            terms = analyse(values, list(matrices), Team(1)).astype(float)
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

    def _band_at(self, level: Level, centre: Array) -> Callable[[], Array]:
        """A coarse level has seldom changed, nor the core moved in it, since the last monitor."""
        grid = level.grid
        at = tuple(round(x * _PLACES_IN_A_CELL) for x in grid.to_cells(centre).tolist())
        question, known = (grid, level.time, at), self._bands.get(grid.depth)
        if known is None or known[0] != question:
            along = zip(grid.axes, grid.modes, at, strict=True)
            waves = [axis.waves(modes, x / _PLACES_IN_A_CELL).T for axis, modes, x in along]
            known = self._bands[grid.depth] = question, grid.read_later(level.band.values, waves)
        return known[1]

    def _base_peaks(self, state: State) -> Callable[[], Array]:
        """max |c| at each cut, which changes only when the first level steps."""
        base, kernels, mean = state.levels[0], self._base.kernels, state.mean.value
        if self._peaks is None or self._peaks[0] != base.time:
            values = kernels.later(base.band.values)
            searched = [
                kernels.later(kernels.contract(base.band.values, s)) for s in self._searches
            ]

            def search() -> Array:
                return self._series_peaks(values(), [fetch() for fetch in searched], mean)

            self._peaks = base.time, cache(search)
        return self._peaks[1]

    def _c_max(self, state: State, centre: Array) -> Callable[[], Array]:
        """Asks for all that it needs, which then comes back with the moments."""
        base_peaks = self._base_peaks(state)
        if len(state.levels) == 1:
            return base_peaks
        bands = [self._band_at(level, centre) for level in state.levels]

        def fetch() -> Array:
            *coarser, finest = base_peaks()
            at_core = abs(state.mean.value + sum(band().item() for band in bands))
            return np.array([*coarser, max(finest, at_core)])

        return fetch

    def observe(self, state: State) -> dict[str, Array]:
        problem, core = self._base.problem, state.core or cores.find(state.levels[0])
        centre = np.array(core.centre)
        c_max = self._c_max(state, centre)
        row = self._moments.of(state, centre, CORE_REACH * core.width) | {
            "c_max": c_max(),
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
