"""What the sides of the box do to the particles. `xp` is NumPy, or records a kernel."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

from .grid import Grid


def wrapped(xp: Any, place: Any, period: Any) -> Any:
    """Into [0, period). A period of 0 stands for none."""
    return place - xp.floor(place * xp.where(period > 0, 1 / period, 0.0)) * period


class Boundary(ABC):
    def sides(self, grid: Grid) -> dict[str, list[float]]:
        """Where those of the whole box lie, in this grid's cells."""
        whole = grid.problem.base_cells << grid.depth
        low = [-float(axis.first) for axis in grid.axes]
        return {"low": low, "high": [float(whole - axis.first) for axis in grid.axes]}

    @abstractmethod
    def confine(self, xp: Any, place: Any, drift: Any, low: Any, high: Any) -> tuple[Any, Any]:
        """The place and drift along one axis, of a particle that may have passed a side."""

    @abstractmethod
    def inside(self, xp: Any, position: Any, box: Any) -> Any:
        """The same for positions in space."""

    def nearest(self, xp: Any, gap: Any, box: Any) -> Any:
        """The shortest way between two points that differ by `gap`."""
        return gap


class Fence(Boundary):
    """The paper's rule for open space: a particle that reaches a side stops there."""

    def confine(self, xp: Any, place: Any, drift: Any, low: Any, high: Any) -> tuple[Any, Any]:
        return xp.minimum(xp.maximum(place, low), high), drift

    def inside(self, xp: Any, position: Any, box: Any) -> Any:
        return xp.minimum(xp.maximum(position, -box / 2), box / 2)


class Walls(Fence):
    """A particle is mirrored with its drift. That is exact for the problem's even extension."""

    def confine(self, xp: Any, place: Any, drift: Any, low: Any, high: Any) -> tuple[Any, Any]:
        period = 2 * (high - low)  # of that extension; a step may be longer than the box
        place -= xp.floor((place - (low + high) / 2) * (1 / period) + 0.5) * period
        is_below, is_above = place < low, place > high
        mirrored = xp.where(is_below, 2 * low - place, xp.where(is_above, 2 * high - place, place))
        return mirrored, xp.where(is_below | is_above, -drift, drift)

    def inside(self, xp: Any, position: Any, box: Any) -> Any:
        return 2 * super().inside(xp, position, box) - position


class Wrap(Boundary):
    """A torus. The box of a finer level may lie across the seam, and then knows nothing of it."""

    def sides(self, grid: Grid) -> dict[str, list[float]]:
        none = [0.0] * len(grid.axes)
        return {"low": none, "high": none} if grid.depth else super().sides(grid)

    def confine(self, xp: Any, place: Any, drift: Any, low: Any, high: Any) -> tuple[Any, Any]:
        return wrapped(xp, place, high), drift

    def inside(self, xp: Any, position: Any, box: Any) -> Any:
        return position - xp.floor(position / box + 0.5) * box

    def nearest(self, xp: Any, gap: Any, box: Any) -> Any:
        return self.inside(xp, gap, box)


BOUNDARIES = {"periodic": Fence(), "free": Fence(), "walls": Walls(), "torus": Wrap()}
