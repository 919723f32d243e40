"""The density in space, and how the cloud spreads."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..dataset.layout import described
from ..errors import DiagnosticError
from ..recipe.base import plain
from ..recipe.geometry import share_in_box
from ..recipe.schedule import ROUNDING
from ..recipe.space import AXES, Space, cube
from ..solver.problem import Array
from . import boxes
from .common import (
    along,
    check_all_axes,
    constant,
    for_each_run,
    is_grid,
    is_radial,
    labelled,
    need,
    only_field,
    series,
    spatial_dim,
)


def checked_count(name: str, count: Any) -> int:
    if not isinstance(count := plain(count), int) or count < 1:
        raise DiagnosticError(f"{name} must be a whole number of at least 1, not {count!r}")
    return count


def _checked_length(name: str, length: Any, ds: xr.Dataset) -> float:
    """By default, half the box."""
    length = float(constant(ds, "box_length").max()) / 2 if length is None else plain(length)
    if not 0 < length < math.inf:
        raise DiagnosticError(f"{name} must be a positive length, not {length!r}")
    return float(length)


def with_axes(array: xr.DataArray, axes: dict[str, Array]) -> xr.DataArray:
    return array.assign_coords({axis: described(axis, axis, at) for axis, at in axes.items()})


def weights(ds: xr.Dataset) -> xr.DataArray:
    """Each particle's mass. Where they are all alike, those that are present share the total."""
    is_present = along(need(ds, "position"), "particle", "axis").notnull().any("axis")
    count = is_present.sum("particle")
    weight = constant(ds, "total_mass") / count.where(count > 0)
    if "weight" in ds.variables:
        weight = along(need(ds, "weight"), "particle").fillna(weight)
    return weight.where(is_present)


def _present(position: Array, weight: Array) -> tuple[Array, Array]:
    """Without the particles and the axis that only other runs of a sweep have."""
    known = np.isfinite(position)
    has_axis = known.any(axis=0)
    kept = known[:, has_axis].all(axis=1) & np.isfinite(weight)
    return np.asarray(position[kept][:, has_axis], float), weight[kept]


def histogram(ds: xr.Dataset, edges: dict[str, Array]) -> xr.DataArray:
    """Of the mass, between equally spaced edges along these axes."""
    position, names = along(need(ds, "position"), "particle", "axis"), list(edges)
    counts = {axis: len(own) - 1 for axis, own in edges.items()}
    volume = math.prod(own[1] - own[0] for own in edges.values())

    def one_frame(rows: Array, weight: Array) -> Array:
        rows, weight = _present(rows, weight)
        if rows.shape[1] < len(names) or not len(rows):
            return np.full(list(counts.values()), np.nan)
        return np.asarray(np.histogramdd(rows, list(edges.values()), weights=weight)[0] / volume)

    inputs = [(position.sel(axis=names), ["particle", "axis"]), (weights(ds), ["particle"])]
    centres = {axis: (own[1:] + own[:-1]) / 2 for axis, own in edges.items()}
    rho = with_axes(for_each_run(one_frame, inputs, **counts), centres)
    return labelled(rho, "density", "density", f"mass length^-{len(names)}")


def density(
    ds: xr.Dataset, bins: int = 48, extent: float | None = None, axes: str | None = None
) -> xr.DataArray:
    if is_grid(ds) and (extent is not None or axes is not None):
        raise DiagnosticError("extent and axes are for particles; select from ds.sipf.field")
    if is_radial(ds) or is_grid(ds):
        return only_field(ds, "species")
    bins, position = checked_count("bins", bins), along(need(ds, "position"), "particle", "axis")
    names = list(position["axis"].values if axes is None else axes)
    if not set(names) <= set(position["axis"].values) or len(set(names)) < max(len(names), 1):
        raise DiagnosticError(
            f"axes must be some of {''.join(position['axis'].values)}, not {axes!r}"
        )
    if extent is None:
        ends = boxes.space_around(ds, 3).ends
    else:
        ends = cube(2 * _checked_length("extent", extent, ds), 3)
    return histogram(ds, {axis: np.linspace(*ends[AXES.index(axis)], bins + 1) for axis in names})


