"""Compiled kernels on disk. Whatever goes wrong here, the kernel is simply compiled again.

Numba's own cache lists its files in an index that processes update without a lock, so that they can
load each other's code, and it notices an edit only in the kernel's own file. Here each kernel is
one file with a checksum, named after all that its code depends on.
"""

from __future__ import annotations

import hashlib
import inspect
import os
import pickle
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import scipy
from numba.core import caching, serialize
from numba.core.runtime import rtsys

from ....system import collector, files

_RELATIVE_IMPORT = re.compile(r"^\s*from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_CHECKSUM_BYTES = 32


@cache
def _read_module(path: Path) -> tuple[bytes, list[Path]]:
    """Its text, and the files that it imports from this package."""
    content, imported = path.read_bytes(), []
    for dots, module, names in _RELATIVE_IMPORT.findall(content.decode()):
        base = path.parents[len(dots) - 1].joinpath(*module.split("."))
        imported += [base, *(base / name for name in re.findall(r"\w+", names))]
    return content, [file for stem in imported if (file := stem.with_suffix(".py")).is_file()]


@cache
def source_digest(path: Path) -> str:
    """Of a module and all that it imports, however indirectly: any may end up in its kernels."""
    reached = [path]
    for module in reached:
        reached += [file for file in dict.fromkeys(_read_module(module)[1]) if file not in reached]
    return hashlib.sha256(b"".join(_read_module(module)[0] for module in reached)).hexdigest()[:12]


class _Entries:
    """Stands in for Numba's index. Its keys hold the signature, the CPU and the CPU's features."""

    def __init__(self, stem: Path) -> None:
        self._stem = stem

    def _path(self, key: Any) -> Path:
        versions = [library.__version__ for library in (numba, llvmlite, np, scipy)]
        settings = numba.config.OPT, numba.config.BOUNDSCHECK, numba.config.ENABLE_AVX
        digest = hashlib.sha256(repr((key, versions, settings)).encode()).hexdigest()[:20]
        return self._stem.with_name(f"{self._stem.name}.{digest}.nbi")  # as Numba names its own

    def load(self, key: Any) -> Any:
        content = self._path(key).read_bytes()
        checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        return pickle.loads(payload) if checksum == self._checksum(key, payload) else None

    def save(self, key: Any, data: Any) -> None:
        payload, path = serialize.dumps(data), self._path(key)
        with files.draft_of(path, self._checksum(key, payload) + payload) as draft:
            os.replace(draft, path)

    def _checksum(self, key: Any, payload: bytes) -> bytes:
        return hashlib.sha256(self._path(key).name.encode() + payload).digest()

    def flush(self) -> None:
        """Entries are never stale, so there is nothing to drop."""


class _KernelCache(caching.FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _Entries(Path(self.cache_path, self._impl.filename_base))

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba would first import all that it can compile, which takes half a second."""
        with suppress(Exception):
            rtsys.initialize(context)
            return self._load_overload(signature, context)

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            super().save_overload(*arguments)


def compile_cached(function: Callable[..., Any], variant: str, **options: Any) -> Any:
    """`numba.njit`, cached where Numba would cache it, if any such folder is writable."""
    digest = source_digest(Path(inspect.getfile(function)))
    function.__qualname__ = f"{function.__name__}_{variant}_{digest}"
    dispatcher = numba.njit(**options)(function)
    dispatcher.compile = collector.paused()(dispatcher.compile)
    with suppress(RuntimeError, OSError):
        dispatcher._cache = _KernelCache(function)
    return dispatcher
