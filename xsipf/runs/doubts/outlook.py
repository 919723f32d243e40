"""What the formulas would do to a collapse beyond the peak that a run has reached."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...solver.problem import Array, Problem
from ...solver.simulation import Series

HALTS, SLOWS = "the collapse probably halts", "the collapse may yet halt"
_DECADES = np.linspace(0, 60, 241)  # of the density, above the peak
# c too grows without bound, though only as log(rho). Any power is quicker, and so errs safely.
_POWER_OF_C = 1 / 8
_FELT = 0.05  # a change of the attraction that moves a threshold by far more than any rtol


def _along(formula: Any, values: dict[str, Any], plain: float) -> Array:
    found = plain if formula is None else formula.evaluate(np, values)
    return np.broadcast_to(found, _DECADES.shape)


def beyond_the_peak(problem: Problem, log: Series, place: Array, when: float) -> Iterator[str]:
    """For a run that seems to blow up at this place and time."""
    terms, peak = problem.terms, float(log["rho_max"][-1])
    if not (terms.sensitivity or terms.growth) or problem.chi == 0:
        return
    rho, c = peak * 10**_DECADES, np.ravel(log["c_max"][-1])[-1] * 10 ** (_POWER_OF_C * _DECADES)
    values = dict(zip("xyz", place.tolist(), strict=False)) | {"rho": rho, "c": c, "t": when}
    sensitivity, growth = _along(terms.sensitivity, values, 1.0), _along(terms.growth, values, 0.0)
    with np.errstate(all="ignore"):
        # Cells gather at the rate chi sensitivity rho, against which a damping works.
        weakened = 1 - sensitivity / sensitivity[0]
        damped = -growth / (problem.chi * sensitivity[0] * rho)
        bites = {"sensitivity": weakened > _FELT, "growth": damped - max(damped[0], 0) > _FELT}
        # By scaling, diffusion wins against an attraction that grows more slowly than rho^(2 / d).
        critical = 10 ** (_DECADES * (2 / problem.dim - 1)) / 100
        is_overcome = (1 - weakened < critical) | (damped > 1 - weakened)
    is_sure = terms.sensitivity is None or "c" not in terms.sensitivity.names
    halts = is_sure and is_overcome[~np.isnan(weakened + damped)][-1:].any()
    for name, is_felt in bites.items():
        if is_felt.any():
            height = rho[is_felt.argmax()]
            yield (
                f"{HALTS if halts else SLOWS}: it heads for t = {when:.4g} up to the density "
                f"{peak:.2g} that was reached, but the {name} weakens it from about {height:.1g} "
                "on; set zoom to go beyond that"
            )
            return
