"""The time to 1% on two reference cases with walls, beside py-pde."""

import itertools
import math
from functools import cache

import numpy as np
import pytest
from scipy import fft

import xsipf
from tests.benchmarks import measure
from tests.benchmarks.measure import say
from tests.support.cases import MODELS, QUIET, moments

pytestmark = pytest.mark.benchmark
NO_FLUX = {"derivative": 0}
STARTS = {
    "walls 2D": lambda x, y: np.exp(-50 * ((x - 0.2) ** 2 + (y - 0.2) ** 2)),
    "walls 3D": lambda x, y, z: np.exp(-4 * ((x - 0.5) ** 2 + y**2 + (z + 0.3) ** 2)),
}


def by_particles(name, particles, steps, modes, seed=0):
    recipe = MODELS[name][0]
    numerics = {"particles": particles, "dt": recipe.t_end / steps, "modes": modes, "seed": seed}
    sparse = recipe.replace(**QUIET, **numerics, save_every=1, monitor_every=1)
    return moments(xsipf.run(sparse, catalog=False, backend="cpu"))


@cache
def operators(name, cells):
    """Compiled once, outside the timing, as xsipf's kernels are."""
    pde, recipe = pytest.importorskip("pde"), MODELS[name][0]
    grid = pde.CartesianGrid([(-recipe.box / 2, recipe.box / 2)] * recipe.dim, cells)
    sides = {"laplace": NO_FLUX, "gradient": NO_FLUX, "divergence": {"value": 0}}
    return grid, *(grid.make_operator(*entry, backend="numba") for entry in sides.items())


def by_py_pde(name, cells):
    """Explicit steps near their limit. A cosine transform takes c's stiff step implicitly."""
    recipe, (grid, laplace, gradient, divergence) = MODELS[name][0], operators(name, cells)
    h, places = recipe.box / cells, np.moveaxis(grid.cell_coords, -1, 0)
    steps = math.ceil(recipe.t_end / (0.9 * h**2 / (2 * recipe.dim)))
    dt = recipe.t_end / steps
    line = (2 / h * np.sin(np.pi * np.arange(cells) / (2 * cells))) ** 2
    symbol = sum(np.ix_(*[line] * recipe.dim)) + recipe.k**2 + recipe.epsilon / dt
    rho, c = STARTS[name](*places), 0.0
    rho *= recipe.mass / grid.integrate(rho)
    for _ in range(steps):
        c = fft.idctn(fft.dctn(rho + recipe.epsilon / dt * c) / symbol)
        rho += dt * (laplace(rho) - divergence(rho * gradient(c)))
    means = [np.average(f, weights=rho) for f in (places[0], (places**2).sum(axis=0))]
    return np.array([grid.integrate(rho), *means])


@pytest.mark.parametrize("name", STARTS)
def test_time_to_one_percent(name):
    def error(found):
        return np.abs(found / MODELS[name][1] - 1).max()

    # A setting counts only if the next finer one, or each of five seeds, is within 1% too.
    sizes = {"walls 2D": [16, 24, 32, 48], "walls 3D": [8, 12, 16, 24]}[name]
    cells = next(
        n
        for n, finer in itertools.pairwise(sizes)
        if all(error(by_py_pde(name, own)) < 0.01 for own in (n, finer))
    )
    ladder = [(2**10, 10, 8), (2**11, 15, 8), (2**12, 20, 12), (2**13, 30, 12), (2**15, 60, 16)]
    setting = next(
        own
        for own in ladder
        if all(error(by_particles(name, *own, seed)) < 0.01 for seed in range(5))
    )
    solvers = [lambda: by_particles(name, *setting), lambda: by_py_pde(name, cells)]
    ours, theirs = measure.in_turns(solvers, 5)
    say(f"{name}: xsipf {ours:.3g} s with (particles, steps, modes) = {setting};")
    say(f"  py-pde {theirs:.3g} s with {cells} cells an axis")
