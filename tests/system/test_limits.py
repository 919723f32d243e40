"""Limits as SLURM and Docker lay them out, under both versions of control groups."""

import os
from pathlib import Path
from types import SimpleNamespace

import pytest

import xsipf
from xsipf.system import limits

GB = 10**9
V1_JOB = "5:cpu,cpuacct:/slurm/job_7/step_0\n4:memory:/slurm/job_7/step_0\n0::/\n"
LAYOUTS = {
    "none": ("0::/\n", {"memory.max": "max\n", "cpu.max": "max 100000\n"}, 500 * GB, 64),
    "docker, v2": ("0::/\n", {"memory.max": 2 * GB, "cpu.max": "150000 100000\n"}, 2 * GB, 2),
    "docker, v1": (
        "3:cpu,cpuacct:/docker/abc\n2:memory:/docker/abc\n",
        {
            "memory/memory.limit_in_bytes": 3 * GB,
            "cpu,cpuacct/cpu.cfs_quota_us": 50_000,
            "cpu,cpuacct/cpu.cfs_period_us": 100_000,
        },
        3 * GB,
        1,
    ),
    "slurm, v2": (
        "0::/slurm/job_7/step_0/task_0\n",
        {
            "slurm/job_7/step_0/task_0/memory.max": "max\n",
            "slurm/job_7/memory.max": 4 * GB,
            "slurm/job_7/memory.stat": f"anon {GB}\nfile {2 * GB}\n",
        },
        3 * GB,
        64,
    ),
    "tmpfs, v2": (
        "0::/\n",
        {"memory.max": 8 * GB, "memory.stat": f"anon {GB}\nfile {6 * GB}\nshmem {5 * GB}\n"},
        2 * GB,
        64,
    ),
    "tmpfs, v1": (
        "4:memory:/\n",
        {
            "memory/memory.limit_in_bytes": 8 * GB,
            "memory/memory.stat": f"shmem {GB}\ntotal_rss {GB}\ntotal_shmem {4 * GB}\n",
        },
        3 * GB,
        64,
    ),
    "slurm, v1": (
        V1_JOB,
        {
            "memory/memory.limit_in_bytes": 9223372036854771712,
            "memory/slurm/job_7/memory.limit_in_bytes": 5 * GB,
            "memory/slurm/job_7/memory.stat": f"rss 0\ntotal_rss {GB}\n",
            "cpu/slurm/job_7/cpu.cfs_quota_us": -1,
            "cpu/slurm/job_7/cpu.cfs_period_us": 100_000,
        },
        4 * GB,
        64,
    ),
}


@pytest.fixture
def node(monkeypatch):
    """A machine of 64 cores and 500 GB. Call it with a membership and the groups' files."""
    monkeypatch.setattr(limits, "_MEMBERSHIP", Path("membership"))
    monkeypatch.setattr(limits, "_CGROUPS", Path("cgroup"))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=500 * GB))
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)

    def lay_out(membership, files):
        Path("membership").write_text(membership)
        for name, content in files.items():
            Path("cgroup", name).parent.mkdir(parents=True, exist_ok=True)
            Path("cgroup", name).write_text(str(content))

    return lay_out


@pytest.mark.parametrize("name", LAYOUTS)
def test_control_groups(node, name):
    *layout, memory, cores = LAYOUTS[name]
    node(*layout)
    assert (limits.memory_limit(), limits.core_limit()) == (memory, cores)


@pytest.mark.parametrize("memory", [{"PER_NODE": "40000"}, {"PER_CPU": "10000"}])
def test_slurm_without_control_groups(node, monkeypatch, memory):
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "4")
    for name, value in memory.items():
        monkeypatch.setenv(f"SLURM_MEM_{name}", value)
    assert limits.core_limit() == 4
    assert 35_000 * 2**20 < limits.memory_limit() < 40_000 * 2**20  # less what this process holds


def test_a_single_run_keeps_to_them(node, monkeypatch, small):
    monkeypatch.setattr("numba.get_num_threads", lambda: 64)
    monkeypatch.setattr("xsipf.solver.backends.cpu.team.os", SimpleNamespace(environ={}))
    node(*LAYOUTS["docker, v1"][:2])
    assert xsipf.run(small, backend="cpu").attrs["threads"] == 1
    with pytest.raises(xsipf.RecipeError, match="3 GB is available"):
        xsipf.run(small.replace(particles=10**8), backend="cpu")
