"""`field` and `plot.fields`, for every method."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.special import erf

import xsipf
from tests.interface.test_pages import assert_fits
from tests.support.spectral import every_term
from tests.support.systems import HAPTOTAXIS, minimal
from xsipf import Recipe

CATALOGS = Path(__file__).parents[2] / "catalogs"
BELL = Recipe(mass=5, t_end=0.02, dim=2, chi=0, epsilon=0, k=2, box=6, save_every=0.01)
BELL = BELL.replace(density={"shape": "gaussian", "sigma": 0.5, "center": [0.4, -0.2]})
WAYS = {
    "grid": lambda: xsipf.run(BELL.replace(boundary="walls", cells=96), catalog=False),
    "radial": lambda: xsipf.radial(BELL, catalog=False),
    "particles": lambda: xsipf.run(
        BELL.replace(particles=2**16, method="mesh", dt=0.01, sampling="sobol"), catalog=False
    ),
}


@pytest.mark.parametrize("way", WAYS)
def test_a_field_is_its_means_on_cells(way):
    ds, edges = WAYS[way](), np.linspace(-3, 3, 13)
    rho, c = (ds.sipf.field(name, 12) for name in ("rho", "c"))
    assert rho.dims == c.dims == ("time", "x", "y")
    np.testing.assert_allclose(rho.x, edges[1:] - 0.25)
    shares = [np.diff(erf((edges - at) / np.sqrt(2 * (0.25 + 0.04)))) / 2 for at in (0.4, -0.2)]
    exact = 5 * np.outer(*shares) / 0.25
    noise = np.sqrt(exact.max() * 5 / 2**16 / 0.25) if way == "particles" else 0
    np.testing.assert_allclose(rho[-1], exact, atol=4 * noise + 2e-3 * exact.max())
    assert float(c[-1].sum()) * 0.25 == pytest.approx(5 / 4, rel=0.03)  # some lies beyond the box
    peak = c[-1].argmax(...)
    assert (c.x[peak["x"]], c.y[peak["y"]]) == (0.25, -0.25)


@pytest.mark.parametrize(("catalog", "name"), [("paper", "collapse"), ("models", "spots")])
def test_an_old_store_has_fields(catalog, name):
    ds = xsipf.open_catalog(CATALOGS / catalog)[name].isel(time=[0, -1])
    rho = ds.sipf.field("rho", 8)
    volume = float(ds.box_length) ** ds.sizes["axis"]
    assert float(rho[0].mean()) * volume == pytest.approx(float(ds.total_mass), rel=1e-5)
    assert np.isfinite(ds.sipf.field("c", 8)).all()
    assert len(ds.sipf.plot.fields().axes) >= 2


def test_a_collapsed_core_keeps_its_mass():
    ds = xsipf.radial(Recipe(mass=80, t_end=0.1), catalog=False).isel(time=-1)
    assert float(ds.sipf.field("rho", 24).mean()) * 8**3 == pytest.approx(80, rel=5e-3)


def test_an_unknown_field_is_refused():
    with pytest.raises(xsipf.DiagnosticError, match="did you mean 'rho'"):
        WAYS["grid"]().sipf.field("Rho")


SYSTEMS = {
    "line": lambda: xsipf.run(minimal(t_end=0.4, cells=32, save_every=0.1), catalog=False),
    "rectangle": lambda: xsipf.run(every_term(2, cells=12, save_every=0.25), catalog=False),
    "shells": lambda: xsipf.radial(HAPTOTAXIS.replace(save_every=2), catalog=False, cells=100),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_pages_of_a_system(name):
    ds = SYSTEMS[name]()
    figure, names = ds.sipf.plot.fields(time=0), ds.sipf.recipe.species | ds.sipf.recipe.chemicals
    assert {ax.get_title() for ax in figure.axes} >= set(names)
    assert_fits(figure)
    assert_fits(ds.sipf.plot.summary())
    assert len(ds.sipf.plot.interactive().frames) == ds.sizes["time"]


def test_an_image_shows_the_frame_with_x_across():
    ds = SYSTEMS["rectangle"]()
    figure = ds.sipf.plot.fields(time=0.26, ax=plt.subplots()[1])
    (ax,) = (ax for ax in figure.axes if ax.get_title() == "v")
    np.testing.assert_array_equal(ax.collections[0].get_array(), ds.v[1].transpose("y", "x"))


def test_the_animation_has_every_frame():
    from PIL import Image

    SYSTEMS["line"]().sipf.plot.animate().save("u.gif", writer="pillow", dpi=30)
    with Image.open("u.gif") as image:
        assert image.n_frames == 5


@pytest.mark.parametrize("level", [0.5, 0.05])
def test_the_long_labels_of_a_nearly_level_field_stay_on_the_page(level):
    fields = {name: {"start": f"{level}*(1 + 0.001*cos(pi*x))"} for name in "uv"}
    line = Recipe(t_end=0.01, box={"x": [0, 1]}, cells=16, species=fields)
    assert_fits(xsipf.run(line, catalog=False).sipf.plot.fields())
