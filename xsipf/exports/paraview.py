"""A run as a time series of VTK files, and the .pvd file that lists them."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import xarray as xr
from pyevtk import hl as vtk
from pyevtk.vtk import VtkFile, VtkImageData

from ..dataset.layout import MODE_DIMS
from ..diagnostics import frames
from ..diagnostics.boxes import space_around
from ..diagnostics.common import (
    along,
    check_all_axes,
    field_names,
    has_cells,
    is_grid,
    is_system,
    names_along,
    need,
    space_dims,
)
from ..diagnostics.concentration import concentration
from ..errors import DiagnosticError
from ..solver.problem import Array

_MOST_POINTS = {2: 257, 3: 65}  # along an axis of the grid for c


def _write_particles(frame: xr.Dataset, stem: Path) -> str:
    table = frames.particles_of(frame).reindex(columns=[*"xyz", "weight"], fill_value=0.0)
    x, y, z, weight = np.ascontiguousarray(table.to_numpy(float).T)
    data = {"weight": weight, "particle": table.index.to_numpy(np.int64, copy=True)}
    return str(vtk.pointsToVTK(str(stem), x, y, z, data=data))


def _write_image(
    stem: Path, low: Array, spacing: Array, fields: dict[str, Array], kind: str
) -> str:
    """`kind` is "Point" or "Cell": where the values lie."""
    shape, flat = next(iter(fields.values())).shape, 3 - len(low)
    start, end = (0, 0, 0), (*(count - (kind == "Point") for count in shape), *[0] * flat)
    fields = {
        name: np.ascontiguousarray(own.reshape(*shape, *[1] * flat)) for name, own in fields.items()
    }
    # pyevtk's own imageToVTK takes a spacing of 1e-8 or less for a flat axis.
    file = VtkFile(str(stem), VtkImageData)
    origin, steps = low.tolist() + [0.0] * flat, spacing.tolist() + [1.0] * flat
    file.openGrid(start=start, end=end, origin=origin, spacing=steps)
    file.openPiece(start=start, end=end)
    file.openData(kind, scalars=next(iter(fields)))
    for name, values in fields.items():
        file.addData(name, values)
    file.closeData(kind)
    file.closePiece()
    file.closeGrid()
    for values in fields.values():
        file.appendData(values)
    file.save()
    return str(file.getFileName())


def _write_c(frame: xr.Dataset, box: tuple[Array, Array], stem: Path) -> str:
    (low, high), dim = box, len(box[0])
    modes = max(frame.sizes.get(name, 0) for name in MODE_DIMS)
    points = min(max(2 * modes - 1, 33), _MOST_POINTS[dim])
    places: dict[str, Any] = dict(zip("xyz", np.linspace(low, high, points).T, strict=False))
    chemicals = {
        name: concentration(own, **places).transpose(*places).values
        for name, own in frames.each_along(frame, "chemical").items()
    }
    return _write_image(stem, low, (high - low) / (points - 1), chemicals, "Point")


def _write_cells(frame: xr.Dataset, stem: Path) -> str:
    axes = space_dims(frame)
    gaps = [np.diff(np.atleast_1d(frame[axis])) for axis in axes]
    if not all(len(own) and np.allclose(own, own[0], rtol=1e-6, atol=0) for own in gaps):
        raise DiagnosticError("this needs even cells along every axis; select a range of them")
    spacing = np.array([own.mean() for own in gaps])
    low = np.array([frame[axis].values[0] for axis in axes]) - spacing / 2
    fields = {name: need(frame, name).transpose(*axes).values for name in field_names(frame)}
    return _write_image(stem, low, spacing, fields, "Cell")


def _stamp(file: Path, time: float) -> None:
    """A lone file's time. pyevtk would put it inside the piece, where VTK's readers do not look."""
    field = (
        '<FieldData><DataArray type="Float64" Name="TimeValue" NumberOfTuples="1" format="ascii">'
        f"{time!r}</DataArray></FieldData>\n"
    )
    file.write_bytes(file.read_bytes().replace(b"<Piece ", f"{field}<Piece ".encode(), 1))


def _boxes(frame: xr.Dataset) -> Iterator[tuple[str, tuple[Array, Array]]]:
    """The whole box, and in a zoom the finest one too."""
    whole = tuple(np.array(space_around(frame, frame.sizes["axis"]).ends).T)
    yield "c", whole
    if frames.has(frame, "zoom_factor"):
        low, high = (
            along(need(frame, name), "level").transpose("level", "axis").dropna("level").values
            for name in ("level_low", "level_high")
        )
        yield "c_core", (low[-1], high[-1]) if len(low) else whole


def _write_parts(frame: xr.Dataset, folder: Path, index: int) -> dict[str, str]:
    parts: dict[str, str] = {}
    for name, own in ({} if is_grid(frame) else frames.each_along(frame, "species")).items():
        part = f"particles_{name}" if is_system(frame) else "particles"
        # A disk may not tell two names apart by their case, so the files have numbers too.
        stem = f"{part}_{len(parts)}" if is_system(frame) else part
        parts[part] = _write_particles(own, folder / f"{stem}_{index:04}")
    if has_cells(frame):
        return parts | {"fields": _write_cells(frame, folder / f"fields_{index:04}")}
    for name, box in _boxes(frame) if names_along(frame, "chemical") else ():
        parts[name] = _write_c(frame, box, folder / f"{name}_{index:04}")
    return parts


def write_series(ds: xr.Dataset, path: Path) -> None:
    run = frames.one_run(ds)
    if not is_grid(run):
        need(run, "position")
    check_all_axes(run)
    folder = path.with_name(f"{path.stem}_files")
    folder.mkdir()
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    for index, frame in enumerate(frames.each_frame(run)):
        time, parts = float(frame["time"]), _write_parts(frame, folder, index)
        for part, (name, file) in enumerate(parts.items()):
            _stamp(Path(file), time)
            entry = {"timestep": repr(time), "part": str(part), "name": name}
            ElementTree.SubElement(
                collection, "DataSet", entry, file=f"{folder.name}/{Path(file).name}"
            )
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
