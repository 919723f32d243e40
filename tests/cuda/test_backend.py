"""Whole runs on the stand-in, and what happens where a GPU is missing, wrong or too small."""

import gc
import json
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import xsipf
from tests.solver.test_against_literal import check_steps
from tests.support import standin
from tests.support.clouds import cloud
from tests.support.commands import xsipf_command
from xsipf.runs import archiving


@pytest.mark.parametrize("method", ["auto", "mesh", "batch"])
def test_a_whole_run_follows_the_cpu(machine, small, method):
    recipe = small.replace(method=method, batch_size=50, t_end=0.001, monitor_every=4e-4)
    ds = xsipf.run(recipe)
    assert (ds.attrs["backend"], ds.attrs["device"]) == ("cuda", "Stand-in")
    on_cpu = xsipf.run(recipe, backend="cpu", catalog=False)
    xr.testing.assert_allclose(ds.load(), on_cpu, rtol=1e-4, atol=1e-5)


def test_the_order_of_threads_changes_no_bit(machine, small):
    recipe = small.replace(t_end=6e-4)
    forwards = xsipf.run(recipe, backend="cuda", catalog=False)
    machine.backwards = True
    xr.testing.assert_equal(xsipf.run(recipe, backend="cuda", catalog=False), forwards)


@pytest.mark.parametrize("method", ["direct", "mesh", "batch"])
def test_nothing_is_transferred_between_outputs(machine, small, method):
    recipe = small.replace(
        method=method, order=2, boundary="free", save_every=0.002, monitor_every=0.001
    )
    xsipf.run(recipe.replace(t_end=recipe.dt), backend="cuda")  # the check of first use
    machine.events.clear()
    xsipf.run(recipe, backend="cuda")
    steps = " ".join(machine.events).split(" move ")
    assert len(steps) == 21
    assert [n for n, events in enumerate(steps) if "load" in events] == [0, 10, 20]
    assert [n for n, events in enumerate(steps) if "climb_peak" in events] == [0, 5, 10, 15, 20]
    assert "upload" not in "".join(steps[1:])


@pytest.mark.slow
def test_more_monitors_than_one_batch(machine, small):
    recipe = small.replace(dim=2, particles=5, t_end=70 * small.dt, save_every=1)
    ds = xsipf.run(recipe, backend="cuda", catalog=False)
    wanted = xsipf.run(recipe, backend="cpu", catalog=False)
    np.testing.assert_allclose(ds.second_moment, wanted.second_moment, rtol=1e-3)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("__syncthreads();  // the tile is full", ""),
        ("__syncthreads();  // the tile is used up", ""),
        ("__syncthreads();  // the tile is complete", ""),
        ("if (fits) atomicAdd", "if (true) atomicAdd"),
        ("if (target >= count) return;", ""),
        ("if (i >= size) return;", ""),
        (
            "  real force[DIM];\n  pull_of_slots",
            "  real force[DIM];\n  if (target >= count) return;\n  pull_of_slots",
        ),
    ],
)
def test_a_planted_fault_in_a_kernel_is_caught(machine, old, new):
    def plant(code):
        if old not in code:
            pytest.fail("the kernel has changed; update the planted fault")
        return code.replace(old, new)

    machine.edit_source = plant
    with pytest.raises((AssertionError, standin.DeviceFault)):
        check_steps(
            "cuda",
            cloud("ball", 301),
            method="batch" if "used up" in old else "direct",
            batch_size=301,
            modes=32 if "fits" in old else 12,  # a cloud wider than a tile
        )


class TestTheStandInIsStrict:
    def test_host_and_device_arrays_do_not_mix(self, machine):
        on_device = standin.zeros(3)
        for misuse in np.asarray, np.sum, bool, lambda a: a + np.ones(3), lambda a: np.ones(3) + a:
            with pytest.raises(TypeError):
                misuse(on_device)

    @pytest.mark.parametrize("fault", range(8))
    def test_bad_launches(self, machine, fault):
        from xsipf.solver.backends.cuda.source import FOR_THE_PAPER, OPTIONS, source

        kernel = standin.RawModule(
            code=source(3, True, FOR_THE_PAPER, 8, 10), options=OPTIONS
        ).get_function("add_shares")
        values = standin.zeros(8, dtype=np.float32)
        good = [(1,), (128,), values, np.int32(1), np.int64(4), np.float32(1), values]
        kernel(*good[:2], tuple(good[2:]))
        place, bad = [
            (0, (1, 70_000)),
            (1, (2048,)),
            (2, np.zeros(8, np.float32)),
            (2, standin.zeros(8)),
            (2, values[::2]),
            (3, 1),
            (5, 1.0),
            (5, np.float64(1)),
        ][fault]
        good[place] = bad
        with pytest.raises((TypeError, standin.DeviceFault)):
            kernel(*good[:2], tuple(good[2:]))


