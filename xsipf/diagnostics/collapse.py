"""How a resolved core collapses: its rate and its profile."""

from __future__ import annotations

import math

import numpy as np
import xarray as xr

from ..dataset.layout import described
from ..errors import DiagnosticError
from ..solver.numerics import profiles
from ..solver.problem import Array
from .common import (
    along,
    check_has_particles,
    coefficient,
    for_each_run,
    is_radial,
    labelled,
    need,
    pick,
    series,
    spatial_dim,
)

# The rate is taken between half the peak and twice it, which quells its noise.
_WINDOW = math.log(2)
_HALO = 4, 16  # radii at which the density has halved: where the mass's power law is measured


def _check_resolved(ds: xr.Dataset, name: str) -> None:
    check_has_particles(ds)
    if name not in ds.variables and "position" in ds.variables:
        raise DiagnosticError("this needs a run that follows the peak; set zoom, such as 1e6")


def _rate(time: Array, peak: Array, window: float) -> Array:
    rate, known = np.full(len(peak), np.nan), np.isfinite(peak)
    if not known.any():
        return rate
    time, peak, index = time[known], peak[known], np.arange(known.sum())
    # The lowest from each time on, so that a window never reaches back across an early fall.
    lowest = np.minimum.accumulate(np.log(peak)[::-1])[::-1]
    is_rising = np.log(peak) < lowest + window / 4
    first = np.where(is_rising, np.searchsorted(lowest, lowest - window), index)
    first = np.where(is_rising, np.maximum(first, np.argmax(is_rising)), index)
    last = np.where(is_rising, np.searchsorted(lowest, lowest + window), index)
    first = np.minimum(first, index - 1).clip(0)
    last = np.maximum(last, index + 1).clip(0, len(peak) - 1)
    fall = 1 / peak[first] - 1 / peak[last]
    rate[known] = (time[last] - time[first]) / np.where(fall != 0, fall, np.nan)
    return rate


def blowup_rate(ds: xr.Dataset) -> xr.DataArray:
    _check_resolved(ds, "rho_max")
    peak, chi = series(ds, "rho_max"), coefficient(ds, "chi")
    times, window = peak["time"].values, 0.0 if is_radial(ds) else _WINDOW
    rate = for_each_run(lambda own: _rate(times, own, window), [(peak, ["time"])], new=len(times))
    rate = rate.rename(new="time").assign_coords(time=peak["time"]) / chi.where(chi > 0)
    return labelled(rate, "blowup_rate", "-1 / (chi d(1 / rho_max)/dt)", "1")


def _radial_profile(ds: xr.Dataset) -> xr.DataArray:
    mu, chi = coefficient(ds, "mu"), coefficient(ds, "chi")
    rho = along(need(ds, "rho"), "r")

    def one_frame(own: Array, mu: float, chi: float) -> Array:
        if not (known := own > 0).any():
            return np.full(len(profiles.DISTANCES), np.nan)
        peak = own[known].max()
        distance = rho["r"].values[known] / profiles.core_unit(mu, chi, peak)
        fall = np.log(own[known]) - math.log(peak)  # the ratio itself may underflow
        return np.exp(np.interp(np.log(profiles.DISTANCES), np.log(distance), fall, right=np.nan))

    inputs = [(rho, ["r"]), (mu, []), (chi, [])]
    found = for_each_run(one_frame, inputs, core_distance=len(profiles.DISTANCES))
    return found.assign_coords(
        core_distance=described("core_distance", "core_distance", profiles.DISTANCES)
    )


def blowup_profile(ds: xr.Dataset) -> xr.DataArray:
    _check_resolved(ds, "core_profile")
    profile = _radial_profile(ds) if is_radial(ds) else need(ds, "core_profile")
    return labelled(profile, "blowup_profile", "rho / rho_max", "1")


def _mass_exponent(profile: Array, dim: float) -> float:
    if len(profile) != len(profiles.DISTANCES) or not (np.nan_to_num(profile, nan=1) < 0.5).any():
        return math.nan
    radii = profiles.DISTANCES[np.argmax(profile < 0.5)] * np.array(_HALO)
    within = np.nancumsum(profile * profiles.shell_volumes(int(dim)))
    masses = np.interp(radii, profiles.EDGES[1:], within, right=np.nan)
    return float(np.log(masses[1] / masses[0]) / np.log(radii[1] / radii[0]))


def mass_exponent(ds: xr.Dataset) -> xr.DataArray:
    """The power of r as which the mass within r grows just outside the core, in the last frame."""
    profile = along(blowup_profile(ds), "time", "core_distance").compute(scheduler="synchronous")
    profile = profile.drop_vars("monitor_time", errors="ignore")
    latest = pick(profile, profile.notnull().any("core_distance"), last=True)
    return for_each_run(_mass_exponent, [(latest, ["core_distance"]), (spatial_dim(ds), [])])
