"""What the plots share."""

from __future__ import annotations

from typing import Any

import matplotlib.pyplot as plt

Axes = Any  # 2D or 3D
INK, ACCENT, MUTED = "#1f4e79", "#c0392b", "#7f7f7f"


def axes_for(ax: Axes | None, **options: Any) -> Axes:
    return ax if ax is not None else plt.figure(layout="constrained").add_subplot(**options)


def page_for(
    ax: Axes | None, rows: int, columns: int, size: tuple[float, float], figure: Any = None
) -> tuple[Any, Any]:
    """A figure and a grid of panels, which takes the place of `ax` if one is given."""
    if ax is None:
        figure = figure or plt.figure(layout="constrained")
        figure.set_size_inches(size)
        return figure, figure.add_gridspec(rows, columns)
    ax.set_axis_off()
    return ax.figure, ax.get_subplotspec().subgridspec(rows, columns)


def plain_title(target: Any, text: str) -> None:
    """Users' text must not be read as TeX."""
    set_title = getattr(target, "set_title", None) or target.suptitle
    set_title("".join(c if c.isprintable() else " " for c in text), parse_math=False)
