"""Pictures of one moment: the particles, the concentration and the radial profile."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.animation import FuncAnimation

from ..diagnostics import fields
from ..diagnostics.common import is_radial, need
from ..errors import DiagnosticError
from .common import INK, Axes, axes_for, frame_at, one_run, view_limit

_MOST_DOTS = 20_000


def _shown_axes(ds: xr.Dataset, projection: str | None, ax: Axes | None) -> list[str]:
    names = list(need(ds, "position")["axis"].values)
    can_be_3d = len(names) == 3 and (ax is None or ax.name == "3d")
    if projection is None:
        return names if can_be_3d else names[:2]
    if projection.lower() == "3d" and can_be_3d:
        return names
    if len(set(projection)) != 2 or len(projection) != 2 or not set(projection) <= set(names):
        raise DiagnosticError(
            f"projection must be two of {', '.join(names)}, such as 'xy', or '3d' for a 3D run "
            f"on 3D axes; not {projection!r}"
        )
    return list(projection)


def particles(
    ds: xr.Dataset,
    time: float | None = None,
    projection: str | None = None,
    ax: Axes | None = None,
    limit: float | None = None,
    **style: Any,
) -> Axes:
    frame = frame_at(ds, time)
    names = _shown_axes(frame, projection, ax)
    rows = frame["position"].sel(axis=names).dropna("particle").values
    if len(rows) > _MOST_DOTS:
        rows = np.random.default_rng(0).choice(rows, _MOST_DOTS, replace=False)
    ax = axes_for(ax, projection="3d" if len(names) == 3 else None)
    size = float(np.clip(15_000 / len(rows), 1, 12))
    ax.scatter(*rows.T, **{"s": size, "alpha": 0.35, "color": INK, "linewidths": 0, **style})
    limit = limit or view_limit(one_run(ds))
    for slot, name in zip("xyz", names, strict=False):
        ax.set(**{f"{slot}label": name, f"{slot}lim": (-limit, limit)})
    ax.set_aspect("equal")
    if len(names) == 3:
        ax.set_box_aspect((1, 1, 1), zoom=0.9)  # leaves room for the labels
    ax.locator_params(nbins=5)
    ax.set_title(f"particles, t = {float(frame['time']):g}")
    return ax


def _height_of_interest(frame: xr.Dataset) -> float:
    """That of a collapsed core. Without one, the densest ball is anywhere, by chance."""
    if "monitor_time" in frame.dims:
        frame = frame.sel(monitor_time=float(frame["time"]), method="nearest")
    has_core = bool(frame["core_mass"] >= frame["core_limit"])
    return (
        round(float(frame["core_center" if has_core else "center_of_mass"].sel(axis="z")), 2) + 0.0
    )


def concentration(
    ds: xr.Dataset,
    time: float | None = None,
    z: float | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    frame = frame_at(ds, time)
    title = f"c, t = {float(frame['time']):g}"
    if is_radial(frame):
        return _against_r(frame["c"], title, ax, "linear", style)
    if "mode_z" in frame.dims:
        z = _height_of_interest(frame) if z is None else z
        title += f", z = {z:g}"
    c = fields.concentration(frame, 160, z=z).transpose("y", "x")
    ax = axes_for(ax)
    mesh = ax.pcolormesh(c["x"], c["y"], c.values, **{"cmap": "magma", "rasterized": True, **style})
    ax.figure.colorbar(mesh, cax=ax.inset_axes([1.03, 0, 0.05, 1]))
    ax.set(xlabel="x", ylabel="y", title=title, aspect="equal")
    return ax


def _against_r(
    values: xr.DataArray, title: str, ax: Axes | None, scale: str, style: dict[str, Any]
) -> Axes:
    ax, values = axes_for(ax), values.compute()
    shown = values.where(values > 1e-9 * values.max()) if scale == "log" else values
    ax.plot(values["r"], shown, **{"color": INK, **style})
    ax.set(xlabel="r", ylabel=values.attrs["long_name"], title=title, xscale="log", yscale=scale)
    return ax


def profile(
    ds: xr.Dataset, time: float | None = None, ax: Axes | None = None, **style: Any
) -> Axes:
    frame = frame_at(ds, time)
    title = f"radial profile, t = {float(frame['time']):g}"
    r_max = None if is_radial(frame) else view_limit(frame)
    return _against_r(fields.radial_profile(frame, r_max=r_max), title, ax, "log", style)


def animate(
    ds: xr.Dataset,
    projection: str | None = None,
    ax: Axes | None = None,
    interval: float = 200,
    **style: Any,
) -> FuncAnimation:
    ds = one_run(ds)
    names, limit = _shown_axes(ds, projection, ax), view_limit(ds)
    target = axes_for(ax, projection="3d" if len(names) == 3 else None)

    def draw(time: float) -> list[Any]:
        target.clear()
        particles(ds, time, "3d" if len(names) == 3 else "".join(names), target, limit, **style)
        return list(target.collections)

    return FuncAnimation(target.figure, draw, np.atleast_1d(ds["time"]).tolist(), interval=interval)
