"""Share the parts of a kernel among threads.

Kernels release the GIL and run on plain Python threads. Unlike Numba's threading layers, these
survive a fork, serve concurrent callers and give way when cores are oversubscribed. Work is cut
into parts by its size alone, so results do not depend on which thread takes which part.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any

import numba
import numpy as np

from ....system.limits import core_limit
from ....system.processes import after_fork, is_dask_task
from ...problem import Array
from .jit import kernel

_SPINS = 10_000
_give_way = numba.types.ExternalFunction(
    "SwitchToThread" if os.name == "nt" else "sched_yield", numba.int32()
)
_posted = np.zeros(1, np.int64)
_jobs: SimpleQueue[Callable[[], None]] = SimpleQueue()
_helpers: list[threading.Thread] = []


@after_fork
def _forget_helpers() -> None:
    global _jobs
    _jobs = SimpleQueue()
    _helpers.clear()


def default_threads() -> int:
    """What NUMBA_NUM_THREADS or `numba.set_num_threads` asks for; else the cores on offer."""
    threads = int(numba.get_num_threads())
    if "NUMBA_NUM_THREADS" in os.environ:
        return threads
    return min(threads, 1 if is_dask_task() else core_limit())


@kernel()
def _linger(counter: Array, seen: int) -> None:
    """Wait a few milliseconds at most for `counter` to change, giving way to any other thread.

    A core that went to sleep can take a millisecond to wake, most of all in a virtual machine.
    """
    for _ in range(_SPINS):
        if counter[0] != seen:
            break
        _give_way()


def _serve(jobs: SimpleQueue[Callable[[], None]]) -> None:
    while True:
        seen = int(_posted[0])
        if jobs.empty():
            _linger(_posted, seen)
        jobs.get()()


class Team:
    def __init__(self, threads: int) -> None:
        self.threads = threads

    def run(self, function: Callable[..., Any], parts: int, *arguments: Any) -> None:
        """Call `function(part, parts, *arguments)` for every part, and wait for them all."""
        if parts == 1 or self.threads == 1:
            for part in range(parts):
                function(part, parts, *arguments)
            return
        helpers = min(self.threads, parts) - 1
        while len(_helpers) < helpers:
            _linger(_posted, -1)  # compile it here: a fork must not find a helper compiling
            _helpers.append(threading.Thread(target=_serve, args=(_jobs,), daemon=True))
            _helpers[-1].start()
        waiting = iter(range(parts))
        outcomes: SimpleQueue[BaseException | None] = SimpleQueue()
        finished = np.zeros(1, np.int64)

        def work() -> None:
            for part in waiting:
                try:
                    function(part, parts, *arguments)
                    outcomes.put(None)
                except BaseException as error:
                    outcomes.put(error)
                finished[0] = outcomes.qsize() == parts

        for _ in range(helpers):
            _jobs.put(work)
        _posted[0] += 1
        work()
        _linger(finished, 0)
        for error in [outcomes.get() for _ in range(parts)]:
            if error is not None:
                raise error


def count_parts(work: float, grain: float, most: int = 64) -> int:
    """A power of two, so that parts divide evenly among common thread counts."""
    parts = 1
    while parts < most and 2 * parts * grain <= work:
        parts *= 2
    return parts
