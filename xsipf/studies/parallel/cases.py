"""Running a list of recipes, where one failure does not stop the rest."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import xarray as xr

from ...dataset.attributes import Attributes
from ...errors import CatalogError, RecipeError, XsipfWarning
from ...recipe.model import Recipe
from ...runs import archiving
from ...runs.capacity import NoRoomError, check_fits
from ...runs.execution import Job, attrs_of, execute, file_failure
from ...solver import backend_choice
from ...solver.footprint import describe_bytes, output_bytes, working_bytes
from ...system.limits import memory_limit
from ...system.progress import bar
from .tasks import Failure, check_options, run_all


def _run_case(recipe: Recipe, job: Job) -> xr.Dataset | Attributes:
    outcome = execute(recipe, job)
    attrs_of(outcome)
    return outcome


def check_cases(recipes: Sequence[Recipe], job: Job, is_local: bool) -> None:
    """What this machine can tell before the first run. A cluster's workers check for themselves."""
    backend_choice.check_name(job.backend)
    if not is_local:
        return
    for recipe in recipes:
        try:
            check_fits(recipe, job.workspace)
        except RecipeError as error:
            raise type(error)(f"in the case {recipe}: {error}") from None
        if job.backend == "cuda":
            backend_choice.check_cuda_is_there(recipe)
    room = job.workspace.folder.free_bytes() if job.workspace else memory_limit()
    if room is not None and (total := sum(map(output_bytes, recipes))) > room:
        raise NoRoomError(
            f"the runs need about {describe_bytes(total)} in all, and {describe_bytes(room)} is "
            "free; make room, raise save_every, or set save_particles and save_modes"
        )


def _result(recipe: Recipe, outcome: Any, job: Job) -> xr.Dataset:
    workspace = job.workspace
    if isinstance(outcome, Failure):
        if workspace is not None:
            with suppress(CatalogError), workspace.claim(recipe.id):
                file_failure(recipe, workspace, outcome.reason)
                return (
                    workspace.store(recipe.id)
                    .open()
                    .assign_attrs(status="failed", error=outcome.reason)
                )
        return file_failure(recipe, None, outcome.reason)
    if workspace is None:
        assert isinstance(outcome, xr.Dataset)
        return outcome
    if workspace.store(recipe.id).attrs() is None:
        raise CatalogError(
            f"a worker finished run {recipe.id}, but this machine finds none in "
            f"{workspace.folder}; use a catalog on storage that the workers share with this machine"
        )
    return workspace.store(recipe.id).open()


def run_cases(
    recipes: Sequence[Recipe], job: Job, progress: bool | None, client: Any, workers: int | None
) -> list[xr.Dataset]:
    """Each recipe's run, in order. One that failed has that status, and whatever it saved."""
    check_options(client, workers)
    distinct = {recipe.id: recipe for recipe in recipes}
    outcomes: dict[str, Any] = {}
    if job.workspace is not None and not job.overwrite:
        for run_id, recipe in distinct.items():
            if attrs := archiving.reusable(job.workspace, recipe):
                archiving.adopt_labels(job.workspace, recipe, attrs)
                outcomes[run_id] = attrs
    pending = [recipe for run_id, recipe in distinct.items() if run_id not in outcomes]
    check_cases(pending, job, is_local=client is None)
    if pending:
        if job.workspace is not None:
            with job.workspace.claim("index"):  # fails now if the catalog cannot be written
                pass
        largest = max(pending, key=lambda recipe: working_bytes(recipe, "cpu"))
        with bar(progress, len(distinct), "sweep", "run", len(outcomes)) as shown:
            results = run_all(
                _run_case, pending, job, largest, client, workers, lambda _: shown.update()
            )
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
        warnings.warn(message, XsipfWarning, stacklevel=6)
