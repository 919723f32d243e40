"""`sweep`."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from ..archive.catalog import CatalogLike, shelf_of
from ..dataset import combine
from ..dataset.attributes import Attributes
from ..errors import CatalogError, RecipeError, XsipfWarning
from ..recipe.model import Recipe, RecipeLike
from ..recipe.study import Over, Study, plan, value_at
from ..solver import backends
from ..solver.footprint import describe_bytes, output_bytes, working_bytes
from . import filing
from .progress import bar
from .resources import NoRoomError, check_fits, memory_limit
from .running import Job, attrs_of, execute, file_failure
from .workers import Failure, check_options, run_all


def _run_case(recipe: Recipe, job: Job) -> xr.Dataset | Attributes:
    outcome = execute(recipe, job)
    attrs_of(outcome)
    return outcome


def check_cases(recipes: Sequence[Recipe], job: Job, is_local: bool) -> None:
    """What this machine can tell before the first run. A cluster's workers check for themselves."""
    backends.check_name(job.backend)
    if not is_local:
        return
    for recipe in recipes:
        try:
            check_fits(recipe, job.shelf)
        except RecipeError as error:
            raise type(error)(f"in the case {recipe}: {error}") from None
        if job.backend == "cuda":
            backends.choose(recipe, job.backend)
    room = job.shelf.folder.free_bytes() if job.shelf else memory_limit()
    if room is not None and (total := sum(map(output_bytes, recipes))) > room:
        raise NoRoomError(
            f"the runs need about {describe_bytes(total)} in all, and {describe_bytes(room)} is "
            "free; make room, raise save_every, or set save_particles and save_modes"
        )


def _result(recipe: Recipe, outcome: Any, job: Job) -> xr.Dataset:
    shelf = job.shelf
    if isinstance(outcome, Failure):
        if shelf is not None:
            with suppress(CatalogError), shelf.claim(recipe.id):
                file_failure(recipe, shelf, outcome.reason)
                return (
                    shelf.store(recipe.id)
                    .open()
                    .assign_attrs(status="failed", error=outcome.reason)
                )
        return file_failure(recipe, None, outcome.reason)
    if shelf is None:
        assert isinstance(outcome, xr.Dataset)
        return outcome
    if shelf.store(recipe.id).attrs() is None:
        raise CatalogError(
            f"a worker finished run {recipe.id}, but this machine finds none in {shelf.folder}; "
            "use a catalog on storage that the workers share with this machine"
        )
    return shelf.store(recipe.id).open()


def run_cases(
    recipes: Sequence[Recipe], job: Job, progress: bool | None, client: Any, workers: int | None
) -> list[xr.Dataset]:
    """Each recipe's run, in order. One that failed has that status, and whatever it saved."""
    check_options(client, workers)
    distinct = {recipe.id: recipe for recipe in recipes}
    outcomes: dict[str, Any] = {}
    if job.shelf is not None and not job.overwrite:
        for run_id, recipe in distinct.items():
            if attrs := filing.reusable(job.shelf, run_id):
                filing.adopt_labels(job.shelf, recipe, attrs)
                outcomes[run_id] = attrs
    pending = [recipe for run_id, recipe in distinct.items() if run_id not in outcomes]
    check_cases(pending, job, is_local=client is None)
    if pending:
        if job.shelf is not None:
            with job.shelf.claim("index"):  # fails now if the catalog cannot be written
                pass
        largest = max(pending, key=lambda recipe: working_bytes(recipe, "cpu"))
        with bar(progress, len(distinct), "sweep", "run", len(outcomes)) as shown:
            results = run_all(_run_case, pending, job, largest, client, workers, shown.update)
        outcomes |= {recipe.id: result for recipe, result in zip(pending, results, strict=True)}
    runs = {run_id: _result(recipe, outcomes[run_id], job) for run_id, recipe in distinct.items()}
    _warn_about(list(runs.values()))
    return [runs[recipe.id] for recipe in recipes]


def _warn_about(runs: list[xr.Dataset]) -> None:
    """Once for each kind of trouble, with an example."""
    counts: Counter[str] = Counter()
    examples = {}
    for ds in runs:
        notes = ds.attrs.get("warnings", "").splitlines()
        for note in [f"failed: {ds.attrs['error']}"] if ds.attrs["status"] == "failed" else notes:
            counts[note[:20]] += 1
            examples[note[:20]] = f"{ds.attrs['run_id']}: {note}"
    for kind, count in counts.items():
        message = f"{count} of {len(runs)} runs, such as {examples[kind]}"
        warnings.warn(message, XsipfWarning, stacklevel=5)


def run_study(
    study: Study, job: Job, progress: bool | None, client: Any, workers: int | None
) -> xr.Dataset:
    values = {key: [value_at(recipe, key) for recipe in study.recipes] for key in study.keys}
    if study.shape is not None:
        places = np.arange(len(study.recipes)).reshape(study.shape)
        for axis, key in enumerate(study.keys):
            along = np.moveaxis(places, axis, 0).reshape(study.shape[axis], -1)[:, 0]
            values[key] = [values[key][place] for place in along]
            combine.check_distinct(key, values[key])
    runs = run_cases(study.recipes, job, progress, client, workers)
    return combine.as_cases(runs, values) if study.shape is None else combine.as_grid(runs, values)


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
    job = Job(shelf_of(catalog), backend, overwrite)
    return run_study(plan(recipe, over), job, progress, client, workers)
