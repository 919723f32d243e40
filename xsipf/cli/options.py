"""Options that several commands share, and reading their values."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument, Option

from ..errors import RecipeError, XsipfError
from ..recipe.base import normal_key
from ..recipe.documents import parse_yaml
from ..recipe.model import Recipe
from ..recipe.schedule import tidy
from ..recipe.spellings import whole_formulas
from ..recipe.study import MAX_CASES
from ..studies.options import StudyOptions, declared
from ..system.places import local_path


def path_option(*names: str, help: str) -> Any:
    """A shell leaves the ~ of --output=~/a alone."""
    return Option(*names, help=help, parser=local_path, metavar="PATH")


RecipeArgument = Annotated[
    str, Argument(metavar="RECIPE", help="A recipe file, or a shipped recipe's name.")
]
RunArgument = Annotated[
    str, Argument(metavar="RUN", help="A run's name, its id, or the start of its id.")
]
Criteria = Annotated[
    list[str] | None,
    Argument(help="FIELD=VALUE, FIELD=A,B or FIELD=LOW:HIGH, such as mass=45:80 blew_up=true."),
]
Changes = Annotated[
    list[str] | None,
    Option("--set", metavar="FIELD=VALUE", help="Change a field; may be repeated."),
]
_HELP = {name: about.help for name, (_, about) in declared(StudyOptions).items()}
CatalogOption = Annotated[str | None, Option("--catalog", help=_HELP["catalog"])]
Backend = Annotated[str, Option(help=_HELP["backend"])]
Overwrite = Annotated[bool, Option("--overwrite", help=_HELP["overwrite"])]
Progress = Annotated[bool | None, Option("--progress/--no-progress", help=_HELP["progress"])]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help=_HELP["client"])]
AsJson = Annotated[bool, Option("--json", help="Print JSON.")]
Picture = Annotated[Path | None, path_option("--plot", help="Also save a picture to this file.")]


_TEXT_KEYS = "name", "description", "tag", "tags", "error", "created"


def assignments(items: list[str] | None) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for item in items or []:
        key, equals, value = item.partition("=")
        if not equals or not key.strip():
            raise RecipeError(f"{item!r} must be FIELD=VALUE, such as mass=60")
        # Any other key may be a parameter's name, in which the letter case counts.
        key = normal_key(key) if normal_key(key) in _TEXT_KEYS else key.strip()
        repeated_fields = Recipe.model_fields.keys() & map(normal_key, pairs)
        if key in pairs or (len(key) > 1 and normal_key(key) in repeated_fields):
            raise RecipeError(f"{key} is given twice; keep one")
        pairs[key] = value
    return pairs


def _parsed(key: str, text: str) -> Any:
    try:
        return parse_yaml(text)
    except ValueError as error:
        raise RecipeError(f"{key}: cannot read {text!r} ({error})") from None


def changes_of(items: list[str] | None) -> dict[str, Any]:
    """Values are YAML, so lists and mappings work, except that labels stay as they are typed."""
    changes = {}
    for key, text in assignments(items).items():
        is_text = key in ("name", "description") or (key == "tags" and not text.startswith("["))
        changes[key] = text if is_text else _parsed(key, text)
    return changes


def values_of(items: list[str] | None) -> dict[str, Any]:
    """Of a model's own fields, whose names are kept as they are typed."""
    values = {}
    for name, _, text in (item.partition("=") for item in items or []):
        try:
            values[name.strip()] = float(text)
        except ValueError:
            raise RecipeError(f"{name!r} must be given a number, as in u=1") from None
    return values


def recipe_of(source: str, items: list[str] | None) -> Recipe:
    return Recipe.load(source).replace(**changes_of(items))


def _steps(key: str, text: str) -> list[float]:
    try:
        start, stop, step = [*map(float, text.split(":")), 1.0][:3]
        count = int(np.floor((stop - start) / step + 1e-9)) + 1
    except (ValueError, ZeroDivisionError, OverflowError):
        raise RecipeError(f"{key}: {text!r} must be START:STOP or START:STOP:STEP") from None
    return [tidy(start + step * index) for index in range(min(count, MAX_CASES + 1))]


def grid_of(items: list[str]) -> dict[str, list[Any]]:
    grid = {}
    for key, text in assignments(items).items():
        is_range = ":" in text and not set(text) & set("{[,")
        grid[key] = _steps(key, text) if is_range else _parsed(key, f"[{text}]")
        if len(grid[key]) == 1 and isinstance(grid[key][0], list):  # the user's own brackets
            grid[key] = grid[key][0]
    return grid


def criteria_of(items: list[str] | None) -> dict[str, Any]:
    criteria: dict[str, Any] = {}
    for key, text in assignments(items).items():
        if key in _TEXT_KEYS or normal_key(key) == "flow":
            criteria[key] = text
        elif ":" in text:
            criteria[key] = tuple(bound or None for bound in text.split(":"))
        else:
            pieces = text.split(",")
            criteria[key] = [",".join(pieces[group]) for group in whole_formulas(pieces)]
    return criteria


@contextmanager
def client_of(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    from distributed import Client

    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise XsipfError(
            f"no Dask scheduler answers at {address} ({error}); check --scheduler"
        ) from None
    with client:
        yield client
