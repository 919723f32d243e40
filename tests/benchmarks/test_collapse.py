"""Following a collapse, and searching for a threshold."""

import pytest

import xsipf
from tests.benchmarks import measure
from tests.benchmarks.measure import say
from tests.support.cases import PLANE

pytestmark = pytest.mark.benchmark


def test_a_zoom(fast_backend):
    recipe = xsipf.Recipe.load("zoom")
    xsipf.run(recipe.replace(zoom=30), backend=fast_backend)
    for zoom in 1e6, 1e9:
        deep = recipe.replace(zoom=zoom)
        ds, cost = measure.cost_of(xsipf.run, deep, backend=fast_backend)
        peak = measure.peak_bytes(**deep.model_dump(mode="json")) / 1e6
        say(f"zoom {zoom:.0e}: T = {ds.blowup_time:.5f}, {cost}, {peak:.0f} MB")
        assert ds.peak_growth[-1] >= zoom


def test_a_zoom_in_the_plane(fast_backend):
    disc = {**PLANE, "mass": 32, "t_end": 0.5, "dt": 0.01, "modes": 22, "particles": 2**14}
    recipe = xsipf.Recipe.load("zoom").replace(**disc, zoom=1e5, save_every=0.5)
    xsipf.run(recipe.replace(zoom=30), backend=fast_backend)
    ds, cost = measure.cost_of(xsipf.run, recipe, backend=fast_backend)
    say(f"the disc: T = {ds.blowup_time:.5f} in {ds.steps} steps, {cost}")
    assert ds.blew_up


@pytest.mark.parametrize("rtol", [0.01, 0.005, 0.002])
def test_blowup(fast_backend, rtol):
    found, cost = measure.cost_of(xsipf.blowup, "collapse", rtol, backend=fast_backend)
    say(f"rtol {rtol}: {found}; {cost}")
    assert found.interval[0] < 0.06542 < found.interval[1]


@pytest.mark.parametrize(
    ("solver", "rtol"), [("radial", 0.01), ("particles", 0.01), ("particles", 0.0025)]
)
def test_critical_mass(fast_backend, solver, rtol):
    options = {"solver": solver, "rtol": rtol, "backend": fast_backend}
    found, cost = measure.cost_of(xsipf.critical_mass, "unit-ball", (30, 70), **options)
    say(f"{solver}, rtol {rtol}: {found}; {cost}")
    assert found.estimate == pytest.approx(48.07, rel=min(rtol, 0.005))
