"""Arrays inside recipes, which count by their content wherever it came from."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, PlainSerializer, ValidationInfo

from ..system.places import local_path
from .base import refuse
from .labelled import Coordinates, by_labels, mismatch
from .tables import read_array

INLINE_NUMBERS = 300  # larger arrays are kept beside the recipe's text, and named there by hash

_folder: ContextVar[Path | None] = ContextVar("folder", default=None)
_arrays: ContextVar[Mapping[str, Any] | None] = ContextVar("arrays", default=None)


@contextmanager
def sources(folder: Path | None = None, arrays: Mapping[str, Any] | None = None) -> Iterator[None]:
    """Where relative paths start, and where arrays named by their hash are found."""
    tokens = _folder.set(folder), _arrays.set(arrays)
    try:
        yield
    finally:
        _folder.reset(tokens[0])
        _arrays.reset(tokens[1])


class Data:
    """A read-only float64 array."""

    def __init__(self, values: Any, coordinates: Coordinates | None = None) -> None:
        self._coordinates = coordinates or {}
        try:
            array = np.asarray(values)
            if array.dtype.kind not in "fiuUO":
                raise TypeError
            self.array: NDArray[np.float64] = np.ascontiguousarray(array.astype("<f8") + 0.0)
        except (TypeError, ValueError):
            raise ValueError("must be a rectangular array of real numbers") from None
        if not np.isfinite(self.array).all():
            where = np.argwhere(~np.isfinite(self.array))[0].tolist()
            raise ValueError(f"the value at index {where} is not finite; remove or mend it")
        self.array.flags.writeable = False
        digest = hashlib.sha256(str(self.array.shape).encode())
        digest.update(self.array.tobytes())
        self.sha256 = digest.hexdigest()

    def check_coordinates(self, ends: Sequence[tuple[float, float]], first: float) -> None:
        """A grid that came with coordinates must lie where the box puts it."""
        if fault := mismatch(self._coordinates, ends, first):
            raise refuse("values", fault)

    def __reduce__(self) -> tuple[Any, ...]:
        return Data, (self.array, self._coordinates)  # a plain copy would be writable

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.array, dtype, copy=copy)

    def __repr__(self) -> str:
        return f"<array {self.array.shape} {self.sha256[:8]}>"

    def _content(self) -> dict[str, str]:
        return {"sha256": self.sha256}

    @property
    def is_inline(self) -> bool:
        return self.array.size <= INLINE_NUMBERS

    @property
    def variable(self) -> str:
        """Its name in a Dataset."""
        return variable_name(self.sha256)


def variable_name(sha256: str) -> str:
    return f"input_{sha256[:12]}"


def _load(value: Any, info: ValidationInfo) -> Data:
    if isinstance(value, Data):
        return value
    if isinstance(value, str | os.PathLike):
        path = local_path(value)
        if not (candidate := (_folder.get() or Path()) / path).exists() and "\\" in str(path):
            candidate = (_folder.get() or Path()) / str(path).replace("\\", "/")
        return Data(read_array(candidate, is_points=info.field_name == "points"))
    if isinstance(value, Mapping) and set(value) == {"sha256"}:
        name, arrays = variable_name(str(value["sha256"])), _arrays.get() or {}
        if name not in arrays:
            raise ValueError(f"the array is the run's variable {name}; use ds.sipf.recipe")
        if (data := Data(arrays[name])).sha256 != value["sha256"]:
            raise ValueError(f"the run's variable {name} has been changed; open the run again")
        return data
    return Data(*by_labels(value, is_points=info.field_name == "points"))


def _dump(data: Data) -> Any:
    return data.array.tolist() if data.is_inline else data._content()


DataField = Annotated[Data, BeforeValidator(_load), PlainSerializer(_dump, when_used="json")]
