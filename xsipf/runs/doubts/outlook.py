"""What the formulas would do to a collapse beyond the peak that a run has reached."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...recipe.formula import slope_of
from ...solver.nested.problem import NestedProblem, Species
from ...solver.problem import Array
from ...solver.simulation import Series, by_species

HALTS, SLOWS = "the collapse probably halts", "the collapse may yet halt"
_DECADES = np.linspace(0, 60, 241)  # of the density, above the peak
# c too grows without bound, though only as log(rho). Any power is quicker, and so errs safely.
_POWER_OF_C = 1 / 8
_FELT = 0.05  # a change of the attraction that moves a threshold by far more than any rtol
_CORE_SIZE = 6  # mu / (chi rho) times this is the squared radius at which the density halves
_TAKES_PART = 0.1  # of the leader's weighted peak


def _along(formula: Any, values: dict[str, Any], plain: float) -> Array:
    found = plain if formula is None else formula.evaluate(np, values)
    return np.broadcast_to(found, _DECADES.shape)


def _pulls(problem: NestedProblem, species: Species, values: dict[str, Any]) -> tuple[Array, Array]:
    """The rate at which it gathers, per cell of its own: with the repellents as they act at the
    peak reached, and as they will. One that decays quickly acts only within a small core."""
    pulls = [
        problem.pull(taxis, values) * _along(taxis.sensitivity, values, 1.0)
        for taxis in species.taxes
    ]
    attraction = sum((np.maximum(pull, 0) for pull in pulls), np.zeros(_DECADES.shape))
    size, held, freed = _CORE_SIZE * species.mu / attraction, attraction, attraction
    for taxis, pull in zip(species.taxes, pulls, strict=True):
        if chemical := problem.linear.get(taxis.field):
            felt = 1 / (1 + chemical.decay * size)
            held, freed = held + np.minimum(pull, 0) * felt[0], freed + np.minimum(pull, 0) * felt
    return held / values[species.name], freed / values[species.name]


def _of_a_species(
    problem: NestedProblem, species: Species, values: dict[str, Any]
) -> Iterator[str]:
    rho, growth = values[species.name], _along(species.growth, values, 0.0)
    with np.errstate(all="ignore"):
        held, chi = _pulls(problem, species, values)
        if not chi[0] > 0:
            return
        # Cells gather at the rate chi rho, against which a damping works.
        weakened, damped = 1 - chi / chi[0], -growth / (chi[0] * rho)
        bites = {
            "sensitivity": 1 - held / held[0] > _FELT,
            "growth": damped - max(damped[0], 0) > _FELT,
            "repulsion": weakened > _FELT,
        }
        # By scaling, diffusion wins against an attraction that grows more slowly than rho^(2 / d).
        critical = 10 ** (_DECADES * (2 / problem.dim - 1)) / 100
        is_overcome = (1 - weakened < critical) | (damped > 1 - weakened)
    felt = {name for own in species.taxes if own.sensitivity for name in own.sensitivity.names}
    is_sure = felt & set(problem.system.names) <= {species.name} and len(problem.species) == 1
    is_sure &= not any(name.startswith("slope(") for name in felt)
    halts = is_sure and is_overcome[~np.isnan(weakened + damped)][-1:].any()
    for name, is_felt in bites.items():
        if is_felt.any():
            yield (
                f"{HALTS if halts else SLOWS}: it heads for t = {values['t']:.4g} up to the "
                f"density {rho[0]:.2g} that was reached, but the {name} weakens it from about "
                f"{rho[is_felt.argmax()]:.1g} on; set zoom to go beyond that"
            )
            return


def beyond_the_peak(
    problem: NestedProblem, log: Series, when: float, place: Array | None = None
) -> Iterator[str]:
    """For a run that seems to blow up at this time; by default, where its highest peak is."""
    system, peaks = problem.system, by_species(log, "rho_max")[:, -1]
    weighted = peaks * list(problem.shares.values())
    if place is None:
        place = log["core_center"][-1].reshape(len(peaks), -1)[weighted.argmax()]
    values: dict[str, Any] = dict(zip("xyz", place.tolist(), strict=False)) | {"t": when}
    for own, peak in zip(problem.species, peaks, strict=True):
        values[own.name] = peak * 10**_DECADES
    for index, name in enumerate(system.chemicals):
        height = log["c_max"][-1].reshape(len(system.chemicals), -1)[index, -1]
        values[name] = height * 10 ** (_POWER_OF_C * _DECADES)
        values[slope_of(name)] = np.sqrt(peaks.max() * 10**_DECADES)  # as a core's own does
    for own, height in zip(problem.species, weighted, strict=True):
        if height >= _TAKES_PART * weighted.max():
            yield from _of_a_species(problem, own, values)
