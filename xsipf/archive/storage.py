"""A folder on a disk or behind an fsspec URL, where every write is all or nothing."""

from __future__ import annotations

import errno
import os
import re
import shutil
import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ..errors import CatalogError, XsipfError

DRAFT_SUFFIX = ".draft"
_FULL = "the disk is full; free some space and run again to resume"
_MENDS = {
    errno.ENOSPC: _FULL,
    errno.EDQUOT: _FULL,
    errno.EFBIG: "a file size limit was reached; raise it and run again to resume",
    errno.EROFS: "the disk is read-only; choose another catalog",
    errno.EACCES: "permission denied; make it writable or choose another catalog",
    errno.ENOTDIR: "part of the path is a file; a catalog is a folder",
    errno.EEXIST: "part of the path is a file; a catalog is a folder",
}


class Folder(ABC):
    """Keys are relative paths that xsipf made; no text of a user's is ever part of one."""

    is_local: bool
    is_shared: bool = True  # whether other processes can see it

    @abstractmethod
    def __truediv__(self, key: str) -> Folder: ...

    @abstractmethod
    def read(self, key: str) -> bytes | None:
        """None if there is no such file."""

    @abstractmethod
    def write(self, key: str, content: bytes) -> None: ...

    @abstractmethod
    def create(self, key: str, content: bytes) -> bool:
        """Write unless the file exists, and say whether it did not."""

    @abstractmethod
    def delete(self, key: str) -> None: ...

    @abstractmethod
    def names(self) -> list[str]: ...

    @abstractmethod
    def remove(self) -> None:
        """The folder and all in it."""

    @abstractmethod
    def move_to(self, target: Folder) -> None:
        """`target` must not exist. Its zarr.json appears last."""

    @abstractmethod
    def zarr_store(self) -> Any: ...

    def free_bytes(self) -> int | None:
        return None

    def _explain(self, error: Exception) -> str:
        return _MENDS.get(getattr(error, "errno", None) or 0) or f"{type(error).__name__}: {error}"

    @contextmanager
    def trying(self, action: str) -> Iterator[None]:
        try:
            yield
        except XsipfError:
            raise
        except Exception as error:  # each remote file system has exceptions of its own
            raise CatalogError(f"cannot {action} {self}: {self._explain(error)}") from None


class LocalFolder(Folder):
    is_local = True

    def __init__(self, path: Path) -> None:
        self.path = path

    def __str__(self) -> str:
        return str(self.path)

    def __truediv__(self, key: str) -> LocalFolder:
        return LocalFolder(self.path / key)

    def read(self, key: str) -> bytes | None:
        with self.trying("read"), suppress(FileNotFoundError):
            return (self.path / key).read_bytes()
        return None

    def _publish(self, key: str, content: bytes, link: Any) -> None:
        target = os.path.join(self.path, key)
        draft = f"{target}.{uuid.uuid4().hex[:8]}{DRAFT_SUFFIX}"
        try:
            os.makedirs(os.path.dirname(target), exist_ok=True)
            with open(draft, "wb") as file:
                file.write(content)
            link(draft, target)
        finally:
            with suppress(OSError):
                os.unlink(draft)

    def write(self, key: str, content: bytes) -> None:
        with self.trying("write to"):
            self._publish(key, content, os.replace)

    def create(self, key: str, content: bytes) -> bool:
        with self.trying("write to"), suppress(FileExistsError):
            self._publish(key, content, os.link)
            return True
        return False

    def delete(self, key: str) -> None:
        with self.trying("write to"):
            (self.path / key).unlink(missing_ok=True)

    def names(self) -> list[str]:
        with self.trying("list"), suppress(FileNotFoundError):
            return os.listdir(self.path)
        return []

    def remove(self) -> None:
        with self.trying("remove"), suppress(FileNotFoundError):
            if self.path.is_symlink():
                self.path.unlink()
            else:
                shutil.rmtree(self.path)

    def move_to(self, target: Folder) -> None:
        assert isinstance(target, LocalFolder)
        with target.trying("write to"):
            target.path.parent.mkdir(parents=True, exist_ok=True)
            self.path.rename(target.path)

    def zarr_store(self) -> Any:
        from zarr.storage import LocalStore

        return LocalStore(self.path, read_only=True)

    def free_bytes(self) -> int:
        existing = next(path for path in (self.path, *self.path.parents) if os.path.exists(path))
        return shutil.disk_usage(existing).free


class RemoteFolder(Folder):
    """Meant for object stores, where putting a file is atomic. The options live only in memory."""

    is_local = False

    def __init__(self, url: str, options: Mapping[str, Any]) -> None:
        import fsspec

        self._url, self._options = url.rstrip("/"), dict(options)
        self.is_shared = not url.startswith("memory://")
        with self.trying("open"):
            self._fs, self._root = fsspec.url_to_fs(self._url, **self._options)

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

    def write(self, key: str, content: bytes) -> None:
        with self.trying("write to"):
            self._fs.pipe_file(f"{self._root}/{key}", content)

    def create(self, key: str, content: bytes) -> bool:
        with self.trying("write to"), suppress(FileExistsError):
            self._fs.pipe_file(f"{self._root}/{key}", content, mode="create")
            return True
        return False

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


def open_folder(place: str | os.PathLike[str], options: Mapping[str, Any] | None = None) -> Folder:
    if not isinstance(place, str | os.PathLike):
        raise CatalogError(f"catalog must be a folder, a URL or a Catalog, not {place!r}")
    text = os.fspath(place).removeprefix("file://").removesuffix("/catalog.yaml")
    if re.match(r"[a-zA-Z][\w+.:-]+://", text):
        return RemoteFolder(text, options or {})
    return LocalFolder(Path(text).expanduser().absolute())
