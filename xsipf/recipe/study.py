"""Many recipes at once: a grid or a list of cases around a base recipe."""

from __future__ import annotations

import itertools
import math
import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from ..errors import RecipeError, XsipfWarning
from .base import normal_key
from .data import sources
from .documents import read_document
from .model import STUDY_KEYS, Recipe, RecipeLike, as_recipe, from_document, full_key
from .shipped import locate

MAX_CASES = 100_000

Over = Mapping[str, Any] | Iterable[Mapping[str, Any]] | str | os.PathLike[str] | None


@dataclass(frozen=True)
class Study:
    recipes: list[Recipe]
    keys: list[str]
    shape: tuple[int, ...] | None  # of the grid, whose last key varies fastest; None for a list


def _listed(what: str, values: Any) -> list[Any]:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise RecipeError(f"{what} needs a list of values, not {values!r}")
    items = list(itertools.islice(values, MAX_CASES + 1))
    if not items:
        raise RecipeError(f"{what} has no values; give at least one")
    return items


def _key_in(base: Recipe, key: object) -> str:
    """A parameter that is swept by its bare name keeps it."""
    full = full_key(base, key)
    if full in (base.parameters or ()):
        message = (
            f"{full} is both a field, which is varied, and a parameter; that is parameters.{full}"
        )
        warnings.warn(message, XsipfWarning, stacklevel=2)
    return full if full == normal_key(key) else full.removeprefix("parameters.")


def _expand(base: Recipe, over: Any) -> Study:
    shape = None
    if isinstance(over, Mapping):
        keys = [_key_in(base, key) for key in over]
        if not keys or len({full_key(base, key) for key in keys}) < len(keys):
            raise RecipeError("a sweep needs at least one field, and each field only once")
        axes = [_listed(f"the sweep over {key}", values) for key, values in over.items()]
        shape = tuple(map(len, axes))
        size = math.prod(shape)
        cases: Iterable[Any] = (
            dict(zip(keys, row, strict=True)) for row in itertools.product(*axes)
        )
    else:
        cases = _listed("a sweep's list of cases", over)
        if not all(isinstance(case, Mapping) for case in cases):
            raise RecipeError("each case of a sweep must be a mapping, such as {'mass': 60}")
        keys = list(dict.fromkeys(_key_in(base, key) for case in cases for key in case))
        size = len(cases)
    if size > MAX_CASES:
        raise RecipeError(f"the sweep has more than {MAX_CASES:,} cases, the limit; split it")
    recipes = []
    for case in cases:
        try:
            recipes.append(base.replace(**{str(key): value for key, value in case.items()}))
        except RecipeError as error:
            raise RecipeError(f"in the case {case}: {error}") from None
    return Study(recipes, keys, shape)


def _split(document: Mapping[str, Any]) -> tuple[dict[str, Any], Any]:
    over = [value for key, value in document.items() if normal_key(key) in STUDY_KEYS]
    if len(over) > 1:
        raise RecipeError("give either 'sweep' or 'cases', not both")
    fields = {key: value for key, value in document.items() if normal_key(key) not in STUDY_KEYS}
    return fields, over[0] if over else None


def _first_values(over: Any, fields: Mapping[str, Any]) -> dict[str, Any]:
    """A field that is swept need not be given in the base too."""
    first = over[0] if isinstance(over, list) and over else {}
    if isinstance(over, Mapping):
        first = {
            key: values[0] for key, values in over.items() if isinstance(values, list) and values
        }
    missing = {"mass", "t_end"} - set(map(normal_key, fields))
    return (
        {k: v for k, v in first.items() if normal_key(k) in missing}
        if isinstance(first, Mapping)
        else {}
    )


def plan(source: RecipeLike, over: Over = None, changes: Mapping[str, Any] | None = None) -> Study:
    """Validate every case. Without `over`, `source` is a file with `sweep` or `cases` in it."""
    folder, own = None, None
    if isinstance(source, Recipe | Mapping):
        base = as_recipe(source)
    else:
        file = locate(source)
        fields, own = _split(read_document(file))
        base = from_document(fields | _first_values(own if over is None else over, fields), file)
        folder = file.parent if over is None else None
    if isinstance(over, str | os.PathLike):
        file = locate(over)
        fields, listed = _split(read_document(file))
        over, folder = fields if listed is None else listed, file.parent
    if over is None and own is None:
        raise RecipeError("nothing to sweep over; give fields and values, such as mass=40,60")
    base = base.replace(**changes or {})
    with sources(folder=folder):
        return _expand(base, own if over is None else over)


def is_study(source: str | os.PathLike[str]) -> bool:
    return _split(read_document(locate(source)))[1] is not None


def value_at(recipe: Recipe, key: str) -> Any:
    """The validated value of a dotted key, or None where this recipe has no such field."""
    value: Any = recipe
    for name in full_key(recipe, key).replace("centre", "center").split("."):
        if isinstance(value, tuple) and name.isdecimal():
            value = value[int(name)] if int(name) < len(value) else None
        elif isinstance(value, Mapping):
            value = value.get(name)
        else:
            value = getattr(value, name, None)
    return value
