"""The tables of docs/validation.md, with what each row costs. A miss is printed, not raised."""

import math
import statistics
import warnings

import numpy as np
import pytest

import xsipf
from tests.benchmarks import measure
from tests.benchmarks.measure import say
from tests.support.cases import (
    COLLAPSES,
    PUBLISHED_COLLAPSES,
    PUBLISHED_START,
    QUIET,
    SLOW_CHEMICALS,
    STARTS,
)
from tests.support.drawn import (
    FRESH_COLLAPSES,
    FRESH_STARTS,
    drawn_collapse,
    drawn_recipe,
    drawn_start,
)
from tests.support.drawn_systems import (
    FRESH_COLLAPSING_SYSTEMS,
    FRESH_SWARMS,
    FRESH_SYSTEMS,
    drawn_collapsing_system,
    drawn_swarms,
    drawn_system,
)
from xsipf.recipe.quadrature import regridded

pytestmark = [pytest.mark.benchmark, pytest.mark.validation]
PATIENCE = 240  # seconds


def report(name, wanted, study):
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always")
        found, cost = measure.cost_of(study)
    low, high = found.interval
    is_right = low < wanted < high or (math.isnan(wanted) and math.isnan(low) and found.decided)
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
    report(name, wanted, lambda: xsipf.blowup(recipe, 0.05 if name == "late" else 0.03))


@pytest.mark.parametrize("name", PUBLISHED_COLLAPSES)
def test_published_collapse(name):
    recipe, wanted = PUBLISHED_COLLAPSES[name]
    report(name, wanted, lambda: xsipf.blowup(recipe))


def test_published_start():
    report("torus", PUBLISHED_START[1], lambda: xsipf.critical_mass(PUBLISHED_START[0]))


@pytest.mark.parametrize("number", range(20))
def test_drawn_verdict(number):
    report_drawn(number, drawn_recipe(number))


@pytest.mark.parametrize("number", FRESH_COLLAPSES)
def test_drawn_collapse(number):
    report_drawn(number, drawn_collapse(number))


def report_drawn(number, recipe):
    pde = xsipf.radial(recipe.replace(zoom=1e7), cells=1200)
    name = f"{number} ({recipe.dim}D, eps {recipe.epsilon:g}, c0 {recipe.concentration.shape}"
    name += f", peak {pde.highest_peak:.3g})"
    report(name, float(pde.sipf.blowup_time()), lambda: xsipf.blowup(recipe, rtol=0.05))


@pytest.mark.parametrize("name", STARTS)
def test_other_start(name):
    recipe, wanted = STARTS[name]
    report(name, wanted, lambda: xsipf.critical_mass(recipe, time_limit=PATIENCE))


@pytest.mark.parametrize("number", FRESH_STARTS)
def test_drawn_start(number):
    recipe = drawn_start(number)
    name = f"{number} ({recipe.dim}D, eps {recipe.epsilon:g}, c0 {recipe.concentration.shape})"
    wanted = xsipf.critical_mass(recipe, solver="radial").estimate
    report(name, wanted, lambda: xsipf.critical_mass(recipe, time_limit=PATIENCE))


@pytest.mark.parametrize(("mass", "t_end"), [(80, 0.05), (47, 0.2)])
def test_paired_noise(mass, t_end):
    recipe = xsipf.Recipe(mass=mass, t_end=t_end, dt=t_end / 50, particles=8192, method="mesh")
    scatter = {}
    for noise in "independent", "paired":
        own = recipe.replace(**QUIET | {"noise": noise}, monitor_every=1, save_every=1)
        runs = [xsipf.run(own.replace(seed=seed), catalog=False) for seed in range(20)]
        found = [float(ds.second_moment[-1]) for ds in runs]
        scatter[noise] = statistics.stdev(found) / statistics.mean(found)
    say(f"mass {mass}: " + ", ".join(f"{noise} {own:.2%}" for noise, own in scatter.items()))
    assert scatter["paired"] < scatter["independent"]


