import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import xsipf
from tests.support.drawn import drawn_start
from tests.support.marks import slow
from xsipf import BracketError, Recipe, RecipeError
from xsipf.runs import execution
from xsipf.studies.threshold import crossing
from xsipf.studies.trials.numerics import Quality, recipe_at

BASE = Recipe(mass=50, t_end=1)
ROUGH = {"rtol": 0.15, "seeds": 3, "workers": 1}


@given(truth=st.floats(1, 200), guess=st.floats(10, 100), is_smooth=st.booleans())
def test_the_threshold_is_found_from_any_guess(truth, guess, is_smooth):
    def score(mass):
        return mass / truth - 1 if is_smooth else 3.0 if mass >= truth else None

    found = crossing.find(score, {}, guess, 1, 0.01, (10, 100))
    wanted = -math.inf if truth <= 10 else math.inf if truth > 100 else truth
    assert found == pytest.approx(wanted, abs=0.011)


def test_critical_mass_by_particles(monkeypatch):
    with pytest.warns(xsipf.XsipfWarning, match="call again to go on"):
        so_far = xsipf.critical_mass(BASE, bracket=(30, 70), time_limit=0, **ROUGH)
    assert (so_far.finished, so_far.interval) == (False, pytest.approx((30, 70)))
    found = xsipf.critical_mass(BASE, bracket=(30, 70), **ROUGH)
    low, high = found.interval
    assert low < 48.07 < high < low + 0.3 * 48.07
    assert high - found.estimate == pytest.approx(found.noise + found.bias)
    assert min(found.noise, found.bias) > 0
    assert set(found.runs["run_id"]) == set(xsipf.open_catalog().search(tags="critical-mass"))
    assert "critical mass" in found.plot().get_title()
    monkeypatch.setattr(execution, "_record", None)
    assert xsipf.critical_mass(BASE, bracket=(30, 70), **ROUGH).interval == found.interval
    assert xsipf.critical_mass(BASE, bracket=(30, 70), time_limit=0, **ROUGH).finished


@pytest.mark.slow
def test_critical_mass_by_the_radial_solver():
    found = xsipf.critical_mass(BASE, bracket=(30, 70), solver="radial", catalog=False)
    assert found.estimate == pytest.approx(48.07, rel=0.002)
    assert (found.noise, 0 < found.bias < 0.05) == (0, True)


@pytest.mark.slow
def test_a_search_on_a_cluster_is_the_same_search():
    from distributed import Client, LocalCluster

    loopback = {"host": "127.0.0.1", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, dashboard_address=None, **loopback) as cluster,
        Client(cluster) as client,
    ):
        there = xsipf.critical_mass(BASE, (30, 70), client=client, **ROUGH)
    assert there.interval == xsipf.critical_mass(BASE, (30, 70), catalog=False, **ROUGH).interval


@pytest.mark.parametrize("solver", ["radial", *slow("particles")])
@pytest.mark.parametrize(
    ("bracket", "message"), [((10, 20), "20 does not blow up"), ((90, 99), "90 already blows up")]
)
def test_a_bracket_without_a_threshold(solver, bracket, message):
    with pytest.raises(BracketError, match=f"no threshold in the bracket.*{message}"):
        xsipf.critical_mass(BASE, bracket, solver=solver, catalog=False, **ROUGH)


@pytest.mark.slow
def test_a_bracket_that_just_misses():
    with pytest.raises(BracketError, match=r"47 does not blow up.*near 48\.0"):
        xsipf.critical_mass(BASE, (30, 47), solver="radial", catalog=False)


@pytest.mark.parametrize(
    "options",
    [
        {"bracket": (70, 30)},
        {"bracket": 5},
        {"rtol": 0},
        {"seeds": 1},
        {"seeds": 2.5},
        {"seeds": [[1], [2]]},
        {"refinements": -1},
        {"numerics": "modes"},
        {"solver": "pde"},
        {"workers": 0},
        {"client": "x"},
    ],
)
def test_bad_search_options(options):
    with pytest.raises(RecipeError, match=next(iter(options))):
        xsipf.critical_mass(BASE, **options)


