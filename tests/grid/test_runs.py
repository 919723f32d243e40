"""A run on a grid is an ordinary run."""

import signal

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xsipf
from tests.support.commands import xsipf_command
from tests.support.spectral import every_term
from tests.support.systems import LINE, PREDATOR, minimal
from xsipf import Recipe
from xsipf.solver.grid.control import Controller

SMALL = {
    1: minimal(t_end=1, cells=32, save_every=0.02, monitor_every=0.05),
    2: every_term(2, cells=12, save_every=0.1, monitor_every=0.05),
}


@pytest.mark.parametrize("dim", SMALL)
def test_resumed_equals_uninterrupted(monkeypatch, dim):
    recipe, calls, step = SMALL[dim], [], Controller.step

    def counted(*arguments):
        calls.append(1)
        if len(calls) in stops:
            signal.raise_signal(signal.SIGINT)
        return step(*arguments)

    monkeypatch.setattr(Controller, "step", counted)
    stops = []
    wanted = xsipf.run(recipe, catalog=False)
    whole = len(calls)
    stops, calls[:] = [1, whole // 3, whole // 2 + 1], []
    for _ in stops:
        with pytest.raises(KeyboardInterrupt):
            xsipf.run(recipe)
    xr.testing.assert_equal(xsipf.run(recipe), wanted)
    assert len(calls) < whole + 10


@pytest.mark.parametrize("dim", SMALL)
def test_extended_equals_longer(dim):
    recipe = SMALL[dim]
    first = xsipf.run(recipe.replace(t_end=0.3))
    extended = xsipf.extend(first, recipe.t_end)
    wanted = xsipf.run(recipe, catalog=False)
    xr.testing.assert_allclose(extended, wanted, rtol=1e-12, atol=1e-12)
    assert extended.extends == first.run_id
    xr.testing.assert_equal(xsipf.open_catalog()[first.run_id], first)


def test_the_outputs_do_not_change_the_solution():
    often, seldom = (xsipf.run(SMALL[1].replace(save_every=own)) for own in (0.01, 1))
    xr.testing.assert_equal(often.u[-1], seldom.u[-1])


def test_other_tools_read_the_store():
    ds = xsipf.run(SMALL[1])
    plain = xr.open_zarr(f"xsipf-runs/{ds.run_id}.zarr")
    xr.testing.assert_equal(plain.u, xsipf.run(SMALL[1], catalog=False).u)
    assert plain.u.dims == ("time", "x")


def test_a_sweep_and_a_search_reach_a_species(capsys):
    runs = xsipf.sweep(SMALL[1], {"species.u.taxis.v": [1, 5], "seed": [0, 1]}, workers=1)
    one = runs.sel({"species.u.taxis.v": 5, "seed": 0})
    np.testing.assert_array_equal(one.u, xsipf.run(SMALL[1]).u)
    assert one.sipf.recipe == SMALL[1]
    assert runs.sipf.field("v").sizes["species.u.taxis.v"] == 2
    assert len(xsipf.open_catalog().search(**{"species.u.taxis.v": 5})) == 2
    assert xsipf_command(capsys, "verify")[0] == 0
    code, out, _ = xsipf_command(capsys, "ls", "species.u.taxis.v=0:2")
    assert code == 0 and one.run_id.item()[:8] not in out


def test_a_sweep_over_cells_keeps_each_run_whole():
    runs = xsipf.sweep(SMALL[1], {"cells": [16, 32]}, workers=1)
    alone = xsipf.run(SMALL[1])
    np.testing.assert_array_equal(runs.sel(cells=32).sipf.field("u"), alone.u)
    assert runs.sel(cells=16).sipf.plot.fields().axes


def test_exports():
    ds = xsipf.run(SMALL[2])
    table = pd.read_csv(ds.sipf.export("a.csv"))
    np.testing.assert_allclose(table.set_index(["time", "x", "y"]).to_xarray().u, ds.u)
    with xr.open_dataset(ds.sipf.export("a.nc"), engine="h5netcdf") as again:
        xr.testing.assert_equal(again.w, ds.w)
        assert again.sipf.recipe == SMALL[2]
    assert ds.sipf.export("a.pvd").read_text().count("<DataSet") == ds.sizes["time"]


def test_the_gallery_shows_it(capsys, tmp_path):
    for dim, recipe in SMALL.items():
        xsipf.run(recipe.replace(name=f"<b>{dim}"))
    assert xsipf_command(capsys, "gallery", "-o", "site")[0] == 0
    pages = [own.read_text() for own in (tmp_path / "site").rglob("*.html")]
    assert len(pages) == 3 and not any("<b>1" in page for page in pages)
    assert len(list((tmp_path / "site").rglob("*.png"))) >= 2


def test_a_narrow_peak_warns_and_names_the_zoom():
    recipe = Recipe(mass=60, t_end=0.05, dim=2, density="exp(-20*r^2)", epsilon=0, k=1, box=2)
    with pytest.warns(xsipf.XsipfWarning, match="use a zoom"):
        ds = xsipf.run(recipe.replace(boundary="walls", cells=32))
    assert not ds.blew_up and ds.status == "complete"
    assert not xsipf.run(PREDATOR.replace(t_end=0.1, cells=64)).warnings


@pytest.mark.parametrize("name", ["blowup_ratio", "core_load", "blowup_type", "radial_profile"])
def test_a_diagnostic_that_needs_particles_says_so(name):
    with pytest.raises(xsipf.DiagnosticError, match="particles"):
        getattr(xsipf.run(SMALL[1], catalog=False).sipf, name)()


def test_a_diffusion_that_turns_negative_is_refused():
    species = {"u": {"start": "1 + 0.1*x", "diffusion": "2 - u", "growth": 1}}
    with pytest.raises(
        xsipf.RecipeError, match=r"species.u.diffusion: turns negative by t = 0\.[67]"
    ):
        xsipf.run(Recipe(t_end=2, species=species, **LINE))


def test_a_formula_that_fails_is_named():
    recipe = Recipe(t_end=2, species={"u": {"start": 1, "growth": "sqrt(1 - t)"}}, **LINE)
    with pytest.warns(xsipf.XsipfWarning, match="species.u.growth"):
        ds = xsipf.run(recipe)
    assert ds.status == "diverged" and np.isfinite(ds.u).all() and ds.time[-1] > 0.95


def test_memory_is_checked_first():
    with pytest.raises(xsipf.RecipeError, match="lower cells"):
        xsipf.run(minimal(dim=3, box=1, boundary="walls", cells=640))
    assert not xsipf.open_catalog()


def test_an_even_ring_has_its_centre_in_the_middle():
    recipe = xsipf.Recipe(t_end=1, box={"x": [1, 4]}, boundary="torus", species={"u": {"start": 1}})
    ds = xsipf.run(recipe.replace(cells=7), catalog=False)
    assert ds.center_of_mass.values == pytest.approx(2.5)
