"""Every field of a run on one page, still or moving."""

from __future__ import annotations

import math
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.animation import FuncAnimation

from ..diagnostics import frames, on_cells
from ..diagnostics.common import along, field_names, is_radial, names_along, need
from ..errors import DiagnosticError
from .common import GAP, INK, Axes, label_powers_plainly, page_for, plain_title

Style = dict[str, Any]

_PANEL = 4.1, 3.5  # inches
_MOST_COLUMNS = 4
_EARLIER_LINES = 5
_MOST_STRETCH = 4  # of a box's sides; a longer box is not drawn to scale
_SHOWN_DECADES = 12  # of a density against the radius


def gap_in(figure: Any) -> float | None:
    """Between panels, unless the figure lays them out itself."""
    return None if figure.get_layout_engine() else GAP


class Page:
    """A column for each field. In 2D, more than four go on in the next row."""

    def __init__(self, run: xr.Dataset) -> None:
        self._run, self._species = run, names_along(run, "species")
        read = need if is_radial(run) else on_cells.field
        self._fields = {name: along(read(run, name), "time") for name in field_names(run)}
        first, count = self._fields[self._species[0]], len(self._fields)
        self._axes = sorted(str(dim) for dim in first.dims if dim != "time")
        if not self._axes:
            raise DiagnosticError("this plot needs an axis; do not select them all away")
        self.times = first["time"].values
        self._views = 2 if len(self._axes) != 2 and not is_radial(run) else 1  # of each field
        self._columns = math.ceil(count / math.ceil(count / _MOST_COLUMNS))
        self._rows = self._views * math.ceil(count / self._columns)
        self.size = _PANEL[0] * self._columns + 0.9, _PANEL[1] * self._rows + 0.7

    def _index(self, time: float | None) -> int:
        shown = frames.frame_at(self._run, time)["time"]
        return int(np.abs(self.times - float(shown)).argmin())

    def _frame(self, name: str, index: int) -> xr.DataArray:
        return self._fields[name].isel(time=index).compute(scheduler="synchronous")

    def _lines(self, name: str, index: int, ax: Axes, style: Style) -> None:
        """The frame, above paler ones from before it."""
        earlier = np.unique(np.linspace(0, index, _EARLIER_LINES + 1).round().astype(int))[:-1]
        colors = matplotlib.colormaps["YlGnBu"](np.linspace(0.25, 0.6, len(earlier)))
        styles = [{"color": color, "linewidth": 1} for color in colors] + [{"color": INK, **style}]
        for at, own in zip([*earlier, index], styles, strict=True):
            values = self._frame(name, at)
            ax.plot(values[self._axes[0]], values, **{"label": f"t = {self.times[at]:.4g}"} | own)
        ax.set(xlabel=self._axes[0], title=name)
        if self._axes == ["r"]:
            ax.set_xscale("log")
            if name in self._species and (top := ax.dataLim.y1) > 0:
                ax.set(yscale="log", ylim=(2 * top * 10.0**-_SHOWN_DECADES, 2 * top))
        else:
            ax.margins(x=0)

    def _image(self, name: str, values: xr.DataArray, ax: Axes, style: Style) -> Any:
        """Its first dimension runs across."""
        across, up = (values[dim] for dim in values.dims)
        usual = {"cmap": "viridis" if name in self._species else "magma", "rasterized": True}
        mesh = ax.pcolormesh(across, up, values.values.T, **usual | style)
        ax.set(xlabel=across.name, ylabel=up.name)
        stretch = np.ptp(across.values) / (np.ptp(up.values) or math.inf)
        if up.name != "time" and 1 / _MOST_STRETCH <= stretch <= _MOST_STRETCH:
            ax.set_aspect("equal")
        return mesh

    def _pictures(self, name: str, index: int) -> list[tuple[xr.DataArray, str]]:
        """With their titles. Slices go through the peak of the first species."""
        if len(self._axes) == 1:
            whole = self._fields[name].transpose(..., "time").compute(scheduler="synchronous")
            return [(whole, "")]
        values = self._frame(name, index).transpose(*self._axes)
        if len(self._axes) == 2:
            return [(values, name)]
        leader = self._frame(self._species[0], index).transpose(*self._axes)
        top = dict(zip("xyz", np.unravel_index(leader.values.argmax(), leader.shape), strict=True))
        cuts = [(values.isel({axis: top[axis]}), axis) for axis in "zy"]
        return [(cut, f"{name}, {axis} = {float(cut[axis]):.3g}") for cut, axis in cuts]

    def _draw_field(self, name: str, index: int, panels: list[Axes], style: Style) -> None:
        if len(self._axes) == 1:
            self._lines(name, index, panels[0], style)
            panels, style = panels[1:], {}
        for (values, title), ax in zip(self._pictures(name, index), panels, strict=False):
            mesh = self._image(name, values, ax, style)
            ax.figure.colorbar(mesh, cax=ax.inset_axes([1.03, 0, 0.05, 1]))
            ax.set_title(title)

    def panels(self, figure: Any, place: Any) -> dict[str, list[Axes]]:
        gap = gap_in(figure)
        grid = place.subgridspec(self._rows, self._columns, wspace=gap and 1.4 * gap, hspace=gap)
        panels = {}
        for number, name in enumerate(self._fields):
            band, column = divmod(number, self._columns)
            rows = range(band * self._views, (band + 1) * self._views)
            panels[name] = [figure.add_subplot(grid[row, column]) for row in rows]
        return panels

    def draw(self, panels: dict[str, list[Axes]], time: float | None, style: Style) -> str:
        """Returns the caption."""
        index = self._index(time)
        for name, own in panels.items():
            self._draw_field(name, index, own, style)
            label_powers_plainly(own)
        if len(self._axes) == 1:
            panels[self._species[0]][0].legend(fontsize="x-small")
        return f"t = {self.times[index]:g}"

    def thumbnail(self, ax: Axes) -> None:
        name, last = self._species[0], len(self.times) - 1
        if self._axes == ["r"]:
            self._lines(name, last, ax, {})
        else:
            self._image(name, self._pictures(name, last)[0][0], ax, {})


def _laid_out(ds: xr.Dataset, ax: Axes | None) -> tuple[Page, Any, dict[str, list[Axes]]]:
    page = Page(frames.one_run(ds))
    figure, grid = page_for(ax, 1, 1, page.size)
    return page, figure, page.panels(figure, grid[0])


def fields(ds: xr.Dataset, time: float | None = None, ax: Axes | None = None, **style: Any) -> Any:
    page, figure, panels = _laid_out(ds, ax)
    plain_title(figure if ax is None else ax, page.draw(panels, time, style))
    return figure


def animate(
    ds: xr.Dataset, ax: Axes | None = None, interval: float = 200, **style: Any
) -> FuncAnimation:
    page, figure, panels = _laid_out(ds, ax)

    def draw(time: float) -> list[Any]:
        for panel in (panel for own in panels.values() for panel in own):
            panel.clear()
        plain_title(figure if ax is None else ax, page.draw(panels, time, style))
        return []

    return FuncAnimation(figure, draw, page.times.tolist(), interval=interval)
