"""Systems with independent reference values. docs/validation.md says where those come from."""

import numpy as np

from xsipf import Recipe

LINE = {"box": {"x": [0, 1]}}


def minimal(**changes):
    """Hillen and Painter's minimal model."""
    species = {"u": {"start": 1, "diffusion": 0.1, "taxis": {"v": 5}}}
    chemicals = {"v": {"start": "1 + 0.1*exp(-10*x^2)", "decay": 1, "source": "u"}}
    return Recipe(t_end=10, species=species, chemicals=chemicals, **LINE).replace(**changes)


_FIXED_ENDS = Recipe(
    t_end=0.5,
    species={
        "u": {
            "start": 0,
            "diffusion": 1e-3,
            "taxis": {"v": 0.75},
            "growth": "100*(1-u)*max(0, v-0.2) - 4",
            "fixed": {"x_low": 0, "x_high": 1},
        }
    },
    chemicals={
        "v": {
            "start": "cos(pi*x/2)",
            "decay": 1,
            "source": "-10*u*v/(1+v)",
            "fixed": {"x_low": 1, "x_high": 0},
        }
    },
    **LINE,
)
PREDATOR = Recipe(
    t_end=1,
    box={"x": [-1, 1], "y": [-1, 1]},
    species={
        "u": {
            "start": "4*exp(-30*((x+0.6)^2+(y-0.6)^2))",
            "diffusion": 0.1,
            "taxis": {"v": 1},
            "growth": "2*v - 0.8",
        }
    },
    chemicals={
        "v": {
            "start": "2*exp(-9*((x+0.4)^2+(y+0.5)^2)) + 2*exp(-9*((x-0.5)^2+(y-0.4)^2))",
            "diffusion": 0.01,
            "source": "(0.8-2*u)*v",
        }
    },
)


def integral(ds, values):
    """Over the cells or the shells of the last frame."""
    volumes = ds["shell_volume"] if "r" in ds.dims else ds["cell_volume"]
    return float((values.isel(time=-1) * volumes).sum())


def _mean_x(ds):
    return float(ds.center_of_mass.sel(axis="x")[-1, 0])


def _mean_r2(ds):
    return float(ds.second_moment[-1, 0])


# Each with what to measure, and the values wanted.
IN_BOXES = {
    "minimal": (minimal(), lambda ds: [_mean_x(ds), integral(ds, ds.u**2)], [0.03046, 15.266]),
    "fixed ends": (
        _FIXED_ENDS,
        lambda ds: [integral(ds, ds.u), integral(ds, ds.v), _mean_x(ds)],
        [0.15387, 0.45459, 0.85262],
    ),
    "predator": (
        PREDATOR,
        lambda ds: [integral(ds, ds.u), integral(ds, ds.v), _mean_x(ds)],
        [0.62285, 2.4024, -0.0590],
    ),
}

_CROWDING = Recipe(
    t_end=1,
    dim=2,
    species={"u": {"start": "10*exp(-r^2)", "diffusion": "0.2 + 0.1*u", "taxis": {"v": 1}}},
    chemicals={"v": {"decay": 1, "source": "u"}},
)
CONSUMPTION = Recipe(
    t_end=1,
    species={"u": {"start": "20*exp(-8*r^2)", "diffusion": 0.1, "taxis": {"c": 0.5}}},
    chemicals={"c": {"start": 1, "diffusion": 0, "source": "-u*c"}},
)
HAPTOTAXIS = Recipe(
    t_end=4,
    box=1.4,
    species={"n": {"start": "exp(-400*r^2)", "diffusion": 1e-3, "taxis": {"f": 5e-3}}},
    chemicals={
        "f": {"start": "1 - exp(-400*r^2)/2", "diffusion": 0, "source": "-10*m*f"},
        "m": {"start": "exp(-400*r^2)/2", "diffusion": 1e-3, "source": "0.1*n"},
    },
)
IN_OPEN_SPACE = {
    "crowding": (_CROWDING, lambda ds: [_mean_r2(ds), integral(ds, ds.u**2)], [1.0435, 181.46]),
    "consumption": (
        CONSUMPTION,
        lambda ds: [_mean_r2(ds), integral(ds, 1 - ds.c)],
        [1.4003, 3.5267],
    ),
    "haptotaxis": (
        HAPTOTAXIS,
        lambda ds: [_mean_r2(ds), integral(ds, 1 - ds.f)],
        [0.047126, 0.013217],
    ),
}


def _bell(mass, sigma, diffusion, **taxis):
    start = {"shape": "gaussian", "sigma": sigma}
    return {"start": start, "mass": mass, "diffusion": diffusion, "taxis": taxis}


_SHARED = {"v": {"epsilon": 0, "decay": 1, "source": "a + b"}}
_NARROW = np.pi / 2, 200**-0.5, 1

# With their blow-up times, and the species that blows up.
COLLAPSING_SYSTEMS = {
    "two species, 3D": (
        Recipe(
            t_end=0.05,
            species={"a": _bell(20, 0.3, 1, v=2), "b": _bell(30, 0.6, 0.5, v=0.5)},
            chemicals=_SHARED,
        ),
        0.023857,
        "a",
    ),
    "two species, 2D": (
        Recipe(
            t_end=0.005,
            dim=2,
            species={"a": _bell(*_NARROW, v=1), "b": _bell(*_NARROW, v=20)},
            chemicals=_SHARED,
        ),
        0.002957,
        "b",
    ),
    "attraction and repulsion": (
        Recipe(
            t_end=0.1,
            species={"u": _bell(60, 0.4, 1, v=2, w=-1)},
            chemicals={
                "v": {"epsilon": 0.05, "decay": 0.25, "source": "u"},
                "w": {"epsilon": 0, "decay": 4, "source": "u"},
            },
        ),
        0.050293,
        "u",
    ),
}


def on_particles(recipe, **changes):
    """With the quietest numerics."""
    numerics = {"method": "mesh", "order": 2, "noise": "paired", "sampling": "sobol"}
    return recipe.replace(**numerics | changes)


# Every term that particles serve, on a cylinder that lies away from the origin.
MENAGERIE = Recipe(
    t_end=0.4,
    box={"x": [0, 4], "y": [1, 3.5]},
    boundary={"x": "torus"},
    flow=["1 + t", "0.5*sin(pi*(y - 1)/2.5)"],
    species={
        "a": {
            "start": "3*exp(2*cos(pi*(x - 3.5)/2) - 2 + cos(pi*(y - 1)/2.5))",
            "diffusion": 0.3,
            "taxis": {"v": 1, "w": "2/(1 + slope(w)^2)", "g": 0.5},
        },
        "b": {
            "start": "1 + 0.5*sin(pi*x/2)",
            "diffusion": "0.15 + 0.03*a + 0.1*f",
            "taxis": {"v": "-1/(1 + b)", "f": 1},
            "growth": "1.5*w - b",
        },
    },
    chemicals={
        "v": {"epsilon": 0.5, "diffusion": 0.7, "decay": 1, "source": "a - 0.5*b + 1"},
        "w": {
            **{"start": 1, "diffusion": 0.2, "source": "-w*a/(1 + a)"},
            **{"carried": True, "fixed": {"y_high": 1}},
        },
        "f": {"start": "1 + 0.3*cos(pi*x/2)", "diffusion": 0, "source": "-0.5*a*f"},
        "g": {"given": "sin(pi*x/2 - t)"},
    },
)