def _centre_of_mass(rows: Array, weight: Array, space: Space) -> Array:
    origin, turns = space.middle, 2 * np.pi / np.array(space.sides)
    if any(space.wraps):
        origin = (
            origin + np.angle(weight @ np.exp(1j * turns * (rows - origin))) / turns * space.wraps
        )
    return np.asarray(origin + np.average(boxes.gaps_from(rows, origin, space), 0, weight))


def _as_point(center: Any, position: xr.DataArray) -> xr.DataArray:
    if hasattr(center, "sort_index"):  # a Series, labelled by axis
        center = center.sort_index()
    if not isinstance(center, xr.DataArray):
        center = xr.DataArray(np.ravel(center), dims="axis")
    if center.sizes.get("axis") != position.sizes["axis"]:
        raise DiagnosticError(f"center must have {position.sizes['axis']} coordinates")
    center = center.sortby("axis").drop_vars("axis") if "axis" in center.coords else center
    return center.drop_vars([c for c in center.coords if c not in center.dims])


def radial_profile(
    ds: xr.Dataset, bins: int = 50, r_max: float | None = None, center: ArrayLike | None = None
) -> xr.DataArray:
    if is_radial(ds):
        return only_field(ds, "species")
    bins, position = checked_count("bins", bins), along(need(ds, "position"), "particle", "axis")
    check_all_axes(ds)
    edges = np.linspace(0, _checked_length("r_max", r_max, ds), bins + 1)
    middles = (edges[1:] + edges[:-1]) / 2

    def shells(rows: Array, weight: Array, box: Array, *given: Array) -> Array:
        rows, weight = _present(rows, weight)
        if rows.size == 0:
            return np.full(bins, np.nan)
        space = boxes.space_from(box, d := rows.shape[1])
        origin = given[0][:d] if given else _centre_of_mass(rows, weight, space)
        radii = np.linalg.norm(boxes.gaps_from(rows, origin, space), axis=1)
        volumes = np.diff(edges**d) * math.pi ** (d / 2) / math.gamma(d / 2 + 1)
        if not space.is_open:
            offset = np.where(space.wraps, 0, origin - space.middle)
            volumes = volumes * share_in_box(middles, offset, np.array(space.sides))
        return np.asarray(np.histogram(radii, edges, weights=weight)[0] / volumes)

    inputs = [(position, ["particle", "axis"]), (weights(ds), ["particle"])]
    inputs.append((boxes.box_table(ds), boxes.DIMS))
    if center is not None:
        point = _as_point(center, position)
        inputs[:2] = [(xr.align(array, point)[0], dims) for array, dims in inputs[:2]]
        inputs.append((xr.align(point, inputs[0][0])[0], ["axis"]))
    profile = with_axes(for_each_run(shells, inputs, r=bins), {"r": middles})
    return labelled(profile, "radial_profile", "density", f"mass length^-{position.sizes['axis']}")


def diffusivity(
    ds: xr.Dataset, start: float | None = None, stop: float | None = None
) -> xr.DataArray:
    start = None if start is None else plain(start) * (1 - ROUNDING)
    stop = None if stop is None else plain(stop) * (1 + ROUNDING)
    moment = series(ds, "second_moment").sel(time=slice(start, stop))
    if moment.sizes["time"] < 2:
        raise DiagnosticError("a diffusivity needs at least two monitor times; widen the selection")
    time = moment["time"].where(moment.notnull())
    time = time - time.mean("time")
    spread = (time**2).sum("time")
    slope = (time * moment).sum("time") / spread.where(spread > 0)
    dim = spatial_dim(ds)
    return labelled(
        slope / (2 * dim.where(dim > 0)), "diffusivity", "effective diffusivity", "length^2 time^-1"
    )
