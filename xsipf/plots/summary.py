"""A run on one page."""

from __future__ import annotations

from typing import Any

import matplotlib.pyplot as plt
import xarray as xr

from ..diagnostics.common import is_radial, monitor
from ..diagnostics.verdict import verdict
from . import history, space
from .common import Axes, one_run, plain_title


def summary(ds: xr.Dataset, ax: Axes | None = None) -> Any:
    ds = one_run(ds)
    shape = (2, 2) if is_radial(ds) else (2, 3)
    if ax is None:
        figure = plt.figure(figsize=(4.1 * shape[1], 7.2), layout="constrained")
        grid = figure.add_gridspec(*shape)
    else:  # the page takes the place of the axes
        figure, grid = ax.figure, ax.get_subplotspec().subgridspec(*shape)
        ax.set_axis_off()
    panels = [figure.add_subplot(grid[index]) for index in range(shape[0] * shape[1])]
    if is_radial(ds):
        space.profile(ds, ax=panels[0])
        space.concentration(ds, ax=panels[1])
        history.blowup(ds, ax=panels[2])
        history.lines(ds, monitor(ds, "second_moment"), panels[3])
    else:
        space.particles(ds, float(ds["time"].min()), ax=panels[0])
        space.particles(ds, ax=panels[1])
        space.concentration(ds, ax=panels[2])
        history.max_c(ds, panels[3])
        history.ratio(ds, ax=panels[4])
        history.core(ds, panels[5])
    name = f"{ds.attrs['name'][:60]}, " if ds.attrs.get("name") else ""
    plain_title(
        figure if ax is None else ax, f"{name}mass {float(ds['total_mass']):g}: {verdict(ds)}"
    )
    return figure
