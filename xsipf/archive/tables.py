"""Index rows as a table, as CSV and as HTML."""

from __future__ import annotations

import html
from collections.abc import Iterable
from typing import Any

import pandas as pd

from .index import Row

_LEADING = ["run_id", "name", "status", "mass", "t_end", "blew_up", "blowup_time"]
_TRAILING = ["method", "wall_time", "tags"]
_BOOKKEEPING = ["created", "t_reached", "highest_peak", "stop_reason", "description", "backend"]
_BRIEF_COLUMNS, _HTML_ROWS = 6, 100


def table(rows: Iterable[Row]) -> pd.DataFrame:
    frame = pd.DataFrame(list(rows))
    middle = [column for column in frame if column not in _LEADING + _TRAILING + ["description"]]
    frame = frame.reindex(columns=[*_LEADING, *middle, *_TRAILING, "description"])
    for column in {"name", "description", "error"} & set(frame):
        frame[column] = frame[column].astype(object).fillna("")
    return frame.set_axis(list(frame["run_id"]))


def brief(frame: pd.DataFrame) -> pd.DataFrame:
    """The main columns, and the first few others in which the runs differ."""
    others = [column for column in frame if column not in _LEADING + _TRAILING + _BOOKKEEPING]
    varying = [column for column in others if frame[column].nunique() > 1]
    columns = [*_LEADING[:5], *varying[:_BRIEF_COLUMNS], *_LEADING[5:], *_TRAILING]
    return frame[columns].map(_as_text)


def _as_text(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(value)
    return "" if pd.isna(value) else f"{value:.5g}" if isinstance(value, float) else str(value)


def _harmless(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    value = _as_text(value) if isinstance(value, list) else value
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value


def to_csv(frame: pd.DataFrame) -> str:
    return str(frame.map(_harmless).to_csv(index=False))


def to_html(frame: pd.DataFrame, title: str) -> str:
    body = brief(frame).head(_HTML_ROWS).to_html(index=False, escape=True, border=0)
    more = len(frame) - _HTML_ROWS
    note = f"<p>and {more:,} more; see <code>.table()</code></p>" if more > 0 else ""
    # The classes keep a notebook from typesetting text between dollar signs.
    heading = f"<p><b>{html.escape(title)}</b></p>"
    return f'<div class="tex2jax_ignore mathjax_ignore">{heading}{body}{note}</div>'
