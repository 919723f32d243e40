"""Exclusive claims that a dead owner cannot keep."""

from __future__ import annotations

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, Protocol

import filelock
import psutil

from ..errors import CatalogError
from ..system import files, processes
from .storage.base import Folder
from .storage.local import LocalFolder
from .storage.remote import RemoteFolder

LOCKS = ".locks"
_RENEW_SECONDS, _EXPIRE_SECONDS = 15.0, 120.0


class _Lock(Protocol):
    def acquire(self) -> bool: ...
    def release(self) -> None: ...
    def is_held(self) -> bool: ...


class _FileLock:
    """The operating system lets go when the owner dies."""

    def __init__(self, folder: LocalFolder, name: str) -> None:
        self._folder, self._path = folder, folder.path / name
        self._lock = filelock.FileLock(self._path)

    def acquire(self) -> bool:
        with self._folder.trying("write to"), suppress(filelock.Timeout):
            files.make_folder(self._folder.path)
            self._lock.acquire(blocking=False)
            return True
        return False

    def release(self) -> None:
        self._lock.release()

    def is_held(self) -> bool:
        try:
            if not self._path.exists():
                return False
            if not self.acquire():
                return True
        except CatalogError:  # a reader without write access cannot ask
            return True
        self.release()
        return False


class _Lease:
    """A file that its owner renews. It lapses at once if a process here owned it and has died."""

    def __init__(self, folder: RemoteFolder, name: str) -> None:
        self._folder, self._name, self._token = folder, name, uuid.uuid4().hex
        self._released = threading.Event()

    def _content(self) -> bytes:
        owner = {"host": _host(), "pid": os.getpid(), "token": self._token, "renewed": time.time()}
        return json.dumps(owner).encode()

    def _owner(self) -> dict[str, Any] | None:
        content = self._folder.read(self._name)
        return json.loads(content) if content else None

    def is_held(self) -> bool:
        owner = self._owner()
        return owner is not None and _is_alive(owner)

    def _take_over(self) -> bool:
        owner = self._owner()
        if owner is not None and owner["token"] == self._token:
            return True  # our write got through, and what failed was a retry of it
        if owner is None or _is_alive(owner):
            return False
        # Of all who find the same dead owner, only the holder of this second lease may replace it.
        succession = _Lease(self._folder, f"{self._name}.{owner['token'][:8]}")
        if not succession.acquire():
            return False
        try:
            if is_first := self._owner() == owner:
                self._folder.write(self._name, self._content())
            return is_first
        finally:
            succession.release()

    def acquire(self) -> bool:
        if not (self._folder.create(self._name, self._content()) or self._take_over()):
            return False
        self._renewer = threading.Thread(target=self._renew, daemon=True)
        self._renewer.start()
        return True

    def _is_mine(self) -> bool:
        return (self._owner() or {}).get("token") == self._token

    def _renew(self) -> None:
        while not self._released.wait(_RENEW_SECONDS):
            with suppress(CatalogError):  # the next renewal may get through
                if self._is_mine():
                    self._folder.write(self._name, self._content())

    def release(self) -> None:
        self._released.set()
        self._renewer.join()
        with suppress(CatalogError):  # it then lapses by itself
            if self._is_mine():
                self._folder.delete(self._name)


def _host() -> str:
    return f"{socket.gethostname()} {psutil.boot_time() // 100:.0f}"


def _is_alive(owner: dict[str, Any]) -> bool:
    if owner["host"] == _host():
        try:
            if not processes.is_running(psutil.Process(owner["pid"])):
                return False
        except psutil.NoSuchProcess:
            return False
    return bool(time.time() - owner["renewed"] < _EXPIRE_SECONDS)


def _lock(catalog: Folder, name: str) -> _Lock:
    folder = catalog / LOCKS
    if isinstance(folder, RemoteFolder):
        return _Lease(folder, name)
    assert isinstance(folder, LocalFolder)
    return _FileLock(folder, name)


def is_claimed(catalog: Folder, name: str) -> bool:
    return _lock(catalog, name).is_held()


@contextmanager
def claim(
    catalog: Folder, name: str, while_waiting: Callable[[float], None] | None = None
) -> Iterator[None]:
    """Wait for the claim. `while_waiting` is told the seconds so far, and may raise to give up."""
    lock, start = _lock(catalog, name), time.monotonic()
    while not lock.acquire():
        waited = time.monotonic() - start
        if while_waiting:
            while_waiting(waited)
        time.sleep(min(0.5, 0.002 + waited / 10))
    try:
        yield
    finally:
        lock.release()
