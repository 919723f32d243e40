"""The tables of docs/validation.md, with what each row costs. A miss is printed, not raised."""

import math
import warnings

import pytest

import xsipf
from tests.benchmarks import measure
from tests.benchmarks.measure import say
from tests.support.cases import COLLAPSES, SLOW_CHEMICALS, STARTS
from tests.support.drawn import drawn_recipe, drawn_start

pytestmark = [pytest.mark.benchmark, pytest.mark.validation]


def report(name, wanted, study):
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always")
        found, cost = measure.cost_of(study)
    low, high = found.interval
    is_right = low < wanted < high or (math.isnan(wanted) and math.isnan(low))
    say(f"{name}: PDE {wanted:.5g}; {found}; {'right' if is_right else 'MISSED'};")
    print(cost, *(doubt.message for doubt in doubts))
    assert len(found.runs)


@pytest.mark.parametrize("name", COLLAPSES)
def test_reference_collapse(name):
    recipe, wanted = COLLAPSES[name]
    report(name, wanted, lambda: xsipf.blowup(recipe, rtol=0.005))


@pytest.mark.parametrize("name", SLOW_CHEMICALS)
def test_slow_chemical(name):
    recipe, wanted = SLOW_CHEMICALS[name]
    report(name, wanted, lambda: xsipf.blowup(recipe, rtol=0.03))


@pytest.mark.parametrize("number", range(20))
def test_drawn_collapse(number):
    recipe = drawn_recipe(number)
    pde = xsipf.radial(recipe.replace(zoom=1e7), cells=1200)
    name = f"{number} ({recipe.dim}D, eps {recipe.epsilon:g}, c0 {recipe.concentration.shape}"
    name += f", peak {pde.highest_peak:.3g})"
    report(name, float(pde.sipf.blowup_time()), lambda: xsipf.blowup(recipe, rtol=0.03))


@pytest.mark.parametrize("name", STARTS)
def test_other_start(name):
    recipe, wanted = STARTS[name]
    report(name, wanted, lambda: xsipf.critical_mass(recipe))


@pytest.mark.parametrize("number", range(10))
def test_drawn_start(number):
    recipe = drawn_start(number)
    name = f"{number} ({recipe.dim}D, eps {recipe.epsilon:g}, c0 {recipe.concentration.shape})"
    wanted = xsipf.critical_mass(recipe, solver="radial").estimate
    report(name, wanted, lambda: xsipf.critical_mass(recipe))
