"""The concentration and the density in space, and how the cloud spreads."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..dataset.layout import AXES, MODE_DIMS, described
from ..errors import DiagnosticError
from ..solver.problem import Array
from .common import along, constant, for_each_run, is_radial, labelled, need, series, spatial_dim


def _check_count(name: str, count: Any) -> None:
    if not isinstance(count, int | np.integer) or count < 1:
        raise DiagnosticError(f"{name} must be a whole number of at least 1, not {count!r}")


def _check_length(name: str, length: float) -> None:
    if not 0 < length < math.inf:
        raise DiagnosticError(f"{name} must be a positive length, not {length!r}")


def _with_axes(array: xr.DataArray, axes: dict[str, Array]) -> xr.DataArray:
    return array.assign_coords({axis: described(axis, axis, at) for axis, at in axes.items()})


def concentration(
    ds: xr.Dataset, points: int | None = None, **places: ArrayLike | None
) -> xr.DataArray:
    if is_radial(ds):
        return ds["c"]
    dims = [dim for dim in MODE_DIMS if dim in ds.coords]
    c_hat, box = along(need(ds, "c_hat"), *dims), constant(ds, "box_length")
    numbers = [c_hat[dim].values for dim in dims]
    if points is None:
        modes = 2 * int(np.abs(numbers[0]).max())
        points = max(32, 2 * modes if modes <= 64 else modes + 2)
    _check_count("points", points)
    given = {axis: np.asarray(at, float) for axis, at in places.items() if at is not None}
    if extra := given.keys() - set(AXES[: len(dims)]):
        raise DiagnosticError(f"a {len(dims)}D run has no axis {extra.pop()}")
    grid = float(box.max()) * (np.arange(points) / points - 0.5)
    axes = {axis: np.atleast_1d(given.get(axis, grid)) for axis in AXES[: len(dims)]}

    def evaluate(coefficients: Array, side: float) -> Array:
        if np.isnan(coefficients).all():  # a time that this run does not have
            return np.full([len(at) for at in axes.values()], np.nan)
        values = np.nan_to_num(coefficients).astype(complex)
        for j, at in zip(numbers, axes.values(), strict=True):
            waves = np.exp(2j * np.pi / side * np.outer(j, at))
            values = np.tensordot(values, np.where(np.abs(at) <= side / 2, waves, np.nan), (0, 0))
        return np.asarray(values.real)

    sizes = {axis: len(at) for axis, at in axes.items()}
    c = _with_axes(for_each_run(evaluate, [(c_hat, dims), (box, [])], **sizes), axes)
    c = c.squeeze([axis for axis, at in given.items() if at.ndim == 0])
    return labelled(c, "concentration", "concentration", "concentration")


def _present(position: Array) -> Array:
    """Without the particles and the axis that only other runs of a sweep have."""
    known = np.isfinite(position)
    return np.asarray(position[known.any(axis=1)][:, known.any(axis=0)], float)


def _particles(ds: xr.Dataset) -> list[tuple[xr.DataArray, list[str]]]:
    position = along(need(ds, "position"), "particle", "axis")
    return [(position, ["particle", "axis"]), (constant(ds, "total_mass"), [])]


def density(
    ds: xr.Dataset, bins: int = 48, extent: float | None = None, axes: str | None = None
) -> xr.DataArray:
    if is_radial(ds):
        return ds["rho"]
    _check_count("bins", bins)
    (position, core), mass = _particles(ds)
    names = list(position["axis"].values if axes is None else axes)
    if not set(names) <= set(position["axis"].values) or len(set(names)) < max(len(names), 1):
        raise DiagnosticError(
            f"axes must be some of {''.join(position['axis'].values)}, not {axes!r}"
        )
    extent = float(constant(ds, "box_length").max()) / 2 if extent is None else extent
    _check_length("extent", extent)
    edges = np.linspace(-extent, extent, bins + 1)

    def histogram(rows: Array, total: float) -> Array:
        rows = _present(rows)
        if rows.shape[1] < len(names):
            return np.full([bins] * len(names), np.nan)
        counts, _ = np.histogramdd(rows, [edges] * len(names))
        return np.asarray(counts * total / len(rows) / (edges[1] - edges[0]) ** len(names))

    inputs = [(position.sel(axis=names), core), mass]
    rho = for_each_run(histogram, inputs, **dict.fromkeys(names, bins))
    rho = _with_axes(rho, dict.fromkeys(names, (edges[1:] + edges[:-1]) / 2))
    return labelled(rho, "density", "density", f"mass length^-{len(names)}")


def radial_profile(
    ds: xr.Dataset, bins: int = 50, r_max: float | None = None, center: ArrayLike | None = None
) -> xr.DataArray:
    if is_radial(ds):
        return ds["rho"]
    _check_count("bins", bins)
    inputs = _particles(ds)
    r_max = float(constant(ds, "box_length").max()) / 2 if r_max is None else r_max
    _check_length("r_max", r_max)
    edges, dim = np.linspace(0, r_max, bins + 1), inputs[0][0].sizes["axis"]
    if center is not None:
        origin = (
            center
            if isinstance(center, xr.DataArray)
            else xr.DataArray(np.ravel(center), dims="axis")
        )
        if origin.sizes.get("axis") != dim:
            raise DiagnosticError(f"center must have {dim} coordinates")
        inputs[0] = inputs[0][0] - origin, inputs[0][1]

    def shells(rows: Array, total: float) -> Array:
        rows = _present(rows)
        if rows.size == 0:
            return np.full(bins, np.nan)
        radii = np.linalg.norm(rows - rows.mean(axis=0) if center is None else rows, axis=1)
        d = rows.shape[1]
        volumes = np.diff(edges**d) * math.pi ** (d / 2) / math.gamma(d / 2 + 1)
        return np.asarray(np.histogram(radii, edges)[0] * total / len(rows) / volumes)

    profile = _with_axes(for_each_run(shells, inputs, r=bins), {"r": (edges[1:] + edges[:-1]) / 2})
    return labelled(profile, "radial_profile", "density", f"mass length^-{dim}")


def diffusivity(
    ds: xr.Dataset, start: float | None = None, stop: float | None = None
) -> xr.DataArray:
    moment = series(ds, "second_moment").sel(time=slice(start, stop))
    if moment.sizes["time"] < 2:
        raise DiagnosticError("a diffusivity needs at least two monitor times; widen the selection")
    time = moment["time"].where(moment.notnull())
    time = time - time.mean("time")
    spread = (time**2).sum("time")
    slope = (time * moment).sum("time") / spread.where(spread > 0)
    return labelled(
        slope / (2 * spatial_dim(ds)), "diffusivity", "effective diffusivity", "length^2 time^-1"
    )
