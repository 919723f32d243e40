"""The box, steps and particles with which the search runs a recipe."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

from ...recipe.concentrations import GaussianField, GridField
from ...recipe.geometry import center_of, geometry_of
from ...recipe.model import Recipe
from ...recipe.schedule import schedule_of, tidy
from ...solver import setup

# For rtol = 0.01: the step in units of length^2 / mu, and the modes in one length. In 2D a collapse
# is slow, and must be followed further to be dated.
_STEP, _MODES = {2: 5e-4, 3: 2e-3}, {2: 16, 3: 6}
_PARTICLES = {2: 2**14, 3: 2**16}  # at which one seed's threshold varies by about 0.3%
_MOST_MODES = {2: 1024, 3: 192}


def _even(count: float) -> int:
    return max(4, 2 * math.ceil(count / 2 - 1e-9))


def _box_and_length(recipe: Recipe) -> tuple[float, float]:
    """A box that suits the start, and the length on which it evolves."""
    dim, width = recipe.dim, geometry_of(recipe).width
    sample = setup.initial_positions(recipe.replace(particles=2**14, sampling="sobol", seed=0))
    radius = float(
        f"{math.sqrt(sample.var(axis=1).sum() * (dim + 2) / dim):.2g}"
    )  # of an equal ball
    offset = round(float(abs(sample.mean(axis=1)).max()), 2)
    reach = float(geometry_of(recipe).reach.max())
    if isinstance(start := recipe.concentration, GaussianField):
        reach = max(reach, float(abs(center_of(start, dim)).max()) + start.sigma)
    box = tidy(max(8 * radius + 2 * offset, 2.5 * reach))
    if isinstance(start, GridField):  # its values are tied to the box
        box = recipe.box
    return box, max(math.sqrt(min(width, radius) * radius), radius / 4, box / 1000)


def fine_recipe(recipe: Recipe, rtol: float, overrides: Mapping[str, Any]) -> Recipe:
    """Numerics at which noise and bias each take up about half of `rtol`.

    Noise falls as 1 / sqrt(particles); the biases fall as the square of the step and the spacing.
    """
    box, length = _box_and_length(recipe)
    coarseness = min(math.sqrt(rtol / 0.01), 2.0)
    steps = max(50.0, recipe.t_end * recipe.mu / (_STEP[recipe.dim] * length**2))
    modes = _MODES[recipe.dim] * box / length / coarseness
    numerics = {
        "method": "mesh",
        "order": 2,
        "boundary": "free",
        "sampling": "sobol",
        "particles": 2 ** max(11, round(math.log2(_PARTICLES[recipe.dim] * (0.01 / rtol) ** 2))),
        "box": box,
        "modes": min(_even(modes), _MOST_MODES[recipe.dim]),
        "dt": recipe.t_end / _even(steps / coarseness),
        "noise_dt": None,
        "save_every": recipe.t_end,
        "monitor_every": recipe.t_end / 50,
        "save_particles": 500,
        "save_modes": 8,
        "stop_on_blowup": True,
        "stop_on_dispersal": True,
        "name": "",
        "tags": [*recipe.tags, "critical-mass"],
    }
    return recipe.replace(**numerics).replace(**overrides)


def coarse_recipe(fine: Recipe) -> Recipe:
    """Twice the step and two thirds of the modes, on the same Brownian paths where steps allow."""
    schedule = schedule_of(fine)
    noise_dt = (fine.noise_dt or schedule.dt) if schedule.steps % 2 == 0 else None
    return fine.replace(dt=2 * schedule.dt, noise_dt=noise_dt, modes=_even(fine.modes * 2 / 3))


def refined_recipe(fine: Recipe, fixed: Iterable[str]) -> Recipe:
    """One level finer, with more particles to fill the smaller core. `fixed` fields stay."""
    changes = {
        "dt": schedule_of(fine).dt / 2,
        "modes": max(fine.modes, min(_even(fine.modes * 3 / 2), _MOST_MODES[fine.dim])),
        "particles": fine.particles * 2,
    }
    return fine.replace(**{name: changes[name] for name in changes.keys() - set(fixed)})
