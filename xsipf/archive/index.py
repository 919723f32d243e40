"""catalog.yaml: an Intake 2 catalog that doubles as our index.

Every item is one line of JSON, which is also YAML. So xsipf reads it at the speed of the JSON
parser, and changes one run by splicing bytes. Intake's own loading takes seconds at 1,000 runs.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Mapping
from typing import Any
from urllib.parse import quote, unquote

from ..dataset.attributes import Attributes
from ..errors import CatalogError
from ..recipe.formula import parse
from ..recipe.model import flatten
from ..recipe.space import AXES
from .storage.base import Folder

FILE = "catalog.yaml"
Row = dict[str, Any]

_HEAD = (
    b"# The index of an xsipf catalog, format 1. `xsipf reindex` rebuilds it from the stores.\n"
    b"version: 2\nmetadata: {}\nuser_parameters: {}\n"
)
_SECTIONS = b"aliases", b"data", b"entries"
_END = b"}\n"
RESULTS = (
    *("status", "solver", "method", "backend", "blew_up", "blowup_time", "t_reached"),
    *("highest_peak", "stop_reason", "wall_time", "created", "error"),
)


def flow_text(flow: Iterable[float | str]) -> str:
    return f"[{', '.join(parse(str(part)).text for part in flow)}]"


def may_lack_its_flow(row: Row) -> bool:
    return "flow" not in row and row.get("method") == "mesh"


def row_of(run_id: str, attrs: Attributes) -> Row:
    """What can be searched: the recipe's plain fields, and the results."""
    fields = flatten(json.loads(attrs["recipe"]))
    row: Row = {key: value for key, value in fields.items() if isinstance(value, int | float | str)}
    for axis in AXES:
        row |= {f"box.{axis}.{end}": at for end, at in enumerate(fields.get(f"box.{axis}", ()))}
    # None too, which tells this row from those that were written with no flow at all.
    row["flow"] = flow_text(fields["flow"]) if fields.get("flow") else None
    row |= {key: attrs[key] for key in RESULTS if key in attrs}
    row = {key: value for key, value in row.items() if value != ""}
    return {"run_id": run_id, **row, "blew_up": bool(row.get("blew_up")), "tags": fields["tags"]}


def _inert(text: str) -> str:
    """Intake reads braces and `data(...)` as templates, and YAML refuses control characters."""
    return "".join(
        c if c.isprintable() and c not in "%{}()" else quote(c, safe="", errors="replace")
        for c in text
    )


def _scalar(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_scalar, value))}]"
    text = json.dumps(_inert(value) if isinstance(value, str) else value, ensure_ascii=False)
    # YAML 1.1 would read 1e-05 as a string.
    return re.sub(r"^(-?\d+)e", r"\1.0e", text) if isinstance(value, float) else text


def _lines(run_id: str, row: Row) -> list[bytes]:
    """The run's line in each section."""
    metadata = ", ".join(f'"{key}": {_scalar(value)}' for key, value in row.items())
    items = [
        f'"{run_id}": "{run_id}"',
        f'"{run_id}.zarr": {{"datatype": "intake.readers.datatypes:Zarr", '
        f'"kwargs": {{"url": "{{CATALOG_DIR}}/{run_id}.zarr"}}, '
        f'"metadata": {{}}, "user_parameters": {{}}}}',
        f'"{run_id}": {{"reader": "intake.readers.readers:XArrayDatasetReader", '
        f'"output_instance": "xarray:Dataset", "user_parameters": {{}}, '
        f'"kwargs": {{"args": ["{{data({run_id}.zarr)}}"], "chunks": {{}}}}, '
        f'"metadata": {{{metadata}}}}}',
    ]
    return [f" {item},\n".encode() for item in items]


def _spans(content: bytes | None) -> list[tuple[int, int]] | None:
    """Where each section's items start and stop, or None if this is not our layout."""
    if content is None or not content.startswith(_HEAD):
        return None
    spans, at = [], len(_HEAD)
    for section in _SECTIONS:
        opening = section + b": {\n"
        if not content.startswith(opening, at):
            return None
        start = at + len(opening)
        if section == _SECTIONS[-1]:
            stop = len(content) - len(_END)
        else:
            stop = content.find(b"\n" + _END, start - 1) + 1
        if stop < start or not content.startswith(b"\n" + _END, stop - 1):
            return None
        spans.append((start, stop))
        at = stop + len(_END)
    return spans


def read(folder: Folder) -> dict[str, Row] | None:
    """None if the index is missing, damaged or was rewritten by another tool."""
    content = folder.read(FILE)
    if content is None or (spans := _spans(content)) is None:
        return None
    start, stop = spans[-1]
    try:
        entries = json.loads(b"{" + content[start:stop].rstrip(b",\n") + b"}")
        rows = {run_id: entry["metadata"] for run_id, entry in entries.items()}
        for row in rows.values():
            row.update({k: unquote(v) for k, v in row.items() if type(v) is str and "%" in v})
            row["tags"] = [unquote(tag) for tag in row["tags"]]
    except (ValueError, KeyError, TypeError):
        return None
    return rows


def write(folder: Folder, rows: Mapping[str, Row]) -> None:
    _keep_foreign_file(folder)
    lines = [_lines(run_id, row) for run_id, row in rows.items()]
    sections = (
        section + b": {\n" + b"".join(own[i] for own in lines) + _END
        for i, section in enumerate(_SECTIONS)
    )
    folder.write(FILE, _HEAD + b"".join(sections))


def _keep_foreign_file(folder: Folder) -> None:
    """Someone's own catalog.yaml is not ours to replace."""
    content = folder.read(FILE) or b""
    is_ours = _HEAD[:30] in content or b"run_id" in content
    if not is_ours and re.search(rb"^(sources|entries):\s+\S+:", content, re.MULTILINE):
        raise CatalogError(f"{folder}/{FILE} is not an xsipf catalog; choose another folder")


def splice(folder: Folder, run_id: str, row: Row | None) -> bool:
    """Add, replace or (without a row) drop one run. False if the index must be rebuilt instead."""
    content = folder.read(FILE)
    if content is None or (spans := _spans(content)) is None:
        return False
    lines = [b""] * 3 if row is None else _lines(run_id, row)
    pieces, done, is_listed = [], 0, True
    for (start, stop), line, suffix in zip(spans, lines, ["", ".zarr", ""], strict=True):
        # Recent runs are at the end, and a run that has no alias has no other line either.
        at = content.rfind(f'\n "{run_id}{suffix}":'.encode(), start - 1, stop) if is_listed else -1
        is_listed = at >= 0
        pieces += [memoryview(content)[done : at + 1 if is_listed else stop], memoryview(line)]
        done = content.index(b"\n", at + 1) + 1 if is_listed else stop
    folder.write(FILE, b"".join([*pieces, memoryview(content)[done:]]))
    return True


def has(folder: Folder, run_id: str, status: str) -> bool:
    """Whether the run is listed with this status."""
    content = folder.read(FILE) or b""
    at = content.rfind(f'\n "{run_id}": {{'.encode())
    line = content[at : content.find(b"\n", at + 1)] if at >= 0 else b""
    return f'"status": "{status}"'.encode() in line
