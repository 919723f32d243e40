"""Letting a run reach a checkpoint before Ctrl-C or SIGTERM takes effect."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

# Set in a pool's worker when its parent is stopping or gone.
stop_everything = threading.Event()


@contextmanager
def deferred() -> Iterator[Callable[[], bool]]:
    """Hold back the first signal until the block ends. Yields a test for whether one came."""
    received: list[int] = []
    previous: dict[int, Any] = {}

    def restore() -> None:
        while previous:
            signal.signal(*previous.popitem())

    def hold(number: int, frame: Any) -> None:
        if signal.SIGINT in received:  # a second Ctrl-C does not wait
            received.clear()
            restore()
            signal.raise_signal(number)
        else:
            received.append(number)

    if threading.current_thread() is threading.main_thread():
        for number in signal.SIGINT, signal.SIGTERM:
            if signal.getsignal(number) not in (signal.SIG_IGN, None):
                previous[number] = signal.signal(number, hold)
    try:
        yield lambda: bool(received) or stop_everything.is_set()
    finally:
        restore()
        if received:
            signal.raise_signal(received[0])  # its own handler now runs
