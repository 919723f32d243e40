"""Progress bars."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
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


def bar(
    progress: bool | None, total: int, label: str, unit: str, done: int = 0, even: bool = False
) -> Any:
    """With `even`, the time left comes from the whole pace so far, and not from the recent one."""
    if _in_notebook() and find_spec("ipywidgets"):
        from tqdm.notebook import tqdm
    else:
        from tqdm import tqdm
    options = {"desc": label, "unit": unit, "dynamic_ncols": True, "smoothing": 0 if even else 0.1}
    return tqdm(total=total, initial=done, disable=not is_shown(progress), **options)


@contextmanager
def run_bar(
    progress: bool | None, steps: int, run_id: str
) -> Iterator[Callable[[int, float | None], None]]:
    """Counts multiples of dt. A zoom spends long within one, so it also shows its peak."""
    with bar(progress, steps, f"run {run_id[:8]}", "step") as shown:
        shown.miniters = 0

        def show(whole_steps: int, growth: float | None) -> None:
            if growth and not shown.disable:
                shown.set_postfix_str(f"peak x {growth:.3g}", refresh=False)
            shown.update(min(whole_steps + 1, steps) - shown.n)

        yield show
