"""A zoom, or a run of another model, is an ordinary run."""

import signal

import numpy as np
import pytest
import xarray as xr

import xsipf
from tests.support.cases import QUIET
from tests.support.systems import COLLAPSING_SYSTEMS, MENAGERIE, on_particles
from xsipf import Recipe
from xsipf.solver.nested.scheme import NestedScheme

ZOOM = Recipe(
    mass=150, t_end=0.06, dt=4e-3, particles=1500, modes=10, tolerance=0.01, zoom=300, **QUIET
)
GROWING = ZOOM.replace(
    zoom=None, mass=9, dim=2, box=3, boundary="torus", growth="2 - rho", flow=[3, "t"]
)


TWO = COLLAPSING_SYSTEMS["two species, 2D"][0]
RESUMED = {
    "3D": ZOOM,
    "2D": ZOOM.replace(dim=2, epsilon=0.1, zoom=30),
    "growth": GROWING,
    "two species": on_particles(TWO, particles=1500, modes=10, box=1.2, dt=5e-4, zoom=30),
    "every term": on_particles(MENAGERIE, particles=1500, modes=8, dt=0.04),
}


@pytest.mark.parametrize("name", RESUMED)
def test_resumed_equals_uninterrupted(monkeypatch, name):
    recipe = RESUMED[name]
    wanted, advance, steps = xsipf.run(recipe, catalog=False), NestedScheme.advance, []
    stops = {2, wanted.steps // 2, wanted.steps - 3}

    def interrupted(self, state):
        steps.append(state.steps)
        if state.steps in stops:
            signal.raise_signal(signal.SIGINT)
        advance(self, state)

    monkeypatch.setattr(NestedScheme, "advance", interrupted)
    for _ in stops:
        with pytest.raises(KeyboardInterrupt):
            xsipf.run(recipe)
    xr.testing.assert_equal(xsipf.run(recipe).load(), wanted)
    assert steps == list(range(wanted.steps))
    assert xsipf.open_catalog().verify() == {}


@pytest.mark.parametrize("name", ["3D", "growth", "every term"])
def test_extended_equals_run(name):
    recipe = RESUMED[name].replace(dt=4e-3)
    longer = xsipf.extend(xsipf.run(recipe.replace(t_end=0.02)), 0.04)
    assert "extends" in longer.attrs
    xr.testing.assert_equal(longer.load(), xsipf.run(longer.sipf.recipe, catalog=False))


def test_a_sweep_of_both_schemes():
    runs = xsipf.sweep(ZOOM.replace(method="mesh"), {"zoom": [None, 30, 300]}, workers=1)
    catalog = xsipf.open_catalog()
    for index, run_id in enumerate(runs.run_id.values):
        member, alone = runs.isel(zoom=index), catalog[run_id]
        np.testing.assert_equal(
            runs.sipf.blowup_time()[index].item(), alone.sipf.blowup_time().item()
        )
        last = member.sipf.density(4).dropna("time")[-1]
        np.testing.assert_allclose(last, alone.sipf.density(4)[-1])
    assert len(catalog.search(zoom=(100, None), blew_up=True)) == 1
    assert runs.sipf.blowup_rate().sizes["zoom"] == 3
    assert member.sipf.plot.zoom().get_suptitle().startswith("blows up")
    assert member.sipf.plot.summary().axes
    assert member.sipf.plot.profile().has_data()


def test_the_animation_closes_in():
    import matplotlib.pyplot as plt

    ax = plt.subplots()[1]
    xsipf.run(ZOOM, catalog=False).isel(time=[0, -1]).sipf.plot.animate(ax=ax).save(
        "a.gif", writer="pillow"
    )
    assert ax.get_xlim()[1] < 0.3


def test_a_zoom_that_cannot_fit_is_refused():
    with pytest.raises(xsipf.RecipeError, match="memory"):
        xsipf.run(ZOOM.replace(particles=2 * 10**9, zoom=1e12))


def test_the_parameters_are_reached_by_name():
    recipe = GROWING.replace(flow=["A", 0], parameters={"A": 1}, t_end=0.008)
    runs = xsipf.sweep(recipe, {"parameters.A": [0, 50]}, workers=1)
    assert runs.center_of_mass.isel(monitor_time=-1, axis=0).values == pytest.approx(
        [0, 0.4], abs=0.02
    )
    assert len(xsipf.open_catalog().search(**{"parameters.A": 50})) == 1
