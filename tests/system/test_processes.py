"""xsipf inside other people's processes, and on Windows as far as it can be played here."""

import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import psutil
import pytest

import xsipf
from tests.support.commands import start_python, wait_until
from xsipf.system import files

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
FORK = multiprocessing.get_context("fork")


def diagnose(recipe):
    ds = xsipf.run(recipe, backend="cpu")
    return float(ds.sipf.diffusivity()), float(ds.sipf.density(4).sum()), float(ds.position.max())


def sweep(recipe):
    runs = xsipf.sweep(recipe, {"seed": [0, 1]}, workers=2, backend="cpu")
    return runs.status.values.tolist(), runs.sipf.blowup_time().size


def test_diagnostics_in_a_forked_child(small):
    wanted = diagnose(small)
    with FORK.Pool(1) as pool:
        assert pool.apply_async(diagnose, [small]).get(120) == wanted


def test_a_sweep_in_a_pool(small):
    diagnose(small.replace(seed=5))
    with FORK.Pool(1) as pool:
        assert pool.apply_async(sweep, [small]).get(120) == (["complete"] * 2, 2)


@pytest.mark.slow
def test_a_sweep_in_a_child_whose_parent_has_workers(small):
    sweep(small.replace(mass=1))
    with ProcessPoolExecutor(1, FORK) as pool:
        assert pool.submit(sweep, small).result(120) == (["complete"] * 2, 2)
    assert sweep(small.replace(mass=2)) == (["complete"] * 2, 2)


@pytest.mark.parametrize("processes", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_sweep_in_a_dask_task(small, processes):
    from distributed import Client

    options = {"host": "127.0.0.1", "dashboard_address": None, "processes": processes}
    options |= {"worker_dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with Client(n_workers=1, threads_per_worker=1, **options) as client:
        assert client.submit(sweep, small).result(120) == (["complete"] * 2, 2)


@pytest.mark.parametrize("ending", ["terminate", "kill"])
def test_idle_workers_leave_quietly_with_their_parent(small, ending):
    """As on Windows, where a process keeps the id of a parent that has died."""
    small.save("r.yaml")
    Path("sitecustomize.py").write_text(
        "import os; first = os.getppid(); os.getppid = lambda: first"
    )
    code = "import xsipf; xsipf.sweep('r.yaml', {'seed': [0, 1]}, workers=2); print(); input()"
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    path = os.pathsep.join([os.getcwd(), os.environ.get("PYTHONPATH", "")])
    env = os.environ | {"PYTHONPATH": path, "PYTHONUNBUFFERED": "1"}
    with start_python(code, env=env, **pipes) as parent:
        parent.stdout.readline()
        children = psutil.Process(parent.pid).children()
        assert len(children) >= 2
        getattr(parent, ending)()
        wait_until(lambda: not any(map(xsipf.system.processes.is_running, children)), 40)
        assert parent.stderr.read() == ""


def test_a_replace_that_a_reader_blocks_is_retried(monkeypatch, small):
    refused = set()

    def blocked_once(function):
        def move(source, target):
            if Path(target).name not in refused:
                refused.add(Path(target).name)
                raise PermissionError(13, "being used by another process")
            function(source, target)

        return move

    wanted = diagnose(small)
    for name in "replace", "rename":
        monkeypatch.setattr(os, name, blocked_once(getattr(os, name)))
    xsipf.run(small, overwrite=True, backend="cpu")
    assert xsipf.Recipe.load(small.save("r.yaml")) == small
    assert {"zarr.json", "catalog.yaml", f"{small.id}.zarr", "r.yaml"} <= refused
    assert diagnose(small) == wanted
    refused.clear()
    monkeypatch.setattr(files, "_PATIENCE_SECONDS", -1)
    with pytest.raises(xsipf.CatalogError, match="permission denied"):
        xsipf.run(small.replace(seed=1))


@pytest.mark.skipif(sys.platform == "win32", reason="no umask")
def test_a_group_can_share_a_catalog(small):
    previous = os.umask(0o002)
    try:
        xsipf.run(small)
        with xsipf.open_catalog()._workspace.claim("held"):
            modes = {path.stat().st_mode & 0o060 for path in Path("xsipf-runs").rglob("*")}
    finally:
        os.umask(previous)
    assert modes == {0o060}
