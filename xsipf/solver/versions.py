"""Which numerics compute a recipe. A stored run made by others is kept, but not reused.

Raise a version whenever a change alters what those recipes compute, or save, by more than rounding.
"""

from __future__ import annotations

from ..recipe.model import Recipe, beyond_the_paper
from ..recipe.terms import formulas_in
from .setup import problem_of

_VERSIONS = {"paper": 1, "paper, mended": 2, "nested": 3, "radial": 2, "radial, mended": 3}


def _kind(recipe: Recipe, solver: str) -> str:
    is_reread = any(formula.is_regrouped for formula in formulas_in(recipe))
    if solver == "radial":
        is_plain = recipe.sensitivity == 1 and recipe.growth == 0
        return "radial" if is_plain and not is_reread else "radial, mended"
    if beyond_the_paper(recipe):
        return "nested"
    # Paired noise is added with the drift, and double precision may stand in for single.
    is_rounded_otherwise = (
        recipe.noise == "paired" or problem_of(recipe).precision != recipe.precision
    )
    return "paper, mended" if is_reread or is_rounded_otherwise else "paper"


def numerics_version(recipe: Recipe, solver: str) -> int:
    return _VERSIONS[_kind(recipe, solver)]
