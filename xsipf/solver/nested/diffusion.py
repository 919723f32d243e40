"""The noise of a step, and its part in the correction that follows.

With a constant diffusion: where the drift balances it, corrected steps add twice the square of each
correction to the mean square radius. That is their error in the virial identity. A core in 2D lives
on that balance, so the next step's noise is made smaller by as much.

With one that varies, div(D grad u) gives a particle the variance a = 2 D a unit of time, and the
drift grad D. For the Brownian step W, of length h, and with primes at the end of Euler's step,

    move:        sqrt(a) (W - h grad a (grad a . W) / (32 a))
    correction:  (f - sqrt(a)) W - h sqrt(a) grad a' / (4 f),  where f^2 = (a + a') / 2.

The last term takes out the mean that f W has, by Stein's lemma. The first four moments of a step
are then right to h^2, which makes the scheme of weak order 2 with one field solve.
"""

from __future__ import annotations

from typing import Any, Protocol

from ...recipe.base import refuse
from ..program import Recorder, Rows, Sums, Symbol
from ..variables import InKernel, Variables
from .grid import Grid
from .problem import NestedProblem, Species
from .senses import Senses
from .swarm import motion_rows, plain_rows

_LEAST_DIFFUSION = 0.5  # of a step's own; a correction that owes more was no matter of noise
_TINY = 1e-30
_OVERSHOOT = 0.05  # of its largest: one that tends to 0 may pass it by the noise in a density

Vector = list[Any]


class Diffusion(Protocol):
    rows: int  # that it adds to a particle's
    turning: slice  # those of them that a wall mirrors

    def write_kick(self, p: Recorder, swarm: Rows, noise: Vector, span: Symbol) -> Vector:
        """In cells."""

    def write_feeling(
        self, formulas: InKernel, swarm: Rows, senses: Senses, variables: Variables
    ) -> tuple[Vector, Vector] | None:
        """What it adds to the drift, and to the correction in space."""

    def write_debt(self, p: Recorder, shifts: Vector) -> Any:
        """The time of diffusion that a correction has already given."""

    def arguments(self, grid: Grid, ticks: int) -> dict[str, Any]: ...

    def check(self, sums: Sums, time: float) -> None: ...


class Constant:
    rows, turning = 0, slice(0)

    def __init__(self, problem: NestedProblem, species: Species) -> None:
        self._dim, self._mu = problem.dim, species.mu

    def write_kick(self, p: Recorder, swarm: Rows, noise: Vector, span: Symbol) -> Vector:
        diffusing = p.maximum(span - swarm[motion_rows(self._dim)[2]], span * _LEAST_DIFFUSION)
        spread = p.sqrt(diffusing * p.number("variance_in_cells"))
        stretches = p.numbers("stretches", self._dim)
        return [normal * (spread * own) for normal, own in zip(noise, stretches, strict=True)]

    def write_feeling(
        self, formulas: InKernel, swarm: Rows, senses: Senses, variables: Variables
    ) -> None:
        return None

    def write_debt(self, p: Recorder, shifts: Vector) -> Any:
        return sum(shift * shift for shift in shifts) * p.number("time_to_diffuse")

    def arguments(self, grid: Grid, ticks: int) -> dict[str, Any]:
        return {
            "variance_in_cells": 2 * self._mu / max(ticks, 1) / grid.spacing**2,
            "stretches": grid.spacing / grid.spacings,
            "time_to_diffuse": grid.spacing**2 / (self._dim * self._mu) if self._mu else 0.0,
        }

    def check(self, sums: Sums, time: float) -> None:
        pass


def _dot(left: Vector, right: Vector) -> Any:
    products = [a * b for a, b in zip(left, right, strict=True)]
    return sum(products[1:], products[0])


class Varying:
    """A particle keeps a, and a vector: grad a up to the move, and then W."""

    def __init__(self, problem: NestedProblem, species: Species) -> None:
        assert species.varying_diffusion is not None
        self._dim, self._order, self._formula = (
            problem.dim,
            problem.order,
            species.varying_diffusion,
        )
        self._key = problem.system.key(species.equation, "diffusion")
        self.rows, self._variance = problem.dim + 1, plain_rows(problem.dim)
        self.turning = slice(self._variance + 1, self._variance + self.rows)

    def write_kick(self, p: Recorder, swarm: Rows, noise: Vector, span: Symbol) -> Vector:
        a, gradient = swarm[self._variance], swarm[self.turning]
        swarm[self.turning] = walk = [own * p.sqrt(span * p.number("per_tick")) for own in noise]
        if self._order == 2:  # the second term in the divisor only matters where a vanishes
            divisor = 32 * a + 2 * span * _dot(gradient, gradient) + _TINY
            along = _dot(gradient, walk) * span / divisor
            walk = [own - slope * along for own, slope in zip(walk, gradient, strict=True)]
        per_cell = p.numbers("1 per cell", self._dim)
        return [own * (p.sqrt(a) * factor) for own, factor in zip(walk, per_cell, strict=True)]

    def write_feeling(
        self, formulas: InKernel, swarm: Rows, senses: Senses, variables: Variables
    ) -> tuple[Vector, Vector]:
        p, diffusion = formulas.xp, formulas.checked(self._key, self._formula, variables)
        p.largest("most diffusion", diffusion)
        p.largest("least diffusion", -diffusion)
        diffusion = p.maximum(diffusion, 0.0)
        drift, span = senses.gradient_of(diffusion), swarm[motion_rows(self._dim)[2]]
        before, mean = (
            p.sqrt(swarm[self._variance]),
            p.sqrt(swarm[self._variance] * 0.5 + diffusion),
        )
        back = span * before / (2 * mean + _TINY)
        pairs = zip(swarm[self.turning], drift, strict=True)
        shifts = [
            (walk * (mean - before) - slope * back) * (self._order - 1) for walk, slope in pairs
        ]
        swarm[self._variance], swarm[self.turning] = 2 * diffusion, [2 * own for own in drift]
        return drift, shifts

    def write_debt(self, p: Recorder, shifts: Vector) -> Any:
        return 0.0

    def arguments(self, grid: Grid, ticks: int) -> dict[str, Any]:
        return {"per_tick": 1 / max(ticks, 1), "1 per cell": 1 / grid.spacings}

    def check(self, sums: Sums, time: float) -> None:
        if sums["least diffusion"] > _OVERSHOOT * max(sums["most diffusion"], 0):
            raise refuse(
                self._key,
                f"turns negative by t = {time:.6g}, where the equation has no solution; mend it, "
                "or write max(..., 0)",
            )


def diffusion_of(problem: NestedProblem, species: Species) -> Diffusion:
    return (Varying if species.varying_diffusion else Constant)(problem, species)
