"""The box, modes and step with which a study runs a recipe, at any scale."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from ...recipe.concentrations import FormulaField, GaussianField, GridField
from ...recipe.densities import FormulaDensity, GridDensity
from ...recipe.geometry import center_of, geometry_of
from ...recipe.methods import schedule_of
from ...recipe.model import Recipe
from ...recipe.schedule import MAX_STEPS
from ...recipe.space import cube
from ...recipe.terms import flow_on_grid, terms_of
from ...solver import setup
from ...solver.nested import limits

# At the default tolerance. Errors are in proportion to it: steps go as its square root, and cells,
# whose filter is of sixth order, as its sixth root.
_TOLERANCE = 1e-3
_LEAST_STEPS = 40
_STEP = 0.15  # of the time scale of a flow, of growth or of c0, which the zoom does not watch
_CELLS_IN_C0, _CELLS_IN_PATTERN = 2.5, 1.4
_MODES = {2: (22, 192), 3: (14, 46)}  # least and most; 14, 22 and 46 fill whole vectors
_BOX_RADII = 8  # the images' field beyond a bowl is then under 0.1% of the force
_MOST_STEPS = 60_000  # in the zoom; a core that neither collapses nor spreads would never end
COARSENING = 4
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
    if recipe.epsilon * recipe.mu < _SLOW_CHEMICAL:
        return LOOSEST[recipe.dim]
    return min(LOOSEST[recipe.dim], limits.WIDEST_CELLS_TOLERANCE / COARSENING)


def _rounded(number: float) -> float:
    return float(f"{number:.3g}")


def _even(count: float) -> int:
    return max(4, 2 * round(count / 2))


def _fills_its_box(recipe: Recipe) -> bool:
    """Whether another box would mean another problem."""
    if recipe.boundary in ("walls", "torus") or isinstance(recipe.concentration, GridField):
        return True
    if isinstance(recipe.concentration, FormulaField):
        c0 = setup.concentration_on(recipe, [np.linspace(-0.5, 0.5, 33) * recipe.box] * recipe.dim)
        sides = [c0.take([0, -1], axis) for axis in range(recipe.dim)]
        if np.ptp(np.concatenate(sides, axis=None)) > 0.01 * np.ptp(c0):
            return True
    parts = [recipe.density]
    for part in parts:
        parts += getattr(part, "parts", ())
    is_cut = geometry_of(recipe).reach.max() > 0.49 * recipe.box
    return any(
        isinstance(p, GridDensity) or (is_cut and isinstance(p, FormulaDensity)) for p in parts
    )


@lru_cache(maxsize=32)
def _radius_and_offset(start: Recipe) -> tuple[float, float]:
    """Of the ball with the same second moment."""
    points = geometry_of(start).place(np.random.default_rng(0).random((2**14, start.dim)))
    radius = math.sqrt(points.var(axis=0).sum() * (start.dim + 2) / start.dim)
    return float(f"{radius:.2g}"), round(
        np.abs(points.mean(axis=0)).max() / (radius or 1), 1
    ) * radius


def _box(recipe: Recipe, span: float, spread: float) -> float:
    if _fills_its_box(recipe):
        return recipe.box
    radius, offset = _radius_and_offset(recipe.replace(mass=1, seed=0))
    reach = geometry_of(recipe).reach.max()
    sides = [
        _BOX_RADII * radius + 2 * offset,
        2.5 * reach,
        2 * reach + 2 * spread * math.sqrt(2 * recipe.mu * span),
    ]
    if isinstance(start := recipe.concentration, GaussianField) and recipe.epsilon > 0:
        sides.append(2 * np.abs(center_of(start, recipe.dim)).max() + reach + 5 * start.sigma)
    if isinstance(start, FormulaField):
        sides.append(recipe.box)
    if recipe.flow is not None:  # it may carry the cells anywhere in the box given
        sides.append(recipe.box)
    return _rounded(max(sides))


def _flow_rate(recipe: Recipe, box: float, span: float) -> tuple[float, float]:
    """The flow's largest strain, and how quickly it changes."""
    if recipe.flow is None:
        return 0.0, 0.0
    flow = flow_on_grid(terms_of(recipe).flow or (), cube(box, recipe.dim), span)
    flow = np.nan_to_num(flow, posinf=0, neginf=0)
    spacing, speed = box / (flow.shape[-1] - 1), np.abs(flow).max()
    strain = (
        max(np.quantile(np.abs(np.diff(flow, axis=2 + a)), 0.999) for a in range(recipe.dim))
        / spacing
    )
    times = np.linspace(0, span, 1001)
    places = dict(
        zip(
            "xyz",
            np.random.default_rng(0).uniform(-box / 2, box / 2, (recipe.dim, 32, 1)),
            strict=False,
        )
    )
    courses = [
        np.broadcast_to(f.evaluate(np, places | {"t": times}), (32, 1001))
        for f in terms_of(recipe).flow or ()
    ]
    change = np.quantile(np.nan_to_num(np.abs(np.diff(courses))), 0.99) / times[1]
    return float(strain), float(change / speed) if speed else 0.0


