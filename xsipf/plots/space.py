"""Pictures of one moment: the particles, the concentration and the radial profile."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.animation import FuncAnimation

from ..diagnostics import fields, frames
from ..diagnostics.common import (
    check_all_axes,
    coefficient,
    constant,
    is_grid,
    is_radial,
    need,
    only_field,
)
from ..diagnostics.concentration import concentration as c_in_space
from ..errors import DiagnosticError
from ..recipe.base import plain
from ..solver.numerics.profiles import core_unit
from .common import INK, Axes, axes_for

_MOST_DOTS = 20_000


def _shown_axes(ds: xr.Dataset, projection: str | None, ax: Axes | None) -> list[str]:
    names = np.atleast_1d(need(ds, "position")["axis"]).tolist()
    if len(names) < 2:
        raise DiagnosticError("this plot needs two axes; do not select them away")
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


def _dots(frame: xr.Dataset, view: frames.View, names: list[str], ax: Axes, **style: Any) -> Axes:
    """A view of the core is labelled from its centre: its place would take ten digits."""
    columns = [need(frame, "position")["axis"].values.tolist().index(name) for name in names]
    rows = (view.rows - view.centre)[:, columns]
    size = np.clip(15_000 / max(len(view.rows), 1), 1, 12)
    ax.scatter(*rows.T, **{"s": size, "alpha": 0.35, "color": INK, "linewidths": 0, **style})
    for slot, name in zip("xyz", names, strict=False):
        label = f"{name} from the core" if view.centre.any() else name
        ax.set(**{f"{slot}label": label, f"{slot}lim": (-view.reach, view.reach)})
    ax.set_aspect("equal")
    if len(names) == 3:
        ax.set_box_aspect((1, 1, 1), zoom=0.9)  # leaves room for the labels
    ax.locator_params(nbins=5)
    ax.set_title(f"particles, {frames.caption(frame)}")
    return ax


def particles(
    ds: xr.Dataset,
    time: float | None = None,
    projection: str | None = None,
    ax: Axes | None = None,
    limit: float | None = None,
    **style: Any,
) -> Axes:
    run = frames.one_run(ds)
    frame, names = frames.frame_at(run, time), _shown_axes(run, projection, ax)
    view = frames.view_of(frame, limit or frames.whole_reach(run), _MOST_DOTS)
    return _dots(
        frame, view, names, axes_for(ax, projection="3d" if len(names) == 3 else None), **style
    )


def _height_of_interest(frame: xr.Dataset) -> float:
    """That of a collapsed core. Without one, the densest ball is anywhere, by chance."""
    check_all_axes(frame)
    if frames.has(frame, "boundary_kind"):
        return float(frames.monitored(frame, "core_center")[2])
    has_core = frames.monitored(frame, "core_mass") >= float(constant(frame, "core_limit"))
    centre = frames.monitored(frame, "core_center" if has_core else "center_of_mass")
    return round(float(centre[2]), 2) + 0.0


def concentration(
    ds: xr.Dataset,
    time: float | None = None,
    z: float | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    frame = frames.frame_at(frames.one_run(ds), time)
    title = f"c, t = {float(frame['time']):g}"
    if is_radial(frame):
        return _against_r(only_field(frame, "chemical"), title, ax, "linear", style)
    if is_grid(frame):
        raise DiagnosticError("this draws the series of a run with particles; use plot.fields")
    if "mode_z" in frame.coords:
        z = _height_of_interest(frame) if z is None else plain(z)
        title += f", z = {z:.3g}"
    c = c_in_space(frame, 160, z=z).transpose("y", "x")
    ax = axes_for(ax)
    mesh = ax.pcolormesh(c["x"], c["y"], c.values, **{"cmap": "magma", "rasterized": True, **style})
    ax.figure.colorbar(mesh, cax=ax.inset_axes([1.03, 0, 0.05, 1]))
    ax.set(xlabel="x", ylabel="y", title=title, aspect="equal")
    return ax


def _against_r(
    values: xr.DataArray, title: str, ax: Axes | None, scale: str, style: dict[str, Any]
) -> Axes:
    ax, values = axes_for(ax), values.compute()
    shown = values.where(values > 1e-12 * values.max()) if scale == "log" else values
    ax.plot(values["r"], shown, **{"color": INK, **style})
    ax.set(
        xlabel="r",
        ylabel=values.attrs.get("long_name", values.name),
        title=title,
        xscale="log",
        yscale=scale,
    )
    return ax


def profile(
    ds: xr.Dataset, time: float | None = None, ax: Axes | None = None, **style: Any
) -> Axes:
    frame = frames.frame_at(frames.one_run(ds), time)
    title = f"radial profile, t = {float(frame['time']):g}"
    if frames.has(frame, "zoom_factor"):  # even shells would hide the core
        peak = float(frames.monitored(frame, "rho_max"))
        unit = core_unit(float(coefficient(frame, "mu")), float(coefficient(frame, "chi")), peak)
        rho = (need(frame, "core_profile") * peak).assign_attrs(long_name="density")
        return _against_r(rho.assign_coords(r=rho["core_distance"] * unit), title, ax, "log", style)
    r_max = None if is_radial(frame) else frames.whole_reach(frame)
    return _against_r(fields.radial_profile(frame, r_max=r_max), title, ax, "log", style)


def animate(
    ds: xr.Dataset,
    projection: str | None = None,
    ax: Axes | None = None,
    interval: float = 200,
    **style: Any,
) -> FuncAnimation:
    run = frames.one_run(ds)
    names, reach = _shown_axes(run, projection, ax), frames.whole_reach(run)
    target = axes_for(ax, projection="3d" if len(names) == 3 else None)

    def draw(time: float) -> list[Any]:
        target.clear()
        frame = frames.frame_at(run, time)
        _dots(frame, frames.view_of(frame, reach, _MOST_DOTS, zoomed=True), names, target, **style)
        return list(target.collections)

    times = np.atleast_1d(run["time"]).tolist()
    return FuncAnimation(target.figure, draw, times, interval=interval)
