"""The recipes that come with xsipf."""

from __future__ import annotations

import os
from pathlib import Path

from ..errors import RecipeError
from ..system.places import local_path
from .base import suggestion


def shipped_folder() -> Path:
    """Inside the package once installed; at the top of a checkout otherwise."""
    package = Path(__file__).resolve().parent.parent
    installed = package / "_recipes"
    return installed if installed.is_dir() else package.parent / "recipes"


def shipped_names() -> list[str]:
    return sorted(path.stem for path in shipped_folder().glob("*.yaml"))


def locate(source: str | os.PathLike[str]) -> Path:
    """The file that a path or a shipped name means. A file of that name wins."""
    if not isinstance(source, str | os.PathLike):
        raise RecipeError(f"expected a recipe, a mapping, a path or a name, not {source!r}")
    path = local_path(source)
    if os.path.isfile(path) or path.suffix or len(path.parts) != 1:
        return path
    name = path.name.lower().replace("_", "-")
    if name not in shipped_names():
        hint = suggestion(name, shipped_names())
        raise RecipeError(f"{str(source)!r} is neither a file nor a shipped recipe; {hint}")
    return shipped_folder() / f"{name}.yaml"
