"""A system on a mesh, with what its start and its formulas tell about the solution."""

from __future__ import annotations

import math
from collections.abc import Container
from typing import Any

import numpy as np

from ...recipe import intervals
from ...recipe.base import refuse
from ...recipe.formula import Formula, slope_of
from ...recipe.soundness import check_balance
from ...recipe.system import Equation, System
from ..kernels import DeviceArray, GridKernels
from ..problem import Array
from ..program import Sums
from .mesh import Mesh, centres_of

LEAST = 1e-100  # formulas see this in place of 0, where a tail has underflowed
NOTHING = 1e-150  # smaller values become 0, as a CPU is slow with numbers near its least
_OVERSHOOT = 1e-3  # of its largest: a diffusion that tends to 0 may pass it by an error of the step


def _span(low: float, high: float = math.inf) -> intervals.Interval:
    return intervals.Interval(np.float64(low), np.float64(high))


def _lowest(formula: Formula | None, bounds: dict[str, intervals.Interval]) -> float:
    if formula is None:
        return 0.0
    return float(intervals.as_interval(formula.evaluate(intervals, bounds)).low)


def non_negative_fields(system: System, mesh: Mesh, start: Array) -> frozenset[str]:
    """The species, and the chemicals that nothing can take below 0."""
    bounds = {axis.name: _span(axis.faces[0], axis.faces[-1]) for axis in mesh.axes}
    bounds |= {name: _span(0) for name in ["t", *map(slope_of, system.names)]}
    bounds |= {name: _span(_lowest(own, bounds)) for name, own in system.given.items()}

    def holds(equation: Equation, believed: set[str]) -> bool:
        fields = {e.name: _span(0 if e.name in believed else -math.inf) for e in system.equations}
        at_zero = bounds | fields | {equation.name: _span(0, 0)}
        formulas = [equation.source, *equation.fixed.values()]
        has_mean_zero = equation.starts_steady and not equation.has_a_level
        return not has_mean_zero and all(_lowest(own, at_zero) >= 0 for own in formulas)

    believed = {e.name for e, own in zip(system.equations, start, strict=True) if own.min() >= 0}
    while True:
        left = (e for e in system.equations if e.name in believed)
        if (kept := {e.name for e in left if e.is_species or holds(e, believed)}) == believed:
            return frozenset(kept)
        believed = kept


def without_negatives(xp: Any, row: DeviceArray, volumes: Any) -> DeviceArray:
    """With the same integral. Only an error of the step, far out in a tail, leaves any."""
    kept = xp.maximum(row, 0.0)
    return kept * (xp.maximum((row * volumes).sum(), 0.0) / ((kept * volumes).sum() + 1e-300))


class Model:
    """Values have a row for each equation, and then the axes of the mesh."""

    def __init__(self, system: System, mesh: Mesh, kernels: GridKernels, start: Array) -> None:
        self.system, self.mesh, self.kernels = system, mesh, kernels
        self.start = start = np.where(np.abs(start) < NOTHING, 0, start)
        self.equations = system.equations
        self.rows = {equation.name: row for row, equation in enumerate(self.equations)}
        self.non_negative = non_negative_fields(system, mesh, start)
        self.first_sizes = np.abs(start).reshape(len(start), -1).max(axis=1)
        self.arguments = {
            name: kernels.to_device(value) if isinstance(value, np.ndarray) else value
            for axis in mesh.axes
            for name, value in axis.arguments().items()
        }

    def fields(self, values: Array, time: float) -> dict[str, Array]:
        """By name, with the chemicals that are given."""
        fields = dict(zip(self.rows, values, strict=True))
        for name, given in self.system.given.items():
            own = given.evaluate(np, self.mesh.centres | {"t": time})
            fields[name] = np.broadcast_to(own, self.mesh.shape)
        return fields

    def variables(self, values: Array, time: float, wanted: Container[str]) -> dict[str, Any]:
        """For formulas on the host, at the centres of the cells."""
        fields = self.fields(values, time)
        variables = self.mesh.centres | fields
        for name, field in fields.items():
            if slope_of(name) in wanted:
                axes = enumerate(self.mesh.axes)
                squares = [np.gradient(field, centres_of(axis), axis=i) ** 2 for i, axis in axes]
                variables[slope_of(name)] = np.sqrt(sum(squares))
        return variables

    def check_diffusions(self, sums: Sums, time: float) -> None:
        for equation in self.equations:
            least = -sums.get(f"{equation.name} least diffusion", 0.0)
            if least < -_OVERSHOOT * sums.get(f"{equation.name} most diffusion", 0.0):
                raise refuse(
                    self.system.key(equation, "diffusion"),
                    f"turns negative by t = {time:.6g}, where the equation has no solution; mend "
                    "it, or write max(..., 0)",
                )

    def check_balances(self, values: Array, time: float) -> None:
        for equation in self.equations:
            if equation.is_steady and not equation.has_a_level and equation.source:
                variables = self.variables(values, time, equation.source.names)
                check_balance(self.system, equation, variables | {"t": time})