@pytest.mark.parametrize("number", FRESH_SYSTEMS)
def test_drawn_system(number):
    """The truth is extrapolated from two finer runs, with far shorter steps."""
    recipe = drawn_system(number)
    rtol = {1: [1e-2, 1e-3, 1e-4], 2: [1e-2, 3e-3]}[recipe.dim]
    rtol = rtol[number // 2 % len(rtol)]
    ds, cost = measure.cost_of(
        xsipf.solve, recipe.replace(save_every=recipe.t_end / 5), rtol, catalog=False
    )
    solved, worst = ds.sipf.recipe, 0
    cells = round(ds.cells * {1: 2, 2: 1.25}[recipe.dim])
    tolerance = solved.tolerance / 2 * (ds.cells / cells) ** 2
    finer = [
        xsipf.run(solved.replace(cells=n * cells, tolerance=tolerance / n**2), catalog=False)
        for n in (1, 2)
    ]
    for name in [*recipe.species, *(k for k, own in recipe.chemicals.items() if not own.given)]:
        shape, axes = ds[name].shape, tuple(range(1, recipe.dim + 1))
        fine, finest = (regridded(own[name].values, shape, is_smooth=True) for own in finer)
        true = finest + (finest - fine) / 3
        squares = ((ds[name].values - true) ** 2).sum(axes) / (true**2).sum(axes)
        worst = np.maximum(worst, np.sqrt(squares))
    least = (ds.error.values[1:] / worst[1:]).min()
    say(f"{number}: {recipe.dim}D, rtol {rtol}, {ds.cells} cells, {cost}; error")
    print(f"{ds.error.values.max():.2g}, true {worst.max():.2g}, least ratio {least:.2f};", end=" ")
    print("right" if least >= 1 / 3 and worst.max() <= rtol else "MISSED", ds.warnings, end="")
    assert np.isfinite(worst).all()


@pytest.mark.filterwarnings("ignore::xsipf.XsipfWarning")
@pytest.mark.parametrize("number", FRESH_COLLAPSING_SYSTEMS)
def test_drawn_collapsing_system(number):
    recipe = drawn_collapsing_system(number)
    pde = xsipf.radial(recipe.replace(zoom=1e7), cells=1200, catalog=False)
    leader = pde.rho_max.max("monitor_time").idxmax("species").item()
    name = f"{number} ({recipe.dim}D, {[*recipe.species, *recipe.chemicals]}, {leader} leads)"
    report(
        name,
        float(pde.sipf.blowup_time()),
        lambda: xsipf.blowup(recipe, rtol=0.03, time_limit=PATIENCE),
    )


@pytest.mark.filterwarnings("ignore::xsipf.XsipfWarning")
@pytest.mark.parametrize("number", FRESH_SWARMS)
def test_drawn_swarms(number):
    recipe, rtol = drawn_swarms(number), [0.01, 0.02][number % 2]
    recipe = recipe.replace(save_every=recipe.t_end / 5)
    ds, cost = measure.cost_of(xsipf.solve, recipe.replace(method="mesh"), rtol, catalog=False)
    true, worst = xsipf.solve(recipe, rtol / 10, catalog=False), 0
    for name in [*recipe.species, *(k for k, own in recipe.chemicals.items() if not own.given)]:
        shape = np.minimum(ds[name].shape, true[name].shape).tolist()
        found, wanted = (
            regridded(own[name].values.astype(float), shape, is_smooth=True) for own in (ds, true)
        )
        worst = np.maximum(
            worst, np.sqrt(((found - wanted) ** 2).sum((1, 2)) / (wanted**2).sum((1, 2)))
        )
    least, solved = (ds.error.values[1:] / worst[1:]).min(), ds.sipf.recipe
    say(f"{number}: rtol {rtol}, {solved.particles} particles, {solved.modes} modes, {cost}; error")
    print(f"{ds.error.values.max():.2g}, true {worst.max():.2g}, least ratio {least:.2f};", end=" ")
    print("right" if least >= 1 / 3 and worst.max() <= rtol else "MISSED", ds.warnings, end="")
    assert np.isfinite(worst).all()
