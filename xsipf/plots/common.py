"""What the plots share."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.ticker import LogFormatter

Axes = Any  # 2D or 3D
INK, ACCENT, MUTED = "#1f4e79", "#c0392b", "#7f7f7f"
_LEFT, _RIGHT, _BOTTOM, _TOP = 0.85, 0.7, 0.55, 0.7  # inches: for labels, a colour bar and titles
GAP = 0.34  # between panels, over their width: for a colour bar or an axis's labels
_RAISED = str.maketrans(
    "-0123456789", "\u207b\u2070\u00b9\u00b2\u00b3\u2074\u2075\u2076\u2077\u2078\u2079"
)


def axes_for(ax: Axes | None, **options: Any) -> Axes:
    return ax if ax is not None else plt.figure(layout="constrained").add_subplot(**options)


def _margins(size: tuple[float, float]) -> dict[str, float]:
    """Fixed ones: fitting them to the labels takes longer than drawing the page."""
    width, height = size
    return {
        "left": _LEFT / width,
        "right": 1 - _RIGHT / width,
        "bottom": _BOTTOM / height,
        "top": 1 - _TOP / height,
        "wspace": GAP,
        "hspace": 0.26,
    }


def page_for(
    ax: Axes | None, rows: int, columns: int, size: tuple[float, float], figure: Any = None
) -> tuple[Any, Any]:
    """A figure and a grid of panels, which takes the place of `ax` if one is given."""
    if ax is None:
        figure = figure or plt.figure()
        figure.set_size_inches(size)
        margins = {} if figure.get_layout_engine() else _margins(size)
        return figure, figure.add_gridspec(rows, columns, **margins)
    ax.set_axis_off()
    return ax.figure, ax.get_subplotspec().subgridspec(rows, columns)


class _PlainPowers(LogFormatter):
    """Matplotlib's own labels are TeX, whose parser takes a second to start and to run."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        if not super().__call__(x, pos):
            return ""
        if 0.01 <= x < 1000:
            return f"{x:.10g}"
        digits, power = f"{x:.9e}".split("e")
        factor = "" if float(digits) == 1 else f"{float(digits):.10g}\N{MULTIPLICATION SIGN}"
        return f"{factor}10{str(int(power)).translate(_RAISED)}"


def label_powers_plainly(panels: Iterable[Axes]) -> None:
    for axis in (own for ax in panels for own in (ax.xaxis, ax.yaxis)):
        if axis.get_scale() == "log":
            axis.set_major_formatter(_PlainPowers())
            axis.set_minor_formatter(_PlainPowers())


def plain_title(target: Any, text: str) -> None:
    """Users' text must not be read as TeX."""
    set_title = getattr(target, "set_title", None) or target.suptitle
    set_title("".join(c if c.isprintable() else " " for c in text), parse_math=False)
