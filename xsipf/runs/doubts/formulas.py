"""Doubts about a model that formulas give."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from ...dataset.sinks import Log
from ...recipe.formula import Formula, slope_of
from ...recipe.model import Recipe
from ...recipe.system import system_of
from ...recipe.terms import flow_on_grid, formulas_in
from ...solver.nested.problem import NestedProblem
from ...solver.numerics.pulses import clear_until
from ...solver.simulation import by_species

_LEAK = 1e-3  # of the flow's top speed
_LEAST_NEIGHBOURS = 10  # in a cell of L/H at the peak; the density is then known to a third
_MISSED = 0.01  # of a formula's size times t_end, that one step may miss
_WATCHED_STEPS = 1000  # more are looked at several at a time, which errs safely


def of_the_model(recipe: Recipe) -> Iterator[str]:
    formulas = list(formulas_in(recipe))
    for formula in formulas:
        if formula.drops_a_factor:
            yield (
                f"the & or | in {formula.text[:200]} takes in the arithmetic beside it, "
                "and gives 0 or 1; put the tests in parentheses, as in 5*((x > 0) & (y > 0))"
            )
    if unused := sorted(set(recipe.parameters or ()).difference(*(f.names for f in formulas))):
        yield f"no formula uses the parameter {unused[0]}; use it, or drop it"
    yield from _of_the_flow(recipe)


def _of_the_flow(recipe: Recipe) -> Iterator[str]:
    if recipe.flow is None or (system := system_of(recipe)).space.is_open:
        return
    space = system.space
    flow = flow_on_grid(system.flow or (), space.ends, recipe.t_end)
    flow = np.nan_to_num(flow, posinf=0, neginf=0)
    least = _LEAK * np.abs(flow).max()
    for axis, (name, (low, high)) in enumerate(zip(space.axes, space.ends, strict=True)):
        sides = flow.take([0, -1], axis=2 + axis)
        where = f"{name} = +-{high:g}" if low == -high else f"{name} = {low:g} or {high:g}"
        if space.wraps[axis] and np.abs(np.diff(sides, axis=2 + axis)).max() > least:
            yield (
                f"the flow jumps at the torus's seam {where}; make it periodic in the box, or "
                "change box"
            )
        is_closed = [
            any(f"{name}_{end}" not in own.fixed for own in system.species)
            for end in ("low", "high")
        ]
        through = sides[axis].compress(is_closed, axis=1 + axis)
        if not space.wraps[axis] and np.abs(through).max(initial=0) > least:
            yield (
                f"the flow crosses the wall at {where}, where the cells cannot follow it; make its "
                f"{name} component 0 there"
            )


def of_the_densities(problem: NestedProblem, log: Log) -> Iterator[str]:
    system = problem.system
    felt = {name for own in problem.species for name in own.felt}
    for own in system.solved_chemicals:  # where it enters linearly, its noise averages out
        names = own.source.names if own.source else set()
        felt |= {name for name in names if own.source and not own.source.is_linear_in({name})}
    shares = by_species(log, "rho_max") / by_species(log, "current_mass")
    for species, share in zip(problem.species, shares, strict=True):
        neighbours = (
            np.median(share) * (problem.box / problem.modes) ** problem.dim * problem.particles
        )
        is_felt = species.name in felt or slope_of(species.name) in felt
        if is_felt and not problem.zoom and neighbours < _LEAST_NEIGHBOURS:
            yield (
                f"the {species.name} that the formulas see is noisy: even at the peak, a cell of "
                f"box / modes holds {neighbours:.2g} particles; raise particles, or lower modes"
            )


def of_unwatched_pulses(problem: NestedProblem) -> Iterator[str]:
    """A flow and a growth are watched within a step. Other terms are read at its ends."""
    timed = {f"chemicals.{name}.given": own for name, own in problem.system.given.items()}
    for species in problem.system.species:
        terms = (pair for pair in species.terms() if pair[0] != "growth")
        timed |= {problem.system.key(species, term): formula for term, formula in terms}
    for key, formula in timed.items():
        if "t" in formula.names and (when := _first_pulse(problem, formula)) is not None:
            yield (
                f"{key} changes too quickly for the step near t = {when:.3g}, and is read only at "
                "the ends of steps; lower dt"
            )


def _first_pulse(problem: NestedProblem, formula: Formula) -> float | None:
    """Judged against the formula's own size, at some places and with fields of 1."""
    space, steps = problem.space, min(round(problem.t_end / problem.dt), _WATCHED_STEPS)
    places = space.scattered(64)
    samples = {name: np.ones(64) for name in formula.names - {"t", "r"}}
    samples |= dict(zip(space.axes, places, strict=True))
    times = np.linspace(0, problem.t_end, steps + 1)
    size = np.nanmax(np.abs(formula.evaluate(np, samples | {"t": times[:, None]})))
    allowed = [(formula, _MISSED * size * problem.t_end)]
    spans = itertools.pairwise(times.tolist())
    return next((a for a, b in spans if clear_until(allowed, a, b, samples) < b), None)
