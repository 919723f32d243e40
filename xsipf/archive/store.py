"""One run's Zarr store.

The root's zarr.json holds the attributes and every array's shape. It is replaced atomically, after
the chunks that it counts, so a reader only ever sees whole frames.
"""

from __future__ import annotations

import io
import json
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..dataset.attributes import FORMAT_VERSION, Attributes
from ..dataset.layout import is_frame, is_series
from ..dataset.sinks import Arrays
from ..errors import CatalogError
from ..solver.problem import Array
from . import chunks
from .storage import Folder

ROOT, _CHECKPOINT = "zarr.json", "restart/state.npz"
_GROUP = {"zarr_format": 3, "node_type": "group"}
_SERIES_CHUNK = 4096


class NewerFormatError(CatalogError):
    pass


def _to_json(document: Any) -> bytes:
    return json.dumps(document, allow_nan=False).encode()


def _root(attrs: Attributes, arrays: Mapping[str, Any]) -> bytes:
    consolidated = {"kind": "inline", "must_understand": False, "metadata": arrays}
    return _to_json({**_GROUP, "attributes": attrs, "consolidated_metadata": consolidated})


class Store:
    def __init__(self, folder: Folder) -> None:
        self.folder = folder

    def _read_root(self) -> tuple[Attributes, dict[str, Any]] | None:
        content = self.folder.read(ROOT)
        if content is None:
            return None
        try:
            root = json.loads(content)
            attrs = root["attributes"]
            if (version := attrs["format_version"]) > FORMAT_VERSION:
                raise NewerFormatError(
                    f"{self.folder} has format version {version}, newer than this xsipf reads "
                    f"({FORMAT_VERSION}); upgrade xsipf"
                )
            if missing := {"run_id", "recipe", "status"} - attrs.keys():
                raise KeyError(*missing)
            members = (root.get("consolidated_metadata") or {}).get("metadata") or self._members()
            return attrs, {name: node for name, node in members.items() if "shape" in node}
        except (ValueError, KeyError, TypeError) as error:
            raise CatalogError(
                f"{self.folder}/{ROOT} is damaged ({error!r}); run it again with overwrite=True"
            ) from None

    def _members(self) -> dict[str, Any]:
        """For a store whose consolidated metadata another tool has dropped."""
        names = [name for name in self.folder.names() if "." not in name]
        found = {name: self.folder.read(f"{name}/{ROOT}") for name in names}
        return {name: json.loads(content) for name, content in found.items() if content}

    def _existing_root(self) -> tuple[Attributes, dict[str, Any]]:
        if (root := self._read_root()) is None:
            raise CatalogError(f"{self.folder}/{ROOT} is missing; run the recipe again")
        return root

    def attrs(self) -> Attributes | None:
        """None if there is no store here."""
        root = self._read_root()
        return None if root is None else root[0]

    def update_attrs(self, changes: Attributes) -> None:
        attrs, arrays = self._existing_root()
        self.folder.write(ROOT, _root(attrs | changes, arrays))

    def open(self, with_dask: bool = True) -> xr.Dataset:
        """A run reads without Dask, which can hang inside a worker or after a fork."""
        from .checked_store import CheckedStore

        self._existing_root()
        store: Any = CheckedStore(self.folder.zarr_store(), str(self.folder))
        with self.folder.trying("open"):
            ds = xr.open_dataset(
                store, engine="zarr", chunks={} if with_dask else None, zarr_format=3
            )
        ds.encoding["source"] = str(self.folder)
        return ds.assign_coords(axis=ds["axis"].astype(object))

    def checkpoint(self) -> dict[str, Array] | None:
        content = self.folder.read(_CHECKPOINT)
        if content is None:
            return None
        try:
            with np.load(io.BytesIO(content)) as arrays:
                return dict(arrays)
        except (
            zipfile.BadZipFile,
            ValueError,
            OSError,
            EOFError,
            NotImplementedError,
            RuntimeError,
        ):
            raise CatalogError(f"{self.folder}/{_CHECKPOINT} is damaged") from None

    def faults(self) -> list[str]:
        """Read every file, and describe each that is missing or damaged."""
        found = []
        try:
            for name, array in self._existing_root()[1].items():
                if not _is_json(self.folder.read(f"{name}/{ROOT}")):
                    found.append(f"{name}/{ROOT} is missing or damaged")
                for key in chunks.keys(name, array):
                    if fault := chunks.fault(self.folder.read(key)):
                        found.append(f"chunk {key} {fault}")
            self.checkpoint()
        except CatalogError as error:
            found.append(str(error))
        return found


def _is_json(content: bytes | None) -> bool:
    try:
        return bool(json.loads(content or b""))
    except ValueError:
        return False


class StoreWriter:
    """Writes what a `Sink` receives to a folder, which may be moved between commits."""

    def __init__(self, folder: Folder, template: xr.Dataset, capacity: Mapping[str, int]) -> None:
        self.folder, self._variables = folder, {str(k): v for k, v in template.variables.items()}
        self._arrays = {}
        for name, variable in self._variables.items():
            shape = variable.shape
            if is_frame(variable):
                shape = (1, *shape[1:])
            elif is_series(variable):
                shape = (min(capacity[str(variable.dims[0])], _SERIES_CHUNK), *shape[1:])
            self._arrays[name] = chunks.metadata(variable, shape)
        self._is_new = True

    def write_frame(self, index: int, values: Arrays) -> None:
        for name, frame in values.items():
            self.folder.write(chunks.key(name, self._arrays[name], index), chunks.encode(frame))

    def _write_series(self, name: str, values: Array) -> None:
        array = self._arrays[name]
        rows, written = chunks.rows_per_chunk(array), array["shape"][0]
        if len(values) == written:
            return
        for index in range(written // rows, -(-len(values) // rows)):
            chunk = np.full((rows, *values.shape[1:]), np.nan, values.dtype)
            part = values[index * rows : (index + 1) * rows]
            chunk[: len(part)] = part
            self.folder.write(chunks.key(name, array, index), chunks.encode(chunk))

    def retract(self, lengths: Mapping[str, int], attrs: Attributes) -> None:
        """Take over a store that holds at least these rows, and hide any beyond them."""
        for array in self._arrays.values():
            if array["shape"] and array["dimension_names"][0] in lengths:
                array["shape"][0] = lengths[array["dimension_names"][0]]
        self.folder.write(ROOT, _root(attrs, self._arrays))
        self._is_new = False

    def commit(self, series: Arrays, attrs: Attributes, checkpoint: Arrays | None) -> None:
        is_last = attrs["status"] != "running"
        for name, variable in self._variables.items():
            array, grows = self._arrays[name], is_frame(variable) or is_series(variable)
            if name in series:
                self._write_series(name, series[name])
            if grows:
                array["shape"][0] = len(series[str(variable.dims[0])])
            elif self._is_new:
                self.folder.write(chunks.key(name, array, 0), chunks.encode(variable.values))
            if self._is_new or (grows and is_last):  # for readers that ignore the root's copy
                self.folder.write(f"{name}/{ROOT}", _to_json(array))
        if self._is_new:
            self.folder.write(f"restart/{ROOT}", _to_json(_GROUP))
        self._is_new = False
        # A checkpoint must never be ahead of the rows that are published.
        self.folder.write(ROOT, _root(attrs, self._arrays))
        if checkpoint is not None:
            buffer = io.BytesIO()
            np.savez(buffer, allow_pickle=False, **checkpoint)
            self.folder.write(_CHECKPOINT, buffer.getvalue())
        elif attrs["status"] == "complete":
            self.folder.delete(_CHECKPOINT)
