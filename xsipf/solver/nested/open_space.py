"""`boundary="free"` on nested grids: the periodic images' field is taken out of the coarsest."""

from __future__ import annotations

import numpy as np

from ..kernels import DeviceArray
from ..numerics.images import ImagePush
from .grid import Grid, padded


class OpenSpace:
    def __init__(self, grid: Grid, is_steady: bool) -> None:
        self._grid, self._push = grid, ImagePush(grid.problem, is_steady)
        self._moments = grid.operator([np.array([axis.nodes**0, axis.nodes]) for axis in grid.axes])

    def remove_images(self, field: DeviceArray, masses: DeviceArray, time: float) -> None:
        """They add a bowl about the centre of mass, which splines follow exactly."""
        grid, kernels, dim = self._grid, self._grid.kernels, len(self._grid.axes)
        moments = kernels.to_host(kernels.contract(masses, self._moments)).astype(float)
        mass = moments.flat[0]
        curvature = self._push.rate_at(time) * mass / grid.problem.mass * grid.spacing**2
        for index, centre in enumerate(moments[tuple(np.eye(dim, dtype=int))] / mass):
            length = grid.cells[index] + 3
            nodes = np.arange(padded(length) if index == dim - 1 else length) - 1.0
            bowl = (curvature / 2 * (nodes - centre) ** 2).astype(grid.problem.real)
            field -= kernels.to_device(bowl.reshape(-1, *[1] * (dim - 1 - index)))

    def offset(self, mass: float, time: float) -> float:
        """The height of that bowl, which matters to a formula of c."""
        return self._push.height_at(time) * mass / self._grid.problem.mass
