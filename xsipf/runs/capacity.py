"""Refusing a run that cannot fit, before any work."""

from __future__ import annotations

from pathlib import Path

from ..archive.workspace import Workspace
from ..dataset.layout import NAMES
from ..errors import CatalogError, RecipeError
from ..recipe.methods import uses_grid
from ..recipe.model import Recipe
from ..recipe.particles import check_particles_serve
from ..solver.backends.cuda import device
from ..solver.footprint import describe_bytes, output_bytes, working_bytes
from ..system import files
from ..system.limits import memory_limit

_THIN = "or set save_particles and save_modes"


class NoRoomError(RecipeError, CatalogError):
    """Either the recipe or the disk may be at fault."""


def check_fits(recipe: Recipe, workspace: Workspace | None, backend: str = "cpu") -> None:
    if not uses_grid(recipe):
        check_particles_serve(recipe)
    lower, thin = (
        ("cells", "or lower cells") if uses_grid(recipe) else ("particles or modes", _THIN)
    )
    working, output, limit = working_bytes(recipe, "cpu"), output_bytes(recipe), memory_limit()
    if working > limit:
        raise RecipeError(
            f"the run needs about {describe_bytes(working)} of memory, and "
            f"{describe_bytes(limit)} is available; lower {lower}"
        )
    if backend == "cuda" and (needed := working_bytes(recipe, "cuda")) > device.memory()[1]:
        raise device.out_of_memory(needed)
    room = limit - working if workspace is None else workspace.folder.free_bytes()
    place = "memory" if workspace is None else f"disk space at {workspace.folder}"
    if room is not None and output > room:
        raise NoRoomError(
            f"the output needs about {describe_bytes(output)}, and the free {place} is "
            f"{describe_bytes(room)}; make room, raise save_every or monitor_every, {thin}"
        )
    if workspace is not None and workspace.folder.is_local:
        _check_letter_case(recipe, workspace)


def _check_letter_case(recipe: Recipe, workspace: Workspace) -> None:
    """Each field is a folder of its store, and some disks take U and u for the same."""
    names = [*(recipe.species or ()), *(recipe.chemicals or ())]
    taken = [name.lower() for name in [*names, *NAMES - set(names)]]
    twins = [name for name in names if taken.count(name.lower()) > 1]
    if twins and files.ignores_letter_case(Path(str(workspace.folder))):
        raise RecipeError(
            f"the disk at {workspace.folder} cannot tell the field {twins[0]} from a name in "
            "another letter case; rename it"
        )
