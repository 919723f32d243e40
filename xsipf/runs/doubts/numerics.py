"""Doubts about the box, the modes and the step."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ...dataset.sinks import Log
from ...recipe.geometry import geometry_of
from ...recipe.model import Recipe
from ...recipe.particles import first_swarms
from ...recipe.space import space_of
from ...solver.nested.problem import NestedProblem
from ...solver.numerics.pulses import Pulses
from ...solver.paper.criterion import core_of
from ...solver.problem import Array, Problem
from ...solver.simulation import by_species

_WALL_FRACTION = 0.02
_STEP_ERROR = 0.03  # about twice the noise in the second moment of 10,000 particles
_DRIFT_PER_STEP = 0.02  # of the size of the particle cloud
_SECOND_ORDER_DRIFT = 0.1  # gives the nested scheme about the same error at second order
# Lengths of diffusion, and of decay, to which a chemical reaches: a rule of thumb, not measured.
_DIFFUSION_LENGTHS, _DECAY_LENGTHS = 2.0, 2.5


def of_the_density(recipe: Recipe) -> Iterator[str]:
    """A zoom opens as many levels as it needs."""
    widths = {name: swarm.geometry.width for name, swarm in first_swarms(recipe).items()}
    name, box = min(widths, key=widths.__getitem__), max(space_of(recipe).sides)
    width, spacing = widths[name], box / recipe.modes
    if width < spacing and not recipe.zoom:
        needed = 2 * math.ceil(box / max(width, 1e-3 * spacing) / 2)
        modes = f"at least {needed}" if width > 1e-3 * spacing else "more"
        yield (
            f"the initial density{f' of {name}' if recipe.species else ''} is too narrow for the "
            f"modes: its half-width is {width:.3g} and box / modes is {spacing:.3g}; set modes to "
            f"{modes}, or use a smaller box"
        )


def of_the_step(problem: NestedProblem, log: Log) -> Iterator[str]:
    if not problem.estimates_step_error or (error := log["step_error"].max()) <= _STEP_ERROR:
        return
    flow, growths = problem.system.flow, [own.growth for own in problem.species]
    causes = ["flow"] * bool(flow) + ["growth"] * any(growths)
    when = log["monitor_time"][np.argmax(log["step_error"] > _STEP_ERROR)]
    dt = problem.dt * (_STEP_ERROR / 3 / min(error, 1)) ** (1 / problem.order)
    size = f"about {error:.0%}" if error < 1 else "100% or more"
    mend = f"set dt below {dt:.1g}"
    if any(Pulses(flow, growth) for growth in growths):
        mend += ", and well below the length of any pulse"
    elif problem.order == 1:
        mend += ", or order to 2"
    yield (
        f"the step is too long for the {' or the '.join(causes)}: its error passes "
        f"{_STEP_ERROR:.0%} by t = {when:.3g}, and reaches {size}; {mend}"
    )


def of_the_box(recipe: Recipe, log: Log) -> Iterator[str]:
    if (at_wall := log["wall_fraction"].max()) > _WALL_FRACTION and space_of(recipe).is_open:
        yield (
            f"particles are piling up at the wall: {at_wall:.0%} were beside it; "
            f"set box above {recipe.box:g}, and raise modes in proportion"
        )


def of_the_open_sides(problem: NestedProblem, log: Log) -> Iterator[str]:
    """A chemical that lives on cells cannot pass them."""
    offset, time = float(np.abs(log["center_of_mass"]).max()), log["monitor_time"][-1]
    for own in problem.system.solved_chemicals if problem.space.is_open else ():
        if own.name not in problem.nodal or not (
            diffusion := own.diffusion and own.diffusion.constant
        ):
            continue
        spread = 2 * diffusion * time / own.inertia if own.inertia else math.inf
        screening = diffusion / own.decay if own.decay else math.inf
        reach = min(_DIFFUSION_LENGTHS * math.sqrt(spread), _DECAY_LENGTHS * math.sqrt(screening))
        if 2 * (reach + offset) > problem.box:
            mend = (
                f"set box above {2 * (reach + offset):.2g}"
                if reach < math.inf
                else "give it a decay"
            )
            yield (
                f"{own.name} spreads to the sides of the box, which hold it in as open space would "
                f"not; {mend}, or call xsipf.solve"
            )


def _strides(
    drifts: Array, moments: Array, widest: Array, least: float, time: Array, blowup_time: float
) -> float:
    """The usual drift, over the cloud's size. After a collapse, it is as large as dt allows."""
    is_smooth = ~(time >= blowup_time) | (np.arange(len(time)) < 2)
    size = np.maximum(np.minimum(np.sqrt(moments), widest), least)
    strides = (drifts / size)[is_smooth & (drifts > 0)]
    return float(np.median(strides)) if len(strides) else 0.0


def _of_a_stride(stride: float, allowed: float, dt: float, blowup_time: float) -> Iterator[str]:
    if stride > allowed:
        share = f"{stride:.0%} of" if stride < 1 else f"{stride:.2g} times"
        yield (
            f"the time step is too large for the drift, which moves particles {share} the "
            f"cloud's size a step; set dt below {dt * allowed / stride / 2:.1g}"
        )
    if blowup_time == 0:
        yield (
            "the start is already a collapse at this resolution, so the blow-up time reads 0; "
            "lower dt, and raise modes and particles"
        )


def of_the_papers_step(
    recipe: Recipe, problem: Problem, log: Log, blowup_time: float
) -> Iterator[str]:
    time, least = log["monitor_time"], core_of(problem).radius / 5
    diffused = geometry_of(recipe).width + np.sqrt(2 * recipe.dim * recipe.mu * time)
    rate = _strides(log["rms_drift"], log["second_moment"], diffused, least, time, blowup_time)
    return _of_a_stride(rate * problem.dt, _DRIFT_PER_STEP, problem.dt, blowup_time)


def of_the_drifts(problem: NestedProblem, log: Log, blowup_time: float) -> Iterator[str]:
    if problem.zoom:  # it sets its own steps
        return
    time, rates = log["monitor_time"], []
    series = by_species(log, "rms_drift"), by_species(log, "second_moment")
    for own, drifts, moments in zip(problem.species, *series, strict=True):
        diffused = own.start_width + np.sqrt(2 * problem.dim * own.mu * time)
        least = max(math.sqrt(own.mu * problem.dt), problem.spacing / 5)
        rates.append(_strides(drifts, moments, diffused, least, time, blowup_time))
    allowed = _SECOND_ORDER_DRIFT if problem.order == 2 else _DRIFT_PER_STEP
    yield from _of_a_stride(max(rates) * problem.dt, allowed, problem.dt, blowup_time)
