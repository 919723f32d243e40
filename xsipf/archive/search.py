"""Matching index rows against what a user asks for."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from typing import Any

from pydantic import TypeAdapter

from ..errors import CatalogError
from ..recipe.base import normal_key, suggestion
from ..recipe.concentrations import SHAPES as CONCENTRATIONS
from ..recipe.densities import SHAPES as DENSITIES
from ..recipe.model import Recipe
from .index import RESULTS, Row

_TEXT_FIELDS = "name", "description", "run_id", "error", "created", "tags"


@cache
def _fields() -> list[str]:
    nested = [
        f"{parent}.{name}"
        for parent, shapes in [("density", DENSITIES), ("concentration", CONCENTRATIONS)]
        for shape in shapes.values()
        for name in shape.model_fields
    ]
    return list(dict.fromkeys(["run_id", *Recipe.model_fields, *nested, *RESULTS]))


def _equal(found: Any, wanted: Any) -> bool:
    """Text also matches the number or truth value that it spells, as on a command line."""
    if isinstance(wanted, str) and isinstance(found, int | float):
        try:
            wanted = (
                TypeAdapter(bool).validate_python(wanted)
                if isinstance(found, bool)
                else float(wanted)
            )
        except ValueError:
            return False
    if isinstance(found, float) and isinstance(wanted, int | float):
        return math.isclose(found, wanted, rel_tol=1e-12)
    return bool(found == wanted)


def _in_range(key: str, bounds: tuple[Any, ...]) -> Callable[[Any], bool]:
    if len(bounds) != 2:
        raise CatalogError(f"{key}: a range is (low, high); use a list for a choice of values")
    try:
        kind = str if key in _TEXT_FIELDS else float
        low, high = (None if bound is None else kind(bound) for bound in bounds)
    except (TypeError, ValueError):
        raise CatalogError(f"{key}: a range needs numbers or None, not {bounds}") from None

    def test(found: Any) -> bool:
        if found is None or isinstance(found, str) != (kind is str):
            return False
        return bool((low is None or low <= found) and (high is None or found <= high))

    return test


def _test(key: str, wanted: Any) -> Callable[[Any], bool]:
    if callable(wanted):
        return lambda found: found is not None and bool(wanted(found))
    is_many = isinstance(wanted, Iterable) and not isinstance(wanted, str)
    if key == "tags":
        return set(wanted if is_many else [wanted]).issubset
    if isinstance(wanted, slice):
        wanted = wanted.start, wanted.stop
    if isinstance(wanted, tuple):
        return _in_range(key, wanted)
    choices = list(wanted) if is_many else [wanted]
    return lambda found: any(_equal(found, choice) for choice in choices)


def matcher(criteria: Mapping[str, Any]) -> Callable[[Row], bool]:
    tests = []
    for given, wanted in criteria.items():
        key = normal_key(given).replace("__", ".")
        key = {"tag": "tags", "id": "run_id"}.get(key, key)
        if key in ("density", "concentration"):
            key += ".shape"
        if key not in _fields() and not key.startswith("parameters."):
            raise CatalogError(f"cannot search by {given!r}; {suggestion(key, _fields())}")
        tests.append((key, _test(key, wanted)))
    return lambda row: all(test(row.get(key)) for key, test in tests)
