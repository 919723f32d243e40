"""Doubts about the box, the modes and the step."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ...dataset.sinks import Log
from ...recipe.geometry import geometry_of
from ...recipe.methods import beyond_the_paper
from ...recipe.model import Recipe
from ...solver.numerics.pulses import Pulses
from ...solver.paper.criterion import core_of
from ...solver.problem import Problem

_WALL_FRACTION = 0.02
_STEP_ERROR = 0.03  # about twice the noise in the second moment of 10,000 particles
_DRIFT_PER_STEP = 0.02  # of the size of the particle cloud
_SECOND_ORDER_DRIFT = 0.1  # gives the nested scheme about the same error at second order


def of_the_density(recipe: Recipe) -> Iterator[str]:
    """A zoom opens as many levels as it needs."""
    width, spacing = geometry_of(recipe).width, recipe.box / recipe.modes
    if width < spacing and not recipe.zoom:
        needed = 2 * math.ceil(recipe.box / max(width, 1e-3 * spacing) / 2)
        modes = f"at least {needed}" if width > 1e-3 * spacing else "more"
        yield (
            f"the initial density is too narrow for the modes: its half-width is {width:.3g} "
            f"and box / modes is {spacing:.3g}; set modes to {modes}, or use a smaller box"
        )


def of_the_step(problem: Problem, log: Log) -> Iterator[str]:
    if not problem.estimates_step_error or (error := log["step_error"].max()) <= _STEP_ERROR:
        return
    causes = [name for name in ("flow", "growth") if getattr(problem.terms, name)]
    when = log["monitor_time"][np.argmax(log["step_error"] > _STEP_ERROR)]
    dt = problem.dt * (_STEP_ERROR / 3 / min(error, 1)) ** (1 / problem.order)
    size = f"about {error:.0%}" if error < 1 else "100% or more"
    mend = f"set dt below {dt:.1g}"
    if Pulses(problem.terms):
        mend += ", and well below the length of any pulse"
    elif problem.order == 1:
        mend += ", or order to 2"
    yield (
        f"the step is too long for the {' or the '.join(causes)}: its error passes "
        f"{_STEP_ERROR:.0%} by t = {when:.3g}, and reaches {size}; {mend}"
    )


def of_the_run(recipe: Recipe, problem: Problem, log: Log, blowup_time: float) -> Iterator[str]:
    time, is_nested = log["monitor_time"], bool(beyond_the_paper(recipe))
    if (at_wall := log["wall_fraction"].max()) > _WALL_FRACTION and recipe.boundary != "walls":
        yield (
            f"particles are piling up at the wall: {at_wall:.0%} were beside it; "
            f"set box above {recipe.box:g}, and raise modes in proportion"
        )
    if recipe.zoom:  # it sets its own steps
        return
    # After a collapse the drift is as large as the step allows, whatever the step.
    smooth = ~(time >= blowup_time) | (np.arange(len(time)) < 2)
    diffused = geometry_of(recipe).width + np.sqrt(2 * recipe.dim * recipe.mu * time)
    size = np.maximum(
        np.minimum(np.sqrt(log["second_moment"]), diffused), core_of(problem).radius / 5
    )
    strides = (log["rms_drift"] * problem.dt / size)[smooth & (log["rms_drift"] > 0)]
    allowed = _SECOND_ORDER_DRIFT if is_nested and recipe.order == 2 else _DRIFT_PER_STEP
    if len(strides) and (stride := float(np.median(strides))) > allowed:
        share = f"{stride:.0%} of" if stride < 1 else f"{stride:.2g} times"
        yield (
            f"the time step is too large for the drift, which moves particles {share} the "
            f"cloud's size a step; set dt below {problem.dt * allowed / stride / 2:.1g}"
        )
    if blowup_time == 0:
        yield (
            "the start is already a collapse at this resolution, so the blow-up time reads 0; "
            "lower dt, and raise modes and particles"
        )
