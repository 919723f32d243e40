"""`sweep`."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np
import xarray as xr

from ..dataset import combine, layout
from ..recipe.model import Recipe, RecipeLike
from ..recipe.study import Over, Study, plan, value_at
from ..recipe.system import system_of
from .options import StudyOptions, job_of, takes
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
    # A parameter may have the name of something that every Dataset has.
    taken = (layout.NAMES | combine.NAMES) - Recipe.model_fields.keys()
    # And a field, or the dimension of all species, may have the name of a recipe's field.
    fields = {"species", *system_of(study.recipes[0]).names}
    values = {f"recipe.{key}" if key in fields else key: own for key, own in values.items()}
    return {f"parameters.{key}" if key in taken else key: own for key, own in values.items()}


def run_study(study: Study, options: StudyOptions) -> xr.Dataset:
    values, job = axes_of(study), job_of(options)
    runs = run_cases(study.recipes, job, options["progress"], options["client"], options["workers"])
    ds = combine.as_cases(runs, values) if study.shape is None else combine.as_grid(runs, values)
    if job.workspace:  # so that `extend` finds a member's checkpoint
        ds.encoding["catalog"] = str(job.workspace.folder)
    return ds


@takes(StudyOptions)
def sweep(recipe: RecipeLike, over: Over = None, **options: Unpack[StudyOptions]) -> xr.Dataset:
    """Run a recipe for many values of its fields, in parallel, and return one lazy Dataset.

    Finished runs are skipped. A run that fails is recorded with its reason in the coordinates
    `status` and `error`, and the others go on.

    Args:
        recipe: The base recipe, or a file that also has a `sweep` or `cases` key.
        over: A mapping of fields to values, for a grid with a dimension for each field; a list of
            mappings, for a dimension `case`; or a file with either. Fields may be dotted.
    """
    return run_study(plan(recipe, over), options)
