"""From a recipe to the solver's numbers and initial arrays."""

from __future__ import annotations

import math

import numpy as np

from ..errors import BackendError
from ..recipe.concentrations import Equilibrium, GaussianField, GridField
from ..recipe.geometry import center_of, geometry_of
from ..recipe.model import Recipe
from ..recipe.schedule import schedule_of, whole_multiple
from . import series
from .problem import Array, Problem

# The tree overtakes the direct sum at about this many particles, at the default tolerance.
_TREE_FROM = {2: 1500, 3: 3000}
# By instruction counts, not timings, the CPU's tree overtakes a large GPU's direct sum at about a
# million particles. Half of that allows for smaller devices.
_CPU_TREE_FROM = 500_000


def _tree_cost(recipe: Recipe) -> float:
    """Over its cost at the default tolerance; fitted to timings."""
    return max(1.0, 1e-3 / recipe.tolerance) ** (recipe.dim / 5)


def outgrows_direct_sum(recipe: Recipe) -> bool:
    """Whether method `auto` is better served by the CPU's tree than by a GPU."""
    return recipe.method == "auto" and recipe.particles >= _CPU_TREE_FROM * _tree_cost(recipe)


def _method(recipe: Recipe, backend: str) -> str:
    if backend == "cuda" and recipe.method == "tree":
        raise BackendError(
            "method 'tree' runs only on the CPU; use backend='cpu', or method 'direct' or 'mesh'"
        )
    if recipe.method != "auto":
        return recipe.method
    crossover = _TREE_FROM[recipe.dim] * _tree_cost(recipe)
    return "tree" if backend == "cpu" and recipe.particles >= crossover else "direct"


def problem_of(recipe: Recipe, backend: str = "cpu") -> Problem:
    dt = schedule_of(recipe).dt
    shared = (
        "dim mass mu chi epsilon k particles modes box seed softening tolerance batch_size order"
    )
    return Problem(
        **{name: getattr(recipe, name) for name in shared.split()},
        dt=dt,
        method=_method(recipe, backend),
        real=np.dtype(np.float32 if recipe.precision == "single" else np.float64),
        free_space=recipe.boundary == "free",
        noise_substeps=whole_multiple(dt, recipe.noise_dt or dt) or 1,
        start_density=recipe.mass / max(geometry_of(recipe.density, recipe.dim).volume, 1e-100),
    )


def initial_positions(recipe: Recipe) -> Array:
    """With the axes (axis, particle). A Gaussian's far tail is clipped to the box."""
    count, dim, random = recipe.particles, recipe.dim, np.random.default_rng(recipe.seed)
    if recipe.sampling == "sobol":
        from scipy.stats import qmc

        # SciPy warns about any other count, though each start of the sequence is well spread.
        unit = qmc.Sobol(dim, rng=random).random_base2(math.ceil(math.log2(count)))[:count]
    else:
        unit = random.random((count, dim))
    wall = float(problem_of(recipe).move_scales[2])
    positions = geometry_of(recipe.density, dim).place(unit)
    return np.clip(positions, -wall, wall, out=positions).T


def starts_in_equilibrium(recipe: Recipe) -> bool:
    return isinstance(recipe.concentration, Equilibrium)


def initial_field(recipe: Recipe) -> Array | None:
    """The coefficients of c0, or None where they follow from the particles."""
    start, box = recipe.concentration, recipe.box
    if isinstance(start, Equilibrium):
        return None
    w = series.wavenumbers(recipe.modes, box)
    if isinstance(start, GaussianField):
        bell = math.sqrt(2 * math.pi) * start.sigma / box * np.exp(-((w * start.sigma) ** 2) / 2)
        factors = [bell * series.cas(w * at) for at in center_of(start, recipe.dim)]
        return start.amplitude * series.outer_product(factors)
    if isinstance(start, GridField):
        field = start.values.array
        for points in field.shape:
            # The grid holds no mode past n/2, and the pair at n/2 shares one wave.
            share = np.clip(points / 2 + 0.5 - np.abs(series.mode_numbers(recipe.modes)), 0, 1)
            basis = series.cas(np.outer(box * (np.arange(points) / points - 0.5), w))
            field = np.tensordot(field, basis * share / points, axes=(0, 0))
        return field
    return np.zeros((recipe.modes + 1,) * recipe.dim)
