"""Cases with independent reference values. docs/validation.md says where those come from."""

import numpy as np

from xsipf import Recipe

PLANE = {"dim": 2, "epsilon": 0, "k": 0}
BENCHMARK = {
    **{"mass": "10*pi", "t_end": 2e-4, "dt": 1e-6, "dim": 2, "epsilon": 1, "k": 1, "box": 1},
    "density": {"shape": "gaussian", "sigma": 168**-0.5},
    "concentration": {"shape": "gaussian", "amplitude": 420, "sigma": 84**-0.5},
}

# With their blow-up times.
COLLAPSES = {
    "base": (Recipe(mass=80, t_end=0.1), 0.06542),
    "lighter": (Recipe(mass=60, t_end=0.2), 0.11644),
    "small": (Recipe(mass=160, t_end=0.05, epsilon=0.1, density={"radius": 0.8}), 0.029546),
    "slow": (Recipe(mass=160, t_end=0.3, epsilon=1), 0.17012),
    "disc": (Recipe(mass=32, t_end=0.5, **PLANE), 0.3447),
    "benchmark": (Recipe(**BENCHMARK), 1.533e-4),
}

_BRENNER = "(r<3)*4*(0.3+r^2)/(0.1+r^2)^2"
_CORNER = {"dim": 2, "boundary": "walls", "box": 1, "epsilon": 1, "k": 1}
_CORNER["density"] = {"expression": "exp(-100*((x-0.25)^2+(y-0.25)^2))"}

# Brenner et al.'s exact solution, and Chertock and Kurganov's bump of height 1,000 near a corner.
PUBLISHED_COLLAPSES = {
    "Brenner": (Recipe(mass=149.14, t_end=0.06, epsilon=0, k=0, density=_BRENNER), 0.05),
    "corner": (Recipe(mass=31.403, t_end=0.1, **_CORNER), 0.0741),
}
# Lyu and Lei's Gaussian on a torus, with its critical mass.
_TORUS = {"boundary": "torus", "box": 12, "epsilon": 1, "k": 1}
PUBLISHED_START = (
    Recipe(mass=80, t_end=2, density={"shape": "gaussian", "sigma": 0.45}, **_TORUS),
    80.8,
)


def _in_a_well(dim, mass, epsilon, height, t_end):
    start = {
        "density": {"shape": "gaussian", "sigma": 0.4},
        "concentration": {"shape": "gaussian", "amplitude": height, "sigma": 0.6},
    }
    return Recipe(dim=dim, mass=mass, epsilon=epsilon, k=1, t_end=t_end, **start)


SLOW_CHEMICALS = {
    "late": (_in_a_well(2, 26, 10, 100, 0.15), 0.0957),
    "never": (_in_a_well(2, 26, 100, 60, 0.1), np.nan),
    "light": (_in_a_well(3, 5, 1, 100, 0.1), 0.01741),
}


def _model(dim, boundary, box, density, mass, t_end, epsilon, k, **terms):
    start = {"density": {"expression": density}, "mass": mass, "t_end": t_end}
    return Recipe(dim=dim, boundary=boundary, box=box, epsilon=epsilon, k=k, **start, **terms)


_CELLS = ["5*sin(x)*cos(y)", "-5*cos(x)*sin(y)"]
_ABC = ["4*(sin(z)+cos(y))", "4*(sin(x)+cos(z))", "4*(sin(y)+cos(x))"]
_CROWDING = {"chi": 5, "sensitivity": "1/(1+rho**2)", "growth": "1-rho"}
_RECEPTORS = {"chi": 4, "sensitivity": "1/(1+c)", "growth": "1-0.1*rho"}
_BUMPS = "exp(-50*((x-0.2)**2+(y-0.2)**2))", "exp(-4*((x-0.5)**2+y**2+(z+0.3)**2))"

# With the mass, the mean of x and that of r^2 at t_end.
MODELS = {
    "walls 2D": (_model(2, "walls", 1, _BUMPS[0], 12, 0.05, 0.1, 1), (12, 0.2521, 0.2073)),
    "walls 3D": (_model(3, "walls", 2, _BUMPS[1], 20, 0.1, 0, 1), (20, 0.4629, 0.8553)),
    "cells": (
        _model(2, "torus", "2*pi", "exp(-2*((x-1)**2+y**2))", 24, 0.3, 0, 0, flow=_CELLS),
        (24, 1.952, 5.098),
    ),
    "ABC": (
        _model(3, "torus", "2*pi", "exp(-2*r**2)", 45, 0.2, 0.01, 0.5, flow=_ABC),
        (45, 0.8364, 3.693),
    ),
    "crowding": (
        _model(2, "walls", 4, "1+0.5*sin(pi*x/4)", 8, 2, 1, "sqrt(0.1)", **_CROWDING),
        (13.670, 0.2126, 2.663),
    ),
    "receptors": (
        _model(2, "walls", 6, "exp(-2*((x-0.5)**2+y**2))", 40, 0.3, 0, 1, **_RECEPTORS),
        (37.978, 0.5113, 0.9728),
    ),
}
QUIET = {"order": 2, "noise": "paired", "sampling": "sobol"}


def moments(ds):
    """Those that MODELS lists, from the last frame."""
    last = ds.isel(time=-1)
    x, weight = last.position.values.astype(float), last.get("weight")
    mean = np.average([x[:, 0], (x**2).sum(axis=1)], axis=1, weights=weight)
    return np.array([float(last.total_mass if weight is None else weight.sum()), *mean])


def _start(t_end, **fields):
    return Recipe(mass=50, t_end=t_end, **fields)


_TWO_BALLS = {"shape": "mixture", "parts": [{"radius": 0.5}, {"radius": 1.2}]}
_WELL = {"shape": "gaussian", "amplitude": 3, "sigma": 0.7}

# With their critical masses.
STARTS = {
    "base": (_start(1), 48.07),
    "early": (_start(0.1), 63.85),
    "Gaussian": (_start(1, density="gaussian"), 50.16),
    "screened": (_start(0.5, k=2), 75.08),
    "slow": (_start(0.5, epsilon=1), 88.79),
    "rescaled": (_start(0.3, mu=2, chi=3, density={"radius": 1.5}), 49.80),
    "2D disc": (_start(0.2, **PLANE), 36.94),
    "2D Gaussian": (_start(0.3, **PLANE, density={"shape": "gaussian", "sigma": 0.4}), 30.04),
    "2D slow": (_start(0.3, dim=2, epsilon=0.1, k=1), 45.27),
    "wide": (_start(1, chi=2, density={"radius": 1.2}), 28.88),
    "two balls": (_start(0.4, density=_TWO_BALLS), 38.78),
    "well": (_start(0.5, epsilon=0.3, concentration=_WELL), 53.23),
    "equilibrium": (_start(0.5, epsilon=0.5, concentration="equilibrium"), 49.25),
    "2D annulus": (_start(0.6, **PLANE, density="torus"), 34.39),
    "2D viscous": (_start(0.5, dim=2, mu=0.5, k=0.5), 18.63),
}
