"""The memory and the cores that this process may use, in a container or a batch job too."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_MEBIBYTE = 2**20  # SLURM's unit


def _text(path: Path) -> str:
    with suppress(OSError):
        return path.read_text()
    return ""


def _groups(controller: str) -> Iterator[Path]:
    """This process's control groups (v1 or v2) and all above them: any may hold the limit.

    SLURM sets it on the job, above the step. Docker mounts the container's own group at the top.
    """
    for line in _text(_MEMBERSHIP).splitlines():
        _, controllers, path = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        below = Path(path.lstrip("/"))
        for mount in {controllers, controller} if controllers else {""}:
            yield from (_CGROUPS / mount / group for group in (below, *below.parents))


def _number(text: str | None) -> float:
    """Infinity for no limit, which is spelt "max", -1, 0 or not at all."""
    text = (text or "").strip()
    return int(text) if text.isdecimal() and int(text) else math.inf


def _free_in_group(group: Path) -> float:
    """Cached files do not count as used, as the kernel drops them. Those in tmpfs it cannot."""
    limit = min(_number(_text(group / name)) for name in ("memory.max", "memory.limit_in_bytes"))
    if limit == math.inf:
        return limit
    stat = dict(re.findall(r"^(\w+) (\d+)", _text(group / "memory.stat"), re.MULTILINE))
    counted = ("anon", "shmem") if "anon" in stat else ("total_rss", "total_shmem")  # v2, or v1
    return limit - sum(int(stat.get(name, 0)) for name in counted)


def _slurm_cores() -> float:
    return _number(os.environ.get("SLURM_CPUS_PER_TASK") or os.environ.get("SLURM_CPUS_ON_NODE"))


def _free_in_slurm_job() -> float:
    """For sites that enforce the limit by polling, where no control group shows it."""
    cores = _number(os.environ.get("SLURM_CPUS_ON_NODE") or os.environ.get("SLURM_CPUS_PER_TASK"))
    by_core = _number(os.environ.get("SLURM_MEM_PER_CPU")) * (cores if cores < math.inf else 1)
    limit = min(_number(os.environ.get("SLURM_MEM_PER_NODE")), by_core) * _MEBIBYTE
    return limit - psutil.Process().memory_info().rss if limit < math.inf else limit


def memory_limit() -> int:
    """The bytes that this process can still take."""
    groups = map(_free_in_group, _groups("memory"))
    return int(max(0, min(psutil.virtual_memory().available, _free_in_slurm_job(), *groups)))


def _cores_in_group(group: Path) -> float:
    quota, _, period = _text(group / "cpu.max").partition(" ")
    if not quota:
        quota, period = (_text(group / f"cpu.cfs_{name}_us") for name in ("quota", "period"))
    return _number(quota) / _number(period) if _number(period) < math.inf else math.inf


def core_limit() -> int:
    """More threads than this would only be throttled, while the others wait for them."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(allowed or 1, _slurm_cores(), *map(_cores_in_group, _groups("cpu"))))