@pytest.mark.parametrize(
    ("status", "devices", "missing"),
    [(35, 0, "driver is missing"), (100, 0, "no CUDA device"), (0, 0, "no CUDA device")],
)
def test_what_is_missing_is_named(machine, small, status, devices, missing):
    machine.status, machine.devices = status, devices
    with pytest.raises(xsipf.BackendError, match=missing):
        xsipf.run(small, backend="cuda")
    assert not xsipf.open_catalog()
    assert xsipf.run(small).attrs["backend"] == "cpu"


def test_without_cupy_the_install_line_is_given(monkeypatch, small):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(xsipf.BackendError, match=r"CuPy is not installed.*pip install.*cuda12"):
        xsipf.run(small, backend="cuda")


def test_importing_xsipf_imports_nothing_heavy():
    code = (
        "import sys, xsipf; print([m for m in ('cupy', 'numba', 'matplotlib') if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_a_wrong_device_is_not_trusted(machine, small, capsys):
    machine.edit_source = lambda code: code.replace("scale * sum", "scale * sum * real(1.01)")
    with pytest.raises(xsipf.BackendError, match="differ from the CPU"):
        xsipf.run(small, backend="cuda")
    with pytest.warns(xsipf.XsipfWarning, match="using the CPU"):
        assert xsipf.run(small).attrs["backend"] == "cpu"
    code, out, _ = xsipf_command(capsys, "check", "--particles", "40")
    assert code == 1
    assert "cuda     FAILED" in out


def test_check_reports_each_backend(machine, capsys):
    code, out, _ = xsipf_command(capsys, "check", "--particles", "40", "--json")
    report = json.loads(out)
    assert (code, report["devices"], list(report["backends"])) == (0, ["Stand-in"], ["cpu", "cuda"])
    assert all(0 < trial["error"] < 1e-4 for trial in report["backends"].values())
    kinds = report["backends"]["cuda"]["kinds"]
    assert {"zoom", "walls, formulas", "batch, paired noise"} <= kinds.keys()
    assert all(0 < error < 1e-4 for error in kinds.values())


def test_the_tree_stays_on_the_cpu(machine, small):
    with pytest.raises(xsipf.BackendError, match="'tree' runs only on the CPU"):
        xsipf.run(small.replace(method="tree"), backend="cuda")
    assert xsipf.run(small.replace(method="tree")).attrs["backend"] == "cpu"


def test_running_out_of_memory_keeps_the_frames(machine, small, monkeypatch):
    recipe, commit = small.replace(t_end=0.001, monitor_every=1), archiving.ArchiveSink.commit

    def commit_then_shrink(self, series, *rest):
        commit(self, series, *rest)
        if len(series["time"]) == 3:
            machine.capacity = 0

    with monkeypatch.context() as patch:
        patch.setattr(archiving.ArchiveSink, "commit", commit_then_shrink)
        with pytest.raises(xsipf.BackendError, match=r"out of GPU memory: the run needs about \d"):
            xsipf.run(recipe, backend="cuda")
    kept = xsipf.open_catalog()[recipe]
    assert (kept.attrs["status"], kept.sizes["time"]) == ("failed", 3)
    gc.collect()
    machine.capacity = 2**30
    resumed = xsipf.run(recipe, backend="cuda")
    xr.testing.assert_equal(resumed, xsipf.run(recipe, backend="cuda", catalog=False))
    with pytest.raises(xsipf.BackendError, match="out of GPU memory"):
        xsipf.run(recipe.replace(modes=256, save_modes=8), backend="cuda")
