"""A folder on a disk."""

from __future__ import annotations

import os
import shutil
import time
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from ...system import files
from .base import Folder


def _timed_sync(paths: list[Path]) -> float:
    started = time.perf_counter()
    files.sync(paths)
    return time.perf_counter() - started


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
            return files.read(self.path / key)
        return None

    def _prepared(self, key: str) -> Path:
        target = self.path / key
        if not target.parent.is_dir():
            if not self.path.is_dir():
                files.make_folder(self.path)
            target.parent.mkdir(parents=True, exist_ok=True)
        return target

    def write_ahead(self, key: str, content: bytes) -> None:
        with self.trying("write to"), files.draft_of(self._prepared(key), content) as draft:
            files.patiently(os.replace, draft, self.path / key)

    def write_all(self, contents: Mapping[str, bytes], settle: Iterable[str] = ()) -> float:
        """All are written before any is synced, so that they share the file system's commits."""
        keys = list(settle)
        with self.trying("write to"), ExitStack() as stack:
            drafts = {
                key: stack.enter_context(files.draft_of(self._prepared(key), content))
                for key, content in contents.items()
            }
            waited = _timed_sync([*drafts.values(), *(self.path / key for key in keys)])
            for key, draft in drafts.items():
                files.patiently(os.replace, draft, self.path / key)
            folders = {parent for key in [*keys, *drafts] for parent in Path(key).parents}
            return waited + _timed_sync([self.path / folder for folder in sorted(folders)])

    def delete(self, key: str) -> None:
        with self.trying("write to"):
            files.patiently((self.path / key).unlink, True)

    def names(self) -> list[str]:
        with self.trying("list"), suppress(FileNotFoundError):
            return os.listdir(self.path)
        return []

    def remove(self) -> None:
        with self.trying("remove"), suppress(FileNotFoundError):
            if self.path.is_symlink():
                self.path.unlink()
            else:
                files.patiently(shutil.rmtree, self.path)
            files.sync([self.path.parent])

    def move_to(self, target: Folder) -> None:
        assert isinstance(target, LocalFolder)
        with target.trying("write to"):
            files.make_folder(target.path.parent)
            files.patiently(os.rename, self.path, target.path)
            files.sync([target.path.parent, self.path.parent])

    def zarr_store(self) -> Any:
        from zarr.storage import LocalStore

        return LocalStore(self.path, read_only=True)

    def free_bytes(self) -> int:
        existing = next(path for path in (self.path, *self.path.parents) if os.path.exists(path))
        return shutil.disk_usage(existing).free
