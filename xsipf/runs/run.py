"""`run`."""

from __future__ import annotations

import warnings

import xarray as xr

from ..archive.catalog import CatalogLike, workspace_of
from ..errors import XsipfWarning
from ..recipe.model import Recipe, RecipeLike, as_recipe
from ..solver import setup
from .doubts.gather import doubts_before
from .execution import Earlier, Job, attrs_of, execute


def run_and_warn(recipe: Recipe, job: Job, parent: Earlier | None = None) -> xr.Dataset:
    told: list[str] = []

    def warn_early() -> None:
        told.extend(doubts_before(recipe))
        if job.backend == "cuda" and setup.outgrows_direct_sum(recipe):
            told.append(
                f"on a GPU, method 'auto' sums all pairs, which is slow for {recipe.particles:,} "
                "particles; use backend='auto' for the CPU's tree, or method 'mesh'"
            )
        for doubt in told:
            warnings.warn(doubt, XsipfWarning, stacklevel=5)

    outcome = execute(recipe, job, parent, warn_early)
    # A stored run may be from a release that had fewer doubts.
    for doubt in dict.fromkeys(
        [*attrs_of(outcome)["warnings"].splitlines(), *doubts_before(recipe)]
    ):
        if doubt not in told:
            warnings.warn(doubt, XsipfWarning, stacklevel=3)
    if job.workspace is not None:
        return job.workspace.store(recipe.id).open()
    assert isinstance(outcome, xr.Dataset)
    return outcome


def run(
    recipe: RecipeLike,
    *,
    catalog: CatalogLike = None,
    backend: str = "auto",
    progress: bool | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """Run a recipe, archive it, and return it as a lazy Dataset.

    A finished run is returned at once, and an interrupted one continues from its checkpoint.

    Args:
        recipe: A Recipe, a mapping, a file, or the name of a shipped recipe.
        catalog: A folder, an fsspec URL or a Catalog; by default $XSIPF_CATALOG, else
            ./xsipf-runs. False keeps the run in memory.
        backend: "cpu", "cuda", or "auto" for a GPU where one is usable.
        progress: Whether to show a bar; by default in terminals and notebooks.
        overwrite: Compute the run again. The stored one stays until the new one is finished.
    """
    return run_and_warn(as_recipe(recipe), Job(workspace_of(catalog), backend, overwrite, progress))
