import json

import numpy as np
import pytest

import xsipf
from tests.support.commands import xsipf_command
from tests.support.systems import LINE, minimal
from xsipf import Recipe
from xsipf.solver.uniform import Uniform

# A wave cos(pi x) on u = v = 1 grows if taxis pi^2 > (0.1 pi^2 + a) (pi^2 + 1).
CROWDED = minimal(**{"species.u.taxis.v": "5*(1 - u/g)", "parameters": {"g": 2}})
GROWING = minimal(**{"species.u.growth": "a*(1 - u)", "parameters": {"a": 1}})
ONSETS = {
    "g": (CROWDED, (1.05, 3), 1 / (1 - 0.1 * (np.pi**2 + 1) / 5), "above"),
    "a": (GROWING, (0, 10), np.pi**2 * (5 / (np.pi**2 + 1) - 0.1), "below"),
}


def check_onset(name):
    recipe, bracket, exact, side = ONSETS[name]
    found = xsipf.threshold(recipe, name, bracket, solver="stability", about={"u": 1})
    assert found.estimate == pytest.approx(exact, rel=1e-5)
    assert found.interval[0] <= exact <= found.interval[1]
    assert found.side == side


@pytest.mark.parametrize("name", ONSETS)
def test_an_onset(name):
    check_onset(name)


@pytest.mark.parametrize("name", ONSETS)
def test_an_onset_shows_a_planted_error(monkeypatch, name):
    def wrong(self, states, right=Uniform.at):
        linear = right(self, states)
        linear.spreading[:, 1, 1] *= 1.001
        return linear

    monkeypatch.setattr(Uniform, "at", wrong)
    with pytest.raises(AssertionError):
        check_onset(name)


@pytest.mark.parametrize("a", [3.4, 3.7])
def test_a_run_grows_at_the_rate(a):
    recipe = GROWING.replace(a=a, t_end=8, **{"chemicals.v.start": "1 + 1e-6*cos(pi*x)"})
    found, ds = xsipf.stability(recipe), xsipf.run(recipe.replace(tolerance=1e-4), catalog=False)
    ripple = (ds.u * np.cos(np.pi * ds.x)).mean("x").sel(time=[4, 8], method="nearest")
    rate = float(found.rate.sel(wavenumber=np.pi, method="nearest"))
    assert np.log(float(ripple[1] / ripple[0])) / 4 == pytest.approx(rate, rel=2e-3)
    assert found.unstable == (rate > 0) == (a < 3.553)


def test_only_waves_that_fit_count():
    found = xsipf.stability(minimal())
    assert found.steady == pytest.approx({"u": 1, "v": 1})
    assert found.unstable and found.wavelength == pytest.approx(2)
    assert xsipf.stability(minimal(boundary="torus")).wavelength == pytest.approx(1)
    short = xsipf.stability(minimal(box={"x": [0, 0.4]}))
    assert not short.unstable and short.rate.max() > 0
    assert found.plot().get_xlabel().startswith("wavenumber")


def test_the_hexagons_are_just_above_their_onset():
    found = xsipf.threshold("hexagons", "species.u.taxis.v", (10, 20), solver="stability")
    assert found.estimate == pytest.approx((7**0.5 + (32 * 0.0625) ** 0.5) ** 2, rel=1e-3)
    assert found.plot().lines


def test_the_short_way_and_a_steady_chemical():
    recipe = Recipe(mass=6, t_end=1, density=1, chi=2, epsilon=0, k=1, box={"x": [0, 3]})
    found = xsipf.stability(recipe)
    squares = found.rate.wavenumber**2
    np.testing.assert_allclose(found.rate, squares * (2 * 2 / (squares + 1) - 1), atol=1e-9)


def test_about_picks_the_state():
    species = {"u": {"start": 0.05, "growth": "(1 - u)*(u - 0.3)"}}
    recipe = Recipe(t_end=1, species=species, **LINE)
    states = [xsipf.stability(recipe, about) for about in (None, {"u": 0.35}, {"u": 2})]
    assert [own.steady["u"] for own in states] == pytest.approx([0, 0.3, 1], abs=1e-9)
    assert [own.unstable for own in states] == [False, True, False]


def test_a_curve_of_onsets():
    along = {"species.u.diffusion": [0.05, 0.2]}
    curve = xsipf.threshold(GROWING, "a", (0, 10), solver="stability", along=along)
    exact = np.pi**2 * (5 / (np.pi**2 + 1) - np.array([0.05, 0.2]))
    np.testing.assert_allclose(curve.estimate, exact, rtol=1e-5)


@pytest.mark.parametrize(
    ("changes", "about", "message"),
    [
        ({"species.u.growth": "x - u"}, None, "species.u.growth"),
        ({"chemicals.v.fixed": {"x_low": 2}}, None, "fixed"),
        ({"species.u.source": 1}, None, "steady state"),
        ({}, {"uu": 1}, "did you mean 'u'"),
        ({}, {"u": -1}, "at least 0"),
    ],
)
def test_what_has_no_uniform_state_is_refused(changes, about, message):
    with pytest.raises(xsipf.RecipeError, match=message):
        xsipf.stability(minimal(**changes), about)


def test_the_commands(capsys):
    GROWING.save("growing.yaml")
    code, out, _ = xsipf_command(capsys, "stability", "growing.yaml", "--json", "--plot", "a.png")
    assert code == 0 and json.loads(out)["wavelength"] == pytest.approx(2)
    search = "threshold", "growing.yaml", "a", "--bracket", 0, 9, "--solver", "stability"
    code, out, _ = xsipf_command(capsys, *search, "--about", "u=1", "--plot", "b.png")
    assert code == 0 and "3.55" in out and "unstable" in out
