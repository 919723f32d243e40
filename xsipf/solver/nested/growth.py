"""Growth: each particle gains weight at its own rate, and resampling evens the weights out again.

A rate g that falls as the density rises brings it back to a balance, at the rate -rho dg/drho. That
part is integrated exponentially (Cox and Matthews, J. Comput. Phys. 176, 2002), so a step of any
length settles there.
"""

from __future__ import annotations

import math
from random import Random
from typing import Any

import numpy as np

from ...recipe.formula import Formula
from ..problem import Problem
from .swarm import Swarm
from .variables import NotFinite, Variables, checked_values

# A particle's rows: its rate, what the last step owes to the trapezoid rule, and rho dg/drho.
RATE, OWED, SLOPE = -3, -2, -1
_NUDGE = 1 / 64  # of the density, for the slope; single precision resolves the difference
_STIFFEST = 1e12  # slope times step, whose square must still be finite


def _kept(z: Any) -> Any:
    """exp(z) for z <= 0, to second order: the share of a rate that outlasts the step."""
    return 1 / (1 - z * (1 - z * 0.5))


class Growth:
    ROWS = 3

    def __init__(self, formula: Formula, problem: Problem, order: int) -> None:
        self.formula, self._real, self._pays_its_debt = formula, problem.real, order == 2

    def rate_and_slope(self, xp: Any, variables: Variables) -> tuple[Any, Any]:
        rate = checked_values("growth", self.formula, xp, variables, self._real)
        if "rho" not in self.formula.names:
            return rate, 0.0
        thinner = variables | {"rho": variables["rho"] * (1 - _NUDGE)}
        slope = (rate - self.formula.evaluate(xp, thinner, self._real)) / _NUDGE
        return rate, min(0.0, slope) if isinstance(slope, float) else xp.fmin(slope, 0)

    def update_rate(self, swarm: Swarm, variables: Variables) -> None:
        xp, rows = swarm.kernels.xp, swarm.columns
        rate, slope = self.rate_and_slope(xp, variables)
        z = xp.maximum(rows[SLOPE] * swarm.last_step, -_STIFFEST)
        rows[OWED] = (rate - rows[RATE] * _kept(z)) * swarm.last_step / (2 - z)
        rows[RATE], rows[SLOPE] = rate, slope

    def apply(self, swarm: Swarm, span: float, random: Random) -> None:
        xp, rows = swarm.kernels.xp, swarm.columns
        z = xp.maximum(rows[SLOPE] * span, -_STIFFEST)
        exponent = rows[RATE] * (span - z * (span / 2))
        if self._pays_its_debt:
            exponent += rows[OWED]
        exponent *= _kept(z)
        largest = exponent.max().item()
        shares = xp.exp(exponent - largest)
        swarm.mass *= float(np.exp(largest)) * shares.sum(dtype=np.float64).item() / swarm.count
        if not 0 < swarm.mass < math.inf:
            raise NotFinite(f"the mass under the formula for growth, {self.formula.text[:200]},")
        swarm.resample(swarm.count, random.random(), shares)
