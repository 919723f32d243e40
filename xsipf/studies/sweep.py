"""`sweep`."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from ..archive.catalog import CatalogLike, workspace_of
from ..dataset import combine
from ..recipe.model import RecipeLike
from ..recipe.study import Over, Study, plan, value_at
from ..runs.execution import Job
from .parallel.cases import run_cases


def axes_of(study: Study) -> dict[str, list[Any]]:
    """Each field's values: along its own axis for a grid, and case by case for a list."""
    values = {key: [value_at(recipe, key) for recipe in study.recipes] for key in study.keys}
    if study.shape is not None:
        places = np.arange(len(study.recipes)).reshape(study.shape)
        for axis, key in enumerate(study.keys):
            along = np.moveaxis(places, axis, 0).reshape(study.shape[axis], -1)[:, 0]
            values[key] = [values[key][place] for place in along]
            combine.check_distinct(key, values[key])
    return values


def run_study(
    study: Study, job: Job, progress: bool | None, client: Any, workers: int | None
) -> xr.Dataset:
    values = axes_of(study)
    runs = run_cases(study.recipes, job, progress, client, workers)
    ds = combine.as_cases(runs, values) if study.shape is None else combine.as_grid(runs, values)
    if job.workspace:  # so that `extend` finds a member's checkpoint
        ds.encoding["catalog"] = str(job.workspace.folder)
    return ds


def sweep(
    recipe: RecipeLike,
    over: Over = None,
    *,
    catalog: CatalogLike = None,
    backend: str = "auto",
    progress: bool | None = None,
    overwrite: bool = False,
    client: Any = None,
    workers: int | None = None,
) -> xr.Dataset:
    """Run a recipe for many values of its fields, in parallel, and return one lazy Dataset.

    Finished runs are skipped. A run that fails is recorded with its reason in the coordinates
    `status` and `error`, and the others go on. The other options are those of `run`.

    Args:
        recipe: The base recipe, or a file that also has a `sweep` or `cases` key.
        over: A mapping of fields to values, for a grid with a dimension for each field; a list of
            mappings, for a dimension `case`; or a file with either. Fields may be dotted.
        client: A `distributed.Client`, whose workers must be able to reach the catalog.
        workers: How many local runs at once, on one core each; by default as many as there are
            cores, or GPUs.
    """
    job = Job(workspace_of(catalog), backend, overwrite)
    return run_study(plan(recipe, over), job, progress, client, workers)
