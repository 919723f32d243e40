"""Labels that `sel` finds even when they differ by rounding, as 0.3 and 0.1 * 3 do."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..recipe.schedule import ROUNDING


class _ForgivingIndex(pd.Index):
    """An exact match comes first. An operation that makes a plain index only loses the leniency."""

    def _meant(self, label: Any) -> Any:
        if not isinstance(label, float | int | np.floating) or not len(self):
            return label
        values = self.to_numpy()
        nearest = values[np.nan_to_num(np.abs(values - label), nan=np.inf).argmin()]
        return nearest if abs(nearest - label) <= ROUNDING * abs(float(label)) else label

    def get_loc(self, key: Any) -> Any:
        return super().get_loc(self._meant(key))

    def get_indexer(self, target: Any, *arguments: Any, **options: Any) -> Any:
        if isinstance(target, np.ndarray) and target.dtype.kind == "f":  # from `sel`, not `align`
            target = np.array([self._meant(label) for label in target])
        return super().get_indexer(target, *arguments, **options)


def forgiving(ds: xr.Dataset) -> xr.Dataset:
    coords = {}
    for dim, index in ds.indexes.items():
        if index.dtype == np.float64 and dim in ds.dims:
            lenient = index.copy()
            lenient.__class__ = _ForgivingIndex
            coords[dim] = xr.Variable(dim, lenient, ds.variables[dim].attrs)
    return ds.assign_coords(coords)
