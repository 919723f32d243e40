"""The precision that a run works in: the one asked for, unless single cannot hold the recipe."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..recipe.methods import schedule_of
from ..recipe.model import Recipe
from ..recipe.particles import FirstSwarm, first_swarms
from ..recipe.system import Equation, System, system_of

# Single precision spans 1e-38 to 1e38. Squares must fit, and a collapse adds many decades.
_RANGE = 1e15
# The tree takes distances to the power -7, from the box down to a thousandth of the start.
_TREE_WIDTH, _TREE_BOX = 1e-2, 1e4
# Of the box. Rounding loses a small drift, unless the noise added with it is larger than this.
_LEAST_NOISE = 8 * float(np.finfo(np.float32).eps)


def _magnitudes(recipe: Recipe, system: System, swarm: FirstSwarm) -> Iterator[float]:
    """Of what the kernels hold, and of the numbers in the formulas that they meet."""
    length = max(swarm.geometry.width, 1e-3 * max(system.space.sides))
    yield from (swarm.mass, swarm.mass / recipe.particles, schedule_of(recipe).dt, length**3)
    yield from (swarm.mass / length**power for power in range(1, recipe.dim + 1))
    for _, formula in system.formulas():
        yield from formula.numbers
    for equation in system.species:
        yield _diffusion(equation) / length


def _diffusion(equation: Equation) -> float:
    """0 for one that varies, and so may vanish."""
    return (equation.diffusion.constant or 0.0) if equation.diffusion else 0.0


def _fits_single(recipe: Recipe, method: str) -> bool:
    system, swarms = system_of(recipe), first_swarms(recipe).values()
    side, diffusion = (
        float(np.abs(system.space.ends).max() * 2),
        min(map(_diffusion, system.species)),
    )
    if math.sqrt(2 * diffusion * schedule_of(recipe).dt) < _LEAST_NOISE * side:
        return False
    width = min(swarm.geometry.width for swarm in swarms)
    if method == "tree" and (0 < width < _TREE_WIDTH or side > _TREE_BOX):
        return False
    sizes = (abs(size) for swarm in swarms for size in _magnitudes(recipe, system, swarm))
    return all(1 / _RANGE <= size <= _RANGE for size in sizes if size and math.isfinite(size))


def working_type(recipe: Recipe, method: str) -> np.dtype[Any]:
    is_single = recipe.precision == "single" and _fits_single(recipe, method)
    return np.dtype(np.float32 if is_single else np.float64)
