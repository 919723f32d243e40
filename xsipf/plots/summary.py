"""A run on one page."""

from __future__ import annotations

from typing import Any

import xarray as xr

from ..diagnostics import frames
from ..diagnostics.common import constant, is_radial, monitor
from ..diagnostics.verdict import verdict
from . import history, space
from .common import Axes, label_powers_plainly, page_for, plain_title


def summary(ds: xr.Dataset, ax: Axes | None = None) -> Any:
    ds = frames.one_run(ds)
    columns = 2 if is_radial(ds) else 3
    figure, grid = page_for(ax, 2, columns, (4.1 * columns, 7.2))
    panels = [figure.add_subplot(grid[index]) for index in range(2 * columns)]
    if is_radial(ds):
        space.profile(ds, ax=panels[0])
        space.concentration(ds, ax=panels[1])
        history.peak(ds, panels[2])
        history.lines(ds, monitor(ds, "second_moment"), panels[3]).set_ylabel("mean square radius")
    else:
        space.particles(ds, float(ds["time"].min()), ax=panels[0])
        space.particles(ds, ax=panels[1])
        space.concentration(ds, ax=panels[2])
        history.max_c(ds, panels[3])
        if frames.has(ds, "boundary_kind"):
            history.peak(ds, panels[4])
            has_grown = monitor(ds, "current_mass").std() > 1e-6 * constant(ds, "total_mass")
            history.lines(ds, monitor(ds, "current_mass" if has_grown else "core_width"), panels[5])
            panels[5].set_yscale(
                "log" if frames.has(ds, "zoom_factor") and not has_grown else "linear"
            )
        else:
            history.ratio(ds, ax=panels[4])
            history.core(ds, panels[5])
    label_powers_plainly(panels)
    name, mass = frames.name_of(ds)[:60], float(constant(ds, "total_mass"))
    plain_title(
        figure if ax is None else ax, f"{name}{', ' * bool(name)}mass {mass:g}: {verdict(ds)}"
    )
    return figure
