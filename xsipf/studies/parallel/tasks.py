"""Running tasks on Dask: in local processes, or on a distributed client."""

from __future__ import annotations

import importlib
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ...errors import RecipeError
from ...recipe.base import whole_number
from ...recipe.model import Recipe
from ...runs import interrupts
from ...runs.execution import Job, reason_of
from ...solver import backend_choice
from ...solver.backends.cuda import device
from ...solver.footprint import working_bytes
from ...system.limits import core_limit, memory_limit
from . import local_pool

Task = Callable[[Any, Job], Any]
Report = Callable[[int, Any], None]
_PROCESS_BYTES = 400 * 10**6  # the interpreter, the libraries and the compiler
_SLOW_TO_IMPORT = "...solver.nested.simulation", "scipy.stats"


@dataclass(frozen=True)
class Failure:
    reason: str


def _attempt(task: Task, item: Any, job: Job) -> Any:
    try:
        return task(item, job)
    except Exception as error:
        return Failure(reason_of(error))


def _attempt_in_pool(task: Task, item: Any, job: Job) -> Any:
    with local_pool.working():
        if interrupts.stop_everything.is_set():
            raise KeyboardInterrupt
        return _attempt(task, item, job)


def _on_pool(
    task: Task, items: dict[int, Any], job: Job, size: int, devices: int, report: Report
) -> None:
    import dask.local

    def finished(key: Any, result: Any, *_: Any) -> None:
        del items[key[1]]
        report(key[1], result)

    def compute(indices: list[int], workers: int) -> bool:
        """False if a worker died, which ends the whole pool."""
        graph = {("run", i): (partial(_attempt_in_pool, task, items[i], job),) for i in indices}
        with (
            interrupts.deferred() as should_stop,
            local_pool.executor(workers, devices, should_stop) as executor,
        ):
            try:
                callbacks = [(None, None, None, finished, None)]
                dask.local.get_async(
                    executor.submit, workers, graph, list(graph), callbacks=callbacks, chunksize=1
                )
            except BrokenExecutor:
                local_pool.close()
                return False
        return True

    if compute(list(items), size) or compute(list(items), size):
        return
    # Something kills workers. Find out what, by giving each remaining task a pool of its own.
    for index in list(items):
        if not compute([index], 1):
            finished(
                ("run", index), Failure("the worker process died; it may have run out of memory")
            )


def _on_client(task: Task, items: dict[int, Any], job: Job, client: Any, report: Report) -> None:
    from distributed import as_completed

    workers = client.scheduler_info(n_workers=-1)["workers"].values()
    has_gpus = job.backend != "cpu" and any(w["resources"].get("GPU") for w in workers)
    options = {"resources": {"GPU": 1}} if has_gpus else {}
    job, batch = replace(job, threads=1), uuid.uuid4().hex[:8]  # Dask gives each task one core
    futures = {
        client.submit(partial(_attempt, task, item, job), key=f"xsipf-{batch}-{i}", **options): i
        for i, item in items.items()
    }
    try:
        for future in as_completed(futures):
            try:
                result = future.result()
            except Exception as error:
                result = Failure(reason_of(error))
            report(futures[future], result)
    finally:
        client.cancel([future for future in futures if not future.done()])


def _local_size(job: Job, largest: Recipe, tasks: int, workers: int | None) -> tuple[int, int, int]:
    """How many processes (0 for this one alone), threads in each, and GPUs among them."""
    from ...solver.backends.cpu.team import default_threads

    cores = min(default_threads(), core_limit())
    devices = 0 if backend_choice.stays_on_cpu(largest, job.backend) else device.count()
    if not local_pool.is_available() or (job.workspace and not job.workspace.folder.is_shared):
        return 0, job.threads or (cores if local_pool.is_available() else 1), 0
    fitting = memory_limit() // (working_bytes(largest, "cpu") + _PROCESS_BYTES)
    most = max(1, int(workers or min(devices or cores, fitting)))
    size = min(most, tasks)
    # Once this process has used a GPU, it keeps memory there that a later worker would lack.
    is_alone = size == 1 and not (devices and most > 1)
    return 0 if is_alone else size, max(1, cores // size), devices


def _import_the_solver() -> None:
    for module in _SLOW_TO_IMPORT:
        importlib.import_module(module, __package__)


def start_workers(job: Job, largest: Recipe, tasks: int, workers: int | None) -> None:
    """For tasks to come. A worker takes seconds to start, in which this process can go on."""
    size, _, devices = _local_size(job, largest, tasks, workers)
    if size and local_pool.is_kept(devices):
        with local_pool.executor(size, devices, lambda: False) as executor:
            for _ in range(size):
                executor.submit(_import_the_solver)


def check_options(client: Any, workers: int | None) -> None:
    if client is not None and not hasattr(client, "scheduler_info"):
        raise RecipeError(f"client must be a distributed.Client, not {client!r}")
    if workers is not None:
        whole_number("workers", workers, 1)


def run_all(
    task: Task,
    items: Sequence[Any],
    job: Job,
    largest: Recipe,
    client: Any,
    workers: int | None,
    on_result: Callable[[Any], object],
) -> list[Any]:
    """`task(item, job)` for each item. One that raises, or kills its worker, gives a Failure."""
    results: list[Any] = [None] * len(items)

    def report(index: int, result: Any) -> None:
        results[index] = result
        on_result(result)

    pending = dict(enumerate(items))
    if client is not None:
        _on_client(task, pending, job, client, report)
    elif pending:
        size, threads, devices = _local_size(job, largest, len(items), workers)
        job = replace(job, threads=1 if workers else threads)
        if size:
            _on_pool(task, pending, job, size, devices, report)
        else:
            for index, item in pending.items():
                report(index, _attempt(task, item, job))
    return results
