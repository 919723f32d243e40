import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xsipf
from tests.support.commands import start_python, wait_until
from xsipf import RecipeError, XsipfWarning
from xsipf.runs import execution
from xsipf.solver import dispatch
from xsipf.studies.parallel import cases, tasks


def test_a_grid_in_worker_processes(small):
    runs = xsipf.sweep(
        small, {"mass": [40, 20], "density.radius": np.array([1, 1.2]), "seed": range(2)}, workers=2
    )
    assert runs.position.dims[:4] == ("mass", "density.radius", "seed", "time")
    assert runs.position.chunks is not None
    assert list(runs.mass) == [40, 20]
    recipe = small.replace(mass=20, seed=1, **{"density.radius": 1.2})
    one = runs.sel({"mass": 20, "seed": 1, "density.radius": 1.2})
    assert one.sipf.recipe == recipe
    np.testing.assert_array_equal(one.position, xsipf.run(recipe, catalog=False).position)
    assert runs.sipf.blowup_time().mean("seed").dims == ("mass", "density.radius")
    assert len(xsipf.open_catalog()) == 8
    with pytest.raises(xsipf.DiagnosticError, match="select one"):
        _ = runs.sipf.recipe
    runs.to_netcdf("runs.nc", engine="h5netcdf")
    xr.testing.assert_equal(xr.load_dataset("runs.nc", engine="h5netcdf"), runs)


def test_finished_runs_are_skipped(small, monkeypatch):
    xsipf.sweep(small, {"seed": [0, 1]}, workers=1)
    started = []
    monkeypatch.setattr(
        cases, "execute", lambda r, job: started.append(r.seed) or execution.execute(r, job)
    )
    xsipf.sweep(small, {"seed": [0, 1, 2]}, workers=1)
    assert started == [2]


def test_padding_several_dimensions_is_quiet(small, recwarn):
    runs = xsipf.sweep(small, [{"particles": 10}, {"particles": 2000, "modes": 24}], workers=1)
    assert runs.c_hat.isel(case=0).count() == runs.sizes["time"] * 9**3
    assert [w.message for w in recwarn if w.category is not xsipf.XsipfWarning] == []


@pytest.mark.slow
def test_unlike_runs_combine(small):
    cases = [
        {},
        {"modes": 12, "box": 6},
        {"particles": 50, "dt": 1e-3 / 3},
        {"mass": 300, "dt": 5e-4, "t_end": 0.05, "stop_on_blowup": True},
        {"dim": 2, "density": {"shape": "gaussian"}},
    ]
    runs = xsipf.sweep(small, cases, workers=1)
    assert list(runs.modes) == [8, 12, 8, 8, 8]
    diagnostics = [
        lambda ds: ds.sipf.blowup_ratio(),
        lambda ds: ds.sipf.blowup_time(),
        lambda ds: ds.sipf.blowup_location(),
        lambda ds: ds.sipf.blowup_type().exponent.reset_coords(drop=True),
        lambda ds: ds.sipf.diffusivity(),
        lambda ds: ds.sipf.density(4, extent=2, axes="xy"),
        lambda ds: ds.sipf.radial_profile(5, r_max=2),
        lambda ds: ds.sipf.concentration(
            x=[0, 1], y=0.3, **({"z": 0} if "mode_z" in ds.dims else {})
        ),
    ]
    together = [diagnostic(runs).compute() for diagnostic in diagnostics]
    assert together[1].notnull().values.tolist() == [False, False, False, True, False]
    for index, case in enumerate(cases):
        alone = xsipf.run(small.replace(**case), catalog=False)
        for diagnostic, found in zip(diagnostics, together, strict=True):
            wanted = diagnostic(alone)
            own = found.isel(case=index)
            np.testing.assert_allclose(
                own.sel({dim: wanted[dim] for dim in wanted.dims}), wanted, rtol=1e-5
            )
            assert own.count() == wanted.count()
    for index in 3, 4:
        assert runs.isel(case=index).sipf.plot.concentration().has_data()


def test_text_and_shapes_as_values(small):
    runs = xsipf.sweep(
        small, {"method": ["Direct", "mesh"], "density": ["ball", xsipf.Ball(1.5)]}, workers=1
    )
    assert runs.sel({"method": "direct"}).isel(density=1).sipf.recipe.density.radius == 1.5


@pytest.mark.parametrize(
    ("over", "message"),
    [
        ({"mass": [10, -1]}, "in the case {'mass': -1}: mass"),
        ({"mas": [1]}, "did you mean 'mass'"),
        ({"mass": 5}, "needs a list"),
        ({"mass": []}, "no values"),
        ({"mass": [10, 10.0]}, "twice"),
        ({"modes": [8, 8192]}, "memory"),
        (None, "nothing to sweep"),
    ],
)
def test_every_case_is_checked_before_the_first_starts(small, over, message):
    with pytest.raises(RecipeError, match=message):
        xsipf.sweep(small, over)
    assert not xsipf.open_catalog()


