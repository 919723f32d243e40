"""Kills, full disks and rivals. Children are forked, so they find the kernels compiled."""

import errno
import multiprocessing
import os
import random
import signal
import time
from pathlib import Path

import intake
import pytest
import xarray as xr

import xsipf
from tests.support.commands import wait_until
from tests.support.marks import slow
from xsipf.archive.storage.local import LocalFolder
from xsipf.runs import execution
from xsipf.solver.paper.scheme import Scheme

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


def fork(function, *arguments):
    process = multiprocessing.get_context("fork").Process(target=function, args=arguments)
    process.start()
    return process


def execute(recipe, overwrite=False):
    execution.execute(recipe, execution.Job(xsipf.open_catalog()._workspace, "cpu", overwrite))


def reference(recipe):
    return xsipf.run(recipe, catalog=False, backend="cpu")


def assert_sound(wanted):
    """All that is listed opens, with and without xsipf, and is the start of the true run."""
    catalog, index = xsipf.open_catalog(), Path("xsipf-runs/catalog.yaml")
    plain = intake.open_catalog(str(index)) if index.exists() else {}
    for ds in [*catalog.values(), *(plain[run_id].read() for run_id in plain)]:
        assert ds.attrs["run_id"] in wanted
        so_far = {dim: slice(ds.sizes[dim]) for dim in ("time", "monitor_time")}
        xr.testing.assert_equal(ds.load(), wanted[ds.attrs["run_id"]].isel(so_far))
    assert catalog.verify() == {}
    assert not catalog.search(status="running")


@pytest.mark.parametrize("kills", [4, *slow(50)])
def test_kills_at_random_moments(small, kills):
    chance, recipe = random.Random(0), small.replace(t_end=0.003, save_every=small.dt)
    wanted = {recipe.id: reference(recipe)}
    started = time.perf_counter()
    fork(execute, recipe).join()
    duration, unfinished = time.perf_counter() - started, 0

    def work_for_ever():
        while True:
            execute(recipe, overwrite=True)

    for kill in range(kills):
        if kill % 2:
            xsipf.open_catalog().remove(recipe)
        child = fork(work_for_ever)
        time.sleep(chance.uniform(0, 1.1 * duration))
        child.kill()
        child.join()
        assert child.exitcode == -signal.SIGKILL
        assert_sound(wanted)
        unfinished += len(xsipf.open_catalog().search(status="interrupted"))
        xr.testing.assert_equal(xsipf.run(recipe, backend="cpu"), wanted[recipe.id])
        assert list(intake.open_catalog("xsipf-runs/catalog.yaml")) == [recipe.id]
    assert unfinished or kills < 50


def fail_from(patch, first, action):
    """From the `first` change to the disk on, call `action` in its place. Returns the changes."""
    calls = []
    for name in "write_ahead", "write_all", "move_to", "remove":
        method = getattr(LocalFolder, name)

        def guarded(self, *arguments, original=method):
            calls.append(arguments)
            if len(calls) > first:
                with self.trying("write to"):
                    action()
            return original(self, *arguments)

        patch.setattr(LocalFolder, name, guarded)
    return calls


@pytest.mark.slow
@pytest.mark.parametrize("overwrite", [False, True])
def test_a_kill_between_any_two_writes(small, monkeypatch, overwrite):
    recipe = small.replace(t_end=2 * small.dt)
    wanted = {recipe.id: reference(recipe)}
    execute(recipe)
    with monkeypatch.context() as patch:
        calls = fail_from(patch, 10**9, None)
        execute(recipe, overwrite=True)

    def die_at(moment):
        fail_from(monkeypatch, moment, lambda: os.kill(os.getpid(), signal.SIGKILL))
        execute(recipe, overwrite)

    for moment in range(len(calls)):
        if not overwrite:
            xsipf.open_catalog().remove(recipe)
        fork(die_at, moment).join()
        assert_sound(wanted)
        xr.testing.assert_equal(xsipf.run(recipe, backend="cpu"), wanted[recipe.id])


@pytest.mark.parametrize(
    ("first", "number", "message"),
    [(0, errno.EROFS, "read-only"), *((n, errno.ENOSPC, "disk is full") for n in (3, 12, 40))],
)
def test_a_failing_disk_harms_no_earlier_run(small, monkeypatch, number, message, first):
    later = small.replace(seed=1)
    wanted = {recipe.id: reference(recipe) for recipe in (small, later)}
    execute(small)

    def fail():
        raise OSError(number, os.strerror(number))

    with monkeypatch.context() as patch:
        fail_from(patch, first, fail)
        with pytest.raises(xsipf.CatalogError, match=message):
            execute(later)
        assert xsipf.run(small.replace(name="readable")).attrs["status"] == "complete"
    assert_sound(wanted)
    xr.testing.assert_equal(xsipf.run(later, backend="cpu"), wanted[later.id])


def test_a_catalog_that_is_a_file(small):
    Path("file").write_text("mine")
    with pytest.raises(xsipf.CatalogError, match="a catalog is a folder"):
        xsipf.run(small, catalog="file")


def test_sigterm_checkpoints_first(small):
    recipe = small.replace(t_end=1e4)
    reference(small)
    child = fork(execute, recipe)
    wait_until(lambda: len(xsipf.open_catalog()))
    with pytest.raises(xsipf.CatalogError, match="in progress"):
        xsipf.open_catalog().remove(recipe)
    child.terminate()
    child.join()
    attrs = xsipf.open_catalog()[recipe].attrs
    assert (child.exitcode, attrs["stop_reason"]) == (-signal.SIGTERM, "interrupt")
    assert attrs["t_reached"] > 0


@pytest.mark.slow
def test_eight_writers_lose_no_entry(small):
    reference(small)
    children = [
        fork(lambda n=n: [execute(small.replace(seed=4 * n + i)) for i in range(4)])
        for n in range(8)
    ]
    assert [child.join() or child.exitcode for child in children] == [0] * 8
    plain = intake.open_catalog("xsipf-runs/catalog.yaml")
    assert sorted(plain[run_id].metadata["seed"] for run_id in plain) == list(range(32))
    assert {plain[run_id].metadata["status"] for run_id in plain} == {"complete"}


def test_rivals_for_one_recipe_compute_it_once(small, monkeypatch):
    recipe, frames = small.replace(t_end=0.05), Scheme.frames
    wanted = {recipe.id: reference(recipe)}
    monkeypatch.setattr(
        Scheme, "frames", lambda *a: Path(f"by-{os.getpid()}").touch() or frames(*a)
    )
    children = [fork(execute, recipe) for _ in range(3)]
    assert [child.join() or child.exitcode for child in children] == [0] * 3
    assert len(list(Path().glob("by-*"))) == 1
    assert_sound(wanted)
