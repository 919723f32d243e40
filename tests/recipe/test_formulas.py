import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import xsipf
from xsipf import Recipe, RecipeError, XsipfWarning
from xsipf.recipe.formula import parse
from xsipf.solver.setup import initial_positions

PLANE = Recipe(mass=1, t_end=1e-3, dt=1e-3, dim=2, box=4, particles=64, modes=8)


def value_of(text, **values):
    return parse(text).bound(values, None).evaluate(np, values)


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("-x^2", -9),
        ("2^x^2", 512),
        ("1 + 2*x**-1", 5 / 3),
        ("where(1 < x <= 3, sin(pi/2), 7)", 1),
        ("(x > 1) + (x > 2) - (x > 5)", 2),
        ("max(x, 4) % 3 + hypot(x, 4)", 6),
    ],
)
def test_values(text, wanted):
    assert value_of(text, x=np.array([3.0])) == pytest.approx([wanted])


def test_spelling_does_not_change_the_id():
    assert PLANE.replace(mass="8*pi").id == PLANE.replace(mass=8 * math.pi).id
    assert PLANE.replace(growth="1-rho^2").id == PLANE.replace(growth=" (1.0 - rho ** 2)").id
    assert PLANE.replace(sensitivity="2/2", growth="0", parameters={}).id == PLANE.id
    assert PLANE.replace(growth="1-rho").id != PLANE.replace(growth="1-c").id


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"growth": "1 - rh"}, "growth.*did you mean 'rho'"),
        ({"growth": "1 - * rho"}, r"character 5\n.*\n +\^"),
        ({"growth": "rho.real"}, "no attributes"),
        ({"growth": "eval(rho)"}, "unknown function 'eval'"),
        ({"growth": "9**9**9"}, "growth"),
        ({"mass": "9**9**9"}, "mass"),
        ({"growth": "+".join(["rho"] * 2000)}, "growth"),
        ({"growth": "-" * 900 + "rho"}, "nested"),
        ({"sensitivity": "x"}, "sensitivity"),
        ({"flow": ["y"]}, "1 formulas, but dim is 2"),
        ({"flow": ["z", "0"]}, "flow.0"),
        ({"density": {"expression": "x"}}, "density.*negative"),
        ({"density": {"expression": "r > 9"}}, "density.*zero everywhere"),
        ({"density": {"expression": "log(x)**2"}}, "density.*not finite"),
        ({"density": {"shape": "grid", "values": [[1, -1], [0, 0]]}}, "negative"),
        ({"parameters": {"rho": 1}}, "parameters"),
        ({"boundary": "walls", "method": "tree"}, "method.*cannot serve walls"),
        ({"zoom": 1e20}, "zoom"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(RecipeError, match=message):
        PLANE.replace(**changes)


@pytest.mark.parametrize(("boundary", "doubt"), [("walls", "crosses"), ("torus", "jumps")])
def test_a_flow_that_does_not_suit_the_box(boundary, doubt):
    with pytest.warns(XsipfWarning, match=doubt):
        xsipf.run(PLANE.replace(boundary=boundary, flow=["x", "0"]), catalog=False)


def test_a_formula_that_turns_non_finite_is_named():
    ds = xsipf.run(PLANE.replace(growth="log(0.0025 - t)", t_end=0.005), catalog=False)
    assert (ds.attrs["status"], ds.sizes["time"]) == ("diverged", 3)
    assert "the formula for growth" in ds.attrs["error"]


PIECES = [*"xy+-*/^()<,. 19e_[]'", "**", "sin(", "where(", "lambda", "if", "pi", "\n", "1e999"]


@settings(max_examples=400)
@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join) | st.text(max_size=20))
def test_any_text_is_a_formula_or_is_refused(text):
    try:
        recipe = PLANE.replace(growth=text)
    except RecipeError:
        return
    assert PLANE.replace(growth=recipe.growth).id == recipe.id


@pytest.mark.parametrize("sampling", ["random", "sobol"])
@pytest.mark.parametrize("sigma", [0.3, 1e-4])
def test_a_formula_is_sampled_without_bias(sampling, sigma):
    bell = {"expression": f"exp(-((x - 0.37)^2 + (y + 0.11)^2) / (2 * {sigma}^2))"}
    x = initial_positions(PLANE.replace(density=bell, particles=2**14, sampling=sampling))
    for scaled in (x - [[0.37], [-0.11]]) / sigma:
        assert stats.kstest(scaled, "norm").pvalue > 1e-3


def test_a_grid_gives_each_cell_its_share():
    values = np.array([[1, 0], [3, 4]])
    recipe = PLANE.replace(density={"shape": "grid", "values": values}, particles=1024)
    counts = np.histogram2d(*initial_positions(recipe.replace(sampling="sobol")), 2, [(-2, 2)] * 2)
    assert counts[0] == pytest.approx(128 * values, abs=1)
