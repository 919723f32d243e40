"""The chemicals that are not linear: on cells of their own, and as splines for the particles."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from ...recipe.system import Equation
from ..grid.driven import Driven, DrivenState
from ..kernels import DeviceArray, GridKernels, padded
from ..numerics.series import along_each_axis
from ..problem import Array
from .axis import Axis
from .grid import Grid
from .level import Grids, State
from .problem import NestedProblem

_GHOSTS = 12  # cells beyond an end; a cubic spline's memory falls to a quarter with each
_NEGLIGIBLE = 1e-12  # smaller weights would make denormal products, which are slow
_GAUSS = 0.5 - 0.5 / math.sqrt(3), 0.5 + 0.5 / math.sqrt(3)


def has_fluxes(problem: NestedProblem) -> bool:
    """Whether any chemical goes from cell to cell."""
    equations = (own for own in problem.system.equations if own.name in problem.nodal)
    return any(own.diffusion or own.is_carried for own in equations)


def nodal_cells(problem: NestedProblem) -> int:
    """Along the longest axis. Fluxes are of second order, and need more than the waves do."""
    return 2 * problem.modes if has_fluxes(problem) else 3 * problem.modes // 2


def centres_on(axis: Axis, count: int) -> Array:
    return (np.arange(count) + 0.5) * (axis.cells / count)


def _to_splines(axis: Axis, count: int, wraps: bool, is_level: list[bool]) -> Array:
    """(node, cell): the cubic spline through the cells' values, mirrored at ends that are level."""
    from scipy.interpolate import make_interp_spline

    before, after = (_GHOSTS * (wraps or own) for own in is_level)
    cells = np.arange(-before, count + after)
    mirrored = np.minimum(cells % (2 * count), (-1 - cells) % (2 * count))
    known = np.eye(count)[cells % count if wraps else mirrored]
    spline = make_interp_spline((cells + 0.5) * (axis.cells / count), known, min(3, len(cells) - 1))
    at = np.linspace(0, axis.cells, 2 * axis.cells + 1)
    basis = axis.splines(at)
    matrix = np.linalg.solve(basis.T @ basis, basis.T @ spline(at))
    return np.where(np.abs(matrix) > _NEGLIGIBLE, matrix, 0)


class NodalChemicals:
    def __init__(self, base: Grid, kernels: GridKernels) -> None:
        """Their own kernels are in double precision."""
        problem, self._base = base.problem, base
        self._cells = Driven(
            problem.system,
            problem.nodal,
            kernels,
            nodal_cells(problem),
            problem.noise,
            problem.tolerance,
        )
        self.drivers, self._shape = self._cells.drivers, self._cells.mesh.shape
        pairs = zip(base.axes, self._shape, strict=True)
        self._to_cells = base.operator([axis.splines(centres_on(axis, n)) for axis, n in pairs])
        self._to_splines = [base.operator(self._matrices(own)) for own in self._cells.equations]
        room = *self._shape[:-1], padded(self._shape[-1])
        self._room = base.kernels.xp.zeros(room, dtype=problem.real)

    def _matrices(self, equation: Equation) -> list[Array]:
        space, matrices = self._base.problem.space, []
        for name, axis, count, wraps in zip(
            space.axes, self._base.axes, self._shape, space.wraps, strict=True
        ):
            walls = f"{name}_low", f"{name}_high"
            is_level = [bool(equation.diffusion) and wall not in equation.fixed for wall in walls]
            matrices.append(_to_splines(axis, count, wraps, is_level))
        return matrices

    def _driving(self, state: State, means: Mapping[str, float]) -> Grids:
        contract, fields, length = (
            self._base.kernels.contract,
            state.levels[0].fields,
            self._shape[-1],
        )
        return {
            name: contract(fields[name], self._to_cells)[..., :length].astype(np.float64)
            + means.get(name, 0.0)
            for name in self.drivers
        }

    def _publish(self, state: State, values: DeviceArray) -> None:
        """Less the value nearest to 0, so that a faint ripple on a high level keeps its digits."""
        assert state.nodal is not None
        for row, name in enumerate(self._base.problem.nodal):
            self._room[..., : self._shape[-1]] = values[row] - state.nodal.levels[row]
            field = self._base.kernels.contract(self._room, self._to_splines[row])
            state.levels[0].fields[name] = field

    def means(self, state: State) -> dict[str, float]:
        """What the splines lack."""
        assert state.nodal is not None
        return dict(zip(self._base.problem.nodal, state.nodal.levels, strict=True))

    def begin(self, state: State, means: Mapping[str, float], span: float) -> None:
        """With fields for which the trapezoid rule is right over the first step, as for a band."""
        state.nodal = ahead = self._cells.begin(self._driving(state, means))
        values = []
        for share in *_GAUSS, 1.0:
            ahead = self._cells.advance(ahead, share * span, {})
            values.append(ahead.values)
        self._publish(state, values[0] + values[1] - values[2])

    def advance(self, state: State, means: Mapping[str, float]) -> None:
        assert state.nodal is not None
        state.nodal = self._cells.advance(state.nodal, state.time, self._driving(state, means))
        self._publish(state, state.nodal.values)

    def check_balances(self, nodal: DrivenState) -> None:
        self._cells.check_balances(nodal)

    def on_cells(self, nodal: DrivenState, name: str, counts: tuple[int, ...]) -> Array:
        """Its means on other cells, by Gauss's rule for the splines."""
        row = self._base.problem.nodal.index(name)
        splines, matrices = self._matrices(self._cells.equations[row]), []
        for axis, count, to_splines in zip(self._base.axes, counts, splines, strict=True):
            pieces = math.ceil(axis.cells / count)
            at = np.add.outer(np.arange(count * pieces), _GAUSS) * (axis.cells / count / pieces)
            means = axis.splines(at.ravel()).reshape(count, 2 * pieces, -1).mean(axis=1)
            matrices.append(means @ to_splines)
        return along_each_axis(self._base.kernels.to_host(nodal.values[row]), matrices)
