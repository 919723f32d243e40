"""Deciding whether a run is reused, resumed or made anew, and where its store is written."""

from __future__ import annotations

import json
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress

import xarray as xr

from ..archive.store import NewerFormatError, Store
from ..archive.store_writer import StoreWriter
from ..archive.workspace import Workspace
from ..dataset.attributes import FINISHED, Attributes, labels_of
from ..dataset.layout import TIME_DIMS, is_frame, is_series
from ..dataset.sinks import Arrays
from ..errors import CatalogError
from ..recipe.model import Recipe
from ..solver.versions import numerics_version
from ..system.progress import is_shown
from .interrupts import stop_everything

# Syncing may take this share of a run's time, after a first allowance, before frames wait for it.
_SYNC_SHARE, _SYNC_ALLOWANCE_SECONDS = 0.015, 0.01


def is_current(attrs: Attributes | None, recipe: Recipe) -> bool:
    if attrs is None:
        return False
    return bool(attrs.get("numerics_version") == numerics_version(recipe, attrs.get("solver", "")))


def reusable(workspace: Workspace, recipe: Recipe, run_id: str | None = None) -> Attributes | None:
    """The attributes of the recipe's finished run, which a radial one keeps under its own id."""
    workspace.recover(run_id or recipe.id)
    attrs = workspace.store(run_id or recipe.id).attrs()
    return attrs if attrs and attrs["status"] in FINISHED and is_current(attrs, recipe) else None


def adopt_labels(workspace: Workspace, recipe: Recipe, attrs: Attributes) -> None:
    """A reused run gains the labels that it lacks, and loses none."""
    run_id, stored = attrs["run_id"], json.loads(attrs["recipe"])
    merged = {
        "name": stored["name"] or recipe.name,
        "description": stored["description"] or recipe.description,
        "tags": list(dict.fromkeys([*stored["tags"], *recipe.tags])),
    }
    if any(stored[field] != value for field, value in merged.items()):
        with suppress(CatalogError), workspace.claim(run_id):  # the catalog may be read-only
            workspace.store(run_id).update_attrs(labels_of(recipe.replace(**merged)))
            workspace.record(run_id)
    workspace.ensure_recorded(run_id, attrs["status"])


@contextmanager
def claimed(workspace: Workspace, run_id: str, progress: bool | None) -> Iterator[None]:
    is_told = not is_shown(progress)

    def while_waiting(seconds: float) -> None:
        nonlocal is_told
        if stop_everything.is_set():
            raise KeyboardInterrupt
        if seconds > 1 and not is_told:
            print(f"waiting for another process that is running {run_id}", file=sys.stderr)
            is_told = True

    with workspace.claim(run_id, while_waiting):
        yield


def _attrs_if_readable(store: Store) -> Attributes | None:
    try:
        return store.attrs()
    except NewerFormatError:
        raise
    except CatalogError:
        return None


class ArchiveSink:
    """The `Sink` of an archived run. The caller holds the run's claim.

    A new store is staged until its first commit. One that replaces a finished run is staged until
    it is finished itself, so the earlier result is never lost to a failure.
    """

    keeps_checkpoints = True

    def __init__(
        self,
        workspace: Workspace,
        recipe: Recipe,
        run_id: str,
        overwrite: bool,
        is_watched: bool = True,
    ) -> None:
        self._recipe = recipe
        self._workspace, self._run_id, self._is_watched = workspace, run_id, is_watched
        self._listed, self._staged = workspace.store(run_id), workspace.staged(run_id)
        earlier = _attrs_if_readable(self._listed)
        if earlier and not is_current(earlier, recipe):
            workspace.retire(run_id, int(earlier.get("numerics_version", 0)))
            earlier = None
        self._replaces = earlier is not None and earlier["status"] in FINISHED
        self._may_resume = self._replaces or not overwrite
        self._is_staged = self._replaces or earlier is None

    @property
    def _store(self) -> Store:
        return self._staged if self._is_staged else self._listed

    def unfinished(self) -> tuple[xr.Dataset, Arrays] | None:
        """What an earlier attempt left, if it can be continued."""
        store = self._store
        is_same = self._may_resume and is_current(_attrs_if_readable(store), self._recipe)
        if not is_same or store.faults():
            return None
        checkpoint = store.checkpoint()
        return None if checkpoint is None else (store.open(with_dask=False), checkpoint)

    def begin(self, template: xr.Dataset, capacity: Mapping[str, int], resuming: bool) -> None:
        if not resuming:
            self._is_staged = True
            self._staged.folder.remove()
            if not (self._replaces or self._listed.folder.is_local):  # moving there means copying
                self._workspace.remove(self._run_id)
                self._is_staged = False
        self._writer = StoreWriter(self._store.folder, template, capacity)
        self._is_recorded, self._began = False, time.perf_counter()

    def is_ready(self) -> bool:
        allowed = _SYNC_ALLOWANCE_SECONDS + _SYNC_SHARE * (time.perf_counter() - self._began)
        return self._is_watched and self._writer.sync_seconds <= allowed

    def retract(self, lengths: Mapping[str, int], attrs: Attributes) -> None:
        self._writer.retract(lengths, attrs)

    def write_frame(self, index: int, values: Arrays) -> None:
        self._writer.write_frame(index, values)

    def commit(self, series: Arrays, attrs: Attributes, checkpoint: Arrays | None) -> None:
        self._writer.commit(series, attrs, checkpoint)
        if self._is_staged and (attrs["status"] in FINISHED or not self._replaces):
            self._workspace.promote(self._run_id)
            self._writer.folder, self._is_staged = self._listed.folder, False
        elif not self._is_staged and (attrs["status"] != "running" or not self._is_recorded):
            self._workspace.record(self._run_id)
        self._is_recorded = True

    def write_whole(self, ds: xr.Dataset) -> None:
        """Archive a run that is already in memory."""
        template = ds.isel(dict.fromkeys(TIME_DIMS, slice(0)))
        self.begin(template, {dim: max(1, ds.sizes[dim]) for dim in TIME_DIMS}, resuming=False)
        variables = {str(name): variable for name, variable in ds.variables.items()}
        for index in range(ds.sizes["time"]):
            self.write_frame(
                index, {k: v.values[index] for k, v in variables.items() if is_frame(v)}
            )
        self.commit({k: v.values for k, v in variables.items() if is_series(v)}, ds.attrs, None)
