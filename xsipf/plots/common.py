"""What the plots share."""

from __future__ import annotations

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

from ..dataset.layout import MODE_DIMS, TIME_DIMS
from ..diagnostics.common import along, is_radial, need
from ..errors import DiagnosticError

Axes = Any  # 2D or 3D
INK, ACCENT, MUTED = "#1f4e79", "#c0392b", "#7f7f7f"
_OWN_DIMS = {*TIME_DIMS, *MODE_DIMS, "particle", "axis", "resolution", "r"}


def axes_for(ax: Axes | None, **options: Any) -> Axes:
    return ax if ax is not None else plt.figure(layout="constrained").add_subplot(**options)


def sweep_dims(ds: xr.Dataset) -> list[str]:
    return [str(dim) for dim in need(ds, "total_mass").dims if dim not in _OWN_DIMS]


def one_run(ds: xr.Dataset) -> xr.Dataset:
    """Without the padding that a sweep gave it."""
    ds = ds.squeeze([dim for dim in sweep_dims(ds) if ds.sizes[dim] == 1])
    if dims := sweep_dims(ds):
        raise DiagnosticError(f"this plot shows one run; select one first: .isel({dims[0]}=0)")
    if "run_id" in ds.coords:
        first = ds["rho" if is_radial(ds) else "position"]
        first = first.notnull().any([dim for dim in first.dims if dim != "time"])
        present = {"time": first, "monitor_time": ds["second_moment"].notnull()}
        ds = ds.isel({dim: mask.values for dim, mask in present.items() if dim in ds.dims})
        centre = ds["center_of_mass"].notnull()
        if not centre.sel(axis=ds["axis"][-1]).any() and "mode_z" in ds.dims:  # a 2D run among 3D
            ds = ds.isel(axis=[0, 1]).sel(mode_z=0, drop=True)
    if ds["time"].size == 0:
        raise DiagnosticError("this run has no saved frames to plot")
    return ds


def frame_at(ds: xr.Dataset, time: float | None) -> xr.Dataset:
    """The saved frame nearest to `time`; by default the last."""
    ds = one_run(ds)
    if "time" not in ds.dims:
        return ds
    return ds.isel(time=-1) if time is None else ds.sel(time=time, method="nearest")


def view_limit(ds: xr.Dataset) -> float:
    """A half-width that holds nearly all the particles."""
    position = along(need(ds, "position"), "time").isel(time=[0, -1]).values
    return 1.15 * float(np.nanquantile(np.abs(position), 0.998)) or 1.0


def plain_title(target: Any, text: str) -> None:
    """Users' text must not be read as TeX."""
    set_title = getattr(target, "set_title", None) or target.suptitle
    set_title("".join(c if c.isprintable() else " " for c in text), parse_math=False)
