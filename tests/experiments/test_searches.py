import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import xsipf
from tests.support.marks import slow
from xsipf import BracketError, Recipe, RecipeError
from xsipf.experiments import running, threshold

BASE = Recipe(mass=50, t_end=1)
ROUGH = {"rtol": 0.15, "seeds": 4, "workers": 1, "numerics": {"monitor_every": 0.05}}


@given(truth=st.floats(1, 200), guess=st.floats(10, 100))
def test_the_threshold_is_found_from_any_guess(truth, guess):
    found = threshold.find(lambda mass: mass > truth, guess, 0.01, 1e-3, (10, 100))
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
    monkeypatch.setattr(running, "_record", None)
    assert xsipf.critical_mass(BASE, bracket=(30, 70), **ROUGH).interval == found.interval


def test_critical_mass_by_the_radial_solver():
    found = xsipf.critical_mass(BASE, bracket=(30, 70), solver="radial", catalog=False)
    assert found.estimate == pytest.approx(48.07, rel=0.002)
    assert (found.noise, 0 < found.bias < 0.05) == (0, True)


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
        threshold.fine_recipe(r, 0.01, {})
        for r in (BASE, BASE.replace(t_end=0.01, density=xsipf.Ball(0.1)))
    )
    assert (tiny.box, tiny.modes, tiny.dt) == pytest.approx(
        (base.box / 10, base.modes, base.dt / 100)
    )
    assert threshold.fine_recipe(BASE, 0.005, {}).particles == 4 * base.particles


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "pde"), [("unit-ball", 48.07), ("shifted-ball", 48.07), ("small-ball", 38.42)]
)
def test_critical_mass_to_one_percent(name, pde):
    found = xsipf.critical_mass(name, (30, 70))
    assert found.estimate == pytest.approx(pde, rel=0.005)
    assert found.interval[0] < pde < found.interval[1] < found.estimate * 1.01


@pytest.mark.slow
def test_the_threshold_in_2d_obeys_the_second_moment_identity():
    """The mean square radius, 1/2 at first, would reach 0 by t = 1 at a mass of 9 pi."""
    assert 8 * np.pi < xsipf.critical_mass("unit-disc", (20, 40)).estimate < 9 * np.pi


class TestConvergence:
    base = Recipe(mass=80, t_end=0.01, particles=200, modes=8, monitor_every=1, save_every=1)

    def test_first_order_in_dt(self):
        found = xsipf.convergence(
            self.base, over="dt", values=0.01 / 2.0 ** np.arange(4, 8), workers=1
        )
        assert found.order == pytest.approx(1, abs=0.1)
        assert 0 < found.order_error < 0.05
        assert found.errors[0] == pytest.approx(0.0176, rel=0.05)  # the mean mode's known error
        assert found.plot().get_xscale() == "log"

    def test_monte_carlo_order_in_particles(self):
        found = xsipf.convergence(
            self.base.replace(dt=2e-3), "particles", [25, 100, 400], catalog=False, workers=1
        )
        assert found.order == pytest.approx(0.5, abs=4 * found.order_error)
        assert found.order_error < 0.1

    def test_errors_in_modes_are_the_missing_tail(self):
        base = self.base.replace(epsilon=0, dt=5e-3)  # the particles then do not depend on H
        found = xsipf.convergence(base, "modes", [4, 6, 8], workers=1)
        power = abs(xsipf.run(base.replace(modes=16)).c_hat[-1].values.astype(complex)) ** 2
        tail = math.sqrt(1 - power[6:11, 6:11, 6:11].sum() / power.sum())
        assert found.errors[0] == pytest.approx(tail, rel=1e-4)

    @pytest.mark.parametrize(
        ("over", "values", "options", "message"),
        [
            ("time", [1, 2, 3], {}, "over"),
            ("modes", [4, 8], {}, "three"),
            ("modes", [4, 6, 8], {"reference": 6}, "finer"),
            ("dt", [1e-3, 3e-4, 7e-5], {}, "multiple"),
        ],
    )
    def test_bad_requests(self, over, values, options, message):
        with pytest.raises(RecipeError, match=message):
            xsipf.convergence(self.base, over, values, **options)
