"""Local worker processes, which checkpoint and leave when their parent stops or dies.

Loky starts them, since unlike multiprocessing it does not import the user's script again.
"""

from __future__ import annotations

import atexit
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import psutil

from ...runs import interrupts
from ...solver.backends.cuda import device
from ...system import processes

_IDLE_SECONDS = 60  # workers stay this long, so that the next sweep need not start new ones
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")

_busy = threading.Lock()  # held in a worker during a task, and in the parent during a sweep
_kept: _Pool | None = None
_is_worker = False


@processes.after_fork
def _forget_pool() -> None:
    global _busy, _kept
    if _kept is not None:
        _kept.lifeline.close()  # the workers must notice when their own parent dies
    _busy, _kept = threading.Lock(), None


def is_available() -> bool:
    """A worker runs its own sweeps by itself: the other cores are taken."""
    return not _is_worker and processes.may_start_processes()


def is_kept(devices: int) -> bool:
    """Idle workers would hold on to the GPUs, or keep a child process from ending."""
    return not (devices or multiprocessing.parent_process())


@contextmanager
def working() -> Iterator[None]:
    """Marks a task in a worker, which does not leave before the task has checkpointed."""
    with _busy:
        yield


def _start_worker(lifeline: Any, free_devices: Any, parent_id: int) -> None:
    global _is_worker
    _is_worker, parent = True, psutil.Process(parent_id)
    # Signals may reach the whole process group. A worker must not leave on one: Loky would then
    # kill the others, perhaps before their checkpoints.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)

    def watch() -> None:
        with suppress(OSError):  # how Windows reports a closed pipe
            lifeline.poll(None)
        interrupts.stop_everything.set()
        while processes.is_running(parent):
            time.sleep(0.1)
        with _busy:
            os._exit(0)

    threading.Thread(target=watch, daemon=True).start()
    if free_devices is not None:
        device.select(free_devices.get())


def _start_quiet_trackers() -> None:
    """They remove the semaphores of a process that a signal ended, and would also warn of it."""
    from multiprocessing import resource_tracker as python_tracker

    from loky.backend import resource_tracker

    filters = sys.warnoptions[:]
    sys.warnoptions.append("ignore:resource_tracker")  # they start with this interpreter's options
    try:
        resource_tracker.ensure_running()
        if os.name == "posix":
            python_tracker.ensure_running()
    finally:
        sys.warnoptions[:] = filters


class _Pool:
    def __init__(self, size: int, devices: int) -> None:
        from loky import ProcessPoolExecutor
        from loky.backend import get_context

        _start_quiet_trackers()
        self.settings = size, devices, dict(os.environ)
        far_end, self.lifeline = multiprocessing.Pipe(duplex=False)
        free_devices = None
        if devices:
            free_devices = get_context().SimpleQueue()
            for index in range(size):
                free_devices.put(index % devices)
        self.executor = ProcessPoolExecutor(
            size,
            timeout=None if devices else _IDLE_SECONDS,
            initializer=_start_worker,
            initargs=(far_end, free_devices, os.getpid()),
            env=_ONE_THREAD,
        )


@atexit.register
def close() -> None:
    global _kept
    pool, _kept = _kept, None
    if pool is not None:
        pool.executor.shutdown()
        pool.lifeline.close()


@contextmanager
def executor(size: int, devices: int, should_stop: Callable[[], bool]) -> Iterator[Any]:
    """An executor whose tasks checkpoint and raise KeyboardInterrupt once `should_stop` says so."""
    global _kept
    with _busy:
        if _kept is None or _kept.settings != (size, devices, dict(os.environ)):
            close()
            _kept = _Pool(size, devices)
        pool, is_over = _kept, threading.Event()

        def pass_on_signals() -> None:
            while not is_over.wait(0.05):
                if should_stop():
                    pool.lifeline.close()

        threading.Thread(target=pass_on_signals, daemon=True).start()
        try:
            yield pool.executor
        finally:
            is_over.set()
            if pool.lifeline.closed or not is_kept(devices):
                close()
