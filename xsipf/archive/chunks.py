"""The Zarr 3 encoding of one array.

Stores are read with the zarr library but written here. The library cannot publish new frames of
several arrays in one atomic step, which is what lets a killed run's store always open.
"""

from __future__ import annotations

from typing import Any

import numcodecs
import numpy as np
import xarray as xr

from ..solver.problem import Array

_ZSTD, _CHECKSUM = numcodecs.Zstd(level=1), numcodecs.CRC32C(location="end")


def _fill_value(dtype: np.dtype[Any]) -> Any:
    return {"f": "NaN", "c": ["NaN", "NaN"], "O": ""}.get(dtype.kind, 0)


def metadata(variable: xr.Variable, chunk_shape: tuple[int, ...]) -> dict[str, Any]:
    is_text = variable.dtype.kind == "O"
    plain = {"name": "bytes", "configuration": {"endian": "little"}}
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": list(variable.shape),
        "data_type": "string" if is_text else variable.dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(chunk_shape)}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "fill_value": _fill_value(variable.dtype),
        "codecs": [
            {"name": "vlen-utf8", "configuration": {}} if is_text else plain,
            {"name": "zstd", "configuration": {"level": 1, "checksum": False}},
            {"name": "crc32c"},
        ],
        "attributes": dict(variable.attrs),
        "dimension_names": list(variable.dims),
    }


def rows_per_chunk(array: dict[str, Any]) -> int:
    return int((array["chunk_grid"]["configuration"]["chunk_shape"] or [1])[0])


def key(name: str, array: dict[str, Any], index: int) -> str:
    """Only the first axis is ever cut into chunks."""
    indices = [index * (axis == 0) for axis in range(len(array["shape"]))]
    return "/".join([name, "c", *map(str, indices)])


def keys(name: str, array: dict[str, Any]) -> list[str]:
    rows = (array["shape"] or [1])[0]
    return [key(name, array, index) for index in range(-(-rows // rows_per_chunk(array)))]


def encode(values: Array) -> bytes:
    if values.dtype.kind == "O":
        raw = numcodecs.VLenUTF8().encode(values)
    else:
        raw = np.ascontiguousarray(values, values.dtype.newbyteorder("<"))
    return bytes(_CHECKSUM.encode(_ZSTD.encode(raw)))


def decode(content: bytes, like: Array) -> Array:
    raw = _ZSTD.decode(_CHECKSUM.decode(content))
    return np.frombuffer(raw, like.dtype.newbyteorder("<")).reshape(like.shape)


def fault(content: bytes | None) -> str | None:
    """What is wrong with a stored chunk. Every chunk is written, so none may be missing."""
    if content is None:
        return "is missing"
    try:
        if len(content) > 4:
            _CHECKSUM.decode(content)
            return None
    except (RuntimeError, ValueError):
        pass
    return "is damaged"


def is_ours(array: dict[str, Any]) -> bool:
    """The zarr library adds this key to each array that it writes, and omits empty chunks."""
    return "storage_transformers" not in array and array["codecs"][-1]["name"] == "crc32c"
