"""`extend`."""

from __future__ import annotations

import math
from contextlib import suppress

import xarray as xr

from ..archive.catalog import CatalogLike, workspace_of
from ..dataset import attributes
from ..errors import CatalogError, RecipeError
from ..recipe.model import Recipe
from ..recipe.schedule import schedule_of, tidy, whole_multiple
from . import archiving
from .execution import Job
from .run import run_and_warn


def _longer(ds: xr.Dataset, t_end: float) -> Recipe:
    """The recipe of the extension: the same step, and output times that the run already has."""
    recipe = attributes.recipe_of(ds)
    before, longer = schedule_of(recipe), recipe.replace(t_end=t_end)
    if longer.t_end <= ds.attrs["t_reached"]:
        raise RecipeError(
            f"t_end must be later than {ds.attrs['t_reached']:g}, where the run ended"
        )
    if whole_multiple(longer.t_end, before.dt) is None:
        nearest = tidy(math.ceil(longer.t_end / before.dt) * before.dt)
        raise RecipeError(f"t_end must be a whole number of steps of {before.dt:g}; use {nearest}")
    longer = longer.replace(dt=before.dt)
    if (reason := ds.attrs["stop_reason"]) == "zoom":
        raise RecipeError("the run ended at its zoom, and not at t_end; run it with a larger zoom")
    if reason != "t_end":
        lifted = {"max_steps": None} if reason == "max_steps" else {f"stop_on_{reason}": False}
        longer = longer.replace(**lifted)
    after = schedule_of(longer)
    for field, old, new in [
        ("save_every", before.save_stride, after.save_stride),
        ("monitor_every", before.monitor_stride, after.monitor_stride),
    ]:
        if new % old:
            longer = longer.replace(**{field: tidy(max(1, round(new / old)) * old * before.dt)})
    return longer


def extend(
    ds: xr.Dataset,
    t_end: float,
    *,
    catalog: CatalogLike = None,
    backend: str = "auto",
    progress: bool | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """Continue a finished run to a later `t_end`, as a new run that starts at time 0.

    The result is bit for bit what `run` gives for its recipe. It goes to the catalog that `ds` came
    from unless another is given. A run without a final state (one that was thinned, or kept in
    memory) is computed again from the start. The options are those of `run`.
    """
    if ds.attrs.get("status") != "complete" or ds.attrs.get("solver") != "particles":
        raise RecipeError("only one complete particle run can be extended; to resume one, run it")
    recipe, run_id = _longer(ds, t_end), ds.attrs["run_id"]
    source = ds.encoding.get("source", "")
    home = workspace_of(source[: -len(run_id) - 6]) if source.endswith(f"{run_id}.zarr") else None
    workspace = home if catalog is None and home else workspace_of(catalog)
    parent = None
    for holder in filter(None, [workspace, home]):
        with suppress(CatalogError):
            store = holder.store(run_id)
            if not parent and archiving.reusable(holder, run_id) and (state := store.checkpoint()):
                parent = store.open(with_dask=False), state
    return run_and_warn(recipe, Job(workspace, backend, overwrite, progress), parent)
