"""The values of a model's formulas at the particles."""

from __future__ import annotations

import math
from typing import Any

from ...recipe.formula import Formula

Variables = dict[str, Any]  # those of the formulas, at each particle


class NotFinite(Exception):
    """Its argument says what turned non-finite."""


def checked_values(name: str, formula: Formula, xp: Any, variables: Variables, real: Any) -> Any:
    values = formula.evaluate(xp, variables, real)
    is_number = isinstance(values, float)
    if not (math.isfinite(values) if is_number else xp.isfinite(values).all().item()):
        raise NotFinite(f"the formula for {name}, {formula.text[:200]},")
    return values
