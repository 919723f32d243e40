"""How much memory and storage a run needs."""

from __future__ import annotations

from ..recipe.model import Recipe
from ..recipe.schedule import schedule_of


def _real_bytes(recipe: Recipe) -> int:
    return 4 if recipe.precision == "single" else 8


def working_bytes(recipe: Recipe, backend: str) -> int:
    """An upper estimate, for particles that fill the box."""
    real = _real_bytes(recipe)
    nodes = (2 * recipe.modes + 16) ** recipe.dim
    grids = nodes * (8 + 2 * real if backend == "cuda" else 3 * real)
    return recipe.particles * 60 * real + grids + 8 * 8 * (recipe.modes + 1) ** recipe.dim


def saved_particles(recipe: Recipe) -> int:
    return min(recipe.save_particles or recipe.particles, recipe.particles)


def saved_modes(recipe: Recipe) -> int:
    return min(recipe.save_modes or recipe.modes, recipe.modes)


def is_thinned(recipe: Recipe) -> bool:
    return saved_particles(recipe) < recipe.particles or saved_modes(recipe) < recipe.modes


def output_bytes(recipe: Recipe) -> int:
    schedule = schedule_of(recipe)
    numbers = saved_particles(recipe) * recipe.dim + 2 * (saved_modes(recipe) + 1) ** recipe.dim
    return int(schedule.frame_count * numbers * _real_bytes(recipe) + schedule.monitor_count * 160)


def describe_bytes(count: float) -> str:
    for unit in "bytes", "kB", "MB", "GB":
        if count < 1000:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.1f} TB"
