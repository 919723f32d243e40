"""A Zarr store that reports a missing chunk, which Zarr itself would read as NaN."""

from __future__ import annotations

import json
import re
from collections.abc import AsyncGenerator, Iterable
from typing import Any, Self

from zarr.storage import WrapperStore

from ..errors import CatalogError
from . import chunks
from .storage.base import Folder

_CHUNK_KEY = re.compile(r"/c(/\d+)*$")


def is_ours(folder: Folder, name: str) -> bool:
    """Whether no other tool has written this array. If that cannot be told, none has."""
    try:
        return chunks.is_ours(json.loads(folder.read(f"{name}/zarr.json") or b""))
    except (ValueError, LookupError, TypeError):
        return True


class CheckedStore(WrapperStore[Any]):
    """Codec pipelines differ in how they read, so each way of reading is checked."""

    def __init__(self, store: Any, folder: Folder) -> None:
        super().__init__(store)
        self._folder = folder

    def _with_store(self, store: Any) -> Self:
        return type(self)(store, self._folder)

    def _checked(self, key: str, buffer: Any, byte_range: Any) -> Any:
        if _CHUNK_KEY.search(key) and (buffer is None or byte_range is None):
            fault = chunks.fault(None if buffer is None else buffer.to_bytes())
            if fault and is_ours(self._folder, _CHUNK_KEY.sub("", key)):
                raise CatalogError(
                    f"{self._folder}: chunk {key} {fault}; run it again with overwrite=True"
                )
        return buffer

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        return self._checked(key, await self._store.get(key, prototype, byte_range), byte_range)

    def get_sync(self, key: str, *, prototype: Any = None, byte_range: Any = None) -> Any:
        buffer = self._store.get_sync(key, prototype=prototype, byte_range=byte_range)
        return self._checked(key, buffer, byte_range)

    async def get_partial_values(self, prototype: Any, key_ranges: Iterable[Any]) -> list[Any]:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def _get_many(self, requests: Iterable[Any]) -> AsyncGenerator[Any, None]:
        for request in requests:
            yield request[0], await self.get(*request)
