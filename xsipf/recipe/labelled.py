"""Reading a DataFrame or a DataArray by its labels, whatever order it happens to have."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .tables import axis_columns

Coordinates = dict[str, Any]  # along those of x, y and z that have any


def _as_table(array: xr.DataArray) -> pd.DataFrame:
    """A row for each point, whichever of the two dimensions holds the axes."""
    if array.ndim != 2:
        raise ValueError(
            f"must have a dimension of points and one of axes, not {array.dims}; select one time "
            "and one run first"
        )
    named = [dim for dim in array.dims if dim == "axis" or array[dim].dtype.kind in "OUT"]
    return pd.DataFrame(array.transpose(..., *named[-1:]).to_pandas())


def _points(table: pd.DataFrame) -> Any:
    names = [str(name) for name in table.columns]
    if (columns := axis_columns(names, len(names))) is not None:
        return table.iloc[:, columns].to_numpy()
    if names != [str(number) for number in range(len(names))]:
        raise ValueError(
            f"has the columns {', '.join(names[:6])}; name them x, y (and z), or pass .to_numpy()"
        )
    return table.to_numpy()


def _grid(array: xr.DataArray) -> tuple[Any, Coordinates]:
    axes = "xyz"[: array.ndim]
    if array.dims == tuple(f"dim_{number}" for number in range(array.ndim)) and not array.indexes:
        return array.values, {}
    if set(array.dims) != set(axes):
        raise ValueError(
            f"has the dimensions {array.dims}; name them x, y (and z), after selecting one time"
        )
    labelled = [axis for axis in axes if axis in array.coords]
    array = array.transpose(*axes).sortby(labelled) if labelled else array.transpose(*axes)
    return array.values, {axis: array[axis].values for axis in labelled}


def by_labels(value: Any, is_points: bool) -> tuple[Any, Coordinates]:
    """The plain values, with x first. Anything that has no labels passes as it is."""
    if isinstance(value, xr.Dataset) and is_points:
        value = value.to_dataframe().reset_index()
    if isinstance(value, xr.DataArray):
        return (_points(_as_table(value)), {}) if is_points else _grid(value)
    if not isinstance(value, pd.DataFrame):
        return value, {}
    if is_points:
        return _points(value), {}
    is_bare = all(
        axis.name is None and axis.equals(pd.RangeIndex(len(axis))) for axis in value.axes
    )
    return (value.to_numpy(), {}) if is_bare else _grid(xr.DataArray(value))


def mismatch(
    coordinates: Coordinates, ends: Sequence[tuple[float, float]], first: float
) -> str | None:
    """Why these are not the points (i + first) L/n from the low end, if they are not."""
    for axis, (low, high) in zip("xyz", ends, strict=False):
        if (given := coordinates.get(axis)) is None:
            continue
        box = high - low
        spacing = box / len(given)
        wanted = (np.arange(len(given)) + first) * spacing + low
        if given.dtype.kind not in "fiu" or np.abs(given - wanted).max() > 1e-3 * spacing:
            return (
                f"its {axis} runs from {given[0]} to {given[-1]}, but {len(given)} values in a box "
                f"of {box:g} lie evenly from {wanted[0]:g} to {wanted[-1]:g}; change box, or use "
                ".interp() to put it there"
            )
    return None
