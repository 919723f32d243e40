"""The chemicals that diffuse, and whose sources are linear in the species.

Each wave of such a chemical evolves by itself. Particles solve those exactly, and a zoom needs it.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .system import Equation, System


@dataclass(frozen=True)
class Linear:
    """epsilon v_t = lap v - decay v + sum weights[u] u + supply, after dividing by diffusion."""

    name: str
    epsilon: float
    decay: float
    weights: Mapping[str, float]  # of the species that have one
    supply: float
    starts_steady: bool

    def made_by(self, amounts: Mapping[str, float]) -> float:
        """From so much of each species."""
        return sum(weight * amounts[name] for name, weight in self.weights.items())


def why_not_linear(system: System, equation: Equation) -> tuple[str, str] | None:
    """The term that keeps a chemical from being `Linear`, and how."""
    known = {equation.name, *(own.name for own in system.species)}
    source = equation.source
    if equation.diffusion is None:
        return "diffusion", "does not diffuse"
    if equation.fixed:
        return "fixed", "is fixed on a wall"
    if equation.is_carried:
        return "carried", "is carried by the flow"
    if source and not (source.names <= known and source.is_linear_in(known)):
        return "source", "has a source that is not linear in the species alone"
    if _slopes(equation).get(equation.name, 0.0) > equation.decay:
        return "source", "multiplies by itself"
    return None


def _source_at(equation: Equation, one: str | None) -> float:
    """Where one field is 1, and the others are 0."""
    if (source := equation.source) is None:
        return 0.0
    return float(source.evaluate(np, {name: float(name == one) for name in source.names}))


def _slopes(equation: Equation) -> dict[str, float]:
    names = sorted(equation.source.names) if equation.source else []
    return {name: _source_at(equation, name) - _source_at(equation, None) for name in names}


def _linear(equation: Equation) -> Linear:
    diffusion = equation.diffusion and equation.diffusion.constant
    assert isinstance(diffusion, float)
    slopes = _slopes(equation)
    decay = equation.decay - slopes.pop(equation.name, 0.0)
    return Linear(
        equation.name,
        epsilon=equation.inertia / diffusion,
        decay=decay / diffusion,
        weights={name: slope / diffusion for name, slope in slopes.items() if slope},
        supply=_source_at(equation, None) / diffusion,
        starts_steady=equation.starts_steady,
    )


def linear_chemicals(system: System) -> dict[str, Linear]:
    return {
        equation.name: _linear(equation)
        for equation in system.solved_chemicals
        if why_not_linear(system, equation) is None
    }
