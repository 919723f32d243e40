"""Bringing a gallery's folder up to date with a catalog."""

from __future__ import annotations

import hashlib
import json
import re
import shutil
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

import xarray as xr

from .._version import __version__
from ..errors import CatalogError, DiagnosticError, XsipfError, XsipfWarning
from ..system.progress import bar
from . import pages
from .pages import Row

_MARK = b'<meta name="generator" content="xsipf">'
_STAMP = "stamp"  # in a run's folder, and written last: what the folder was made from
_SHARED_FILES = {
    "plotly.min.js": files("plotly") / "package_data/plotly.min.js",
    **{name: files("xsipf.web") / "assets" / name for name in ("site.css", "index.js")},
}


@dataclass(frozen=True)
class Source:
    """What a gallery needs of a catalog."""

    title: str
    rows: Mapping[str, Row]
    attrs_of: Callable[[str], Row | None]
    open: Callable[[str], xr.Dataset]


def _read(path: Path) -> bytes | None:
    return path.read_bytes() if path.is_file() else None


def _put(path: Path, content: bytes) -> None:
    if _read(path) != content:
        path.write_bytes(content)


def _stamp(row: Row, is_drawn: bool) -> bytes:
    made_from = json.dumps([row, is_drawn, __version__], sort_keys=True)
    return hashlib.sha256(made_from.encode()).hexdigest().encode()


def _build_run(source: Source, run_id: str, folder: Path, wants_pictures: bool) -> None:
    row, found = source.rows[run_id], _read(folder / _STAMP)
    if (
        found in (_stamp(row, True), _stamp(row, wants_pictures))
        and (folder / "index.html").exists()
    ):
        return
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    drawing: Row = {}
    pictures: dict[str, bytes] = {}
    attrs, is_whole = {"recipe": "{}"}, True
    try:
        attrs = dict(source.attrs_of(run_id) or attrs)
        if wants_pictures:
            drawing, pictures = pages.draw(source.open(run_id))
    except DiagnosticError as error:  # a run that failed at once has nothing to show
        drawing = {"fault": str(error)}
    except CatalogError as error:
        warnings.warn(f"run {run_id} is not drawn: {error}", XsipfWarning, stacklevel=4)
        drawing, is_whole = {"fault": "its store cannot be read"}, False
    for name, content in (pictures | {"index.html": pages.run_page(row, attrs, drawing)}).items():
        (folder / name).write_bytes(content)
    (folder / _STAMP).write_bytes(_stamp(row, wants_pictures) if is_whole else b"")


def _build(source: Source, site: Path, thumbnails: bool, progress: bool | None) -> None:
    (site / "runs").mkdir(parents=True, exist_ok=True)
    for name, file in _SHARED_FILES.items():
        _put(site / name, file.read_bytes())
    with bar(progress, len(source.rows), "gallery", "run") as shown:
        for run_id in source.rows:
            _build_run(source, run_id, site / "runs" / run_id, thumbnails)
            shown.update()
    for stamp in site.glob(f"runs/*/{_STAMP}"):  # a search must not carry other runs along
        name = stamp.parent.name
        if name not in source.rows and re.search("[0-9a-f]{16}$", name):
            shutil.rmtree(stamp.parent)
    drawn = {path.parent.name for path in site.glob("runs/*/thumbnail.png")}
    _put(site / "index.html", pages.index_page(source.title, list(source.rows.values()), drawn))


def build_site(source: Source, site: Path, thumbnails: bool, progress: bool | None) -> Path:
    index = site / "index.html"
    try:
        if _MARK not in (_read(index) or _MARK):
            raise XsipfError(f"{index} is not a gallery's; choose another folder")
        _build(source, site, thumbnails, progress)
    except OSError as error:
        raise XsipfError(f"{site} cannot be written: {error.strerror}") from None
    return index
