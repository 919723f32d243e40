"""How much memory and storage a run needs."""

from __future__ import annotations

import math

from ..recipe.methods import beyond_particles, beyond_the_paper, cells_of, schedule_of, uses_grid
from ..recipe.model import Recipe
from ..recipe.system import system_of
from . import setup
from .nested import limits
from .numerics.extrapolation import FRAMES_IN_A_DECADE, MONITORS_IN_A_DECADE


def _real_bytes(recipe: Recipe) -> int:
    return int(setup.problem_of(recipe).real.itemsize)


def _numbers_in_a_frame(recipe: Recipe) -> int:
    system = system_of(recipe)
    return len(system.names) * math.prod(system.space.counts(cells_of(recipe)))


def _grid_working_bytes(recipe: Recipe) -> int:
    """Measured, with some room. On a line each field has a band as wide as all the fields."""
    system = system_of(recipe)
    copies = 60 * len(system.names) + 30 if recipe.dim == 1 else 16
    copies += 32 * any(equation.starts_steady for equation in system.equations)
    noise = math.prod(system.space.counts(recipe.noise_cells or cells_of(recipe)))
    return 8 * (copies * _numbers_in_a_frame(recipe) + 8 * noise)


def working_bytes(recipe: Recipe, backend: str) -> int:
    """An upper estimate, for particles that fill the box, and a zoom whose every box is full."""
    if uses_grid(recipe):
        return _grid_working_bytes(recipe)
    if beyond_particles(recipe):  # it is for the radial solver, whose shells are few
        return 0
    real = _real_bytes(recipe)
    nodes = (2 * recipe.modes + 16) ** recipe.dim
    if not beyond_the_paper(recipe):
        grids = nodes * (8 + 4 * real if backend == "cuda" else 3 * real)
        return recipe.particles * 60 * real + grids + 8 * 8 * (recipe.modes + 1) ** recipe.dim
    problem = setup.problem_of(recipe)
    finer = limits.most_levels(problem) - 1
    nodes += finer * limits.most_cells(problem) * 3 // 2
    return recipe.particles * (60 + 30 * finer) * real + nodes * (16 * real + 24)


def saved_particles(recipe: Recipe) -> int:
    return min(recipe.save_particles or recipe.particles, recipe.particles)


def _held_modes(recipe: Recipe) -> int:
    """A zoom's coarsest level keeps every wave of its grid."""
    return recipe.modes * (2 if recipe.zoom else 1)


def saved_modes(recipe: Recipe) -> int:
    return min(recipe.save_modes or _held_modes(recipe), _held_modes(recipe))


def is_thinned(recipe: Recipe) -> bool:
    if uses_grid(recipe):
        return False
    return saved_particles(recipe) < recipe.particles or saved_modes(recipe) < _held_modes(recipe)


def most_rows(recipe: Recipe) -> dict[str, int]:
    """Of frames and of monitors."""
    schedule = schedule_of(recipe)
    frames, monitors = schedule.frame_count, schedule.monitor_count
    if recipe.zoom:
        decades = math.log10(recipe.zoom)
        monitors += frames + math.ceil(decades * MONITORS_IN_A_DECADE) + 1
        frames += math.ceil(decades * FRAMES_IN_A_DECADE) + 1
    return {"time": frames, "monitor_time": monitors}


def output_bytes(recipe: Recipe) -> int:
    rows, modes, dim = most_rows(recipe), saved_modes(recipe), recipe.dim
    if uses_grid(recipe):
        return rows["time"] * 8 * _numbers_in_a_frame(recipe) + rows["monitor_time"] * 1000
    numbers = saved_particles(recipe) * dim + 2 * (modes + 1) ** dim
    if recipe.zoom:  # positions are in double precision, and have weights
        levels = limits.most_levels(setup.problem_of(recipe))
        numbers += (
            saved_particles(recipe) * (dim + 2) + levels * limits.fine_points(dim, modes) ** dim
        )
    return int(rows["time"] * numbers * _real_bytes(recipe) + rows["monitor_time"] * 200)


def describe_bytes(count: float) -> str:
    for unit in "bytes", "kB", "MB", "GB":
        if count < 1000:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.1f} TB"
