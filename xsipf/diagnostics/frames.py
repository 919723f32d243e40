"""One run out of a Dataset, one frame out of a run, and what of it there is to see."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from ..dataset.attributes import recipe_of
from ..dataset.layout import BOUNDARY_KINDS, FIELD_DIMS, OWN_DIMS, is_small
from ..errors import DiagnosticError, RecipeError
from ..recipe.base import plain
from ..solver.problem import Array
from .common import (
    along,
    boundary_kind,
    constant,
    field_names,
    is_grid,
    is_system,
    monitor,
    need,
    solver_of,
)
from .fields import gaps_from, weights
from .on_cells import on_its_own_cells

_CORE_VIEW = 8  # core widths, from the centre to the side of a zoomed view


def sweep_dims(ds: xr.Dataset) -> list[str]:
    need(ds, "second_moment" if is_system(ds) else "total_mass")
    own = (need(ds, name) for name in ("total_mass", "second_moment") if name in ds.variables)
    dims = dict.fromkeys(str(dim) for array in own for dim in array.dims)
    return [dim for dim in dims if dim not in OWN_DIMS and dim not in FIELD_DIMS]


def has(ds: xr.Dataset, name: str) -> bool:
    """Whether this run has the constant itself, and not as padding from another kind of run."""
    return name in ds.variables and bool(constant(ds, name).notnull().any())


def _in_memory(run: xr.Dataset) -> xr.Dataset:
    """A page reads each variable many times. The frames of a large run stay where they are."""
    lazy = [name for name in run.data_vars if run.variables[name].chunks]
    if lazy and not is_small(run):
        lazy = [name for name in lazy if "time" not in run.variables[name].dims]
    return run.assign(run[lazy].compute(scheduler="synchronous").data_vars) if lazy else run


def one_run(ds: xr.Dataset) -> xr.Dataset:
    """Without the times and the axis that only other runs of a sweep have."""
    ds = ds.squeeze([dim for dim in sweep_dims(ds) if ds.sizes[dim] == 1])
    if dims := sweep_dims(ds):
        raise DiagnosticError(f"this shows one run; select one first: .isel({dims[0]}=0)")
    ds = _in_memory(ds)
    for dim, name in (
        ("time", "position" if solver_of(ds) == "particles" else field_names(ds)[0]),
        ("monitor_time", "second_moment"),
    ):
        array = need(ds, name).notnull()
        present = along(array, dim).any([other for other in array.dims if other != dim])
        kept = present[dim].values[present.compute(scheduler="synchronous").values]
        if not len(kept):
            raise DiagnosticError("this run has no saved frames to show, or they are masked")
        if dim in ds.dims and not np.array_equal(kept, ds[dim].values):
            ds = ds.sel({dim: kept})
    if is_grid(ds):
        return on_its_own_cells(ds)
    centre = along(monitor(ds, "center_of_mass"), "axis")
    if "z" in centre["axis"].values and centre.sel(axis="z").isnull().all():  # a 2D run among 3D
        ds = ds.drop_sel(axis="z").sel({"mode_z": 0} if "mode_z" in ds.dims else {}, drop=True)
    return ds


def name_of(ds: xr.Dataset) -> str:
    try:
        return recipe_of(ds).name
    except (DiagnosticError, RecipeError):
        return ""


def frame_at(run: xr.Dataset, time: float | None) -> xr.Dataset:
    """The saved frame nearest to `time`; by default the last."""
    if "time" not in run.dims:
        return run
    return run.isel(time=-1) if time is None else run.sel(time=plain(time), method="nearest")


def each_frame(run: xr.Dataset) -> Iterator[xr.Dataset]:
    """In memory, one at a time."""
    for index in range(run.sizes.get("time", 1)):
        yield run.isel(time=index, missing_dims="ignore").compute(scheduler="synchronous")


def particles_of(frame: xr.Dataset) -> pd.DataFrame:
    """A row for each particle that is present: its coordinates, and its `weight`."""
    position = along(need(frame, "position"), "particle", "axis").transpose("particle", "axis")
    table = pd.DataFrame(position.to_pandas()).rename_axis(columns=None)
    return table.assign(weight=weights(frame).values).dropna()


def monitored(frame: xr.Dataset, name: str) -> Array:
    """A monitor at the time nearest to the frame's."""
    values = along(monitor(frame, name), "time")
    return values.sel(time=float(frame["time"]), method="nearest").values


def caption(frame: xr.Dataset) -> str:
    """The last frames of a zoom differ in their peak, and hardly in their time."""
    peak = f", peak {float(monitored(frame, 'rho_max')):.2g}" if has(frame, "zoom_factor") else ""
    return f"t = {float(frame['time']):g}{peak}"


def boundary_of(run: xr.Dataset) -> str:
    return BOUNDARY_KINDS[int(boundary_kind(run))]


@dataclass(frozen=True)
class View:
    """A cube, and the particles in it, thinned so that each stands for about the same mass."""

    centre: Array
    reach: float
    rows: Array  # (particle, axis); on a torus, continued across the seam


def whole_reach(run: xr.Dataset) -> float:
    """A half-width about the origin that holds nearly all the mass."""
    if boundary_of(run) in ("walls", "torus"):
        return float(constant(run, "box_length")) / 2
    ends = run.isel(time=[0, -1]) if "time" in run.dims else run
    size, weight = (
        a.values.ravel() for a in xr.broadcast(abs(need(ends, "position")), weights(ends))
    )
    known = np.isfinite(size * weight)
    return (
        1.15 * float(np.quantile(size[known], 0.998, weights=weight[known], method="inverted_cdf"))
        or 1.0
    )


def view_of(frame: xr.Dataset, reach: float, most: int, zoomed: bool = False) -> View:
    """About the origin; or, if `zoomed`, about the core once that has become small."""
    table = particles_of(frame)
    weight, rows = table.pop("weight").to_numpy(), table.to_numpy()
    centre, kept = np.zeros(rows.shape[1]), np.ones(len(rows), bool)
    if (
        zoomed
        and has(frame, "zoom_factor")
        and (close := _CORE_VIEW * float(monitored(frame, "core_width"))) < reach
    ):
        centre, reach = np.atleast_1d(monitored(frame, "core_center")), close
        period = float(constant(frame, "box_length")) if boundary_of(frame) == "torus" else None
        rows = centre + gaps_from(rows, centre, period)
        kept &= (np.abs(rows - centre) <= reach).all(axis=1)
    rows, weight = rows[kept], weight[kept]
    if len(rows) > most or (len(rows) and np.ptp(weight) > 0.5 * weight.max()):
        unit = max(
            weight.sum() / most,
            float(np.quantile(weight, 0.5, weights=weight, method="inverted_cdf")),
        )
        rows = rows[np.random.default_rng(0).random(len(rows)) * unit < weight]
    return View(centre, reach, rows)
