"""A collapse on one page: the core at each scale, its profiles, and its rate."""

from __future__ import annotations

import math
from typing import Any

import matplotlib
import numpy as np
import xarray as xr

from ..diagnostics import blowup, collapse, frames, views
from ..diagnostics.common import along, is_radial, is_system, series, spatial_dim
from ..diagnostics.verdict import verdict
from .common import ACCENT, GAP, INK, MUTED, Axes, label_powers_plainly, page_for, plain_title

_SCALES, _DOTS = 6, 5000
_SELF_SIMILAR_RATE = 6


def _self_similar(distance: Any) -> Any:
    """The profile of Brenner et al. (Nonlinearity 12, 1999), in 3D with a steady chemical."""
    return (1 + distance**2 / 36) / (1 + distance**2 / 12) ** 2


def _steady(distance: Any) -> Any:
    """The steady state of mass 8 pi in 2D."""
    return (1 + distance**2 / 8) ** -2


def _core(frame: xr.Dataset, ends: Any, color: Any, ax: Axes) -> None:
    """One species takes the colour of its profile."""
    view = views.view_of(frame, ends, _DOTS, zoomed=True)
    rows, colors = view.shuffled()
    ax.scatter(
        *rows.T[:2], s=2, alpha=0.4, color=colors if len(view.rows) > 1 else color, linewidths=0
    )
    ax.set(xlim=view.ends[0], ylim=view.ends[1], xticks=[], yticks=[], aspect="equal")
    ax.set_xlabel(f"side {np.ptp(view.ends[0]):.2g}")
    ax.set_title(f"peak {float(frames.monitored(frame, 'rho_max')):.2g}", fontsize="medium")


def _profiles(run: xr.Dataset, chosen: list[int], colors: Any, ax: Axes) -> None:
    profiles = along(collapse.blowup_profile(run), "time").isel(time=chosen).compute()
    distance = profiles["core_distance"].values
    for profile, color in zip(profiles.transpose("time", ...).values, colors, strict=True):
        ax.loglog(distance, np.where(profile > 0, profile, np.nan), color=color)
    law, label = (
        (_self_similar, "self-similar")
        if spatial_dim(run) == 3
        else (_steady, "steady, mass 8\N{GREEK SMALL LETTER PI}")
    )
    ax.loglog(distance, law(distance), "--", color=ACCENT, linewidth=1, label=label)
    ax.set(
        xlim=(0.7, 200),
        ylim=(1e-4, 2),
        xlabel="r \N{SQUARE ROOT}(\N{GREEK SMALL LETTER CHI} peak / \N{GREEK SMALL LETTER MU})",
        ylabel="density over its peak",
    )
    ax.legend(fontsize="small", loc="lower left")


def _peak(run: xr.Dataset, ax: Axes) -> None:
    when = float(blowup.blowup_time(run))
    for index, (name, own) in enumerate(frames.each_along(run, "species").items()):
        peak = series(own, "rho_max")
        time = peak["time"] if math.isnan(when) else when - peak["time"]
        ax.semilogy(time, peak, color=views.color_of(index), label=name)
    if math.isnan(when):
        ax.set_xlabel("time")
    else:
        ax.set_xscale("log")
        ax.set(xlabel="time left", xlim=ax.get_xlim()[::-1])
    if is_system(run):
        ax.legend(fontsize="small")
    ax.set_ylabel("peak density")


def rate(run: xr.Dataset, ax: Axes) -> None:
    values = collapse.blowup_rate(run)
    ax.semilogx(series(run, "rho_max"), values.where(values > 0), color=INK)
    if spatial_dim(run) == 3:
        ax.axhline(
            _SELF_SIMILAR_RATE, color=ACCENT, linestyle="--", linewidth=1, label="self-similar"
        )
        ax.legend(fontsize="small", loc="lower right")
    top = (
        1.3 * float(np.nan_to_num(values.where(values > 0).quantile(0.9), nan=1.0))
        if (values > 0).any()
        else 1.0
    )
    ax.set(
        xlabel="peak density",
        ylabel="rate, -1 / (\N{GREEK SMALL LETTER CHI} d(1/peak)/dt)",
        ylim=(0, max(top, 7)),
    )
    ax.grid(color=MUTED, alpha=0.2)


def zoom(ds: xr.Dataset, ax: Axes | None = None, figure: Any = None) -> Any:
    run = frames.one_run(ds)
    run = run if "time" in run.dims else run.expand_dims("time")
    collapse.blowup_profile(run)  # refuses a run that has none
    heights = np.log(
        [frames.monitored(run.isel(time=i), "rho_max") for i in range(run.sizes["time"])]
    )
    wanted = np.linspace(heights[0], heights.max(), _SCALES)
    chosen = sorted({int(np.abs(heights - height).argmin()) for height in wanted})
    colors = matplotlib.colormaps["viridis"](np.linspace(0.75, 0, len(chosen)))
    rows = 1 if is_radial(run) else 2
    figure, grid = page_for(ax, rows, 1, (12.3, 3.7 + 2.4 * (rows - 1)), figure)
    gap = None if figure.get_layout_engine() else GAP
    if rows == 2:
        grid.set_height_ratios([2, 3])
        strip, ends = grid[0].subgridspec(1, _SCALES, wspace=0.06), views.whole_ends(run)
        for place, (index, color) in enumerate(zip(chosen, colors, strict=True)):
            _core(run.isel(time=index), ends, color, figure.add_subplot(strip[place]))
    left, middle, right = map(figure.add_subplot, grid[rows - 1].subgridspec(1, 3, wspace=gap))
    _peak(run, left)
    _profiles(leader := frames.leader_of(run), chosen, colors, middle)
    rate(leader, right)
    for panel in (middle, right) if run.sizes.get("species", 1) > 1 else ():
        panel.set_ylabel(f"{leader['species'].item()}: {panel.get_ylabel()}")
    label_powers_plainly([left, middle, right])
    name = frames.name_of(run)[:60]
    plain_title(figure if ax is None else ax, f"{name}{': ' * bool(name)}{verdict(run)}")
    return figure
