"""The pages of a gallery. Jinja escapes all that goes into them, so users' text stays text."""

from __future__ import annotations

import io
import json
from collections.abc import Mapping
from functools import cache
from typing import Any

import jinja2
import xarray as xr

from ..diagnostics import frames
from ..diagnostics.common import is_radial
from ..diagnostics.verdict import verdict
from ..recipe.model import LABELS, flatten

Row = Mapping[str, Any]
_FACTS = "run_id", "status", "solver", "method", "backend", "device", "wall_time", "created"
_COLLAPSING = 10  # times its first height: a peak that grew less has no scales or rate to show


@cache
def _templates() -> jinja2.Environment:
    return jinja2.Environment(loader=jinja2.PackageLoader("xsipf.web", "assets"), autoescape=True)


def _render(name: str, **values: Any) -> bytes:
    return _templates().get_template(name).render(**values).encode(errors="replace")


def brief_verdict(row: Row) -> str:
    if row.get("blowup_time") is not None:
        return f"blows up at t = {row['blowup_time']:.4g}"
    if row["status"] != "complete":
        return str(row["status"])
    is_a_system = any(key.startswith("species.") and own is not None for key, own in row.items())
    if row.get("solver") == "grid" or (
        row.get("solver") == "particles" and is_a_system and not row.get("zoom")
    ):
        return f"reaches t = {row['t_reached']:g}"
    outcome = "undecided at" if row.get("stop_reason") == "zoom" else "no blow-up by"
    return f"{outcome} t = {row['t_reached']:g}"


def index_page(title: str, rows: list[Row], drawn: set[str]) -> bytes:
    runs = [
        {"fields": row, "verdict": brief_verdict(row), "drawn": row["run_id"] in drawn}
        for row in rows
    ]
    return _render("index.html", title=title, runs=runs)


def run_page(row: Row, attrs: Row, drawing: Row) -> bytes:
    recipe = flatten(json.loads(attrs["recipe"]))
    fields = {k: v for k, v in recipe.items() if v not in (None, "", []) and k not in LABELS}
    fields |= {"flow": row["flow"]} if "flow" in row else {}
    notes = dict.fromkeys([*attrs.get("warnings", "").splitlines(), attrs.get("error")])
    values = {"verdict": brief_verdict(row), "warnings": list(filter(None, notes)), **drawing}
    facts = {key: row.get(key, attrs[key]) for key in _FACTS if key in attrs}
    return _render("run.html", row=row, recipe=fields, facts=facts, **values)


def _png(figure: Any, dpi: int) -> bytes:
    import matplotlib.pyplot as plt

    figure.savefig(content := io.BytesIO(), format="png", dpi=dpi)
    plt.close(figure)
    return content.getvalue()


def _thumbnail(run: xr.Dataset) -> Any:
    import matplotlib.pyplot as plt

    from ..plots import fields, space, summary

    ax = plt.figure(figsize=(2, 2)).add_axes((0, 0, 1, 1))
    if summary.is_best_seen_as_fields(run):
        fields.Page(run).thumbnail(ax)
    else:
        (space.profile if is_radial(run) else space.particles)(run, ax=ax)
    ax.set_axis_off()
    ax.set_title("")
    if legend := ax.get_legend():
        legend.remove()
    return ax.figure


def draw(ds: xr.Dataset) -> tuple[dict[str, Any], dict[str, bytes]]:
    """What a run's page shows of its data, and the pictures that go beside it."""
    import matplotlib.pyplot as plt

    from ..plots import summary, zoom
    from .view import figure

    run = frames.one_run(ds)
    with plt.ioff():
        pictures = {
            "thumbnail.png": _png(_thumbnail(run), 80),
            "summary.png": _png(summary.summary(run), 90),
        }
        if frames.has(run, "zoom_factor") and float(run["peak_growth"].max()) > _COLLAPSING:
            pictures["zoom.png"] = _png(zoom.zoom(run), 90)
    shown = {"verdict": verdict(run), "view": json.loads(figure(run).to_json())}
    return shown | {"pictures": list(pictures)[1:]}, pictures
