"""Plots of results that rest on many runs."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from ..solver.problem import Array
from .common import ACCENT, INK, MUTED, Axes, axes_for


def threshold(
    runs: pd.DataFrame, estimate: float, interval: tuple[float, float], ax: Axes | None
) -> Axes:
    """Each run's verdict by mass, in a row for each seed and resolution."""
    ax = axes_for(ax)
    runs = runs[runs["level"] != "pilot"]
    row = runs["seed"].rank(method="dense") + np.where(runs["level"] == "fine", 0.15, -0.15)
    for level, alpha in ("fine", 1.0), ("coarse", 0.35):
        for blew_up, marker, color in (True, "^", ACCENT), (False, "o", INK):
            chosen = (runs["level"] == level) & (runs["blew_up"] == blew_up)
            label = f"{'blows up' if blew_up else 'does not'} ({level})"
            ax.plot(
                runs["mass"][chosen], row[chosen], marker, color=color, alpha=alpha, label=label
            )
    ax.axvspan(*interval, color=MUTED, alpha=0.2, linewidth=0)
    ax.axvline(estimate, color="black", linewidth=1)
    seeds = sorted(set(runs["seed"]))
    ax.set_yticks(range(1, len(seeds) + 1), map(str, seeds))
    half_width = (interval[1] - interval[0]) / 2
    ax.set(xlabel="mass", ylabel="seed", ylim=(0.5, 1.25 * len(seeds) + 0.8))
    digits = max(0, 1 - math.floor(math.log10(half_width)))
    ax.set_title(f"critical mass {estimate:.{digits}f} \N{PLUS-MINUS SIGN} {half_width:.{digits}f}")
    ax.legend(fontsize="x-small", ncols=2, loc="upper center")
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
