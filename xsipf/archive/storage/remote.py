"""A folder behind an fsspec URL."""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import fsspec

from .base import Folder

# Precondition Failed, and Conflict, which AWS gives while another conditional write is in flight.
_TAKEN = 412, 409


def _lost_the_race(error: BaseException | None) -> bool:
    """By the HTTP status: s3fs knows only one wording of a 412, which is not MinIO's."""
    while error is not None:
        response = getattr(error, "response", None)
        metadata = response.get("ResponseMetadata", {}) if isinstance(response, Mapping) else {}
        if isinstance(error, FileExistsError) or metadata.get("HTTPStatusCode") in _TAKEN:
            return True
        error = error.__cause__
    return False


class RemoteFolder(Folder):
    """Meant for object stores, where putting a file is atomic. The options live only in memory."""

    is_local = False

    def __init__(self, url: str, options: Mapping[str, Any]) -> None:
        self._url, self._options = url.rstrip("/"), dict(options)
        self.is_shared = not url.startswith("memory://")
        with self.trying("open"):
            self._root = fsspec.url_to_fs(self._url, **self._options)[1]

    @property
    def _fs(self) -> Any:
        """Asked for each time: fsspec keeps one for each process, and none survives a fork."""
        return fsspec.url_to_fs(self._url, **self._options)[0]

    def __reduce__(self) -> tuple[Any, ...]:
        return RemoteFolder, (self._url, self._options)

    def __str__(self) -> str:
        return re.sub(r"(?<=://)[^/]*@", "", self._url).partition("?")[0]

    def __truediv__(self, key: str) -> RemoteFolder:
        return RemoteFolder(f"{self._url}/{key}", self._options)

    def _explain(self, error: Exception) -> str:
        text = super()._explain(error)
        secrets = re.findall(r"://[^/:]*:([^/]+)@", self._url) + _secrets(self._options)
        for secret in secrets:
            text = text.replace(secret, "***")
        return text

    def read(self, key: str) -> bytes | None:
        with self.trying("read"), suppress(FileNotFoundError):
            return bytes(self._fs.cat_file(f"{self._root}/{key}"))
        return None

    def write_ahead(self, key: str, content: bytes) -> None:
        with self.trying("write to"):
            self._fs.pipe_file(f"{self._root}/{key}", content)

    def create(self, key: str, content: bytes) -> bool:
        """Write unless the file exists or someone else is writing it, and say whether we did."""
        with self.trying("write to"):
            try:
                self._fs.pipe_file(f"{self._root}/{key}", content, mode="create")
            except Exception as error:
                if not _lost_the_race(error):
                    raise
                return False
        return True

    def delete(self, key: str) -> None:
        with self.trying("write to"), suppress(FileNotFoundError):
            self._fs.rm_file(f"{self._root}/{key}")

    def names(self) -> list[str]:
        self._fs.invalidate_cache()
        with self.trying("list"), suppress(FileNotFoundError):
            paths = self._fs.ls(self._root, detail=False)
            return [path.rstrip("/").rpartition("/")[2] for path in paths]
        return []

    def _keys(self) -> list[str]:
        """The root's zarr.json, which makes a store a store, comes first."""
        self._fs.invalidate_cache()
        with self.trying("list"):
            keys = [path[len(self._root) + 1 :] for path in self._fs.find(self._root)]
        return sorted(keys, key=lambda key: key != "zarr.json")

    def remove(self) -> None:
        for key in self._keys():
            self.delete(key)

    def move_to(self, target: Folder) -> None:
        for key in reversed(self._keys()):
            target.write(key, self.read(key) or b"")
        self.remove()

    def zarr_store(self) -> Any:
        from zarr.storage import FsspecStore

        return FsspecStore.from_url(self._url, self._options or None, read_only=True)


def _secrets(options: Mapping[str, Any]) -> list[str]:
    found = []
    for key, value in options.items():
        if isinstance(value, Mapping):
            found += _secrets(value)
        elif value and isinstance(value, str) and re.search("key|secret|token|pass", key):
            found.append(value)
    return found
