"""Systems on particles: the cost of a step, of the reference cases, and of haptotaxis."""

from functools import cache, partial

import numpy as np
import pytest

import xsipf
from tests.benchmarks import measure
from tests.benchmarks.measure import say
from tests.support.systems import COLLAPSING_SYSTEMS, HAPTOTAXIS, IN_OPEN_SPACE, on_particles
from xsipf import Recipe

pytestmark = pytest.mark.benchmark


def test_a_step_of_two_species():
    numerics = {"t_end": 1, "particles": 10**6, "boundary": "walls", "method": "mesh"}
    cells = {"start": {"shape": "ball"}, "mass": 20, "taxis": {"v": 1, "w": -0.5}}
    chemicals = {name: {"epsilon": 0.1, "decay": 1, "source": own} for name, own in ("va", "wb")}
    one = Recipe(mass=40, epsilon=0.1, k=1, **numerics)
    two = Recipe(species={"a": cells, "b": cells}, chemicals=chemicals, **numerics)
    for name, changes in ("plain", {}), ("paired", {"order": 2, "noise": "paired"}):
        steps = [measure.simulator(own.replace(**changes)) for own in (one, two)]
        single, double = measure.in_turns(steps, 9)
        say(f"{name}: one species {single / 5 / measure.yardstick():.2f} yardsticks;")
        print(f"two, with two chemicals, {double / single:.2f} times that", end="")
    assert double > single


@pytest.mark.parametrize("name", COLLAPSING_SYSTEMS)
def test_a_collapse(name):
    recipe, when, _ = COLLAPSING_SYSTEMS[name]
    found, cost = measure.cost_of(xsipf.blowup, recipe)
    say(f"{name}: {found}; {cost}")
    assert found.interval[0] < when < found.interval[1]


# By the cells' diffusion: the side of a box that holds them, and the quickest settings found.
SIDES = {1e-3: 1.0, 1e-4: 0.8}
PARTICLES = {1e-3: (4096, 16, 12), 1e-4: (4096, 16, 12)}  # with the modes and the steps
CELLS = {1e-3: 24, 1e-4: 88}
THEIRS = {1e-3: (28, "runge-kutta", 1.3), 1e-4: (34, "runge-kutta", 1.3)}


def tumour(diffusion):
    recipe = HAPTOTAXIS.replace(box=SIDES[diffusion], save_every=4, monitor_every=4)
    return recipe.replace(**{"species.n.diffusion": diffusion})


@cache
def reference(diffusion):
    return IN_OPEN_SPACE["haptotaxis"][1](xsipf.radial(tumour(diffusion), catalog=False))


def error_of(diffusion, moment, matrix):
    found = moment, (1 - matrix).mean(dtype=float) * SIDES[diffusion] ** 3
    return np.abs(np.divide(found, reference(diffusion)) - 1).max()


def of_cells(diffusion, cells, matrix):
    squares = ((np.arange(len(cells)) + 0.5) / len(cells) - 0.5) ** 2 * SIDES[diffusion] ** 2
    return error_of(diffusion, 3 * cells.sum((1, 2)) @ squares / cells.sum(), matrix)


def with_particles(diffusion, particles, modes, steps, seed=0):
    numerics = {
        "particles": particles,
        "modes": modes,
        "dt": 4 / steps,
        "save_cells": 4,
        "seed": seed,
    }
    ds = xsipf.run(on_particles(tumour(diffusion), **numerics), catalog=False, backend="cpu")
    return error_of(diffusion, ds.second_moment.values[-1, 0], ds.f.values[-1])


def on_our_grid(diffusion, cells):
    recipe = tumour(diffusion).replace(boundary="walls", cells=cells, tolerance=0.02)
    ds = xsipf.run(recipe, catalog=False, backend="cpu")
    return of_cells(diffusion, ds.n.values[-1], ds.f.values[-1])


def in_py_pde(diffusion, *setting):
    from tests.benchmarks.py_pde_systems import solved

    return of_cells(diffusion, *solved(diffusion, *setting)[:2])


@pytest.mark.filterwarnings("ignore::xsipf.XsipfWarning")
@pytest.mark.parametrize("diffusion", SIDES)
def test_haptotaxis_to_one_percent(diffusion):
    """In the mean square radius and in the matrix that is lost. All four seeds must meet it."""
    pytest.importorskip("pde")
    solvers = {
        "particles": partial(with_particles, diffusion, *PARTICLES[diffusion]),
        "grid": partial(on_our_grid, diffusion, CELLS[diffusion]),
        "py-pde, compiled": partial(in_py_pde, diffusion, *THEIRS[diffusion], True),
        "py-pde, NumPy": partial(in_py_pde, diffusion, *THEIRS[diffusion], False),
    }
    errors = [solve() for solve in solvers.values()]
    errors[0] = max(solvers["particles"](seed=seed) for seed in range(4))
    times = measure.in_turns(list(solvers.values()), 3)
    for name, error, time in zip(solvers, errors, times, strict=True):
        say(f"diffusion {diffusion}, {name}: {time:.3g} s, error {error:.2%}")
    assert max(errors) < 0.01
