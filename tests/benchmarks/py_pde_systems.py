"""Three reference cases in py-pde, written for speed. It imports nothing of xsipf's.

Taxis is div(u grad v) = (lap(u v) + u lap v - v lap u) / 2, which is compact and conserves mass. It
needs far fewer cells than the divergence of a gradient does.
"""

from functools import cache, partial

import numpy as np
import pde
from scipy import sparse


def _minimal(lap):
    def rates(y, t=0):
        u, v, out = y[0], y[1], np.empty_like(y)
        bend_u, bend_v = lap(u), lap(v)
        out[0] = 0.1 * bend_u - 2.5 * (lap(u * v) + u * bend_v - v * bend_u)
        out[1] = bend_v + u - v
        return out

    return rates


def _predator(lap):
    def rates(y, t=0):
        u, v, out = y[0], y[1], np.empty_like(y)
        bend_u, bend_v = lap(u), lap(v)
        out[0] = 0.1 * bend_u - 0.5 * (lap(u * v) + u * bend_v - v * bend_u) + (2 * v - 0.8) * u
        out[1] = 0.01 * bend_v + (0.8 - 2 * u) * v
        return out

    return rates


def _haptotaxis(lap, diffusion=1e-3):
    def rates(y, t=0):
        n, f, m, out = y[0], y[1], y[2], np.empty_like(y)
        bend = lap(n)
        out[0] = diffusion * bend - 2.5e-3 * (lap(n * f) + n * lap(f) - f * bend)
        out[1] = -10 * m * f
        out[2] = 1e-3 * lap(m) + 0.1 * n
        return out

    return rates


def _hunt(x, y):
    def bump(height, sharpness, a, b):
        return height * np.exp(-sharpness * ((x - a) ** 2 + (y - b) ** 2))

    return [bump(4, 30, -0.6, 0.6), bump(2, 9, -0.4, -0.5) + bump(2, 9, 0.5, 0.4)]


def _tumour(x, y, z):
    bump = np.exp(-400 * (x**2 + y**2 + z**2))
    return [bump, 1 - bump / 2, bump / 2]


# The box, t_end, the largest diffusion, the start and the rates.
CASES = {
    1: ([(0, 1)], 10, 1, lambda x: [1 + 0 * x, 1 + 0.1 * np.exp(-10 * x**2)], _minimal),
    2: ([(-1, 1)] * 2, 1, 0.1, _hunt, _predator),
    3: ([(0, 0.6)] * 3, 4, 1e-3, _tumour, _haptotaxis),
    # By the cells' diffusion, with no use of the symmetry.
    1e-3: ([(-0.5, 0.5)] * 3, 4, 1e-3, _tumour, _haptotaxis),
    1e-4: ([(-0.4, 0.4)] * 3, 4, 1e-3, _tumour, partial(_haptotaxis, diffusion=1e-4)),
}


class _Equations(pde.PDEBase):
    def __init__(self, rates):
        super().__init__()
        self.rates = rates

    def evolution_rate(self, state, t=0):
        result = state.copy()
        result.data = self.rates(state.data)
        return result

    def make_evolution_rate(self, state, backend):
        return self.rates


@cache
def _prepared(dim, cells, method, accuracy, is_compiled):
    """All that can be compiled beforehand. For fixed steps, `accuracy` is a share of Euler's."""
    box, _, diffusion, start, rates = CASES[dim]
    grid = pde.CartesianGrid(box, cells)
    fields = start(*np.moveaxis(grid.cell_coords, -1, 0))
    state = pde.FieldCollection([pde.ScalarField(grid, own) for own in fields])
    operators, backend = ("numba", "numba") if is_compiled else ("scipy", "numpy")
    equations = _Equations(
        rates(grid.make_operator("laplace", {"derivative": 0}, backend=operators))
    )
    if method != "BDF":
        dt = accuracy * grid.discretization[0] ** 2 / (2 * len(box) * diffusion)
        dt = CASES[dim][1] / np.ceil(CASES[dim][1] / dt)
        solver = pde.EulerSolver if method == "euler" else pde.RungeKuttaSolver
        return state, solver(equations, backend=backend).make_stepper(state, dt)
    near = sparse.diags_array([1.0] * 3, offsets=[-1, 0, 1], shape=(cells, cells))
    options = {"method": method, "rtol": accuracy, "atol": accuracy / 100}
    options["jac_sparsity"] = sparse.kron(np.ones((2, 2)), near)
    return state, pde.ScipySolver(equations, backend=backend, **options).make_stepper(state)


def solved(dim, *setting):
    """The fields at the end."""
    first, stepper = _prepared(dim, *setting)
    stepper(state := first.copy(), 0, CASES[dim][1])
    return state.data
