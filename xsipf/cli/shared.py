"""Giving a command the options that `studies/options.py` declares."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

from typer import Option

from ..studies.options import About, declared, with_keywords
from .options import changes_of, client_of, grid_of, values_of

Command = Callable[..., None]

# Where a command line differs from Python: the type there, and typer's settings.
_TYPES: dict[str, Any] = {
    "catalog": str | None,
    "client": str | None,
    "numerics": list[str] | None,
    "along": list[str] | None,
    "about": list[str] | None,
    "seeds": int,
}
_FLAGS = {
    "client": "--scheduler",
    "progress": "--progress/--no-progress",
    "overwrite": "--overwrite",
}
_SETTINGS: dict[str, dict[str, Any]] = {
    "client": {"metavar": "ADDRESS"},
    "numerics": {"metavar": "FIELD=VALUE"},
    "along": {"metavar": "FIELD=A,B,C"},
    "about": {"metavar": "NAME=VALUE"},
    "workers": {"min": 1},
}
_READERS = {"numerics": changes_of, "along": grid_of, "about": values_of}


def _keyword(name: str, kind: Any, about: About) -> inspect.Parameter:
    flag = _FLAGS.get(name, f"--{name.replace('_', '-')}")
    option = Option(flag, help=about.help, **_SETTINGS.get(name, {}))
    annotation: Any = Annotated[_TYPES.get(name, kind), option]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=about.default, annotation=annotation
    )


def passes_on(group: type) -> Callable[[Command], Command]:
    """The command's `**shared` are this group of options, as the study takes them."""
    keywords = [_keyword(name, *entry) for name, entry in declared(group).items()]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def call(**given: Any) -> None:
            for name, read in _READERS.items():
                if name in given:
                    given[name] = read(given[name]) if given[name] else None
            with client_of(given["client"]) as client:
                command(**given | {"client": client})

        signature = inspect.signature(command, eval_str=True)
        vars(call)["__signature__"] = with_keywords(signature, keywords)
        return call

    return decorate
