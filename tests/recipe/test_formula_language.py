"""A formula means what it reads as, or is refused with the mend."""

import math
import operator
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import xsipf
from tests.support.commands import xsipf_command
from xsipf import Recipe, RecipeError, XsipfWarning
from xsipf.recipe import functions, intervals
from xsipf.recipe.formula import parse

PLANE = Recipe(mass=1, t_end=1e-3, dt=1e-3, dim=2, box=4, particles=64, modes=8)
X, Y = 0.7, -1.5


def values_of(text, **values):
    """From numbers, from arrays, and from the spelling that a recipe keeps."""
    values = {"x": X, "y": Y} | values
    arrays = {name: np.array([value]) for name, value in values.items()}
    found = [
        parse(own).bound(values, None).evaluate(np, given)
        for own, given in [(text, values), (text, arrays), (parse(text).text, arrays)]
    ]
    assert parse(parse(text).text).text == parse(text).text
    return [float(np.ravel(value)[0]) for value in found]


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("x > 0 & y < 0", 1),
        ("x > 0.5 & x < 1.5", 1),
        ("x > 1 | y < -1 & x > 0", 1),
        ("x > 0 | y > 0 & x > 1", 1),
        ("0 < x < 1 & -2 < y < -1.6", 0),
        ("(x > 0) & y < 0", 1),
        ("x > (1 & y)", 0),
        ("((x > 0) | (y > 0)) == 0", 0),
        ("x > 0 && y ~= 0 || x > 9", 1),
        ("~(x > 1) & !(y > 1)", 1),
        ("2 if x > 1 else 3", 3),
        ("np.exp(-x**2) * np.pi", math.exp(-0.49) * math.pi),
        ("scipy.special.erf(x) + math.erfc(y)", math.erf(X) + math.erfc(Y)),
        ("exp(-x.^2 - y.^2) .* 2 ./ 4.", math.exp(-2.74) / 2),
        ("2.^x + 1./x + 3.*x", 2**X + 1 / X + 3 * X),
        ("exp.(x) .+ 1. - 2.", math.exp(X) - 1),
        ("ln(x) + pow(x, 3) + sech(y)^2", math.log(X) + X**3 + math.cosh(Y) ** -2),
        ("Heaviside(x) + 2*heaviside(y) + 4*heaviside(x - x)", 3),
        ("np.heaviside(x - x, 1) + max(y, 0, x) + clip(y, -1, 1)", X),
        (
            "x\u00b2 + y\u207b\u00b9 \u2212 2\u00b7\u03c0 \u00d7 \u221a(4)",
            X**2 + 1 / Y - 4 * math.pi,
        ),
        ("where(x < 1, sqrt(1 - x), log(1 - x - 1))", math.sqrt(0.3)),
        ("where(x - x > 0, sin(x - x)/(x - x), 1)", 1),
        ("where(x > 0, 2, log(0)) + where(0, 1/0, 1)", 3),
        ("1/(1 + exp(2e5*x)) + 1/(1 + exp(1000))", 0),
    ],
)
def test_it_means_what_it_reads_as(text, wanted):
    assert values_of(text) == pytest.approx([wanted] * 3)


