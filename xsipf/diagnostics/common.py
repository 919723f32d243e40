"""What the diagnostics share."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from ..errors import DiagnosticError


def is_radial(ds: xr.Dataset) -> bool:
    return "rho" in ds.variables and "r" in ds.variables


def need(ds: xr.Dataset, name: str) -> xr.DataArray:
    if name not in ds.variables:
        cause = "a radial run has none" if is_radial(ds) else "is this Dataset an xsipf run?"
        raise DiagnosticError(f"this needs the variable {name!r}; {cause}")
    return ds[name]


def along(array: xr.DataArray, *dims: str) -> xr.DataArray:
    """With these dimensions, even after a selection made one of them a scalar."""
    return array.expand_dims([dim for dim in dims if dim not in array.dims])


def monitor(ds: xr.Dataset, name: str) -> xr.DataArray:
    """A small variable, in memory, with its times on a dimension named `time`."""
    array = need(ds, name).drop_vars("time", errors="ignore").compute(scheduler="synchronous")
    return array.rename(monitor_time="time") if "monitor_time" in array.coords else array


def constant(ds: xr.Dataset, name: str) -> xr.DataArray:
    return (
        need(ds, name)
        .drop_vars(["time", "monitor_time"], errors="ignore")
        .compute(scheduler="synchronous")
    )


def series(ds: xr.Dataset, name: str) -> xr.DataArray:
    return along(monitor(ds, name), "time")


def spatial_dim(ds: xr.Dataset) -> xr.DataArray:
    """2 or 3, for each run: in a sweep over `dim`, the 2D runs have NaN for z."""
    centre = monitor(ds, "center_of_mass").notnull()
    return along(centre.any("time") if "time" in centre.dims else centre, "axis").sum("axis")


def labelled(array: xr.DataArray, name: str, long_name: str, units: str) -> xr.DataArray:
    array = array.rename(name)
    array.attrs = {"long_name": long_name, "units": units}
    return array


def for_each_run(
    function: Callable[..., Any], inputs: list[tuple[xr.DataArray, list[str]]], **sizes: int
) -> xr.DataArray:
    """Apply `function` to the named dimensions, lazily, giving new ones of these `sizes`."""
    shapes = [f"({','.join(f'{dim}{i}' for dim in dims)})" for i, (_, dims) in enumerate(inputs)]
    signature = f"{','.join(shapes)}->({','.join(sizes)})"
    vectorised = np.vectorize(function, otypes=[float], signature=signature)
    result: xr.DataArray = xr.apply_ufunc(
        vectorised,
        *(array for array, _ in inputs),
        input_core_dims=[dims for _, dims in inputs],
        output_core_dims=[list(sizes)],
        dask="parallelized",
        dask_gufunc_kwargs={"output_sizes": sizes, "allow_rechunk": True, "meta": np.empty(0)},
        keep_attrs=False,
    )
    return result
