"""All the chemicals of a run, of which there are three kinds.

Linear ones are bands of waves on the levels. Others that have an equation live on cells, and follow
the densities and the linear ones. Those that are given are formulas, which the kernels evaluate.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..kernels import DeviceArray, GridKernels
from ..numerics.series import along_each_axis
from ..problem import Array
from .grid import Grid
from .level import State
from .linear import LinearChemicals
from .nodal import NodalChemicals, centres_on
from .start import Start

Means = Mapping[str, float]  # what each chemical's splines lack, as the formulas see it


class Chemicals:
    def __init__(self, base: Grid, start: Start, for_cells: GridKernels | None) -> None:
        self._base, problem = base, base.problem
        self.nodal = NodalChemicals(base, for_cells) if for_cells else None
        drivers = self.nodal.drivers if self.nodal else []
        densities = {
            own.name
            for own in problem.species
            if own.name in drivers or any(other.feels(own.name) for other in problem.species)
        }
        self._linear = LinearChemicals(base, start, densities)

    def means(self, state: State) -> Means:
        nodal = self.nodal.means(state) if self.nodal and state.nodal else {}
        return self._linear.means(state) | nodal

    def begin(self, state: State) -> None:
        self._linear.solve(state, 0)

    def look_ahead(self, state: State, span: float) -> Means:
        """Give the levels fields with which the first step, of this length, is right."""
        means = self._linear.look_ahead(state, span)
        if self.nodal:
            self.nodal.begin(state, means, span)
            means |= self.nodal.means(state)
        return means

    def advance(self, state: State, first: int) -> Means:
        """To the present, on the levels from `first` on."""
        self._linear.solve(state, first)
        if self.nodal:
            self.nodal.advance(state, self._linear.means(state))
        return self.means(state)

    def check_balances(self, state: State) -> None:
        self._linear.check_balances(state)
        if self.nodal and state.nodal:
            self.nodal.check_balances(state.nodal)

    def _at_centres(self, state: State, name: str) -> Array:
        base, problem = self._base, self._base.problem
        if state.nodal and name in problem.nodal:
            return base.kernels.to_host(state.nodal.values[problem.nodal.index(name)])
        counts = tuple(base.cells.tolist())
        places = dict(zip("xyz", np.ix_(*problem.space.centres(counts)), strict=False))
        values = problem.system.given[name].evaluate(np, places | {"t": float(state.time)})
        return np.broadcast_to(values, counts)

    def series(self, state: State, name: str) -> tuple[DeviceArray, float]:
        """Any chemical in the coarsest level's waves, without its mean; and that mean."""
        base = self._base
        if name in state.means:
            return state.levels[0].bands[name].values, state.means[name].value
        values, matrices = self._at_centres(state, name), []
        for axis, modes, count in zip(base.axes, base.modes, values.shape, strict=True):
            is_resolved = np.abs(axis.wavenumbers(modes))[:, None] < np.pi / 2 * (1 + 1e-9)
            projection = axis.projection(modes, centres_on(axis, count)) * (axis.cells / count)
            matrices.append(projection * is_resolved)
        mean = float(values.mean())
        return base.upload(along_each_axis(values - mean, matrices)), mean

    def coefficients(self, state: State, name: str) -> Array:
        """The same on the host, with the mean."""
        values, mean = self.series(state, name)
        coefficients = self._base.coefficients_on_host(values)
        coefficients[self._base.squared_wavenumbers == 0] = mean
        return coefficients
