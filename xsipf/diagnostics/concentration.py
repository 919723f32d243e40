"""c in space: the series, and in a zoom the finer bands."""

from __future__ import annotations

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..dataset.layout import AXES, MODE_DIMS
from ..errors import DiagnosticError
from ..recipe.space import Space
from ..solver.numerics.series import along_each_axis
from ..solver.problem import Array
from . import boxes
from .common import (
    along,
    for_each_run,
    is_grid,
    is_radial,
    labelled,
    need,
    only_field,
)
from .fields import checked_count, with_axes

_ROUNDING = 1e-14  # of the box's side: a place this far beyond a wall or a finer box is on it


def _series(coefficients: Array, numbers: list[Array], places: list[Array], space: Space) -> Array:
    waves = []
    for axis, (j, at) in enumerate(zip(numbers, places, strict=True)):
        shares = (at - space.middle[axis]) / space.sides[axis]
        if space.is_periodic[axis]:
            waves.append(np.exp(2j * np.pi * np.outer(shares, j)))
        else:
            waves.append(np.cos(np.pi * np.outer(shares + 0.5, j)))
    return np.asarray(along_each_axis(np.nan_to_num(coefficients).astype(complex), waves).real)


def _finer_bands(
    places: list[Array], space: Space, values: Array, lows: Array, highs: Array
) -> Array:
    """At each place, by cubic splines in the finest box that holds it."""
    from scipy.interpolate import make_interp_spline

    total, slack = np.zeros([len(at) for at in places]), _ROUNDING * max(space.sides)
    periods = np.where(space.wraps, 1, 4) * space.sides
    for own, low, high in zip(values, lows, highs, strict=True):
        own, dim = own[np.isfinite(own)], int(np.isfinite(low).sum())
        if not own.size:
            continue
        points = round(own.size ** (1 / dim))
        if points**dim != own.size:
            raise DiagnosticError("this needs every fine_point and axis; do not select among them")
        offsets = [
            (at - a + slack) % period - slack
            for at, a, period in zip(places, low[:dim], periods, strict=False)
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
    c_hat = need(ds, "c_hat")
    dims = [dim for dim in MODE_DIMS if dim in c_hat.coords]
    c_hat = along(c_hat, *dims)
    numbers = [c_hat[dim].values for dim in dims]
    if points is None:
        modes = int(max(map(np.ptp, numbers)))
        points = max(32, 2 * modes if modes <= 64 else modes + 2)
    points = checked_count("points", points)
    given = {axis: np.asarray(at, float) for axis, at in places.items() if at is not None}
    if extra := given.keys() - set(AXES[: len(dims)]):
        raise DiagnosticError(f"a {len(dims)}D run has no axis {extra.pop()}")
    around = boxes.space_around(ds, len(dims))
    counts = around.counts(points) if points > 1 else (1,) * len(dims)
    axes = {
        axis: np.atleast_1d(given.get(axis, middle + side * (np.arange(count) / count - 0.5)))
        for axis, middle, side, count in zip(
            AXES, around.middle, around.sides, counts, strict=False
        )
    }
    everywhere = list(axes.values())

    def evaluate(coefficients: Array, box: Array, *finer: Array) -> Array:
        if np.isnan(coefficients).all() or np.isnan(box).any():  # a time that this run lacks
            return np.full([len(at) for at in everywhere], np.nan)
        space = boxes.space_from(box, len(dims))
        c = _series(coefficients, numbers, everywhere, space)
        if finer:
            c = c + _finer_bands(everywhere, space, *finer)
        for axis, at in enumerate(np.ix_(*everywhere)):
            is_inside = np.abs(at - space.middle[axis]) <= space.sides[axis] * (0.5 + _ROUNDING)
            c = np.where(is_inside | space.wraps[axis], c, np.nan)
        return c

    inputs = [(c_hat, dims), (boxes.box_table(ds), boxes.DIMS)]
    if "c_fine" in ds.variables:
        for name, inner in ("c_fine", "fine_point"), ("level_low", "axis"), ("level_high", "axis"):
            inputs.append((along(need(ds, name), "level", inner), ["level", inner]))
    c = with_axes(
        for_each_run(evaluate, inputs, **{axis: len(at) for axis, at in axes.items()}), axes
    )
    c = c.squeeze([axis for axis, at in given.items() if at.ndim == 0])
    return labelled(c, "concentration", "concentration", "concentration")
