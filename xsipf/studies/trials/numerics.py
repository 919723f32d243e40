"""The box, modes and step with which a study runs a recipe, at any scale."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ...errors import RecipeError
from ...recipe.geometry import geometry_of
from ...recipe.methods import schedule_of
from ...recipe.model import Recipe
from ...recipe.particles import noise_cells_of
from ...recipe.schedule import MAX_STEPS
from ...solver.nested import limits
from ...solver.nested.problem import nested_problem_of
from .scales import Scales

# At the default tolerance. Errors are in proportion to it: steps go as its square root, and cells,
# whose filter is of sixth order, as its sixth root.
_TOLERANCE = 1e-3
_LEAST_STEPS = 40
_STEP = 0.15  # of the time scale of a flow, of growth or of c0, which the zoom does not watch
_CELLS_IN_C0, _CELLS_IN_PATTERN = 2.5, 1.4
_MODES = {2: (22, 192), 3: (14, 46)}  # least and most; 14, 22 and 46 fill whole vectors
_MOST_STEPS = 60_000  # in the zoom; a core that neither collapses nor spreads would never end
COARSENING = 4
SECOND_ORDER = {"order": 2, "noise": "paired", "sampling": "sobol", "noise_dt": None}
# The loosest tolerance of a fine run. Past four times it, the steps that take most of the time meet
# their limit of stability, and the coarse run is no longer four times as wrong. In 2D those are the
# late steps, which are twice as bold.
LOOSEST = {2: 2e-3, 3: 6e-3}
# In epsilon mu. A slower chemical has more of its force in short waves, so cells set the error.
_SLOW_CHEMICAL = 0.05


@dataclass(frozen=True)
class Quality:
    tolerance: float
    particles: int
    zoom: float
    is_coarse: bool = False  # four times the error of every kind that `tolerance` stands for
    horizon: float = 1.0  # how long a run goes on, in the recipe's t_end
    span: float = math.inf  # how long it is known to last, if that is less
    spread: float = 2.0  # how far the box lets cells diffuse, in standard deviations
    overrides: Mapping[str, Any] = field(default_factory=dict)

    def refined(self, bias: float, noise: float) -> Quality:
        """With each cut by about this factor, or by 4 at most."""
        doublings = math.ceil(math.log2(min(max(noise, 1), 4)))
        tolerance = self.tolerance / min(max(bias, 1), 4)
        return replace(self, tolerance=tolerance, particles=self.particles * 2**doublings)


def loosest_tolerance(recipe: Recipe) -> float:
    """Of a fine run, at which the coarse one is still four times as wrong."""
    problem = nested_problem_of(recipe)
    slowness = max((own.epsilon for own in problem.linear.values()), default=0.0)
    if slowness * problem.most_diffusion < _SLOW_CHEMICAL:
        return LOOSEST[recipe.dim]
    return min(LOOSEST[recipe.dim], limits.WIDEST_CELLS_TOLERANCE / COARSENING)


def rounded(number: float) -> float:
    """So that a chosen recipe reads well."""
    return float(f"{number:.3g}")


def even(count: float) -> int:
    return max(4, 2 * round(count / 2))


def _chosen(recipe: Recipe, quality: Quality) -> dict[str, Any]:
    t_end = recipe.t_end * quality.horizon
    span, coarseness = min(t_end, quality.span), quality.tolerance / _TOLERANCE
    scales = Scales(recipe, span, quality.spread)
    (strain, change), wells = scales.flow_rates(), scales.wells(in_a_zoom=True)
    spacings = [well.length / _CELLS_IN_C0 for well in wells]
    spacings.append(scales.pattern_length(strain) / _CELLS_IN_PATTERN)
    side, (least, most) = max(scales.space.sides), _MODES[recipe.dim]
    cells = side / min(spacings) / coarseness ** (1 / 6)
    rates = strain, change, scales.growth_rate(), *(well.pull for well in wells)
    dt = math.sqrt(coarseness) / max(_LEAST_STEPS / span, max(rates) / _STEP)
    return {
        **SECOND_ORDER,
        **({"boundary": "free", "box": side} if scales.space.is_open else {}),
        "method": "mesh",
        "cells": None,
        "save_cells": None,
        "noise_cells": noise_cells_of(recipe),
        "modes": min(max(even(cells / 2), least), most),
        "t_end": t_end,
        "dt": t_end / min(2 * math.ceil(t_end / dt / 2), MAX_STEPS // 2),
        "tolerance": rounded(max(quality.tolerance, 1e-5)),
        "particles": quality.particles,
        "zoom": quality.zoom,
        "max_steps": min(round(_MOST_STEPS / math.sqrt(coarseness) + 2 * span / dt), 2**30),
        "save_every": t_end,
        "monitor_every": span / 10,
        "name": "",
        "stop_on_blowup": False,
        "stop_on_dispersal": False,
    }


def _without_zoom(recipe: Recipe, chosen: Mapping[str, Any]) -> dict[str, Any]:
    """For a method that sums pairs, the criterion needs a short step to date a collapse."""
    if recipe.species:
        raise RecipeError("numerics: only the zoom dates the collapse of a system; keep it")
    steps = chosen["t_end"] * recipe.mu / (2e-3 * geometry_of(recipe).width ** 2)
    dt = min(
        chosen["dt"], chosen["t_end"] / even(steps / math.sqrt(chosen["tolerance"] / _TOLERANCE))
    )
    return {
        "zoom": None,
        "stop_on_blowup": True,
        "max_steps": None,
        "dt": dt,
        "modes": 3 * chosen["modes"],
        "monitor_every": chosen["t_end"] / 100,
    }


def _coarse(fine: Recipe, fixed: Mapping[str, Any]) -> Recipe:
    """With a zoom, the first cells widen as much as the tolerance lets those in the core.

    Each level then opens when the fine run's does. On the same first grid, the core's cells would
    be by turns as small as the fine run's and twice as large, and the errors in no fixed ratio.
    """
    if fine.zoom:
        modes = even(fine.modes / COARSENING ** limits.CELL_EXPONENT[fine.dim])
    else:
        modes = max(even(fine.modes * 2 / 3), 4 if "modes" in fixed else _MODES[fine.dim][0])
    return fine.replace(
        dt=2 * schedule_of(fine).dt,
        tolerance=min(rounded(COARSENING * fine.tolerance), 0.1),
        particles=max(fine.particles // COARSENING, min(fine.particles, 2048)),
        modes=modes,
    )


def recipe_at(recipe: Recipe, quality: Quality, **output: Any) -> Recipe:
    """The recipe's model and start, with the study's numerics."""
    chosen, fixed = _chosen(recipe, quality) | output, quality.overrides
    if fixed.get("method", "mesh") not in ("auto", "mesh") or fixed.get("zoom", 1) is None:
        chosen |= _without_zoom(recipe, chosen)
    fine = recipe.replace(**chosen).replace(**fixed)
    return _coarse(fine, fixed) if quality.is_coarse else fine
