"""The stores in a catalog's folder, and keeping the index true to them."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, suppress
from typing import Any

from ..dataset.attributes import FINISHED, Attributes
from ..errors import CatalogError, XsipfWarning
from ..system.files import DRAFT_SUFFIX
from . import index, locks
from .index import Row
from .storage.base import Folder
from .storage.places import open_folder
from .store import Store

_STORE_NAME = re.compile(r"([a-z0-9][a-z0-9-]*)\.zarr")
_STAGING, _DISCARDED = ".staging", ".discarded"


class Workspace:
    def __init__(self, folder: Folder) -> None:
        self.folder = folder

    @classmethod
    def at(
        cls, place: str | os.PathLike[str] | None, options: Mapping[str, Any] | None = None
    ) -> Workspace:
        default = os.environ.get("XSIPF_CATALOG") or "xsipf-runs"
        return cls(open_folder(default if place is None else place, options))

    def store(self, run_id: str) -> Store:
        return Store(self.folder / f"{run_id}.zarr")

    def staged(self, run_id: str) -> Store:
        """Where a store is made until it is fit to be seen, or to replace an earlier one."""
        return Store(self.folder / _STAGING / run_id)

    def claim(
        self, run_id: str, while_waiting: Callable[[float], None] | None = None
    ) -> AbstractContextManager[None]:
        """Held by whoever changes a run's store."""
        return locks.claim(self.folder, run_id, while_waiting)

    def run_ids(self) -> set[str]:
        return {found[1] for name in self.folder.names() if (found := _STORE_NAME.fullmatch(name))}

    def status_now(self, run_id: str, attrs: Attributes) -> Attributes:
        """A run that was killed could not say so."""
        if attrs["status"] != "running" or locks.is_claimed(self.folder, run_id):
            return attrs
        latest = self.store(run_id).attrs() or attrs  # it may have just finished
        return latest | {"status": "interrupted"} if latest["status"] == "running" else latest

    def _row(self, run_id: str) -> Row | None:
        try:
            attrs = self.store(run_id).attrs()
            return None if attrs is None else index.row_of(run_id, self.status_now(run_id, attrs))
        except (CatalogError, ValueError, KeyError) as error:
            warnings.warn(f"run {run_id} is left out: {error}", XsipfWarning, stacklevel=2)
            return None

    def _rows_from(self, indexed: Mapping[str, Row]) -> dict[str, Row]:
        rows = {}
        present = self.run_ids()
        for run_id in [*filter(present.__contains__, indexed), *sorted(present - indexed.keys())]:
            row = indexed.get(run_id)
            if row is None or row["status"] not in FINISHED or index.may_lack_its_flow(row):
                row = self._row(run_id)
            if row is not None:
                rows[run_id] = row
        return rows

    def rows(self) -> dict[str, Row]:
        """The index, corrected for stores that came, went or were changing."""
        for run_id in (self.folder / _STAGING).names():
            self.recover(run_id)
        rows = self._rows_from(index.read(self.folder) or {})
        for row in rows.values():
            if row.get("flow", "") is None:
                del row["flow"]
        return rows

    def record(self, run_id: str) -> None:
        """Bring one run's entry up to date with its store."""
        with self.claim("index"):
            if not index.splice(self.folder, run_id, self._row(run_id)):
                index.write(self.folder, self._rows_from({}))

    def ensure_recorded(self, run_id: str, status: str) -> None:
        """Mend the index if a kill came between finishing a store and recording it."""
        if not index.has(self.folder, run_id, status):
            with suppress(CatalogError):  # a read-only catalog still serves its runs
                self.record(run_id)

    def reindex(self) -> int:
        with self.claim("index"):
            rows = self._rows_from({})
            index.write(self.folder, rows)
            for name in self.folder.names():
                if name.startswith(index.FILE) and name.endswith(DRAFT_SUFFIX):
                    self.folder.delete(name)
        return len(rows)

    def promote(self, run_id: str) -> None:
        """Put the staged store in place of any other."""
        self._set_aside(run_id)
        self.staged(run_id).folder.move_to(self.store(run_id).folder)
        self.record(run_id)
        (self.folder / _DISCARDED / run_id).remove()

    def recover(self, run_id: str) -> None:
        """Finish a promotion that a kill or a power cut stopped between its two moves."""

        def is_stranded() -> bool:
            attrs = self.staged(run_id).attrs()
            return bool(attrs and attrs["status"] in FINISHED and not self.store(run_id).attrs())

        def give_up(waited: float) -> None:
            raise CatalogError("its owner is alive, and will promote it")

        with suppress(CatalogError):  # the catalog may also be read-only
            if is_stranded():
                with self.claim(run_id, give_up):
                    if is_stranded():
                        self.promote(run_id)

    def _set_aside(self, run_id: str) -> None:
        """Unlist a store and take it away in one step, so that no reader finds half of it."""
        folder, discarded = self.store(run_id).folder, self.folder / _DISCARDED / run_id
        if not folder.names():
            folder.remove()
            return
        with self.claim("index"):
            index.splice(self.folder, run_id, None)
        discarded.remove()
        if folder.is_local:
            folder.move_to(discarded)
        else:
            folder.remove()

    def remove(self, run_id: str) -> None:
        self.staged(run_id).folder.remove()
        self._set_aside(run_id)
        (self.folder / _DISCARDED / run_id).remove()

    def retire(self, run_id: str, numerics_version: int) -> None:
        """Keep a run made by other numerics, under an id of its own."""
        retired = f"old{numerics_version}-{run_id}"
        self._set_aside(retired)
        with self.claim("index"):
            index.splice(self.folder, run_id, None)
        self.store(run_id).folder.move_to(self.store(retired).folder)
        self.store(retired).update_attrs({"run_id": retired})
        self.record(retired)
