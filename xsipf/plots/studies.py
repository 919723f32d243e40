"""Plots of results that rest on many runs."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from ..solver.problem import Array
from .common import ACCENT, INK, MUTED, Axes, axes_for

_MOST_MARKS = 150


def threshold(
    runs: pd.DataFrame, over: str, estimate: float, interval: tuple[float, float], ax: Axes | None
) -> Axes:
    """Each run's verdict by value, in a row for each seed and resolution."""
    ax = axes_for(ax)
    runs = runs[runs["level"] != "pilot"]
    row = runs["seed"].rank(method="dense") + np.where(runs["level"] == "fine", 0.15, -0.15)
    for level, alpha in ("fine", 1.0), ("coarse", 0.35):
        for blew_up, marker, color in (True, "^", ACCENT), (False, "o", INK):
            chosen = (runs["level"] == level) & (runs["blew_up"] == blew_up)
            label = f"{'blows up' if blew_up else 'does not'} ({level})"
            ax.plot(runs[over][chosen], row[chosen], marker, color=color, alpha=alpha, label=label)
    ax.axvspan(*interval, color=MUTED, alpha=0.2, linewidth=0)
    ax.axvline(estimate, color="black", linewidth=1)
    seeds = sorted(set(runs["seed"]))
    ax.set_yticks(range(1, len(seeds) + 1), map(str, seeds))
    half_width = (interval[1] - interval[0]) / 2
    ax.set(xlabel=over, ylabel="seed", ylim=(0.5, 1.25 * len(seeds) + 0.8))
    digits = max(0, 1 - math.floor(math.log10(half_width)))
    ax.set_title(
        f"critical {over} {estimate:.{digits}f} \N{PLUS-MINUS SIGN} {half_width:.{digits}f}"
    )
    ax.legend(fontsize="x-small", ncols=2, loc="upper center")
    return ax


def peaks(
    histories: Sequence[tuple[Array, Array]],
    levels: Sequence[str],
    interval: tuple[float, float],
    title: str,
    ax: Axes | None,
) -> Axes:
    ax, colors = axes_for(ax), {"pilot": MUTED, "coarse": "#7fb2d9", "fine": INK}
    for name, color in colors.items():
        own = [history for history, level in zip(histories, levels, strict=True) if level == name]
        for index, (times, heights) in enumerate(own):
            ax.semilogy(times, heights, color=color, linewidth=1, label=None if index else name)
    if not math.isnan(interval[0]):
        ax.axvspan(*interval, color=ACCENT, alpha=0.35, linewidth=0.8, label="blow-up time")
    ax.set(xlabel="time", ylabel="peak density")
    ax.set_title(title, fontsize="medium")
    if histories:
        ax.legend(fontsize="small")
    return ax


def phase_diagram(curves: xr.Dataset, event: str, ax: Axes | None) -> Axes:
    """Along the first dimension, with a curve for each value of any others."""
    ax, (along, *others) = axes_for(ax), map(str, curves["estimate"].dims)
    curves = curves.sortby(along)
    at = curves[along].values
    for index in np.ndindex(*(curves.sizes[dim] for dim in others)):
        own = curves.isel(dict(zip(others, index, strict=True)))
        label = ", ".join(f"{dim} = {own[dim].item()}" for dim in others).replace("$", r"\$")
        (line,) = ax.plot(
            at, own["estimate"], "o-", markersize=3, label=label, color=None if others else INK
        )
        ax.fill_between(at, own["low"], own["high"], color=line.get_color(), alpha=0.3, linewidth=0)
    if at.dtype.kind == "f" and len(positive := at[at > 0]) > 1 and positive[-1] > 30 * positive[0]:
        ax.set_xscale(
            **{"value": "log"} if at[0] > 0 else {"value": "symlog", "linthresh": positive[0]}
        )
    if others:
        ax.legend(fontsize="small")
    elif len(sides := set(curves["side"].values) - {""}) == 1:
        limits, is_above = ax.get_ylim(), sides == {"above"}
        ax.fill_between(
            at, curves["estimate"], limits[is_above], color=ACCENT, alpha=0.08, linewidth=0
        )
        ax.set_ylim(limits)
        is_rising = (
            (np.nanmax(curves["estimate"][len(at) // 2 :]) > np.nanmean(curves["estimate"]))
            if curves["estimate"].notnull().all()
            else True
        )
        corner = {"x": 0.03 if is_rising == is_above else 0.8, "y": 0.92 if is_above else 0.05}
        ax.text(**corner, s=event, color=ACCENT, transform=ax.transAxes)
    ax.set(xlabel=along, ylabel=curves["estimate"].attrs["long_name"])
    return ax


def dispersion(rate: xr.DataArray, title: str, ax: Axes | None) -> Axes:
    ax, fitting = axes_for(ax), rate[rate["fits"]]
    ax.plot(rate["wavenumber"], rate, color=INK)
    if fitting.size <= _MOST_MARKS:
        label = "waves that fit the box"
        ax.plot(fitting["wavenumber"], fitting, "o", color=ACCENT, markersize=4, label=label)
        ax.legend(fontsize="small", loc="lower left")
    ax.axhline(0, color=MUTED, linewidth=0.8)
    if (fastest := float(rate.max())) > 0:  # the steep fall of the short waves would flatten it
        depth = max(2 * fastest, -1.2 * float(rate[: int(rate.values.argmax()) + 1].min()))
        ax.set_ylim(max(-depth, ax.get_ylim()[0]), fastest + 0.1 * depth)
    ax.set(xlabel="wavenumber", ylabel="growth rate")
    ax.set_title(textwrap.fill(title, 64), fontsize="medium", parse_math=False)
    return ax


def order(over: str, values: Array, errors: Array, label: str, ax: Axes | None) -> Axes:
    ax = axes_for(ax)
    fitted = np.exp(np.polyval(np.polyfit(np.log(values), np.log(errors), 1), np.log(values)))
    ax.loglog(values, errors, "o", color=INK, label="measured")
    ax.loglog(values, fitted, color=MUTED, linewidth=1, label=label)
    ax.set_xticks(values, [f"{value:.3g}" if value < 1 else f"{value:.0f}" for value in values])
    ax.set_xticks([], minor=True)
    ax.set(xlabel=over, ylabel="relative L2 error of c")
    ax.legend(fontsize="small")
    return ax
