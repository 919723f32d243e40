import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import xsipf
from tests.support.clouds import cloud
from tests.support.literal import Literal
from xsipf import DiagnosticError, Recipe

COLLAPSE = Recipe(mass=120, t_end=0.08, dt=4e-4, particles=800, monitor_every=0.002, name=r"$\bad$")


@pytest.fixture(scope="module")
def ds(tmp_path_factory):
    return xsipf.run(COLLAPSE, catalog=tmp_path_factory.mktemp("runs"), backend="cpu")


def test_the_ratio_from_one_run_and_from_two(ds):
    later = ds.c_max.isel(monitor_time=slice(1, None))
    ratio = ds.sipf.blowup_ratio()
    assert ratio.dims == ("time",)
    assert ratio[0] == 1  # no chemical yet
    np.testing.assert_allclose(ratio[1:], later.sel(resolution=24) / later.sel(resolution=12))
    coarse = xsipf.run(COLLAPSE.replace(modes=12, monitor_every=COLLAPSE.dt), catalog=False)
    two = ds.sipf.blowup_ratio(coarse)
    np.testing.assert_allclose(two[1:], later.sel(resolution=24) / coarse.c_max.sel(resolution=12))
    assert ds.sipf.blowup_ratio(coarse.sel(monitor_time=slice(0.04))).count() == 21


def test_concentration_is_the_series(ds):
    places, frame = cloud("ball", 3), ds.isel(time=-1)
    found = [float(frame.sipf.concentration(x=x, y=y, z=z)) for x, y, z in places]
    np.testing.assert_allclose(found, Literal(COLLAPSE).value(frame.c_hat.values, places))
    c = ds.sipf.concentration()
    assert (c.dims, c.chunks is not None) == (("time", "x", "y", "z"), True)
    assert float(c[-1].mean()) * 8**3 == pytest.approx(float(ds.c_total[-1]), rel=1e-6)


def test_density_and_profile_of_the_ball(small):
    start = xsipf.run(
        small.replace(particles=2**14, t_end=small.dt, sampling="sobol"), catalog=False
    ).isel(time=0)
    assert float(start.sipf.density(16).sum()) * 0.5**3 == pytest.approx(30)
    assert float(
        start.isel(particle=slice(99)).sipf.density(4, axes="xz").sum()
    ) * 2**2 == pytest.approx(30)
    profile = start.sipf.radial_profile(4, r_max=2, center=(0, 0, 0))
    assert profile.values == pytest.approx([30 / (4 / 3 * np.pi)] * 2 + [0, 0], rel=1e-3)


def test_diagnostics_after_selections(ds):
    when = ds.sipf.blowup_time()
    assert when.item() == ds.attrs["blowup_time"] == ds.isel(time=3).sipf.blowup_time()
    assert np.isnan(ds.sel(monitor_time=slice(0.02)).sipf.blowup_time())
    assert ds.isel(time=0, monitor_time=-1).sipf.blowup_ratio() == ds.sipf.blowup_ratio()[-1]
    assert ds.isel(time=-1).sipf.density().dims == ("x", "y", "z")
    assert ds.sel(axis="x").sipf.blowup_location() == ds.sipf.blowup_location().sel(axis="x")
    stacked = xr.concat([ds, ds], "copy", data_vars="all")
    assert list(stacked.sipf.blowup_time()) == [when, when]
    with pytest.raises(DiagnosticError, match="resolution 12"):
        ds.sel(resolution=[24]).sipf.blowup_ratio()
    with pytest.raises(DiagnosticError, match="xsipf run"):
        xr.Dataset().sipf.blowup_time()


def test_blowup_type(ds):
    assert ds.sipf.blowup_type() == "point mass"
    assert ds.sel(monitor_time=slice(0.02)).sipf.blowup_type() == "undetermined"
    modes = ds.resolution + 1
    for growth, kind, exponent in (
        (np.log(modes), "1/r^2", 0),
        (modes**0.5, "undetermined", 0.5),
        (modes, "point mass", 1),
    ):
        found = ds.assign(c_max=0 * ds.c_max + 7 + 3 * growth).sipf.blowup_type()
        assert (found.item(), float(found.exponent)) == (kind, pytest.approx(exponent, abs=0.01))
    assert ds.sel(resolution=[12, 24]).sipf.blowup_type() == "undetermined"


def test_an_inverse_square_cloud_is_recognised():
    """Mass within r in proportion to r, with enough of it to count as a collapse."""
    directions = cloud("ball", 20_000)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    x = directions * np.linspace(0, 3.9, len(directions))[:, None]
    recipe = Recipe(mass=400, density=x, epsilon=0, t_end=1e-9, method="mesh", modes=48)
    assert xsipf.run(recipe, catalog=False).sipf.blowup_type() == "1/r^2"


@pytest.mark.parametrize("name", ["particles", "concentration", "profile", "blowup", "max_c"])
@pytest.mark.parametrize("dim", [2, 3])
def test_plots_draw_on_the_axes_given(ds, small, name, dim):
    plot = getattr((ds if dim == 3 else xsipf.run(small.replace(dim=2))).sipf.plot, name)
    ax = plt.subplots()[1]
    assert plot(ax=ax) is ax
    assert ax.has_data()
    own = plot()
    assert isinstance(own, Axes)
    own.figure.canvas.draw()


def test_what_the_plots_show(ds):
    assert ds.sipf.plot.particles().name == "3d"
    dots = ds.sipf.plot.particles(0.041, projection="xz").collections[0].get_offsets()
    np.testing.assert_array_equal(dots, ds.position.sel(time=0.04, axis=["x", "z"]))
    page = ds.sipf.plot.summary()
    assert isinstance(page, Figure)
    assert page.get_suptitle().startswith(
        rf"$\bad$, mass 120: blows up at t = {ds.blowup_time:.4g}"
    )
    page.canvas.draw()
    ax = plt.subplots()[1]
    assert ds.sipf.plot.summary(ax=ax) is ax.figure
    with pytest.raises(DiagnosticError, match="projection"):
        ds.sipf.plot.particles(projection="xw")


def test_animation(ds):
    from PIL import Image

    ds.isel(time=[0, 5, 10]).sipf.plot.animate(projection="xy").save("run.gif", writer="pillow")
    with Image.open("run.gif") as movie:
        assert movie.n_frames == 3


def test_plots_of_a_sweep(small):
    runs = xsipf.sweep(small, {"mass": [10, 20]}, workers=1)
    assert [line.get_label() for line in runs.sipf.plot.blowup().lines] == [
        "mass = 10.0",
        "mass = 20.0",
    ]
    with pytest.raises(DiagnosticError, match=r"isel\(mass=0\)"):
        runs.sipf.plot.particles()
