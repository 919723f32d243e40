"""`boundary="free"` on nested grids: the periodic images' field is taken out of the coarsest."""

from __future__ import annotations

import numpy as np

from ..kernels import DeviceArray, padded
from ..numerics.images import ImagePush
from ..program import Recorder, record
from .grid import Grid


class OpenSpace:
    def __init__(self, grid: Grid, is_steady: bool) -> None:
        self._grid, self._push = grid, ImagePush(grid.problem, is_steady)
        self._moments = grid.operator([np.array([axis.nodes**0, axis.nodes]) for axis in grid.axes])
        self._nodes = grid.kernels.to_device(np.indices(grid.shape, grid.problem.real) - 1)
        self._remove_bowl = grid.kernels.compile(record(self._write_bowl, grid.problem.real))

    def _write_bowl(self, p: Recorder) -> None:
        dim = len(self._grid.axes)
        firsts = [2 * padded(2), padded(2), 1][-dim:]  # where the first moments lie
        mass = p.item("moments", 0)
        centre = [p.item("moments", first) * (1 / mass) for first in firsts]
        gaps = [node - at for node, at in zip(p.rows("nodes", dim)[:], centre, strict=True)]
        p.rows("field")[0] -= mass * p.number("depth") * sum(gap * gap for gap in gaps)

    def remove_images(self, field: DeviceArray, masses: DeviceArray, time: float) -> None:
        """They add a bowl about the centre of mass, which splines follow exactly."""
        grid = self._grid
        moments = grid.kernels.contract(masses, self._moments)
        depth = self._push.rate_at(time) / grid.problem.mass * grid.spacing**2 / 2
        self._remove_bowl(field.size, field=field, nodes=self._nodes, moments=moments, depth=depth)

    def offset(self, mass: float, time: float) -> float:
        """The height of that bowl, which matters to a formula of c."""
        return self._push.height_at(time) * mass / self._grid.problem.mass
