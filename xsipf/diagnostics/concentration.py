"""c in space: the series, and in a zoom the finer bands."""

from __future__ import annotations

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..dataset.layout import AXES, BOUNDARY_KINDS, MODE_DIMS
from ..errors import DiagnosticError
from ..solver.numerics.series import along_each_axis
from ..solver.problem import Array
from .common import (
    along,
    boundary_kind,
    constant,
    for_each_run,
    is_grid,
    is_radial,
    labelled,
    need,
    only_field,
)
from .fields import checked_count, with_axes

_ROUNDING = 1e-14  # of the box's side: a place this far beyond a wall or a finer box is on it


def _series(
    coefficients: Array, numbers: list[Array], places: list[Array], side: float, has_walls: bool
) -> Array:
    waves = [
        np.cos(np.pi * np.outer(at / side + 0.5, j))
        if has_walls
        else np.exp(2j * np.pi / side * np.outer(at, j))
        for j, at in zip(numbers, places, strict=True)
    ]
    return np.asarray(along_each_axis(np.nan_to_num(coefficients).astype(complex), waves).real)


def _finer_bands(
    places: list[Array], period: float, slack: float, values: Array, lows: Array, highs: Array
) -> Array:
    """At each place, by cubic splines in the finest box that holds it."""
    from scipy.interpolate import make_interp_spline

    total = np.zeros([len(at) for at in places])
    for own, low, high in zip(values, lows, highs, strict=True):
        own, dim = own[np.isfinite(own)], int(np.isfinite(low).sum())
        if not own.size:
            continue
        points = round(own.size ** (1 / dim))
        if points**dim != own.size:
            raise DiagnosticError("this needs every fine_point and axis; do not select among them")
        offsets = [
            (at - a + slack) % period - slack for at, a in zip(places, low[:dim], strict=False)
        ]
        sides = (high - low)[:dim]
        inside = [
            np.flatnonzero(at <= side + slack) for at, side in zip(offsets, sides, strict=True)
        ]
        shares = [at / side for at, side in zip(offsets, sides, strict=True)]
        splines = make_interp_spline(np.linspace(0, 1, points), np.eye(points))
        part = along_each_axis(
            own.reshape([points] * dim),
            [splines(s[i]) for s, i in zip(shares, inside, strict=True)],
        )
        total[np.ix_(*inside)] = part.reshape(part.shape + (1,) * (total.ndim - dim))
    return total


def concentration(
    ds: xr.Dataset, points: int | None = None, **places: ArrayLike | None
) -> xr.DataArray:
    if is_grid(ds) and any(own is not None for own in [points, *places.values()]):
        raise DiagnosticError("a grid has c on its own cells; use ds.sipf.field(name).interp")
    if is_radial(ds) or is_grid(ds):
        return only_field(ds, "chemical")
    c_hat, box = need(ds, "c_hat"), constant(ds, "box_length")
    dims = [dim for dim in MODE_DIMS if dim in c_hat.coords]
    c_hat = along(c_hat, *dims)
    numbers = [c_hat[dim].values for dim in dims]
    if points is None:
        modes = int(np.ptp(numbers[0]))
        points = max(32, 2 * modes if modes <= 64 else modes + 2)
    points = checked_count("points", points)
    given = {axis: np.asarray(at, float) for axis, at in places.items() if at is not None}
    if extra := given.keys() - set(AXES[: len(dims)]):
        raise DiagnosticError(f"a {len(dims)}D run has no axis {extra.pop()}")
    grid = float(box.max()) * (np.arange(points) / points - 0.5)
    axes = {axis: np.atleast_1d(given.get(axis, grid)) for axis in AXES[: len(dims)]}
    everywhere = list(axes.values())

    def evaluate(coefficients: Array, side: float, kind: float, *finer: Array) -> Array:
        if np.isnan(coefficients).all() or np.isnan(side):  # a time that this run does not have
            return np.full([len(at) for at in everywhere], np.nan)
        boundary = BOUNDARY_KINDS[int(kind)]
        c = _series(coefficients, numbers, everywhere, side, boundary == "walls")
        period, slack = side if boundary == "torus" else 4 * side, _ROUNDING * side
        if finer:
            c = c + _finer_bands(everywhere, period, slack, *finer)
        for at in np.ix_(*everywhere) if boundary != "torus" else ():
            c = np.where(np.abs(at) <= side / 2 + slack, c, np.nan)
        return c

    inputs = [(c_hat, dims), (box, []), (boundary_kind(ds), [])]
    if "c_fine" in ds.variables:
        for name, inner in ("c_fine", "fine_point"), ("level_low", "axis"), ("level_high", "axis"):
            inputs.append((along(need(ds, name), "level", inner), ["level", inner]))
    c = with_axes(
        for_each_run(evaluate, inputs, **{axis: len(at) for axis, at in axes.items()}), axes
    )
    c = c.squeeze([axis for axis, at in given.items() if at.ndim == 0])
    return labelled(c, "concentration", "concentration", "concentration")
