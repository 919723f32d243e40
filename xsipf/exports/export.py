"""`ds.sipf.export`: the file's suffix chooses the format."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable
from pathlib import Path

import pandas as pd
import xarray as xr

from ..diagnostics import frames
from ..diagnostics.common import field_names, is_system, need, solver_of, space_dims
from ..errors import XsipfError
from ..system.places import local_path
from .paraview import write_series


def _write_netcdf(ds: xr.Dataset, path: Path) -> None:
    stacked = [
        dim
        for dim, index in ds.indexes.items()
        if isinstance(index, pd.MultiIndex) and dim in ds.dims
    ]
    ds.reset_index(stacked).drop_encoding().to_netcdf(path, engine="h5netcdf")


def _particles(frame: xr.Dataset) -> pd.DataFrame:
    species = frames.each_along(frame, "species")
    table = pd.concat(
        {name: frames.particles_of(own) for name, own in species.items()}, names=["species"]
    )
    return table.reset_index().drop(columns=[] if is_system(frame) else "species")


def _write_csv(ds: xr.Dataset, path: Path) -> None:
    """A frame at a time, so that a run need not fit in memory."""
    for index, frame in enumerate(frames.each_frame(frames.one_run(ds))):
        if solver_of(frame) == "particles":
            table = _particles(frame)
        else:
            fields = xr.Dataset({name: need(frame, name) for name in field_names(frame)})
            table = fields.to_dataframe().reset_index()[[*space_dims(frame), *fields]]
        table.insert(0, "time", float(frame["time"]))
        table.to_csv(path, mode="a", header=index == 0, index=False)


_WRITERS: dict[str, Callable[[xr.Dataset, Path], None]] = {
    ".pvd": write_series,
    ".nc": _write_netcdf,
    ".csv": _write_csv,
}


def export(ds: xr.Dataset, place: str | os.PathLike[str], overwrite: bool) -> Path:
    path = local_path(place)
    if path.suffix.lower() not in _WRITERS:
        raise XsipfError(f"{path}: the name must end in .pvd (for ParaView), .nc or .csv")
    return write_file(ds, path, path.suffix.lower(), overwrite)


def write_file(ds: xr.Dataset, path: Path, kind: str, overwrite: bool) -> Path:
    if path.exists() and not overwrite:
        raise XsipfError(f"{path} exists; remove it or choose another name")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        # Nothing takes its place until all is written, and the file that was asked for goes last.
        with tempfile.TemporaryDirectory(prefix=".export-", dir=path.parent) as folder:
            draft = Path(folder, path.name)
            _WRITERS[kind](ds, draft)
            for part in Path(folder).glob("*/*"):
                target = path.parent / part.relative_to(folder)
                target.parent.mkdir(exist_ok=True)
                part.replace(target)
            draft.replace(path)
    except OSError as error:
        raise XsipfError(f"{path} cannot be written: {error.strerror or error}") from None
    return path