# Each is drawn as its text, its value by Python's math, and how tightly its last operator binds.
OR, AND, TEST, SUM, PRODUCT, SIGN, POWER, ATOM = range(8)
OPERATORS = [
    (["+"], operator.add, SUM),
    (["-", "\u2212"], operator.sub, SUM),
    (["*", ".*", "\u00b7"], operator.mul, PRODUCT),
    (["/", "./"], operator.truediv, PRODUCT),
    (["%"], operator.mod, PRODUCT),
    (["^", "**", ".^"], math.pow, POWER),
    (["<"], operator.lt, TEST),
    ([">=", "\u2265"], operator.ge, TEST),
    (["!=", "~="], operator.ne, TEST),
]
CALLS = {
    **{
        name: getattr(math, name)
        for name in ["sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "sqrt", "erf", "erfc"]
    },
    **{
        name: getattr(math, name)
        for name in ["asin", "atan", "asinh", "acosh", "atanh", "log1p", "fabs", "cbrt"]
    },
    "ln": math.log,
    "np.log10": math.log10,
    "sech": lambda x: 1 / math.cosh(x),
    "cot": lambda x: math.cos(x) / math.sin(x),
    "square": lambda x: x * x,
    "heaviside": lambda x: (x > 0) + (x == 0) / 2,
}


def _held(part, least):
    return part[0] if part[2] >= least else f"({part[0]})"


def _value(function, *values):
    """NaN where it is undefined, and where rounding would decide."""
    try:
        value = float(function(*values))
    except (ValueError, ArithmeticError):
        return math.nan
    is_sound = all(map(math.isfinite, values)) and (value == 0 or 1e-4 < abs(value) < 1e4)
    return value if is_sound else math.nan


@st.composite
def numbers(draw, depth=3):
    kind = draw(st.sampled_from(["leaf", "sign", "call", "operator", "operator", "where", "logic"]))
    if depth == 0 or kind == "leaf":
        leaves = [("x", X), ("y", Y), ("2", 2.0), ("0.3", 0.3), ("pi", math.pi), ("\u03bb", 1.9)]
        return *draw(st.sampled_from(leaves)), ATOM
    a, b = draw(numbers(depth - 1)), draw(numbers(depth - 1))
    if kind == "sign":
        return f"-{_held(a, SIGN)}", -a[1], SIGN
    if kind == "call":
        name = draw(st.sampled_from(sorted(CALLS)))
        return f"{name}({a[0]})", _value(CALLS[name], a[1]), ATOM
    if kind in ("where", "logic"):
        test = draw(conditions(depth - 1))
        chosen = math.nan if math.isnan(test[1]) else (a if test[1] else b)[1]
        return test if kind == "logic" else (f"where({test[0]}, {a[0]}, {b[0]})", chosen, ATOM)
    signs, function, rank = draw(st.sampled_from(OPERATORS))
    left = _held(a, rank + (rank in (TEST, POWER)))
    right = _held(b, SIGN if rank == POWER else rank + 1)
    return f"{left} {draw(st.sampled_from(signs))} {right}", _value(function, a[1], b[1]), rank


@st.composite
def conditions(draw, depth):
    rank = draw(st.sampled_from([TEST, AND, OR])) if depth else TEST
    if rank == TEST:
        a, b = draw(numbers(max(depth - 1, 0))), draw(numbers(0))
        return f"{_held(a, SUM)} > {b[0]}", _value(operator.gt, a[1], b[1]), TEST
    a, b = draw(conditions(depth - 1)), draw(conditions(depth - 1))
    sign, function = ("&", min) if rank == AND else ("|", max)
    return f"{_held(a, rank)} {sign} {_held(b, rank)}", _value(function, a[1], b[1]), rank


@settings(max_examples=300)
@given(numbers() | conditions(3))
def test_any_formula_agrees_with_an_independent_evaluation(drawn):
    text, wanted, _ = drawn
    assume(not math.isnan(wanted))
    assert values_of(text, **{"lambda": 1.9}) == pytest.approx([wanted] * 3, rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("name", sorted(functions.NAMES))
def test_every_function_has_bounds_that_hold(name):
    arguments = {1: "x", 2: "x, 0.5", 3: "x, 0.2, 0.9"}
    for count in arguments:
        try:
            formula = parse(f"{name}({arguments[count]})")
        except ValueError:
            continue
        lows = np.linspace(-3, 3, 61)
        bounds = formula.evaluate(intervals, {"x": intervals.Interval(lows, lows + 0.25)})
        values = formula.evaluate(np, {"x": lows + np.linspace(0, 0.25, 9)[:, None]})
        assert not ((values < bounds.low - 1e-12) | (values > bounds.high + 1e-12)).any()
        return
    pytest.fail("it takes no arguments")


@pytest.mark.parametrize(
    ("text", "mend"),
    [
        ("exp(-2 r^2)", "product with"),
        ("2x", "product with"),
        ("1 + sin x", "in parentheses"),
        ("sqrt(1 - r)*(r < 1)", "guard it"),
        ("(1 + x)y", "product with"),
        ("x(1 - x)", "for a product"),
        ("1 - |x|", r"abs\(x\)"),
        ("u0 = exp(-r)", "right-hand side"),
        ("Exp[-r]", "round brackets"),
        ("x > 0 ? 1 : 2", "where"),
        ("sin^2(x)", r"sin\(x\)\^2"),
        ("1 + 0.01*np.random.rand()", "rand or randn with no parentheses"),
        ("step(1 - r)", "heaviside"),
        ("sqtr(r)", "mean 'sqrt'"),
        ("~x > 0", "parentheses"),
        ("r + log(0)", "not a finite number"),
        ("max(1 - r", "quote"),
        ("cells.npy", "needs a shape"),
        ("gausian", "mean 'gaussian'"),
    ],
)
def test_a_refusal_gives_the_mend(text, mend):
    with pytest.raises(RecipeError, match=f"(?s)density.*{mend}"):
        PLANE.replace(density=text)


@pytest.mark.parametrize(
    "name",
    [
        "sinc",
        "sqr",
        "expi",
        "erfi",
        "lgamma",
        "gamma",
        "besselj0",
        "acot",
        "asech",
        "logit",
        "round",
        "fmod",
        "exp2",
        "tanhc",
    ],
)
def test_no_hint_names_another_function(name):
    with pytest.raises(RecipeError) as caught:
        PLANE.replace(growth=f"{name}(rho)")
    assert not re.search("mean '", str(caught.value))


def test_a_factor_that_logic_drops_is_warned_of():
    with pytest.warns(XsipfWarning, match="takes in the arithmetic"):
        xsipf.run(PLANE.replace(growth="5*(x > 0) & (y > 0)"), catalog=False)
    sound = "5*((x > 0) & (y > 0)) + ((x > 0)*(y > 0) | (t > 0))"
    assert xsipf.run(PLANE.replace(growth=sound), catalog=False).attrs["warnings"] == ""


def test_a_strip_starts_where_it_says():
    ds = xsipf.run(PLANE.replace(density="x > 0.5 & x < 1.5", particles=2000), catalog=False)
    x = ds.position.isel(time=0).sel(axis="x")
    assert (x.min(), x.max()) == pytest.approx((0.5, 1.5), abs=0.01)


def test_a_guard_in_time_carries_the_cells_as_far_as_it_says():
    flow = ["where(t < 0.25, sqrt(0.25 - t), 0)", "where(t > 0, sin(t)/t, 1)"]
    guarded = PLANE.replace(flow=flow, t_end=0.5, dt=5e-3, order=2, chi=0, mu=1e-3, noise="paired")
    centre = xsipf.run(guarded.replace(monitor_every=1), catalog=False).center_of_mass.values
    assert centre[-1] - centre[0] == pytest.approx([1 / 12, 0.49311], rel=2e-3)  # Si(1/2)


def test_a_bare_formula_or_number_is_a_start():
    bare = PLANE.replace(density="exp(-r^2)", concentration=1)
    full = PLANE.replace(density={"expression": "exp(-r**2)"}, concentration={"expression": "1"})
    assert bare.id == full.id
    assert PLANE.replace(density=" Ball", concentration=0.0).id == PLANE.id
    assert PLANE.replace(concentration="c0", parameters={"c0": 2}).concentration.expression == "c0"


def test_greek_letters_and_names_of_functions_as_parameters():
    greek = PLANE.replace(growth="\u03bb*(1 - \u03c1/K\u2080)", parameters={"\u03bb": 2, "K0": 3})
    assert greek.id == PLANE.replace(growth="lambda*(1-rho/K0)", parameters=greek.parameters).id
    assert greek.replace(**{"\u03bb": 5, "\u03c7": 4}).diff(greek) == {
        "chi": (4, 1),
        "parameters.lambda": (5, 2),
    }
    assert greek.parameters["\u03bb"] == 2
    assert PLANE.replace(growth="erf*erf(rho)", parameters={"erf": 2}).growth == "erf*erf(rho)"


@pytest.mark.parametrize("name", ["A", "K", "level"])
def test_a_parameter_is_swept_by_its_bare_name(capsys, name):
    recipe = PLANE.replace(growth=name, parameters={name: 0})
    runs = xsipf.sweep(recipe, {name: [0, 100]}, workers=1)
    dim = "parameters.level" if name == "level" else name
    masses = runs.current_mass.isel(monitor_time=-1).sel({dim: [0, 100]})
    assert masses.values == pytest.approx([1, math.exp(0.1)])
    assert len(xsipf.open_catalog().search(**{name: 100})) == 1
    recipe.save("r.yaml")
    assert xsipf_command(capsys, "sweep", "r.yaml", f"{name}=0,100", "--workers", 1)[0] == 0
    assert xsipf_command(capsys, "run", "r.yaml", "--set", f"{name}=100")[0] == 0
    assert len(xsipf.open_catalog()) == 2


def test_a_name_that_is_both_a_field_and_a_parameter_is_warned_of():
    with pytest.warns(XsipfWarning, match="parameters.k"):
        xsipf.sweep(PLANE.replace(growth="k", parameters={"k": 1}), {"k": [2]}, catalog=False)


def test_formulas_that_yaml_splits_are_read_whole():
    Path("r.yaml").write_text(
        "mass: 1\nt_end: 1\ndim: 2\ntags: [a (b, c)]\n"
        "density: {expression: max(1 - r^2, min(0, x, 0), 0), shape: formula}\n"
        "flow: [where(t < 1, -sin(y), 0), 'max(x, 0)']\n"
    )
    recipe = Recipe.load("r.yaml")
    assert recipe.density.expression == "max(1-r**2,min(0,x,0),0)"
    assert recipe.flow == ("where(t<1,-sin(y),0)", "max(x,0)")
    assert recipe.tags == ("a (b", "c)")
    Path("r.yaml").write_text("mass: 1\nt_end: 1\ndim: 2\nflow: [where(x > 0, *y, 0), 0]\n")
    with pytest.raises(RecipeError, match="line 4"):
        Recipe.load("r.yaml")
