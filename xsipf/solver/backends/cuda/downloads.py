"""Bringing several arrays back from the device in one wait."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...kernels import Arrays, DeviceArray
from ...problem import Array


class Downloads:
    def __init__(self, arrays: Arrays) -> None:
        self._arrays = arrays
        self._waiting: list[tuple[DeviceArray, list[Array]]] = []

    def later(self, array: DeviceArray) -> Callable[[], Array]:
        arrived: list[Array] = []
        self._waiting.append((array, arrived))

        def fetch() -> Array:
            if not arrived:
                self._download()
            return arrived[0]

        return fetch

    def _download(self) -> None:
        waiting, self._waiting = self._waiting, []
        flat = [array.ravel() for array, _ in waiting]
        joined = self._arrays.to_host(self._arrays.xp.concatenate(flat) if flat[1:] else flat[0])
        pieces = np.split(joined, np.cumsum([array.size for array in flat[:-1]], dtype=int))
        for (array, arrived), piece in zip(waiting, pieces, strict=True):
            arrived.append(piece.astype(array.dtype, copy=False).reshape(array.shape))
