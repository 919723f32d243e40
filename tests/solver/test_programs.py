"""Programs give what NumPy gives, as CPU kernels, array by array, and as CUDA source."""

import itertools

import numpy as np
import pytest
import xarray as xr

import xsipf
from tests.support.clouds import grid_kernels
from xsipf import Recipe
from xsipf.recipe.formula import parse
from xsipf.recipe.functions import ARRAY_FUNCTIONS, SPECIAL_FUNCTIONS, implementation
from xsipf.solver.backends.cpu import elementary, programs
from xsipf.solver.nested import drift
from xsipf.solver.program import FUNCTIONS, record
from xsipf.solver.variables import InKernel

COUNTS = dict.fromkeys(sorted(FUNCTIONS), 2) | ARRAY_FUNCTIONS | SPECIAL_FUNCTIONS
COUNTS["negative"] = 1
SPECIAL = [0, 1, -1, 2, -3, 0.5, -0.5, 1e-20, -1e-20, 30, -30, 88.5, 200, -200, np.inf, np.nan]


def every_function(p):
    given, out = p.rows("given", 3), p.rows("out", len(COUNTS))
    out[:] = [getattr(p, name)(*given[:count]) for name, count in COUNTS.items()]


def check_functions(backend, precision, repays=True):
    kernels = grid_kernels(backend, precision=precision)
    real = np.dtype(np.float32 if precision == "single" else np.float64)
    drawn = np.random.default_rng(0).normal(size=(3, 501)) * np.geomspace(1e-3, 8, 501)
    pairs = np.array([(a, b, 7) for a, b in itertools.product(SPECIAL, repeat=2)]).T
    given = np.hstack([drawn, pairs]).astype(real)
    out = kernels.xp.empty((len(COUNTS), given.shape[1]), dtype=real)
    kernel = kernels.compile(record(every_function, real), repays)
    kernel(given.shape[1], given=kernels.to_device(given), out=out)
    for (name, count), found in zip(COUNTS.items(), kernels.to_host(out), strict=True):
        with np.errstate(all="ignore"):
            wanted = implementation(np, name)(*given[:count].astype(float)).astype(real)
            # Our power and SciPy's erfc are exponentials of a product, and have its rounding.
            size = np.abs(np.nan_to_num(np.log(np.abs(wanted)), posinf=0, neginf=0))
        roundings = 8 + 2 * size * (name in ("power", "erfc"))
        is_close = np.isclose(found, wanted, roundings * np.finfo(real).eps, 1e-37, equal_nan=True)
        assert is_close.all(), (name, given[:count, ~is_close], found[~is_close])


@pytest.mark.parametrize("precision", ["single", "double"])
def test_every_function(backend, precision):
    check_functions(backend, precision)


def test_every_function_array_by_array():
    check_functions("cpu", "single", repays=False)


@pytest.mark.parametrize(
    ("old", "new"), [("a < b || a != a", "a < b"), ("? rest + y : rest", "? rest : rest")]
)
def test_a_planted_error_in_a_function_is_caught(machine, old, new):
    machine.edit_source = lambda code: code.replace(old, new)
    with pytest.raises(AssertionError):
        check_functions("cuda", "single")


def test_the_cpu_knows_every_function():
    assert elementary.FUNCTIONS.keys() == FUNCTIONS


def swap_and_sum(p):
    rows = p.rows("rows", 2)
    first, second = rows[:]
    rows[:] = second, first * p.number("factor")
    p.total("sums", [first + 1, second])
    p.largest("largest", -1 - first)


@pytest.mark.parametrize("repays", [True, False])
@pytest.mark.parametrize("count", [1, 15, 16, 17, 1000, 300_001])
def test_any_number_of_columns(backend, count, repays):
    kernels, given = grid_kernels(backend), np.arange(2 * count + 32, dtype=np.float32)
    room = kernels.to_device(given.copy())
    kernel = kernels.compile(record(swap_and_sum, given.dtype), repays)
    sums = kernel(count, rows=room[16:-16], factor=2)()
    first, second = given[16:-16].reshape(2, count).astype(float)
    wanted = np.concatenate([given[:16], second, 2 * first, given[-16:]])
    np.testing.assert_array_equal(kernels.to_host(room), wanted)
    assert (*sums["sums"], sums["largest"]) == (first.sum() + count, second.sum(), -17)