def test_numerics_follow_the_scale_of_the_start():
    starts = BASE, BASE.replace(t_end=0.01, density=xsipf.Ball(0.1))
    base, tiny = (recipe_at(start, Quality(1e-3, 1000, 1e6)) for start in starts)
    assert (tiny.box, tiny.modes, tiny.dt) == pytest.approx(
        (base.box / 10, base.modes, base.dt / 100)
    )
    walled = recipe_at(BASE.replace(boundary="walls", box=3), Quality(1e-3, 1000, 1e6))
    assert (walled.boundary, walled.box) == ("walls", 3)


@pytest.mark.parametrize(
    ("over", "hint"), [("particles", "not a number of the model"), ("chy", "chi")]
)
def test_what_cannot_be_varied(over, hint):
    with pytest.raises(RecipeError, match=hint):
        xsipf.threshold(BASE, over, (1, 2))


@pytest.mark.slow
def test_a_threshold_over_chi_follows_from_the_critical_mass():
    found = xsipf.threshold(BASE.replace(mass=80, t_end=0.1), "chi", (0, 2))
    print(found)
    assert found.interval[0] < 63.85 / 80 < found.interval[1] < 1.01 * found.estimate


@pytest.mark.slow
def test_a_peak_that_pauses_on_its_way():
    """c0 gathers it a hundredfold. Dates that are extrapolated from there are a third late."""
    recipe = drawn_start(5)
    found, pde = xsipf.critical_mass(recipe), xsipf.critical_mass(recipe, solver="radial")
    print(found, pde)
    assert found.interval[0] < pde.estimate < found.interval[1]


@pytest.mark.slow
def test_the_critical_mass_against_epsilon():
    along = {"epsilon": [1e-4, 1e-2, 0.1, 1]}
    found, pde = (
        xsipf.critical_mass(BASE, (40, 100), along=along, solver=s) for s in ("particles", "radial")
    )
    print(found, pde)
    assert ((found.interval[0] < pde.estimate) & (pde.estimate < found.interval[1])).all()


@pytest.mark.slow
@pytest.mark.parametrize(("y", "share"), [(-4, 1 / 4), (0, 1 / 2)], ids=["corner", "wall"])
def test_the_critical_mass_at_walls(y, share):
    """With k = 2 the far walls, whose charge would balance the cells', are not felt."""
    disc = Recipe(mass=60, t_end=0.2, dim=2, epsilon=0, k=2)
    free = xsipf.critical_mass(disc, solver="radial").estimate
    piece = {"expression": f"(x + 4)^2 + (y - {y})^2 < 1"}
    found = xsipf.critical_mass(disc.replace(boundary="walls", density=piece, mass=60 * share))
    print(found, free * share)
    assert found.interval[0] < share * free < found.interval[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "pde"), [("unit-ball", 48.07), ("shifted-ball", 48.07), ("small-ball", 38.42)]
)
def test_critical_mass_to_one_percent(name, pde):
    found = xsipf.critical_mass(name, (30, 70))
    assert found.estimate == pytest.approx(pde, rel=0.005)
    assert found.interval[0] < pde < found.interval[1] < found.estimate * 1.01


@pytest.mark.slow
@pytest.mark.parametrize(
    "fields",
    [{"t_end": 0.1}, {"t_end": 0.2, "dim": 2, "epsilon": 0, "k": 0}],
    ids=["3D", "2D"],
)
def test_an_early_deadline_against_the_radial_solver(fields):
    """Here the date of the collapse matters most, and the first numerics are too coarse."""
    recipe = BASE.replace(**fields)
    pde = xsipf.critical_mass(recipe, (30, 90), solver="radial").estimate
    found = xsipf.critical_mass(recipe, (30, 90), rtol=0.05)
    assert found.interval[0] < pde < found.interval[1] < found.estimate * 1.05


@pytest.mark.slow
def test_the_threshold_in_2d_obeys_the_second_moment_identity():
    """The mean square radius, 1/2 at first, would reach 0 by t = 1 at a mass of 9 pi."""
    assert 8 * np.pi < xsipf.critical_mass("unit-disc", (20, 40)).estimate < 9 * np.pi
