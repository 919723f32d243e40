"""Radial recipes drawn at random. After any change to a search's rules, report fresh numbers."""

import numpy as np

from xsipf import Recipe, radial


def _rounded(number):
    return float(f"{number:.2g}")


def drawn_recipe(number, epsilons=(0, 1e-3, 0.03, 0.3, 1, 3, 10, 100)):
    """The mass is from 0.6 to 3 times one that would just collapse with a fast chemical."""
    random, dim = np.random.default_rng([2027, number]), 2 + number % 2
    size, mu, chi = (_rounded(np.exp(random.uniform(-0.7, 0.7))) for _ in range(3))
    shapes = [
        {"shape": "ball", "radius": size},
        {"shape": "gaussian", "sigma": size / 2},
        {"shape": "mixture", "parts": [{"radius": size / 2}, {"radius": 1.2 * size}]},
        {"expression": f"max(1 - (r / {size})^2, 0)"},
    ]
    fields = {
        "density": shapes[random.integers(len(shapes))],
        "epsilon": float(epsilons[number // 2 % len(epsilons)]),
        "k": _rounded(random.uniform(0, 1.2) / size),
        "t_end": _rounded(random.uniform(0.1, 0.6) * size**2 / mu),
        "mass": _rounded(np.exp(random.uniform(-0.5, 1.1)) * (32, 48 * size)[dim - 2] * mu / chi),
    }
    if fields["epsilon"] and random.random() < 0.5:
        height, sigma = _rounded(random.uniform(1, 20) * mu / chi), _rounded(0.7 * size)
        fields["concentration"] = {"shape": "gaussian", "amplitude": height, "sigma": sigma}
    return Recipe(dim=dim, mu=mu, chi=chi, box=10 * size, **fields)


FRESH_COLLAPSES = range(24, 34)


def drawn_collapse(number):
    """Every second pair has a slow chemical, and is made heavier until it blows up in time."""
    recipe = drawn_recipe(240 + number, epsilons=(0.3, 0, 1, 0.03, 3, 1e-3))
    while recipe.epsilon >= 0.3 and not radial(recipe, catalog=False, cells=200).blew_up:
        recipe = recipe.replace(mass=_rounded(1.5 * recipe.mass))
    return recipe


FRESH_STARTS = range(50, 60)


def drawn_start(number):
    return drawn_recipe(100 + number, epsilons=(0, 1e-3, 0.01, 0.1, 0.3, 1))
