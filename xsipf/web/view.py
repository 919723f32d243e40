"""A run as a plotly figure with a time slider."""

from __future__ import annotations

from typing import Any

import numpy as np
import plotly.graph_objects as go
import xarray as xr

from ..diagnostics import frames
from ..diagnostics.common import is_radial, need
from ..errors import DiagnosticError

_MOST_DOTS, _MOST_FRAMES = 4000, 40  # a page then stays under 3 MB
_INK = "#1f4e79"
Picture = tuple[dict[str, Any], dict[str, Any]]  # a trace, and the layout that goes with it


def _particles(frame: xr.Dataset, reach: float) -> Picture:
    """From the view's centre, since a browser draws in single precision."""
    view = frames.view_of(frame, reach, _MOST_DOTS, zoomed=True)
    names = np.atleast_1d(frame["axis"]).tolist()
    if len(names) < 2:
        raise DiagnosticError("this plot needs two axes; do not select them away")
    columns = np.ascontiguousarray((view.rows - view.centre).T, np.float32)
    trace: dict[str, Any] = dict(zip("xyz", columns, strict=False))
    trace |= {"mode": "markers", "hoverinfo": "skip"}
    axes = {
        f"{slot}axis": {
            "title": {"text": f"{name} from the core" if view.centre.any() else name},
            "range": [-view.reach, view.reach],
            "exponentformat": "e",
            "nticks": 5,
        }
        for slot, name in zip("xyz", names, strict=False)
    }
    if len(names) == 3:
        marker = {"size": 1.6, "color": _INK, "opacity": 0.6}
        return trace | {"type": "scatter3d", "marker": marker}, {
            "scene": axes | {"aspectmode": "cube"}
        }
    axes["xaxis"]["constrain"] = "domain"
    axes["yaxis"] |= {"scaleanchor": "x", "constrain": "domain"}
    return trace | {"type": "scatter", "marker": {"size": 3, "color": _INK, "opacity": 0.5}}, axes


def _profile(frame: xr.Dataset, highest: float) -> Picture:
    trace = {"type": "scatter", "x": frame["r"].values, "y": need(frame, "rho").values}
    top, logarithmic = np.log10(highest) + 0.3, {"type": "log", "exponentformat": "power"}
    return trace | {"line": {"color": _INK}}, {
        "xaxis": logarithmic | {"title": {"text": "r"}},
        "yaxis": logarithmic | {"title": {"text": "density"}, "range": [top - 10, top]},
    }


def figure(ds: xr.Dataset) -> go.Figure:
    run = frames.one_run(ds)
    if run.sizes.get("time", 1) > _MOST_FRAMES:
        run = run.isel(time=np.linspace(0, run.sizes["time"] - 1, _MOST_FRAMES).round().astype(int))
    draw, scale = (
        (_profile, float(run["rho"].max()))
        if is_radial(run)
        else (_particles, frames.whole_reach(run))
    )
    jump = {
        "mode": "immediate",
        "frame": {"duration": 0, "redraw": True},
        "transition": {"duration": 0},
    }
    shown, steps = [], []
    for index, frame in enumerate(frames.each_frame(run)):
        trace, layout = draw(frame, scale)
        shown.append({"name": str(index), "data": [trace], "layout": layout})
        steps.append(
            {"label": frames.caption(frame), "method": "animate", "args": [[str(index)], jump]}
        )
    # The labels are too long to stand under the slider, so only the present one is seen.
    slider = {
        "steps": steps,
        "font": {"color": "rgba(0,0,0,0)", "size": 1},
        "pad": {"t": 45, "l": 10, "r": 10},
    }
    slider["currentvalue"] = {"font": {"color": "black", "size": 14}}
    page = {"sliders": [slider], "height": 560, "margin": {"l": 0, "r": 0, "t": 10, "b": 0}}
    result = go.Figure(shown[0]["data"], shown[0]["layout"], shown)
    result.update_layout(page, template="plotly_white")
    if result.data[0].type == "scatter3d":
        result.update_scenes(camera={"eye": {"x": 1.55, "y": 1.55, "z": 1.1}})
    return result
