"""What format 1 left on users' disks opens, resumes and extends. See tests/fixtures/README.md."""

import intake
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xsipf
from tests.runs.test_resume import steps  # noqa: F401
from tests.support.frozen import Frozen

FROZEN = Frozen("format1")
IDS = {
    "finished": "d9e6b2793ff1f095",
    "interrupted": "42d5032d1cae7946",
    "radial": "radial100-0433b2d6f786ba38",
    "inputs": "99559061944fce37",
}


@pytest.fixture
def catalog():
    return FROZEN.copy_of_catalog()


def assert_computed_again(ds):
    """To rounding: the frozen part was computed on another processor."""
    again = xsipf.run(ds.sipf.recipe, catalog=False, backend="cpu")
    xr.testing.assert_allclose(ds.load(), again, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("name", IDS)
def test_each_run_opens_whole(catalog, name):
    ds = catalog[name].load()
    assert catalog.verify(name) == {}
    assert ds.attrs["run_id"] == IDS[name]
    assert IDS[name].endswith(FROZEN.recipe(name).id)
    assert ds.sipf.recipe == FROZEN.recipe(name)
    plain = intake.open_catalog("xsipf-runs/catalog.yaml")[IDS[name]].read()
    assert set(ds.variables) == {*plain.variables, "recipe_key"}
    np.testing.assert_equal(float(ds.sipf.blowup_time()), ds.attrs.get("blowup_time", np.nan))
    assert ds.sipf.plot.summary().axes


def test_the_index_is_searched_and_rebuilt(catalog):
    before = catalog.table()
    assert list(catalog.search(tags="{braces}")) == [IDS["finished"]]
    assert list(catalog.search(blew_up=True)) == [IDS["radial"]]
    assert catalog.reindex() == 4
    pd.testing.assert_frame_equal(catalog.table(), before, check_like=True)


@pytest.mark.parametrize("name", ["finished", "inputs"])
def test_a_finished_run_is_reused_and_extended(catalog, steps, name):  # noqa: F811
    ds = xsipf.run(FROZEN.recipe(name), backend="cpu")
    assert steps == []
    longer = xsipf.extend(ds, 0.024, backend="cpu")
    assert steps == list(range(12, 25))
    xr.testing.assert_equal(longer.position.sel(time=0.012), ds.position.sel(time=0.012))
    assert_computed_again(longer)


def test_the_interrupted_run_resumes(catalog, steps):  # noqa: F811
    assert catalog["interrupted"].attrs["status"] == "interrupted"
    ds = xsipf.run(FROZEN.recipe("interrupted"), backend="cpu")
    assert (steps, ds.attrs["status"]) == (list(range(7, 13)), "complete")
    assert_computed_again(ds)
