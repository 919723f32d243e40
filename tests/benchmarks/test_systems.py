"""Systems on cells: beside py-pde, the shipped set-ups, and the cost of more cells."""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import xsipf
from tests.benchmarks import measure
from tests.benchmarks.measure import say
from tests.support.systems import HAPTOTAXIS, IN_BOXES, IN_OPEN_SPACE, PREDATOR, minimal
from xsipf import Recipe
from xsipf.recipe.space import space_of
from xsipf.solver.footprint import working_bytes

pytestmark = pytest.mark.benchmark
_OCTANT = HAPTOTAXIS.replace(box=dict.fromkeys("xyz", (0, 0.6)))
CASES = {1: minimal(), 2: PREDATOR, 3: _OCTANT}
CASES = {dim: own.replace(save_every=10, monitor_every=10) for dim, own in CASES.items()}
WANTED = {1: IN_BOXES["minimal"][2], 2: IN_BOXES["predator"][2], 3: IN_OPEN_SPACE["haptotaxis"][2]}
# The quickest settings that we found. The cells alone give 0.1%, so no error of the steps is needed
# to cancel theirs. Ours are the cells and the tolerance.
OURS = {1: (208, 0.01), 2: (196, 0.01), 3: (53, 0.01)}
THEIRS = {1: (400, "BDF", 1e-3), 2: (160, "euler", 0.95), 3: (53, "runge-kutta", 1.3)}


def error_of(dim, fields):
    """The worst of the case's reference values."""
    u, space = fields[0], space_of(CASES[dim])
    places, volume = np.ix_(*space.centres(u.shape)), space.volume
    mean_x, mean_r2 = ((u * own).sum() / u.sum() for own in (places[0], sum(p**2 for p in places)))
    found = {
        1: [mean_x, (u**2).mean()],
        2: [u.mean() * volume, fields[1].mean() * volume, mean_x],
        3: [mean_r2, 8 * (1 - fields[1]).mean() * volume],
    }
    return np.abs(np.divide(found[dim], WANTED[dim]) - 1).max()


def ours(dim, cells, tolerance):
    recipe = CASES[dim].replace(cells=cells, tolerance=tolerance)
    ds = xsipf.run(recipe, catalog=False, backend="cpu")
    return [ds[name].values[-1] for name in [*recipe.species, *recipe.chemicals]]


def new_process(code):
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # a user's modules are compiled once
    return partial(subprocess.check_call, [sys.executable, "-c", code], env=environment)


@pytest.mark.parametrize("dim", CASES)
def test_time_to_a_tenth_of_a_percent(dim):
    pytest.importorskip("pde")
    from tests.benchmarks.py_pde_systems import solved

    cells, tolerance = OURS[dim]
    fields = CASES[dim].replace(cells=cells, tolerance=tolerance).model_dump(mode="json")
    warm = {"xsipf": partial(ours, dim, cells, tolerance)}
    codes = [f"import xsipf; xsipf.run({fields!r}, catalog=False, backend='cpu')"]
    for name, is_compiled in ("py-pde, compiled", True), ("py-pde, not compiled", False):
        setting = dim, *THEIRS[dim], is_compiled
        warm[name] = partial(solved, *setting)
        codes.append(f"from tests.benchmarks.py_pde_systems import solved; solved{setting}")
    for solve in warm.values():
        assert error_of(dim, solve()) < 1e-3
    hot = measure.in_turns(list(warm.values()), 3)
    cold = measure.in_turns(list(map(new_process, codes)), 1)
    for name, own, new in zip(warm, hot, cold, strict=True):
        say(f"{dim}D {name}: warm {own:.3g} s ({own / hot[0]:.1f} times), new process")
        print(f"{new:.3g} s ({new / cold[0]:.1f} times)", end="")


@pytest.mark.parametrize(
    "name", ["labyrinth", "hexagons", "soil", "cylinder", "angiogenesis", "pulse"]
)
def test_a_set_up(name):
    xsipf.run(Recipe.load(name).replace(t_end=1e-3), catalog=False)
    ds, cost = measure.cost_of(xsipf.run, name)
    say(f"{name}: {cost}, {ds.steps} steps")
    assert ds.stop_reason == "t_end" and not ds.warnings


@pytest.mark.parametrize(("dim", "cells"), [(1, 20_000), (2, 200), (3, 64)])
def test_ten_times_the_cells(dim, cells):
    """Explicit steps need evaluations in proportion to the cells along an axis."""
    recipes = [CASES[dim].replace(cells=round(cells * own ** (1 / dim))) for own in (1, 10)]
    runs = [xsipf.run(own, catalog=False) for own in recipes]
    times = measure.in_turns([partial(xsipf.run, own, catalog=False) for own in recipes], 2)
    tiny = measure.peak_bytes(**CASES[dim].replace(cells=8).model_dump(mode="json"))
    for recipe, ds, time in zip(recipes, runs, times, strict=True):
        added, size = measure.peak_bytes(**recipe.model_dump(mode="json")) - tiny, recipe.cells**dim
        say(f"{dim}D, {size:,} cells: {time:.3g} s, {ds.evaluations} evaluations of")
        print(f"{time / size / ds.evaluations * 1e9:.0f} ns a cell; {added / 1e6:.0f} MB", end="")
        print(f", foreseen {working_bytes(recipe, 'cpu') / 1e6:.0f} MB", end="")
    assert added < working_bytes(recipe, "cpu")
