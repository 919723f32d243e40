"""A run's outcome in words."""

from __future__ import annotations

import math

import xarray as xr

from . import blowup
from .common import series


def verdict(ds: xr.Dataset) -> str:
    when = float(blowup.blowup_time(ds))
    if not math.isnan(when):
        place = ", ".join(
            f"{round(x, 2) + 0.0:g}" for x in blowup.blowup_location(ds).dropna("axis").values
        )
        return f"blows up at t = {when:.4g}, at ({place})"
    times = series(ds, "second_moment").dropna("time")["time"]
    return f"no blow-up by t = {float(times[-1]):g}" if len(times) else "no results"
