"""Writing files so that neither a reader nor a power cut finds half of one."""

from __future__ import annotations

import errno
import os
import sys
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

DRAFT_SUFFIX = ".draft"
_PATIENCE_SECONDS = 3.0  # a reader holds a file for milliseconds, and a virus scanner for longer
_CANNOT_SYNC = errno.EINVAL, errno.ENOTSUP, errno.ENOSYS  # some network and FUSE file systems

Result = TypeVar("Result")


def patiently(action: Callable[..., Result], *arguments: Any) -> Result:
    """Windows, and its shares, refuse to replace, move or delete what someone has open."""
    deadline, pause = time.monotonic() + _PATIENCE_SECONDS, 0.002
    while True:
        try:
            return action(*arguments)
        except PermissionError:
            if time.monotonic() > deadline:
                raise
        time.sleep(pause)
        pause = min(2 * pause, 0.1)


def read(path: Path) -> bytes:
    """On Windows a file cannot be opened while it is being replaced."""
    return patiently(path.read_bytes) if sys.platform == "win32" else path.read_bytes()


def sync(paths: Iterable[Path]) -> None:
    """Put these files' contents, or these folders' lists of names, on the disk."""
    paths = list(paths)
    for path in paths:
        if sys.platform == "win32" and path.is_dir():  # NTFS journals names, in order
            continue
        descriptor = os.open(path, os.O_RDWR if sys.platform == "win32" else os.O_RDONLY)
        try:
            os.fsync(descriptor)
            if sys.platform == "darwin" and path is paths[-1]:
                import fcntl

                fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)  # fsync stops at the drive's cache
        except OSError as error:
            if error.errno not in _CANNOT_SYNC:
                raise
        finally:
            os.close(descriptor)


def make_folder(path: Path) -> None:
    """With its parents, so that it is still there after a power cut."""
    missing = [folder for folder in (path, *path.parents) if not os.path.lexists(folder)]
    path.mkdir(parents=True, exist_ok=True)
    with suppress(PermissionError):  # one may be let into a folder without being let read it
        sync(folder.parent for folder in missing)


@contextmanager
def draft_of(target: Path, content: bytes) -> Iterator[Path]:
    """A new file beside `target`, which is removed unless it has been renamed."""
    draft = target.with_name(f"{target.name}.{uuid.uuid4().hex[:8]}{DRAFT_SUFFIX}")
    try:
        with open(draft, "wb") as file:
            file.write(content)
        yield draft
    finally:
        with suppress(OSError):
            os.unlink(draft)


def write(target: Path, content: bytes) -> None:
    """Afterwards, whatever happens, the file is the old one or the new one."""
    with draft_of(target, content) as draft:
        sync([draft])
        patiently(os.replace, draft, target)


def ignores_letter_case(place: Path) -> bool:
    """By the nearest folder that exists, and has letters in its name."""
    for folder in [place, *place.parents]:
        twin = folder.parent / folder.name.swapcase()
        if folder.name != twin.name and folder.exists():
            return twin.exists() and twin.samefile(folder)
    return False
