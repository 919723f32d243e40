"""Being a child process: after a fork, or as someone's worker."""

from __future__ import annotations

import multiprocessing
import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress

import psutil


def after_fork(function: Callable[[], None]) -> Callable[[], None]:
    """Call it in each forked child, which has its parent's objects but none of its threads."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=function)
    return function


@after_fork
def _forget_dask_threads() -> None:
    """Dask would hand a child's tasks to threads that only the parent has, and wait for ever."""
    if (threaded := sys.modules.get("dask.threaded")) is not None:
        vars(threaded).update(default_pool=None, pools_lock=threading.Lock())
        threaded.pools.clear()


def is_dask_task() -> bool:
    if (distributed := sys.modules.get("distributed")) is not None:
        with suppress(ValueError):
            return distributed.get_worker() is not None
    return False


def may_start_processes() -> bool:
    """Python forbids it in a daemon, such as a Pool's worker. Dask gives a task one core."""
    return not (multiprocessing.current_process().daemon or is_dask_task())


def is_running(process: psutil.Process) -> bool:
    """Not by `os.getppid`, which on Windows stays the same after the parent has died."""
    with suppress(psutil.NoSuchProcess):
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    return False
