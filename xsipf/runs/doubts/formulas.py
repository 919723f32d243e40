"""Doubts about a model that formulas give."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...dataset.sinks import Log
from ...recipe.model import Recipe
from ...recipe.system import system_of
from ...recipe.terms import flow_on_grid, formulas_in
from ...solver.problem import Problem

_LEAK = 1e-3  # of the flow's top speed
_LEAST_NEIGHBOURS = 10  # in a cell of L/H at the peak; the density is then known to a third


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


def of_the_density(problem: Problem, log: Log) -> Iterator[str]:
    formulas = problem.terms.sensitivity, problem.terms.growth
    if problem.zoom or not any(formula and "rho" in formula.names for formula in formulas):
        return
    share = log["rho_max"] / log["current_mass"] * (problem.box / problem.modes) ** problem.dim
    if (neighbours := float(np.median(share)) * problem.particles) < _LEAST_NEIGHBOURS:
        yield (
            "the rho that the formulas see is noisy: even at the peak, a cell of box / modes "
            f"holds {neighbours:.2g} particles; raise particles, or lower modes"
        )
