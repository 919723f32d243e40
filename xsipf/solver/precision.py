"""The precision that a run works in: the one asked for, unless single cannot hold the recipe."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..recipe.geometry import geometry_of
from ..recipe.methods import schedule_of
from ..recipe.model import Recipe
from ..recipe.terms import terms_of

# Single precision spans 1e-38 to 1e38. Squares must fit, and a collapse adds many decades.
_RANGE = 1e15
# The tree takes distances to the power -7, from the box down to a thousandth of the start.
_TREE_WIDTH, _TREE_BOX = 1e-2, 1e4
# Of the box. Rounding loses a small drift, unless the noise added with it is larger than this.
_LEAST_NOISE = 8 * float(np.finfo(np.float32).eps)


def _magnitudes(recipe: Recipe) -> Iterator[float]:
    """Of what the kernels hold, and of the numbers in the formulas that they meet."""
    length = max(geometry_of(recipe).width, 1e-3 * recipe.box)
    yield from (recipe.chi, recipe.mass, recipe.mass / recipe.particles, schedule_of(recipe).dt)
    yield from (length**3, recipe.mu / length)
    yield from (recipe.mass / length**power for power in range(1, recipe.dim + 1))
    terms = terms_of(recipe)
    for formula in *(terms.flow or ()), terms.sensitivity, terms.growth:
        yield from formula.numbers if formula else ()


def _fits_single(recipe: Recipe, method: str) -> bool:
    if math.sqrt(2 * recipe.mu * schedule_of(recipe).dt) < _LEAST_NOISE * recipe.box:
        return False
    if method == "tree" and (0 < geometry_of(recipe).width < _TREE_WIDTH or recipe.box > _TREE_BOX):
        return False
    sizes = (abs(size) for size in _magnitudes(recipe) if size and math.isfinite(size))
    return all(1 / _RANGE <= size <= _RANGE for size in sizes)


def working_precision(recipe: Recipe, method: str) -> str:
    return "single" if recipe.precision == "single" and _fits_single(recipe, method) else "double"