def test_an_array_that_is_too_short_is_refused(backend):
    kernels = grid_kernels(backend)
    kernel = kernels.compile(record(swap_and_sum, np.dtype(np.float32)))
    with pytest.raises(AssertionError, match="rows"):
        kernel(10, rows=kernels.xp.zeros(19, dtype=np.float32), factor=2)


def test_a_program_cannot_branch():
    with pytest.raises(TypeError, match="use where"):
        record(lambda p: p.number("a") > 0 or p.number("b"), np.dtype(float))


@pytest.mark.parametrize(
    "text",
    [
        "where(t > 1, log(x), 2) + where(x > 0, sqrt(x), 0)*exp(-t)",
        "(r < 1 & y >= -0.5 | ~(x < 1))*x^3 - abs(y)^(1 + t) + 2^x",
        "heaviside(x) - sech(y)*clip(x, -t, 1) + x % 0.7",
        "sin(t)",
    ],
)
def test_a_formula_in_a_kernel(backend, text):
    formula, kernels, made = parse(text).bound("xyrt", None), grid_kernels(backend), []

    def write(p):
        made.append(InKernel(p))
        variables = dict(zip("xy", p.rows("place", 2)[:], strict=True))
        p.rows("out")[0] = made[0].value("it", formula, variables)

    kernel = kernels.compile(record(write, np.dtype(np.float32)))
    x, y = place = np.random.default_rng(1).normal(size=(2, 100)).astype(np.float32)
    out = kernels.xp.empty(100, dtype=np.float32)
    for t in 0.5, 2.0:
        kernel(100, place=kernels.to_device(place), out=out, **made[0].arguments(t))
        wanted = formula.evaluate(np, {"x": x.astype(float), "y": y.astype(float), "t": t})
        np.testing.assert_allclose(kernels.to_host(out), wanted, rtol=1e-5, atol=1e-5)


MODEL = Recipe(
    mass=9,
    t_end=0.03,
    dt=0.01,
    dim=2,
    box=3,
    modes=8,
    order=2,
    particles=500,
    precision="double",
    boundary="walls",
    flow=["A*sin(y + t)", "A"],
    sensitivity="1/(A + c^2)",
    growth="A - rho",
    parameters={"A": 2},
)


def test_compiled_formulas_give_the_run_that_arrays_give_and_a_sweep_compiles_once(monkeypatch):
    recipes = [MODEL.replace(**{"parameters.A": a}) for a in (2, 1, 3.5)]
    wanted = [xsipf.run(recipe, catalog=False, backend="cpu") for recipe in recipes]
    monkeypatch.setattr(drift, "_REPAYING_PARTICLES", 0)
    known = set(programs._programs)
    for recipe, by_arrays in zip(recipes, wanted, strict=True):
        found = xsipf.run(recipe, catalog=False, backend="cpu")
        xr.testing.assert_allclose(found, by_arrays, rtol=1e-6, atol=1e-9)
    assert len(programs._programs.keys() - known) == 1


def test_a_long_run_compiles_its_formulas_at_a_step_that_its_end_does_not_move(monkeypatch):
    recipe = MODEL.replace(growth="A - rho^3", t_end=8 * MODEL.dt, save_every=MODEL.dt)
    by_arrays, known = xsipf.run(recipe, catalog=False, backend="cpu"), set(programs._programs)
    monkeypatch.setattr(drift, "_REPAYING_STEPS", 4 * recipe.particles)
    short = xsipf.run(recipe.replace(t_end=3 * recipe.dt), catalog=False, backend="cpu")
    assert programs._programs.keys() == known
    found = xsipf.run(recipe, catalog=False, backend="cpu")
    assert len(programs._programs.keys() - known) == 1
    xr.testing.assert_allclose(found, by_arrays, rtol=1e-6, atol=1e-9)
    np.testing.assert_array_equal(found.position[:4], short.position)
