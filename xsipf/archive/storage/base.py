"""A folder on a disk or behind an fsspec URL, where every write is all or nothing."""

from __future__ import annotations

import errno
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from ...errors import CatalogError, XsipfError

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
    def write_ahead(self, key: str, content: bytes) -> None:
        """Write a file that no record counts yet. A power cut may tear it until it is settled."""

    def write_all(self, contents: Mapping[str, bytes], settle: Iterable[str] = ()) -> float:
        """Make these files, and those in `settle` that were written ahead, outlast a power cut.

        Each is replaced whole, in no particular order. Returns the seconds spent on syncing.
        """
        for key, content in contents.items():
            self.write_ahead(key, content)
        return 0.0

    def write(self, key: str, content: bytes) -> None:
        self.write_all({key: content})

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
