"""A system with every kind of term on a torus, and a pseudo-spectral solver for it alone."""

import numpy as np
from scipy.integrate import solve_ivp

from xsipf import Recipe


def every_term(dim, **changes):
    """On a line, y is 1."""
    return Recipe(
        t_end=0.5,
        box={"x": [0, "2*pi"], "y": [0, "2*pi"]} if dim == 2 else {"x": [0, "2*pi"]},
        parameters=None if dim == 2 else {"Y": 1},
        boundary="torus",
        flow=[_in(dim, "sin(y) + t"), "0.5*cos(x)"][:dim],
        species={
            "u": {
                "start": _in(dim, "1 + 0.5*cos(x + y)"),
                "diffusion": "0.2 + 0.1*u*v",
                "taxis": {"v": "2/(1 + slope(v)^2)", "w": -1, "g": "0.5*u"},
                "growth": "1 - u + 0.2*slope(g)^2",
                "source": "0.3*(1 + sin(x - 2*t))",
            }
        },
        chemicals={
            "v": {
                "start": _in(dim, "1 + 0.8*sin(x)*cos(y)"),
                **{"epsilon": 0.5, "diffusion": 0.3, "decay": 0.7, "carried": True},
                "source": "u*w/(1 + u)",
            },
            "w": {"epsilon": 0, "diffusion": 0.5, "decay": 2, "source": "u^2 - 0.3*w*v"},
            "g": {"given": "cos(x - t)"},
        },
        save_every=0.5,
        monitor_every=0.5,
    ).replace(**changes)


def _in(dim, formula):
    return formula if dim == 2 else formula.replace("y", "Y")


def solved_spectrally(dim, cells):
    """u, v and w at the end, as their means on so many cells along each axis."""
    points = 48 if dim == 1 else 32
    places = np.meshgrid(*[np.arange(points) * 2 * np.pi / points] * dim, indexing="ij")
    x, y = places[0], places[1] if dim == 2 else 1.0
    numbers = np.fft.fftfreq(points, 1 / points)
    waves = np.array(np.meshgrid(*[numbers] * dim, indexing="ij"))

    def times(symbol, field):
        return np.fft.ifftn(symbol * np.fft.fftn(field)).real

    def grad(field):
        return np.array([times(1j * own, field) for own in waves])

    def div(vector):
        return sum(times(1j * own, along) for own, along in zip(waves, vector, strict=True))

    def steady(u, v):
        w = 0 * u
        for _ in range(20):
            w = times(1 / (0.5 * (waves**2).sum(axis=0) + 2), u**2 - 0.3 * w * v)
        return w

    def rates(t, both):
        u, v = both.reshape(2, *x.shape)
        w, g = steady(u, v), np.cos(x - t)
        flow = np.array([np.sin(y) + t + 0 * x, 0.5 * np.cos(x)][:dim])
        drift = 2 / (1 + (grad(v) ** 2).sum(axis=0)) * grad(v) - grad(w) + 0.5 * u * grad(g)
        du = div((0.2 + 0.1 * u * v) * grad(u) - u * (drift + flow))
        du += u * (1 - u + 0.2 * np.sin(x - t) ** 2) + 0.3 * (1 + np.sin(x - 2 * t))
        dv = (0.3 * div(grad(v)) - 0.7 * v + u * w / (1 + u)) / 0.5 - div(flow * v)
        return np.ravel([du, dv])

    start = np.ravel([1 + 0.5 * np.cos(x + y), 1 + 0.8 * np.sin(x) * np.cos(y)])
    u, v = solve_ivp(rates, (0, 0.5), start, rtol=1e-7, atol=1e-9).y[:, -1].reshape(2, *x.shape)
    centres = (np.arange(cells) + 0.5) * 2 * np.pi / cells
    to_means = np.exp(1j * np.outer(centres, numbers)) * np.sinc(numbers / cells) / points

    def means(field):
        found = to_means @ np.fft.fftn(field)
        return (found @ to_means.T if dim == 2 else found).real

    return {"u": means(u), "v": means(v), "w": means(steady(u, v))}
