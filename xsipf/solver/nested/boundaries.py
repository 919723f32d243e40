"""What the sides of the box do to the particles. `xp` is NumPy, or records a kernel."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...recipe.space import Space
from ..problem import Array
from .grid import Grid


def wrapped(xp: Any, place: Any, period: Any) -> Any:
    """Into [0, period). A period of 0 stands for none."""
    return place - xp.floor(place * xp.where(period > 0, 1 / period, 0.0)) * period


class Boundary(ABC):
    """That of one axis."""

    def ends(self, grid: Grid, axis: int) -> tuple[float, float]:
        """Where those of the whole box lie, in this grid's cells."""
        whole, first = int(grid.problem.base_cells[axis]) << grid.depth, grid.axes[axis].first
        return -float(first), float(whole - first)

    @abstractmethod
    def confine(self, xp: Any, place: Any, drift: Any, low: Any, high: Any) -> tuple[Any, Any]:
        """The place and drift of a particle that may have passed a side."""

    @abstractmethod
    def inside(self, xp: Any, position: Any, side: Any) -> Any:
        """The same for positions in space, from the middle of the box."""

    def nearest(self, xp: Any, gap: Any, side: Any) -> Any:
        """The shortest way between two points that differ by `gap`."""
        return gap


class Fence(Boundary):
    """The paper's rule for open space: a particle that reaches a side stops there."""

    def confine(self, xp: Any, place: Any, drift: Any, low: Any, high: Any) -> tuple[Any, Any]:
        return xp.minimum(xp.maximum(place, low), high), drift

    def inside(self, xp: Any, position: Any, side: Any) -> Any:
        return xp.minimum(xp.maximum(position, -side / 2), side / 2)


class Walls(Fence):
    """A particle is mirrored with its drift. That is exact for the problem's even extension."""

    def confine(self, xp: Any, place: Any, drift: Any, low: Any, high: Any) -> tuple[Any, Any]:
        period = 2 * (high - low)  # of that extension; a step may be longer than the box
        place -= xp.floor((place - (low + high) / 2) * (1 / period) + 0.5) * period
        is_below, is_above = place < low, place > high
        mirrored = xp.where(is_below, 2 * low - place, xp.where(is_above, 2 * high - place, place))
        return mirrored, xp.where(is_below | is_above, -drift, drift)

    def inside(self, xp: Any, position: Any, side: Any) -> Any:
        return 2 * super().inside(xp, position, side) - position


class Wrap(Boundary):
    """A torus. The box of a finer level may lie across the seam, and then knows nothing of it."""

    def ends(self, grid: Grid, axis: int) -> tuple[float, float]:
        return (0.0, 0.0) if grid.depth else super().ends(grid, axis)

    def confine(self, xp: Any, place: Any, drift: Any, low: Any, high: Any) -> tuple[Any, Any]:
        return wrapped(xp, place, high), drift

    def inside(self, xp: Any, position: Any, side: Any) -> Any:
        return position - xp.floor(position / side + 0.5) * side

    def nearest(self, xp: Any, gap: Any, side: Any) -> Any:
        return self.inside(xp, gap, side)


class Sides:
    """A boundary for each axis. Its methods take a number or an array for each."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self.along = [
            Fence() if space.is_open else Wrap() if own else Walls() for own in space.wraps
        ]

    def in_cells(self, grid: Grid) -> dict[str, tuple[float, ...]]:
        low, high = zip(*(own.ends(grid, axis) for axis, own in enumerate(self.along)), strict=True)
        return {"low": low, "high": high}

    def inside(self, position: Sequence[Any] | Array) -> Array:
        axes = zip(self.along, position, self._space.middle, self._space.sides, strict=True)
        return np.array(
            [own.inside(np, x - middle, side) + middle for own, x, middle, side in axes]
        )

    def nearest(self, gaps: Sequence[Any] | Array) -> Array:
        axes = zip(self.along, gaps, self._space.sides, strict=True)
        return np.array([own.nearest(np, gap, side) for own, gap, side in axes])
