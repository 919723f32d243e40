"""Every prefix of a run's writes, with what was not synced dropped, must open and resume."""

import errno
import os
import shutil
from pathlib import Path

import pytest
import xarray as xr

import xsipf
from tests.archive.test_durability import assert_sound, execute, reference
from tests.support import powercut
from tests.support.marks import slow
from xsipf.runs import archiving

pytestmark = pytest.mark.skipif(os.name == "nt", reason="the recording holds files open")
RECIPE = xsipf.Recipe(mass=30, t_end=4e-4, dt=2e-4, particles=20, modes=4, dim=2, method="mesh")
RECORDS = "*.zarr/zarr.json", ".staging/*/zarr.json", "state.npz", "catalog.yaml"


def cut_everywhere(monkeypatch, overwrite, skips=lambda path: False, thorough=False):
    """Each outcome is verified. Unless `thorough`, those with the same records resume only once."""
    wanted = {RECIPE.id: reference(RECIPE)}
    if overwrite:
        execute(RECIPE)
    with monkeypatch.context() as patch:
        disk = powercut.Recording(".", patch, skips)
        disk.note = "finished" if overwrite else None
        execute(RECIPE, overwrite)
        disk.note = "finished"
        disk.look()
    disk.close()
    resumed = set()
    for image, note in reversed(disk.images.items()):
        shutil.rmtree("xsipf-runs", ignore_errors=True)
        powercut.restore(image, Path())
        catalog = xsipf.open_catalog()
        assert note != "finished" or list(catalog.table()["status"]) == ["complete"]
        assert catalog.verify() == {}
        assert all(content for path, content in image if path.name == "catalog.yaml")
        records = frozenset(f for f in image if any(map(f[0].match, RECORDS)))
        if thorough or records not in resumed:
            resumed.add(records)
            if thorough:
                assert_sound(wanted)
            ds = xsipf.run(RECIPE, backend="cpu").load(scheduler="synchronous")
            xr.testing.assert_equal(ds, wanted[RECIPE.id])
    return len(resumed)


@pytest.mark.parametrize("thorough", [False, *slow(True)])
@pytest.mark.parametrize("overwrite", [False, *slow(True)])
def test_a_cut_at_any_moment(monkeypatch, overwrite, thorough):
    assert cut_everywhere(monkeypatch, overwrite, thorough=thorough) >= 5


SYNCS = {
    "a frame": lambda path: "position" in path.parts and path.is_file(),
    "a series": lambda path: "c_total" in path.parts and path.is_file(),
    "a chunk's folder": lambda path: path.match("c_hat/c/2/0"),
    "the root": lambda path: path.match("*.zarr/zarr.json.*"),
    "the store's folder": lambda path: path.suffix == ".zarr",
    "the checkpoint": lambda path: path.name.startswith("state.npz"),
    "the index": lambda path: path.name.startswith("catalog.yaml"),
    "the catalog's folder": lambda path: path.name == "xsipf-runs",
    "the folder above": lambda path: path == Path.cwd(),
}


@pytest.mark.parametrize("sync", [*list(SYNCS)[:1], *slow(*list(SYNCS)[1:])])
def test_it_fails_without_a_sync(monkeypatch, sync):
    with pytest.raises((AssertionError, xsipf.CatalogError)):
        cut_everywhere(monkeypatch, False, SYNCS[sync])


def test_a_slow_disk_is_synced_less_often(monkeypatch, small):
    """Its frames are all kept, but published several at a time."""
    commits, commit = [], archiving.ArchiveSink.commit
    monkeypatch.setattr("xsipf.archive.storage.local._timed_sync", lambda paths: 100.0)
    monkeypatch.setattr(
        archiving.ArchiveSink, "commit", lambda *given: commits.append(commit(*given))
    )
    xr.testing.assert_equal(xsipf.run(small, backend="cpu"), reference(small))
    assert len(commits) == 2


@pytest.mark.parametrize(("number", "works"), [(errno.EINVAL, True), (errno.EIO, False)])
def test_only_an_unsupported_sync_is_passed_over(monkeypatch, number, works):
    def refuse(descriptor):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(os, "fsync", refuse)
    if works:
        assert xsipf.run(RECIPE).attrs["status"] == "complete"
    else:
        with pytest.raises(xsipf.CatalogError, match="Input/output error"):
            xsipf.run(RECIPE)
