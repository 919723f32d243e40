"""Refusing a run that cannot fit, before any work."""

from __future__ import annotations

from ..archive.workspace import Workspace
from ..errors import CatalogError, RecipeError
from ..recipe.model import Recipe
from ..solver.backends.cuda import device
from ..solver.footprint import describe_bytes, output_bytes, working_bytes
from ..system.limits import memory_limit

_THIN = "raise save_every or monitor_every, or set save_particles and save_modes"


class NoRoomError(RecipeError, CatalogError):
    """Either the recipe or the disk may be at fault."""


def check_fits(recipe: Recipe, workspace: Workspace | None, backend: str = "cpu") -> None:
    working, output, limit = working_bytes(recipe, "cpu"), output_bytes(recipe), memory_limit()
    if working > limit:
        raise RecipeError(
            f"the run needs about {describe_bytes(working)} of memory, and "
            f"{describe_bytes(limit)} is available; lower particles or modes"
        )
    if backend == "cuda" and (needed := working_bytes(recipe, "cuda")) > device.memory()[1]:
        raise device.out_of_memory(needed)
    room = limit - working if workspace is None else workspace.folder.free_bytes()
    place = "memory" if workspace is None else f"disk space at {workspace.folder}"
    if room is not None and output > room:
        raise NoRoomError(
            f"the output needs about {describe_bytes(output)}, and the free {place} is "
            f"{describe_bytes(room)}; make room, {_THIN}"
        )
