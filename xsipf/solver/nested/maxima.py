"""max |c| of one chemical, with its series cut at several resolutions."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

from ..backends.cpu.matrices import analyse
from ..backends.cpu.team import Team
from ..kernels import DeviceArray
from ..numerics.series import resolutions
from ..problem import Array
from .grid import Grid
from .level import Level, State

_NEWTON_STEPS = 5
_PLACES_IN_A_CELL = 16  # a band is smooth, and then off its top by under 1e-3 of its height


def _uphill(slope: Array, second: Array) -> Array:
    """Newton's step for each row, turned uphill where a sharp peak's flank curves the wrong way."""
    curvatures, directions = np.linalg.eigh(second)
    curvatures = np.abs(curvatures)
    curvatures = np.maximum(curvatures, 1e-4 * curvatures.max(axis=1, keepdims=True) + 1e-300)
    along = np.einsum("cai,ca->ci", directions, slope) / curvatures
    return np.asarray(np.einsum("cai,ci->ca", directions, along))


class Maxima:
    def __init__(self, base: Grid, name: str) -> None:
        self._base, self._name, longest = base, name, int(base.cells.max())
        cuts = np.array([*resolutions(base.problem.modes)[:-1], 2 * longest])  # the last keeps all
        self._kept, self._places = [], []  # by axis, and then by cut
        for axis, modes in zip(base.axes, base.modes, strict=True):
            numbers = np.abs(axis.wavenumbers(modes)) * longest / np.pi
            self._kept.append(numbers < cuts[:, None] + 0.5)
            counts = np.minimum(3 * cuts // 2 * axis.cells // longest, 3 * modes // 2)
            self._places.append(
                [np.linspace(0, axis.cells, n + 1) for n in counts.clip(2, axis.cells)]
            )
        self._searches = [base.operator(self._search_matrices(cut)) for cut in range(len(cuts))]
        self._bands: dict[int, tuple[object, Callable[[], Array]]] = {}  # by depth
        self._peaks: tuple[float, Callable[[], Array]] | None = None  # with their time

    def _search_matrices(self, cut: int) -> list[Array]:
        along = zip(self._base.axes, self._base.modes, self._places, self._kept, strict=True)
        return [axis.waves(modes, at[cut]).T * kept[cut] for axis, modes, at, kept in along]

    def _highest_points(self, searched: list[Array], mean: float) -> Array:
        """(cut, axis), on a grid."""
        found = []
        for padded, *places in zip(searched, *self._places, strict=True):
            series = padded[..., : len(places[-1])]
            high, low = int(series.argmax()), int(series.argmin())
            is_high = abs(float(series.flat[high]) + mean) >= abs(float(series.flat[low]) + mean)
            top = np.unravel_index(high if is_high else low, series.shape)
            found.append([at[index] for at, index in zip(places, top, strict=True)])
        return np.array(found)

    def _with_derivatives(self, index: int, at: Array) -> Array:
        """(3 cuts, mode): the waves along one axis, and their first two derivatives."""
        axis, modes = self._base.axes[index], self._base.modes[index]
        values, slopes = axis.waves(modes, at).T, axis.waves(modes, at, 1).T
        rows = np.stack([values, slopes, values * -(axis.wavenumbers(modes) ** 2)], axis=1)
        return np.asarray(rows * self._kept[index][:, None]).reshape(3 * len(at), -1)

    def _series_peaks(self, values: Array, searched: list[Array], mean: float) -> Array:
        """At each cut: a grid search, and then Newton steps for all of them at once."""
        at = self._highest_points(searched, mean)
        dim, best, cuts = at.shape[1], np.zeros(len(at)), 3 * np.arange(len(at))
        unit = np.eye(dim, dtype=int)
        reach = np.array([[own[1] for own in places] for places in self._places]).T
        for _ in range(_NEWTON_STEPS + 1):
            matrices = [
                self._with_derivatives(*own).astype(values.dtype) for own in enumerate(at.T)
            ]
            terms = analyse(values, matrices, Team(1)).astype(float)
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
            known = self._bands[grid.depth] = (
                question,
                grid.read_later(level.bands[self._name].values, waves),
            )
        return known[1]

    def _base_peaks(self, series: DeviceArray, mean: float, time: float) -> Callable[[], Array]:
        """They change only when the first level steps."""
        kernels = self._base.kernels
        if self._peaks is None or self._peaks[0] != time:
            values = kernels.later(series)
            searched = [kernels.later(kernels.contract(series, own)) for own in self._searches]

            def search() -> Array:
                return self._series_peaks(values(), [fetch() for fetch in searched], mean)

            self._peaks = time, cache(search)
        return self._peaks[1]

    def ask(self, state: State, series: DeviceArray, mean: float) -> Callable[[], Array]:
        """For all that it needs, which then comes back with the moments."""
        is_banded = self._name in state.means
        base_peaks = self._base_peaks(
            series, mean, state.levels[0].time if is_banded else state.time
        )
        if len(state.levels) == 1 or not is_banded:
            return base_peaks
        assert state.core is not None
        bands = [self._band_at(level, np.array(state.core.centre)) for level in state.levels]

        def fetch() -> Array:
            *coarser, finest = base_peaks()
            at_core = abs(mean + sum(band().item() for band in bands))
            return np.array([*coarser, max(finest, at_core)])

        return fetch
