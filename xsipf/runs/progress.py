"""Progress bars."""

from __future__ import annotations

import sys
from importlib.util import find_spec
from typing import Any


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def is_shown(progress: bool | None) -> bool:
    """By default, in terminals and notebooks but not in pipes."""
    if progress is None:
        return _in_notebook() or (sys.stderr is not None and sys.stderr.isatty())
    return bool(progress)


def bar(progress: bool | None, total: int, label: str, unit: str, done: int = 0) -> Any:
    if _in_notebook() and find_spec("ipywidgets"):
        from tqdm.notebook import tqdm
    else:
        from tqdm import tqdm
    options = {"desc": label, "unit": unit, "dynamic_ncols": True, "smoothing": 0.1}
    return tqdm(total=total, initial=done, disable=not is_shown(progress), **options)
