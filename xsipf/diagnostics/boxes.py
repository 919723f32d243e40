"""The box of a run with particles, as numbers that broadcast over a sweep, and as a `Space`."""

from __future__ import annotations

import numpy as np
import xarray as xr

from ..dataset.layout import BOUNDARY_KINDS
from ..errors import DiagnosticError
from ..recipe.space import AXES, Space
from ..solver.problem import Array
from .common import along, constant

DIMS = ["box_part", "box_axis"]  # low, high, wraps and is open; along x, y and z
_OWN = "box_low", "box_high", "axis_wraps"


def box_table(ds: xr.Dataset) -> xr.DataArray:
    """A cube records only its side. The paper's scheme records no boundary, and is periodic."""
    half, kind = constant(ds, "box_length") / 2, xr.DataArray(0.0)
    if "boundary_kind" in ds.variables:
        kind = constant(ds, "boundary_kind").fillna(0)
    walls, torus = (BOUNDARY_KINDS.index(name) for name in ("walls", "torus"))
    parts = [-half, half, (kind == torus) * 1.0, ((kind != walls) & (kind != torus)) * 1.0]
    for index, name in enumerate(_OWN if _OWN[0] in ds.variables else ()):
        own = along(constant(ds, name), "axis")
        if not {"x", "y"} <= set(own["axis"].values):
            raise DiagnosticError("this needs the box along every axis; do not select among them")
        own = own.reindex(axis=list(AXES)).drop_vars("axis").rename(axis=DIMS[1])
        parts[index] = own.fillna(parts[index])
    columns = xr.broadcast(*parts, xr.DataArray(np.zeros(3), dims=DIMS[1]))[:-1]
    table = np.stack([own.transpose(*columns[0].dims).values for own in columns])
    return xr.DataArray(table, columns[0].coords, [DIMS[0], *columns[0].dims]).transpose(..., *DIMS)


def space_from(table: Array, dim: int) -> Space:
    low, high, wraps, is_open = table[:, :dim].tolist()
    return Space(tuple(zip(low, high, strict=True)), tuple(map(bool, wraps)), bool(is_open[0]))


def space_around(ds: xr.Dataset, dim: int) -> Space:
    """That of one run; or for a sweep, the least box that holds them all."""
    tables = box_table(ds).values.reshape(-1, 4, 3)
    return space_from(np.vstack([np.nanmin(tables[:, :1], 0), np.nanmax(tables[:, 1:], 0)]), dim)


def gaps_from(rows: Array, origin: Array, space: Space) -> Array:
    """(particle, axis), by the shortest way."""
    gaps, periods = rows - origin, np.array(space.sides)
    return np.asarray(gaps - np.rint(gaps / periods) * periods * space.wraps)