@pytest.mark.parametrize("catalog", [None, False])
def test_a_failure_is_recorded_and_the_rest_go_on(small, monkeypatch, catalog):
    prepare = dispatch.prepare
    with monkeypatch.context() as patch:
        patch.setattr(
            dispatch, "prepare", lambda r, *rest: 1 / 0 if r.seed == 1 else prepare(r, *rest)
        )
        with pytest.warns(XsipfWarning, match="1 of 3 runs.*failed: ZeroDivisionError"):
            runs = xsipf.sweep(small, {"seed": range(3)}, catalog=catalog, workers=1)
    assert list(runs.status) == ["complete", "failed", "complete"]
    assert "division by zero" in runs.error.values[1]
    assert runs.position.notnull().all(["time", "particle", "axis"]).values.tolist() == [
        True,
        False,
        True,
    ]
    assert np.isnan(runs.sipf.diffusivity()[1])
    assert runs.sipf.blowup_type().size == runs.sipf.blowup_time().size == 3
    assert len(xsipf.open_catalog().search(status="failed")) == (catalog is None)
    assert (
        xsipf.sweep(small, {"seed": range(3)}, catalog=catalog, workers=1).status == "complete"
    ).all()


@pytest.mark.slow
def test_a_task_that_kills_its_worker_fails_alone(small):
    def task(item, job):
        return os.kill(os.getpid(), signal.SIGKILL) if item == 1 else item

    results = tasks.run_all(
        task, [0, 1, 2], execution.Job(None, "cpu"), small, None, 2, lambda result: None
    )
    assert results == [
        0,
        tasks.Failure("the worker process died; it may have run out of memory"),
        2,
    ]


def test_one_run_for_each_gpu(machine, small):
    machine.devices = 3
    assert tasks._local_size(execution.Job(None), small, 10, None)[::2] == (3, 3)


@pytest.mark.slow
def test_a_script_needs_no_main_guard(small):
    small.save("r.yaml")
    Path("script.py").write_text(
        "import xsipf\nprint('once')\n"
        "print(xsipf.sweep('r.yaml', {'seed': [0, 1]}, workers=2).sizes['seed'])"
    )
    done = subprocess.run(
        [sys.executable, "script.py"], capture_output=True, text=True, timeout=300
    )
    assert (done.stdout, done.stderr) == ("once\n2\n", "")


def statuses():
    return list(xsipf.open_catalog().table()["status"])


@pytest.mark.parametrize(
    ("send", "number"),
    [
        (os.killpg, signal.SIGTERM),
        (os.killpg, signal.SIGINT),
        (os.kill, signal.SIGTERM),
        (os.kill, signal.SIGKILL),
    ],
)
def test_stopping_a_sweep_checkpoints_its_workers(small, send, number):
    small.replace(t_end=1e4).save("r.yaml")
    code = "import xsipf; xsipf.sweep('r.yaml', {'seed': range(3)}, workers=2)"
    process = start_python(code, start_new_session=True, stderr=subprocess.PIPE)
    try:
        wait_until(lambda: statuses() == ["running"] * 2)
        send(process.pid, number)
        assert process.wait(120) == -number
        wait_until(lambda: statuses() == ["interrupted"] * 2)
        assert {ds.attrs["stop_reason"] for ds in xsipf.open_catalog().values()} == {"interrupt"}
        assert "leaked" not in process.stderr.read()
    finally:
        subprocess.run(["kill", "-9", "--", f"-{process.pid}"], stderr=subprocess.DEVNULL)


@pytest.mark.slow
def test_a_cluster_survives_losing_a_worker(small):
    from distributed import Client, LocalCluster

    recipe = small.replace(t_end=0.15, mass=5, monitor_every=1)
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        victim = next(iter(client.run(os.getpid).values()))
        killer = start_python(
            "import os, sys, time, xsipf\n"
            "print(flush=True)\n"
            "while len(xsipf.open_catalog().search(status='running')) < 2: time.sleep(0.01)\n"
            "os.kill(int(sys.argv[1]), 9)",
            victim,
            stdout=subprocess.PIPE,
        )
        try:
            killer.stdout.readline()
            runs = xsipf.sweep(recipe, {"seed": range(4)}, client=client, backend="cpu")
            assert killer.poll() == 0
        finally:
            killer.kill()
    assert (runs.status == "complete").all()
    for seed in range(4):
        alone = xsipf.run(recipe.replace(seed=seed), catalog=False, backend="cpu")
        np.testing.assert_array_equal(runs.position.sel(seed=seed), alone.position)
