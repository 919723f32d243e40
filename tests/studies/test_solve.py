import json

import numpy as np
import pytest

import xsipf
from tests.support.commands import xsipf_command
from tests.support.spectral import every_term, solved_spectrally
from tests.support.systems import minimal
from xsipf import Recipe

SHORT = minimal(t_end=1, save_every=0.25)


@pytest.mark.parametrize(("dim", "rtol"), [(1, 1e-2), (1, 1e-5), (2, 2e-3)])
def test_the_stated_error_is_about_the_true_one(dim, rtol):
    ds = xsipf.solve(every_term(dim), rtol, catalog=False)
    wanted = solved_spectrally(dim, ds.cells)
    true = max(
        np.linalg.norm(ds[name][-1] - own) / np.linalg.norm(own) for name, own in wanted.items()
    )
    assert true <= ds.error[-1] * 1.5 and ds.error.max() <= rtol
    assert ds.error[-1] < max(10 * true, rtol / 10)
    assert ds.holds_until == 0.5


def test_it_is_archived_and_only_the_last_run_takes_the_name(monkeypatch):
    ds = xsipf.solve(SHORT.replace(name="mine"))
    catalog = xsipf.open_catalog()
    assert len(catalog) >= 3 and catalog["mine"].run_id == ds.run_id
    monkeypatch.setattr("xsipf.solver.grid.control.Controller.step", None)
    assert xsipf.solve(SHORT.replace(name="mine")).error.equals(ds.error)


def test_each_run_has_the_same_noise():
    recipe = SHORT.replace(**{"species.u.start": "1 + 0.1*randn"}, cells=32, t_end=0.5)
    ds = xsipf.solve(recipe, 1e-3, catalog=False)
    first = xsipf.run(recipe, catalog=False).u[0]
    assert ds.cells > 32 and ds.holds_until == 0.5
    np.testing.assert_allclose(ds.sipf.field("u", 32)[0], first)
    assert not np.allclose(xsipf.run(recipe.replace(seed=1), catalog=False).u[0], first)


def test_in_chaos_it_says_how_long_it_holds():
    """Painter and Hillen's merging and emerging peaks."""
    changes = {"species.u.diffusion": 1, "species.u.taxis.v": 10, "species.u.growth": "1 - u"}
    recipe = minimal(box={"x": [0, 20]}, t_end=200, **changes)
    with pytest.warns(xsipf.XsipfWarning, match="only up to t ="):
        ds = xsipf.solve(recipe, catalog=False, refinements=0)
    assert 2 < ds.holds_until < 200 and ds.time[-1] == 200
    finer = ds.sipf.recipe.replace(cells=4 * ds.cells, tolerance=1e-5, t_end=ds.holds_until)
    true = xsipf.run(finer, catalog=False).sipf.field("u", ds.cells)[-1]
    found = ds.u.sel(time=ds.holds_until)
    assert np.linalg.norm(found - true) < 0.02 * np.linalg.norm(true)


def test_a_collapse_is_not_called_a_blow_up():
    recipe = Recipe(mass=60, t_end=0.05, dim=2, density="exp(-20*r^2)", epsilon=0, k=1, box=2)
    with pytest.warns(xsipf.XsipfWarning) as caught:
        ds = xsipf.solve(recipe.replace(boundary="walls"), catalog=False, refinements=0)
    assert "zoom" in " ".join(str(own.message) for own in caught)
    assert ds.holds_until < xsipf.radial(recipe, catalog=False).blowup_time < 0.05
    assert not ds.blew_up and np.isnan(ds.sipf.blowup_time())


def test_a_time_limit_gives_what_there_is():
    with pytest.warns(xsipf.XsipfWarning, match="time was up"):
        ds = xsipf.solve(SHORT, time_limit=1e-9)
    assert np.isinf(ds.error).all() and ds.time[-1] == 1
    assert xsipf.solve(SHORT).error.max() <= 0.01


def test_cells_that_are_fixed_stay():
    with pytest.warns(xsipf.XsipfWarning, match="raise the cells"):
        ds = xsipf.solve(SHORT, 1e-5, numerics={"cells": 64}, catalog=False)
    assert ds.sizes["x"] == 64 and ds.error.max() > 1e-5


def test_it_shows_progress(capsys):
    xsipf.solve(SHORT, catalog=False, progress=True)
    assert "cells: error" in capsys.readouterr().err


@pytest.mark.parametrize("rtol", [0, -1, 2, "tight", np.nan])
def test_a_bad_rtol_is_refused(rtol):
    with pytest.raises(xsipf.RecipeError, match="rtol"):
        xsipf.solve(SHORT, rtol)


def test_the_command(capsys):
    SHORT.save("short.yaml")
    arguments = "solve", "short.yaml", "--set", "species.u.taxis.v=4", "--plot", "u.png"
    code, out, _ = xsipf_command(capsys, *arguments, "--json")
    assert code == 0
    run = xsipf.open_catalog()[json.loads(out)["run_id"]]
    assert run.sipf.recipe.species["u"].taxis["v"] == 4
    assert "error" in xsipf_command(capsys, *arguments)[1]
