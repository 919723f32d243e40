"""Matching index rows against what a user asks for."""

from __future__ import annotations

import math
import pickle
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from typing import Any

from pydantic import TypeAdapter

from ..errors import CatalogError
from ..recipe.base import normal_key, plain, suggestion
from ..recipe.concentrations import SHAPES as CONCENTRATIONS
from ..recipe.densities import SHAPES as DENSITIES
from ..recipe.model import Recipe
from ..recipe.schedule import ROUNDING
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
        return math.isclose(found, wanted, rel_tol=ROUNDING)
    return bool(found == wanted)


def _in_range(key: str, bounds: tuple[Any, ...]) -> Callable[[Any], bool]:
    if len(bounds) != 2:
        raise CatalogError(f"{key}: a range is (low, high); use a list for a choice of values")
    try:
        kind = str if key in _TEXT_FIELDS else float
        low, high = (None if bound is None else kind(plain(bound)) for bound in bounds)
    except (TypeError, ValueError):
        raise CatalogError(f"{key}: a range needs numbers or None, not {bounds}") from None

    def test(found: Any) -> bool:
        if found is None or isinstance(found, str) != (kind is str):
            return False
        is_inside = (low is None or low <= found) and (high is None or found <= high)
        return bool(is_inside) or _equal(found, low) or _equal(found, high)

    return test


def _test(key: str, wanted: Any) -> Callable[[Any], bool]:
    wanted = plain(wanted)
    if callable(wanted):
        return lambda found: found is not None and bool(wanted(found))
    is_many = isinstance(wanted, Iterable) and not isinstance(wanted, str)
    if key == "tags":
        return set(map(plain, wanted) if is_many else [wanted]).issubset
    if isinstance(wanted, slice):
        wanted = wanted.start, wanted.stop
    if isinstance(wanted, tuple):
        return _in_range(key, wanted)
    choices = [plain(choice) for choice in wanted] if is_many else [wanted]
    return lambda found: any(_equal(found, choice) for choice in choices)


class Matcher:
    """Whether a row meets all the criteria."""

    def __init__(self, criteria: Mapping[str, Any]) -> None:
        self._criteria = {
            given: list(wanted) if isinstance(wanted, Iterator) else wanted
            for given, wanted in criteria.items()
        }
        self._tests = []
        for given, wanted in self._criteria.items():
            key = normal_key(given).replace("__", ".")
            key = {"tag": "tags", "id": "run_id"}.get(key, key)
            if key in ("density", "concentration"):
                key += ".shape"
            if key not in _fields() and not key.startswith("parameters."):
                raise CatalogError(f"cannot search by {given!r}; {suggestion(key, _fields())}")
            self._tests.append((key, _test(key, wanted)))

    def __call__(self, row: Row) -> bool:
        return all(test(row.get(key)) for key, test in self._tests)

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle  # a criterion may be a lambda

        return pickle.loads, (cloudpickle.dumps(_Criteria(self._criteria)),)


class _Criteria(dict[str, Any]):
    def __reduce__(self) -> tuple[Any, ...]:
        return Matcher, (dict(self),)
