"""Diagnostics, plots, exports and pages tell the species and the chemicals apart."""

import json
import warnings
from functools import cache
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import xsipf
from tests.interface.test_pages import assert_fits
from tests.support.systems import COLLAPSING_SYSTEMS, MENAGERIE, on_particles
from xsipf import DiagnosticError, Recipe

# Two bells that only diffuse, away from the origin and across a seam.
APART = Recipe(
    t_end=0.05,
    box={"x": [2, 8], "y": [-1, 3]},
    boundary={"x": "torus"},
    species={
        "a": {
            "start": {"shape": "gaussian", "sigma": 0.3, "center": [7.9, 1]},
            "mass": 2,
            "diffusion": 0.5,
        },
        "b": {
            "start": {"shape": "gaussian", "sigma": 0.3, "center": [5, 0.8]},
            "mass": 5,
            "diffusion": 0.1,
        },
    },
    chemicals={
        "v": {"epsilon": 0, "decay": 4, "source": "a"},
        "w": {"epsilon": 0, "decay": 2, "source": "b"},
    },
)
RECIPES = {
    "apart": on_particles(APART, dt=0.01, particles=2**14, modes=32, save_every=0.05),
    "every term": on_particles(MENAGERIE, dt=0.04, particles=2000, modes=12, save_every=0.2),
    "zoom": on_particles(
        COLLAPSING_SYSTEMS["two species, 2D"][0], particles=4096, modes=14, box=1.2, zoom=1e3
    ),
}


@cache
def run(name):
    with warnings.catch_warnings(action="ignore"):
        return xsipf.run(RECIPES[name], catalog=False)


def test_each_species_has_its_own_numbers():
    ds = run("apart")
    assert ds.position.dims == ("time", "species", "particle", "axis")
    np.testing.assert_allclose(ds.sipf.diffusivity(), [0.5, 0.1], rtol=0.03)
    np.testing.assert_allclose(ds.center_of_mass[-1], [[7.9, 1], [5, 0.8]], atol=0.01)
    np.testing.assert_allclose(ds.sipf.density(12)[-1].mean(["x", "y"]) * 24, [2, 5], rtol=1e-6)
    variances = 0.09 + 2 * 0.05 * np.array([0.5, 0.1])
    inner = [2, 5] * -np.expm1(-(0.3**2) / 2 / variances) / (np.pi * 0.3**2)
    profile = ds.sipf.radial_profile(3, r_max=0.9)[-1, :, 0]
    np.testing.assert_allclose(profile, inner, rtol=4 / np.sqrt(2**14 / 4))


def test_each_chemical_has_its_own():
    ds = run("apart")
    np.testing.assert_allclose(ds.c_total[-1], [2 / 4, 5 / 2], rtol=1e-5)
    assert ds.sipf.blowup_ratio().dims == ("time", "chemical")
    last = ds.isel(time=-1)
    series = last.sipf.concentration(x=ds.x.values, y=ds.y.values)
    for name in "vw":  # a cell's mean is within h^2 / 24 of the bend, from the value at its centre
        np.testing.assert_allclose(
            series.sel(chemical=name), last[name], atol=5e-3 * last[name].max().item()
        )
    assert np.isnan(last.sipf.concentration(x=5, y=3.1)).all()
    np.testing.assert_allclose(*(last.sipf.concentration(x=x, y=1) for x in (1, 7)), rtol=1e-9)


def test_a_field_is_the_same_from_the_frames():
    ds = run("apart").isel(time=-1)
    bare = ds.drop_vars([*"abvwxy", "cell_volume"])
    for name, noise in ("a", 4 / np.sqrt(2**14 / 8)), ("w", 5e-3):
        kept = ds.sipf.field(name, 16)
        np.testing.assert_allclose(bare.sipf.field(name, 16), kept, atol=noise * kept.max().item())


def test_a_zoom_names_the_species_that_collapses():
    ds = run("zoom")
    assert ds.sipf.plot.zoom().get_suptitle().startswith("b blows up at t = 0.00")
    assert ds.sipf.blowup_type().values.tolist() == ["undetermined", "point mass"]
    assert ds.sipf.blowup_location().dims == ("axis",)
    assert ds.sipf.blowup_profile().dims == ("time", "species", "core_distance")
    with pytest.raises(DiagnosticError, match="set zoom"):
        run("apart").sipf.core_load()


@pytest.mark.parametrize("name", ["every term", "zoom"])
def test_the_plots(name):
    plot = run(name).sipf.plot
    for ax in plot.particles(), plot.profile():
        assert [text.get_text() for text in ax.get_legend().texts] == ["a", "b"]
    assert [trace.name for trace in plot.interactive().data] == ["a", "b"]
    assert run(name).sel(chemical="v").sipf.plot.concentration().get_title().startswith("v, t")
    assert plot.max_c().has_data() and plot.blowup().has_data()
    assert_fits(plot.summary())


def test_the_exports():
    ds = run("apart")
    table = pd.read_csv(ds.sipf.export("a.csv"))
    masses = table[table.time == 0].groupby("species").weight.sum()
    assert masses.to_dict() == pytest.approx({"a": 2, "b": 5})
    for name, others in ("apart", {"fields"}), ("zoom", {"c", "c_core"}):
        parts = ElementTree.parse(run(name).isel(time=[-1]).sipf.export(f"{name}.pvd")).iter(
            "DataSet"
        )
        assert {part.get("name") for part in parts} == {"particles_a", "particles_b", *others}


@pytest.mark.filterwarnings("ignore::xsipf.XsipfWarning")
def test_a_sweep_and_its_gallery():
    recipe = RECIPES["apart"].replace(particles=500, modes=12)
    runs = xsipf.sweep(recipe, {"species.b.mass": [1, 3]}, workers=1)
    np.testing.assert_allclose(runs.sipf.field("b")[:, -1].mean(["x", "y"]) * 24, [1, 3], rtol=1e-5)
    assert runs.isel({"species.b.mass": 0}).sipf.plot.summary().axes
    page = xsipf.open_catalog().search(**{"species.b.mass": 3}).gallery("site").read_text()
    assert "reaches t = 0.05" in page and "no blow-up" not in page
    assert json.loads(runs.recipe.values[1])["species"]["b"]["mass"] == 3
