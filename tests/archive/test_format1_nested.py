"""Zooms and models that a release wrote open, resume and extend. See tests/fixtures/README.md."""

import json
from functools import reduce

import intake
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xsipf
from tests.support.commands import xsipf_command
from tests.support.frozen import Frozen

FROZEN = Frozen("format1-nested")
IDS = {
    "zoom": "f4d58a18d92663df",
    "interrupted": "afa9e93e5ed7f19f",
    "collapsed": "364453e29e7ae67e",
    "walls": "5a0f7978e3b43c26",
}


@pytest.fixture
def catalog():
    return FROZEN.copy_of_catalog()


def frozen(name):
    return xr.open_zarr(FROZEN.folder / f"catalog/{IDS[name]}.zarr").load()


@pytest.mark.parametrize("name", IDS)
def test_each_run_opens_whole(catalog, name):
    ds = catalog[name].load()
    assert catalog.verify(name) == {}
    assert ds.attrs["run_id"] == FROZEN.recipe(name).id == ds.sipf.recipe.id == IDS[name]
    xr.testing.assert_equal(intake.open_catalog("xsipf-runs/catalog.yaml")[IDS[name]].read(), ds)
    np.testing.assert_equal(float(ds.sipf.blowup_time()), ds.attrs.get("blowup_time", np.nan))
    assert ds.sipf.concentration(9).notnull().all()
    assert ds.sipf.plot.summary().axes


def test_the_index_is_searched_and_rebuilt(catalog):
    before = catalog.table()
    assert list(catalog.search(zoom=(50, None), blew_up=True)) == [IDS["collapsed"]]
    assert list(catalog.search(boundary="walls", parameters__A=2)) == [IDS["walls"]]
    assert list(catalog.search(status="interrupted")) == [IDS["interrupted"]]
    assert catalog.reindex() == 4
    pd.testing.assert_frame_equal(catalog.table(), before, check_like=True)


def assert_carries_on(ds, earlier):
    """It is what its recipe gives, and it begins as the frozen run did."""
    again = xsipf.run(ds.sipf.recipe, catalog=False, backend="cpu")
    xr.testing.assert_allclose(ds.load(), again, rtol=1e-6, atol=1e-9)
    shared = np.intersect1d(ds.monitor_time, earlier.monitor_time)
    assert len(shared) >= 4
    # The start is the same, but not the Brownian paths: so few particles then differ by chance.
    others = [xsipf.run(ds.sipf.recipe.replace(seed=seed), catalog=False) for seed in range(1, 9)]
    times = reduce(np.intersect1d, [other.monitor_time for other in others], shared)
    for name in "second_moment", "current_mass":
        found, wanted, *scattered = (
            run[name].sel(monitor_time=times).values for run in (ds, earlier, *others)
        )
        chance = np.std(np.divide(scattered, np.array(scattered)[:, :1]), axis=0, ddof=1).max()
        assert found[0] == pytest.approx(wanted[0])
        np.testing.assert_allclose(found, wanted, rtol=3 * 2**0.5 * chance + 1e-9)


@pytest.mark.parametrize(("name", "t_end"), [("zoom", 0.035), ("walls", 0.12)])
def test_a_finished_run_is_extended(catalog, name, t_end):
    longer = xsipf.extend(catalog[name], t_end, backend="cpu")
    assert longer.attrs["t_reached"] > frozen(name).attrs["t_reached"]
    assert_carries_on(longer, frozen(name))
    xr.testing.assert_identical(catalog[IDS[name]].load(), frozen(name))


def test_the_interrupted_zoom_is_finished(catalog):
    ds = xsipf.run(FROZEN.recipe("interrupted"), backend="cpu")
    assert (ds.attrs["status"], ds.attrs["t_reached"]) == ("complete", 0.03)
    assert_carries_on(ds, frozen("interrupted"))


def test_formulas_come_back_as_the_recipe_has_them(catalog):
    recipe, row = FROZEN.recipe("walls"), catalog.table().loc[IDS["walls"]]
    formulas = {
        "sensitivity": "1/(1+c)",
        "growth": "A*(1-rho**2)+t%1",
        "density.expression": "1+0.5*sin(pi*x/4)",
        "flow": "[cos(pi*x/4), 0]",
    }
    assert row[list(formulas)].to_dict() == formulas
    assert (recipe.sensitivity, recipe.growth) == (row["sensitivity"], row["growth"])
    page = catalog.gallery("site", thumbnails=False).read_text()
    for text in formulas.values():
        assert text in catalog.to_csv()
        assert text in page


@pytest.mark.parametrize(
    "criterion",
    [
        {"sensitivity": " 1 / (1.0 + c)"},
        {"growth": ["rho", "A * (1 - rho^2) + t % 1"]},
        {"density": "1 + 0.5 * np.sin(pi*x / 4)"},
        {"density__expression": "1 + 0.5*sin(pi*x/4)"},
        {"flow": ["cos(pi * x/4)", "0"]},
        {"flow": FROZEN.recipe("walls").flow},
        {"A": 2},
    ],
)
def test_a_formula_is_found_however_it_is_spelt(catalog, criterion):
    assert list(catalog.search(**criterion)) == [IDS["walls"]]


def test_the_command_finds_a_formula_with_commas(capsys):
    for growth in "max(1 - rho, 0)", "0.5":
        xsipf.run(FROZEN.recipe("walls").replace(growth=growth, flow=None, t_end=0.01))
    for wanted, count in ("max(1-rho,0)", 1), ("max(1 - rho, 0),1/2", 2), ("1 - rho", 0):
        out = xsipf_command(capsys, "ls", f"growth={wanted}", "--json")[1]
        assert len(json.loads(out)) == count


def test_a_run_of_other_numerics_is_kept_and_not_reused(catalog):
    """Its first frame was thinned to a few patches, and its step was never checked."""
    ds = xsipf.run(FROZEN.recipe("collapsed"), backend="cpu")
    assert ds.attrs["numerics_version"] > frozen("collapsed").attrs["numerics_version"]
    xr.testing.assert_equal(catalog[f"old1-{IDS['collapsed']}"].load(), frozen("collapsed"))
    assert catalog.search(name="collapsed").combine().sipf.blowup_time().size == 2
