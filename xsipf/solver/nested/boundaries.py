"""What the sides of the box do to the particles."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

from ..kernels import DeviceArray
from .grid import Grid
from .swarm import Swarm


class Boundary(ABC):
    @abstractmethod
    def confine(self, swarm: Swarm, grid: Grid) -> None:
        """Bring back the particles that have passed a side which this grid touches."""

    @abstractmethod
    def inside(self, xp: Any, position: DeviceArray, box: float) -> DeviceArray:
        """The same for positions in space."""

    def nearest(self, xp: Any, gap: DeviceArray, box: float) -> DeviceArray:
        """The shortest way between two points that differ by `gap`."""
        return gap


def _touched_sides(grid: Grid) -> list[tuple[int, int, int]]:
    """The axis, the side's place in cells, and the direction that leads inwards."""
    whole = grid.problem.base_cells << grid.depth
    low = [(index, 0, 1) for index, axis in enumerate(grid.axes) if axis.first == 0]
    return low + [(i, axis.cells, -1) for i, axis in enumerate(grid.axes) if axis.last == whole]


class Fence(Boundary):
    """The paper's rule for open space: a particle that reaches a side stops there."""

    def confine(self, swarm: Swarm, grid: Grid) -> None:
        xp = grid.kernels.xp
        for axis, side, inwards in _touched_sides(grid):
            place = swarm.position[axis]
            (xp.maximum if inwards > 0 else xp.minimum)(place, side, out=place)

    def inside(self, xp: Any, position: DeviceArray, box: float) -> DeviceArray:
        return xp.minimum(xp.maximum(position, -box / 2), box / 2)


class Walls(Fence):
    """A particle is mirrored with its drift. That is exact for the problem's even extension."""

    def confine(self, swarm: Swarm, grid: Grid) -> None:
        xp, has_bounced = grid.kernels.xp, True
        for _ in range(8):  # a step may be longer than the box
            if not has_bounced:
                return
            has_bounced = False
            for axis, side, inwards in _touched_sides(grid):
                place, drift = swarm.position[axis], swarm.drift[axis]
                beyond = xp.flatnonzero(place < side if inwards > 0 else place > side)
                if beyond.size:
                    place[beyond], drift[beyond] = 2 * side - place[beyond], -drift[beyond]
                    has_bounced = True
        super().confine(swarm, grid)

    def inside(self, xp: Any, position: DeviceArray, box: float) -> DeviceArray:
        return 2 * super().inside(xp, position, box) - position


class Wrap(Boundary):
    """A torus. The box of a finer level may lie across the seam, and then knows nothing of it."""

    def confine(self, swarm: Swarm, grid: Grid) -> None:
        if grid.depth == 0:
            place, cells = swarm.position, grid.problem.base_cells
            place -= grid.kernels.xp.floor(place / cells) * cells

    def inside(self, xp: Any, position: DeviceArray, box: float) -> DeviceArray:
        return position - xp.floor(position / box + 0.5) * box

    def nearest(self, xp: Any, gap: DeviceArray, box: float) -> DeviceArray:
        return self.inside(xp, gap, box)


BOUNDARIES = {"periodic": Fence(), "free": Fence(), "walls": Walls(), "torus": Wrap()}
