"""A Zarr store that reports a missing chunk, which Zarr itself would read as NaN."""

from __future__ import annotations

import re
from typing import Any, Self

from zarr.storage import WrapperStore

from ..errors import CatalogError
from . import chunks

_CHUNK_KEY = re.compile(r"/c(/\d+)*$")


class CheckedStore(WrapperStore[Any]):
    def __init__(self, store: Any, label: str) -> None:
        super().__init__(store)
        self._label = label

    def _with_store(self, store: Any) -> Self:
        return type(self)(store, self._label)

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        buffer = await self._store.get(key, prototype, byte_range)
        if byte_range is None and _CHUNK_KEY.search(key):
            fault = chunks.fault(None if buffer is None else buffer.to_bytes())
            if fault:
                raise CatalogError(
                    f"{self._label}: chunk {key} {fault}; run it again with overwrite=True"
                )
        return buffer
