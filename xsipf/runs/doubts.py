"""Reasons to doubt a result, each with what to change."""

from __future__ import annotations

import math

import numpy as np

from ..dataset.sinks import Log
from ..recipe.concentrations import GaussianField, GridField
from ..recipe.geometry import geometry_of
from ..recipe.model import Recipe
from ..solver.criterion import core_of
from ..solver.problem import Problem

_WALL_FRACTION = 0.02
_DRIFT_PER_STEP = 0.02  # of the size of the particle cloud


def doubts_before(recipe: Recipe) -> list[str]:
    doubts = []
    widths = {"density": geometry_of(recipe.density, recipe.dim).width}
    if isinstance(recipe.concentration, GaussianField) and recipe.epsilon > 0:
        widths["concentration"] = 2 * recipe.concentration.sigma
    spacing = recipe.box / recipe.modes
    for field, width in widths.items():
        if width < spacing:
            modes = (
                f"at least {2 * math.ceil(recipe.box / width / 2)}"
                if width > 1e-3 * spacing
                else "more"
            )
            doubts.append(
                f"the initial {field} is too narrow for the modes: its half-width is {width:.3g} "
                f"and box / modes is {spacing:.3g}; set modes to {modes}, or use a smaller box"
            )
    if recipe.epsilon == 0 and isinstance(recipe.concentration, GaussianField | GridField):
        doubts.append("with epsilon = 0 the concentration is ignored; drop it or raise epsilon")
    return doubts


def doubts_after(recipe: Recipe, problem: Problem, log: Log, blowup_time: float) -> list[str]:
    time = log["monitor_time"]
    if len(time) == 0:
        return []
    doubts = []
    if (at_wall := log["wall_fraction"].max()) > _WALL_FRACTION:
        doubts.append(
            f"particles are piling up at the wall: {at_wall:.0%} were beside it; "
            f"set box above {recipe.box:g}, and raise modes in proportion"
        )
    # After a collapse the drift is as large as the step allows, whatever the step.
    smooth = ~(time >= blowup_time) | (np.arange(len(time)) < 2)
    diffused = geometry_of(recipe.density, recipe.dim).width + np.sqrt(
        2 * recipe.dim * recipe.mu * time
    )
    size = np.maximum(
        np.minimum(np.sqrt(log["second_moment"]), diffused), core_of(problem).radius / 5
    )
    strides = (log["rms_drift"] * problem.dt / size)[smooth & (log["rms_drift"] > 0)]
    if len(strides) and (stride := float(np.median(strides))) > _DRIFT_PER_STEP:
        doubts.append(
            f"the time step is too large for the drift, which moves particles {stride:.0%} of the "
            f"cloud's size a step; set dt below {problem.dt * _DRIFT_PER_STEP / stride / 2:.1g}"
        )
    if blowup_time == 0:
        doubts.append(
            "the start is already a collapse at this resolution, so the blow-up time reads 0; "
            "lower dt, and raise modes and particles"
        )
    return doubts
