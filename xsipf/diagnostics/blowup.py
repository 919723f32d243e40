"""Whether, when, where and how a run blows up."""

from __future__ import annotations

import math

import numpy as np
import xarray as xr

from ..errors import DiagnosticError
from ..solver import criterion
from ..solver.problem import Array
from .common import along, constant, for_each_run, is_radial, labelled, monitor, series, spatial_dim

POINT_MASS, INVERSE_SQUARE, UNDETERMINED = "point mass", "1/r^2", "undetermined"
_EXPONENTS = np.linspace(-3, 3, 1200)  # without 0, where the fitted form is a limit


def max_c(ds: xr.Dataset, divisor: int = 1) -> xr.DataArray:
    """max |c| for each run's own H over `divisor`."""
    wanted, c_max = constant(ds, "series_modes") // divisor, monitor(ds, "c_max")
    c_max = along(c_max, "resolution")
    if missing := set(np.ravel(wanted)) - set(c_max["resolution"].values):
        raise DiagnosticError(
            f"this needs c_max at resolution {min(missing)}; do not select it away"
        )
    return c_max.where(c_max["resolution"] == wanted).sum("resolution", min_count=1)


def _at_times(values: xr.DataArray, times: xr.DataArray) -> xr.DataArray:
    def interpolate(own: Array, wanted: Array) -> Array:
        known = np.isfinite(own)
        if not known.any():
            return np.full(len(wanted), np.nan)
        return np.interp(wanted, values["time"].values[known], own[known], np.nan, np.nan)

    values, wanted = along(values, "time"), np.atleast_1d(times.values)
    found = for_each_run(
        lambda own: interpolate(own, wanted), [(values, ["time"])], new=len(wanted)
    )
    found = found.rename(new="time").assign_coords(time=wanted)
    return found if times.ndim else found.squeeze("time")


def blowup_ratio(ds: xr.Dataset, coarse: xr.Dataset | None = None) -> xr.DataArray:
    fine = max_c(ds)
    if coarse is None:
        rough = max_c(ds, 2)
    else:
        rough = _at_times(max_c(coarse), fine["time"])
        rough = rough.reset_coords([c for c in rough.coords if c not in rough.dims], drop=True)
    # Where there is no chemical yet, the two resolutions agree.
    ratio = (fine / rough.where(rough != 0)).where((fine != 0) | (rough != 0), 1.0)
    return labelled(ratio, "blowup_ratio", "max |c|, fine over coarse", "1")


def core_load(ds: xr.Dataset) -> xr.DataArray:
    load = monitor(ds, "core_mass") / constant(ds, "core_limit")
    return labelled(load, "core_load", "core mass over its critical mass", "1")


def blowup_time(ds: xr.Dataset) -> xr.DataArray:
    if is_radial(ds):
        return labelled(constant(ds, "singular_time"), "blowup_time", "blow-up time", "time")
    load = along(core_load(ds), "time")
    times = load["time"].values

    def one_run(own: Array, hold: float) -> float:
        known = np.isfinite(own)
        return criterion.crossing_time(times[known], own[known], hold)

    found = for_each_run(one_run, [(load, ["time"]), (constant(ds, "core_time"), [])])
    return labelled(found, "blowup_time", "blow-up time", "time")


def _pick(values: xr.DataArray, chosen: xr.DataArray, last: bool) -> xr.DataArray:
    """The values at the first, or last, chosen time of each run; NaN if it has none."""
    rank = chosen.cumsum("time")
    return values.where(chosen & (rank == (chosen.sum("time") if last else 1))).sum(
        "time", min_count=1
    )


def blowup_location(ds: xr.Dataset) -> xr.DataArray:
    when = blowup_time(ds)
    if is_radial(ds):
        place = constant(ds, "center_of_mass").where(when.notnull())
    else:
        centre = series(ds, "core_center")
        place = _pick(centre, series(ds, "core_mass").notnull() & (centre["time"] >= when), False)
    return labelled(place, "blowup_location", "where the run blows up", "length")


def _growth_fit(resolutions: Array, c_max: Array) -> Array:
    """Fit max c = A + B H^p. Returns p, its standard error, and the slope against H and log H."""
    known = np.isfinite(c_max)
    cutoff, c = resolutions[known] // 2 * 2 + 1.0, c_max[known]  # H + 1 modes an axis
    if len(set(cutoff)) < 4 or not np.ptp(c) > 0:
        return np.full(4, math.nan)
    shapes = cutoff ** _EXPONENTS[:, None]
    shapes -= shapes.mean(axis=1, keepdims=True)
    centred = c - c.mean()
    misfit = (centred**2).sum() - (shapes @ centred) ** 2 / (shapes**2).sum(axis=1)
    within = _EXPONENTS[
        misfit <= max(misfit.min(), 0) * (1 + 1 / (len(c) - 3)) + 1e-12 * np.ptp(c) ** 2
    ]
    error = (np.ptp(within) + _EXPONENTS[1] - _EXPONENTS[0]) / 2
    slopes = [np.polyfit(x, c, 1)[0] for x in (cutoff, np.log(cutoff))]
    return np.array([_EXPONENTS[misfit.argmin()], error, *slopes])


def blowup_type(ds: xr.Dataset) -> xr.DataArray:
    constant(ds, "series_modes")
    c_max = along(series(ds, "c_max"), "resolution")
    latest = _pick(c_max, c_max.notnull().any("resolution"), last=True)
    resolutions = c_max["resolution"].values
    fit = for_each_run(lambda c: _growth_fit(resolutions, c), [(latest, ["resolution"])], term=4)
    exponent, error, linear, logarithmic = (fit.isel(term=term) for term in range(4))
    dim, has_blown = spatial_dim(ds), blowup_time(ds).notnull() & (linear > 0)

    def is_near(ideal: xr.DataArray | int) -> xr.DataArray:
        return has_blown & (abs(exponent - ideal) + error < 0.4)

    # In 2D it is a point mass that gives log H.
    kind = xr.where(is_near(0) & (dim == 3), INVERSE_SQUARE, UNDETERMINED)
    kind = xr.where(is_near(dim - 2), POINT_MASS, kind).astype(object)
    terms = {
        "exponent": exponent,
        "exponent_error": error,
        "slope": linear,
        "log_slope": logarithmic,
    }
    kind = kind.assign_coords({name: term.variable for name, term in terms.items()})
    return labelled(kind, "blowup_type", "type of the blow-up", "1")
