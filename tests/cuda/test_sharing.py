"""Being a good tenant of a GPU: the right size of work, short launches, and no stray contexts."""

import pytest
import xarray as xr

import xsipf
from tests.support import standin
from xsipf.runs.execution import Job
from xsipf.solver import backend_choice
from xsipf.solver.backends.cuda import launcher
from xsipf.studies.parallel import tasks


def test_auto_leaves_a_million_particles_to_the_tree(machine, small):
    large = small.replace(particles=10**6)
    assert backend_choice.choose(small, "auto") == "cuda"
    assert backend_choice.choose(large, "auto") == "cpu"
    assert backend_choice.choose(large.replace(method="mesh"), "auto") == "cuda"
    assert tasks._local_size(Job(None), large, 4, None)[2] == 0


def test_insisting_on_the_gpu_is_warned_of(machine, small, monkeypatch):
    monkeypatch.setattr("xsipf.solver.setup._CPU_TREE_FROM", 100)
    with pytest.warns(xsipf.XsipfWarning, match="sums all pairs"):
        xsipf.run(small.replace(t_end=small.dt), backend="cuda")


@pytest.mark.parametrize("method", ["direct", "batch"])
def test_long_work_is_launched_in_pieces(machine, small, monkeypatch, method):
    recipe = small.replace(method=method, particles=300, batch_size=140, t_end=2 * small.dt)
    whole = xsipf.run(recipe, backend="cuda", catalog=False)
    machine.events.clear()
    monkeypatch.setattr(launcher, "MOST_WORK", 1200)
    xr.testing.assert_allclose(xsipf.run(recipe, backend="cuda", catalog=False), whole, 1e-4, 1e-6)
    pairs = "pair_shares" if method == "direct" else "batch_pull"
    for kernel in pairs, "gather", "move":
        assert f"{kernel} {kernel} {kernel}" in " ".join(machine.events).replace(" wait", "")


def test_the_host_stays_close_to_the_device(machine, small):
    recipe = small.replace(dim=2, particles=20, t_end=60 * small.dt, save_every=1, monitor_every=1)
    xsipf.run(recipe, backend="cuda")
    assert machine.launches > 500
    assert machine.longest_queue <= 64


@pytest.mark.parametrize("cases", [1, 3])
def test_the_parent_of_a_sweep_makes_no_context(machine, small, monkeypatch, cases):
    def in_workers(task, items, job, size, devices, report):
        assert (size, devices) == (min(cases, 2), 2)
        for index, item in items.items():
            report(index, task(item, Job(job.workspace, "cpu")))

    machine.devices = 2
    monkeypatch.setattr(tasks, "_on_pool", in_workers)
    monkeypatch.setattr(standin.cuda.runtime, "memGetInfo", pytest.fail)
    assert xsipf.sweep(small, {"seed": range(cases)}, backend="cuda").sizes["seed"] == cases
    assert machine.events == []


@pytest.mark.parametrize("capability", [(6, 0), (7, 0), (7, 5)])
def test_an_old_device_is_sent_to_cuda_12(machine, small, capability):
    machine.capability = capability
    assert backend_choice.choose(small, "cuda") == "cuda"
    machine.cuda_version = 13000
    if capability < (7, 5):
        with pytest.raises(xsipf.BackendError, match=r"uninstall cupy-cuda13x.*cuda12"):
            backend_choice.choose(small, "cuda")
    else:
        assert backend_choice.choose(small, "cuda") == "cuda"
