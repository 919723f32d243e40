"""Particle clouds that stress the kernels, and small helpers."""

import numpy as np

from xsipf import Recipe
from xsipf.solver import dispatch, setup
from xsipf.solver.nested.problem import nested_problem_of


def cloud(shape, count, dim=3, seed=0):
    """A row for each particle. The values are exact in single precision."""
    random = np.random.default_rng(seed)
    x = random.normal(size=(count, dim))
    x *= (random.random(count) ** (1 / dim) / np.linalg.norm(x, axis=1))[:, None]
    if shape == "collapsed":
        speck = count * 7 // 10
        x[:speck] *= 0.04 * random.random((speck, 1))
        x += 0.3
    elif shape == "clusters":
        x = 0.3 * x + random.uniform(-2, 2, (5, dim))[random.integers(0, 5, count)]
    elif shape == "ring":
        angle = random.uniform(0, 2 * np.pi, count)
        x *= 0.05
        x[:, :2] += np.column_stack([np.cos(angle), np.sin(angle)])
    elif shape == "coincident":
        x = x[random.integers(0, min(count, 20), count)]
    elif shape == "wall":
        x = np.clip(6 * x, -4, 4)
    else:
        assert shape == "ball"
    return x.astype(np.float32).astype(float)


def relative_error(found, wanted):
    return np.linalg.norm(found - wanted) / np.linalg.norm(wanted)


def kernels_for(recipe, backend="cpu", threads=None):
    """The kernels, and a function that puts a cloud where they need it."""
    problem = setup.problem_of(recipe, backend)
    kernels = dispatch.make_kernels(problem, backend, threads)
    return kernels, lambda x: kernels.to_device(np.ascontiguousarray(x.T, problem.real))


def pair_sum(recipe, x, backend="cpu", step=1):
    kernels, place = kernels_for(recipe, backend)
    return kernels.to_host(kernels.pair_sum(place(x), step)).T


def grid_kernels(backend, **fields):
    """Those of the nested scheme."""
    problem = nested_problem_of(Recipe(mass=1, t_end=1, boundary="walls", **fields))
    return dispatch.make_grid_kernels(problem, backend)
