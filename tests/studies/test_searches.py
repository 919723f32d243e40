import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from xsipf.studies.critical_mass import bisection, numerics

import xsipf
from tests.support.marks import slow
from xsipf import BracketError, Recipe, RecipeError
from xsipf.runs import execution

BASE = Recipe(mass=50, t_end=1)
ROUGH = {"rtol": 0.15, "seeds": 4, "workers": 1, "numerics": {"monitor_every": 0.05}}


@given(truth=st.floats(1, 200), guess=st.floats(10, 100))
def test_the_threshold_is_found_from_any_guess(truth, guess):
    found = bisection.find(lambda mass: mass > truth, guess, 0.01, 1e-3, (10, 100))
    assert found == (
        0 if truth < 10 else math.inf if truth >= 100 else pytest.approx(truth, rel=6e-4)
    )


def test_critical_mass_by_particles(monkeypatch):
    found = xsipf.critical_mass(BASE, bracket=(30, 70), **ROUGH)
    low, high = found.interval
    assert low < 48.07 < high < low + 0.3 * 48.07
    assert high - found.estimate == pytest.approx(found.noise + found.bias)
    assert min(found.noise, found.bias) > 0
    assert set(found.runs["run_id"]) == set(xsipf.open_catalog().search(tags="critical-mass"))
    assert found.runs.groupby("blew_up")["t_reached"].min().max() < 1  # both sides stop early
    assert "critical mass" in found.plot().get_title()
    monkeypatch.setattr(execution, "_record", None)
    assert xsipf.critical_mass(BASE, bracket=(30, 70), **ROUGH).interval == found.interval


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
    base, tiny = (
        numerics.fine_recipe(r, 0.01, {})
        for r in (BASE, BASE.replace(t_end=0.01, density=xsipf.Ball(0.1)))
    )
    assert (tiny.box, tiny.modes, tiny.dt) == pytest.approx(
        (base.box / 10, base.modes, base.dt / 100)
    )
    assert numerics.fine_recipe(BASE, 0.005, {}).particles == 4 * base.particles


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