def _growth_rate(recipe: Recipe, peak: float) -> float:
    """The largest rate, or rate of return to a balance, among the densities of the start."""
    if (growth := terms_of(recipe).growth) is None:
        return 0.0
    random = np.random.default_rng(0)
    values = dict(
        zip("xyz", random.uniform(-0.5, 0.5, (recipe.dim, 256)) * recipe.box, strict=False)
    )
    values |= {
        "rho": np.linspace(0, peak, 256),
        "c": np.zeros(256),
        "t": random.random(256) * recipe.t_end,
    }
    return float(np.abs(np.nan_to_num(growth.evaluate(np, values), posinf=0, neginf=0)).max())


def _length_of_c0(recipe: Recipe) -> float:
    """That on which c0 curves, unless the levels that open about the density resolve it."""
    start = recipe.concentration
    if recipe.epsilon == 0 or not (depth := setup.concentration_range(recipe)):
        return math.inf
    if isinstance(start, GaussianField):
        parts, width = geometry_of(recipe).round_parts() or [], geometry_of(recipe).width
        is_concentric = parts and all(
            (part.center == center_of(start, recipe.dim)).all() for _, part in parts
        )
        return math.inf if is_concentric and start.sigma > width / 3 else start.sigma
    along = np.linspace(-0.5, 0.5, 65) * recipe.box
    c0 = setup.concentration_on(recipe, [along] * recipe.dim)
    bend = max(np.abs(np.diff(c0, 2, axis)).max() for axis in range(recipe.dim))
    return float((along[1] - along[0]) * math.sqrt(depth / bend)) if bend else math.inf


def _chosen(recipe: Recipe, quality: Quality) -> dict[str, Any]:
    t_end = recipe.t_end * quality.horizon
    span, coarseness = min(t_end, quality.span), quality.tolerance / _TOLERANCE
    box, length = _box(recipe, span, quality.spread), _length_of_c0(recipe)
    strain, change = _flow_rate(recipe, box, span)
    mean_density = recipe.mass / box**recipe.dim
    pattern = math.sqrt(recipe.mu / max(strain, recipe.chi * mean_density, 1e-300))
    cells = box / min(length / _CELLS_IN_C0, pattern / _CELLS_IN_PATTERN) / coarseness ** (1 / 6)
    least, most = _MODES[recipe.dim]
    depth = recipe.chi * setup.concentration_range(recipe)
    pull = depth / length**2 if depth * recipe.epsilon > 0.1 else 0.0
    rates = strain, change, pull, _growth_rate(recipe, setup.problem_of(recipe).start_density)
    dt = math.sqrt(coarseness) / max(_LEAST_STEPS / span, max(rates) / _STEP)
    return {
        **{"method": "mesh", "order": 2, "noise": "paired", "sampling": "sobol", "noise_dt": None},
        "cells": None,
        "boundary": recipe.boundary if recipe.boundary in ("walls", "torus") else "free",
        "box": box,
        "modes": min(max(_even(cells / 2), least), most),
        "t_end": t_end,
        "dt": t_end / min(2 * math.ceil(t_end / dt / 2), MAX_STEPS // 2),
        "tolerance": _rounded(max(quality.tolerance, 1e-5)),
        "particles": quality.particles,
        "zoom": quality.zoom,
        "max_steps": min(round(_MOST_STEPS / math.sqrt(coarseness) + 2 * span / dt), 2**30),
        **{"save_every": t_end, "monitor_every": span / 10, "name": ""},
        **{"stop_on_blowup": False, "stop_on_dispersal": False},
    }


def _without_zoom(recipe: Recipe, chosen: Mapping[str, Any]) -> dict[str, Any]:
    """For a method that sums pairs, the criterion needs a short step to date a collapse."""
    steps = chosen["t_end"] * recipe.mu / (2e-3 * geometry_of(recipe).width ** 2)
    dt = min(
        chosen["dt"], chosen["t_end"] / _even(steps / math.sqrt(chosen["tolerance"] / _TOLERANCE))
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
        modes = _even(fine.modes / COARSENING ** limits.CELL_EXPONENT[fine.dim])
    else:
        modes = max(_even(fine.modes * 2 / 3), 4 if "modes" in fixed else _MODES[fine.dim][0])
    return fine.replace(
        dt=2 * schedule_of(fine).dt,
        tolerance=min(_rounded(COARSENING * fine.tolerance), 0.1),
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
