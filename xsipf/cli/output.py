"""Printing results and saving pictures."""

from __future__ import annotations

import json
import math
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..diagnostics.verdict import verdict
from ..errors import XsipfError

_STILL, _MOVING = (".png", ".pdf", ".svg", ".jpg", ".jpeg"), (".gif", ".mp4")


def printable(text: str) -> str:
    """Users' text must not drive the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def say(text: str, to_stderr: bool = False) -> None:
    stream = sys.stderr if to_stderr else sys.stdout
    safe = "\n".join(map(printable, text.split("\n")))
    encoding = stream.encoding or "utf-8"
    print(safe.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_json(value: Any) -> str:
    return json.dumps(_plain(value), indent=2)


def report(value: Any, text: str, wants_json: bool) -> None:
    say(as_json(value) if wants_json else text)


def as_table(frame: pd.DataFrame) -> str:
    cells = frame.map(lambda cell: printable(cell) if isinstance(cell, str) else cell)
    return str(cells.to_string(index=False, na_rep="", max_colwidth=60))


def describe(ds: xr.Dataset) -> tuple[dict[str, Any], str]:
    """A run as data, and as text."""
    attrs, outcome = ds.attrs, verdict(ds)
    nested = {key: json.loads(attrs[key]) for key in ("recipe", "tags", "versions")}
    data = attrs | nested | {"blew_up": bool(attrs.get("blew_up")), "verdict": outcome}
    data |= {"blowup_time": attrs.get("blowup_time"), "store": ds.encoding.get("source")}
    how = f"{attrs.get('method', '-')} on {attrs.get('backend', '-')}, {attrs['wall_time']:.1f} s"
    lines: dict[str, Any] = {
        "run": f"{attrs['run_id']} {attrs['name']}".strip(),
        "status": f"{attrs['status']} ({how})",
        "verdict": outcome,
        "error": attrs.get("error"),
        "store": data["store"],
    }
    if "holds_until" in attrs:
        data["errors"] = ds["error"].values.tolist()
        means = (
            f"on {attrs['cells']} cells"
            if "cells" in attrs
            else f"with {ds.sipf.recipe.particles:,} particles"
        )
        lines["accuracy"] = (
            f"error up to {ds['error'].values.max(initial=0):.2g} {means}; "
            f"rtol holds until t = {attrs['holds_until']:g}"
        )
    return data, "\n".join(f"{key:8} {printable(text)}" for key, text in lines.items() if text)


def draw_without_a_screen() -> None:
    """Jupyter passes its MPLBACKEND on to commands, and matplotlib may not even import under it."""
    os.environ.pop("MPLBACKEND", None)
    import matplotlib

    matplotlib.use("Agg")


def check_picture(path: Path | None, moving: bool = False) -> None:
    """Before the work that it shows."""
    if path is None:
        return
    suffixes = _MOVING if moving else _STILL
    if path.suffix.lower() not in suffixes:
        raise XsipfError(f"{path}: the picture's name must end in {', '.join(suffixes)}")
    draw_without_a_screen()
    from matplotlib.animation import writers

    if path.suffix.lower() == ".mp4" and not writers.is_available("ffmpeg"):
        raise XsipfError(f"{path}: .mp4 needs ffmpeg; install it, or use .gif")
    path.parent.mkdir(parents=True, exist_ok=True)


def save_picture(drawing: Any, path: Path) -> None:
    if hasattr(drawing, "save"):
        drawing.save(path, writer="pillow" if path.suffix.lower() == ".gif" else "ffmpeg")
    else:
        drawing.figure.savefig(path, dpi=100)
