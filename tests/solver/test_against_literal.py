import itertools

import numpy as np
import pytest

from tests.support.clouds import cloud, relative_error
from tests.support.literal import Literal, philox
from xsipf import Recipe
from xsipf.solver import dispatch
from xsipf.solver.numerics import series
from xsipf.solver.paper.simulation import first_state

TOLERANCE = {"single": 1e-4, "double": 1e-9}
REGIMES = {
    "base": {},
    "slow chemical": {"epsilon": 0.1},
    "elliptic": {"epsilon": 0, "k": 2},
    "unscreened": {"epsilon": 0, "k": 0},
    "no decay": {"k": 0},
}


def check_steps(backend, x, steps=3, **fields):
    """Each step starts from the solver's own positions: a collapse magnifies their rounding."""
    start = {
        "shape": "gaussian",
        "amplitude": 3,
        "sigma": 0.9,
        "center": [0.3, -0.2, 0.1][: x.shape[1]],
    }
    defaults = {"mass": 80, "t_end": 1, "modes": 8, "method": "direct", "seed": 2**40 + 7}
    recipe = Recipe(density=x, dim=x.shape[1], concentration=start, **defaults | fields)
    tolerance = fields.get("tolerance") or TOLERANCE[recipe.precision]
    scheme, literal = dispatch.prepare(recipe, backend), Literal(recipe)
    to_host, state = scheme.kernels.to_host, first_state(scheme, recipe)
    a = series.to_complex(to_host(state.field))
    for n, frame in enumerate(itertools.islice(scheme.frames(state), steps)):
        found = to_host(frame.state.position).T.astype(float)
        assert np.abs(found - x).max() < tolerance * 0.05  # a step moves about 0.02
        a, drift = literal.solve(n, found, a)
        error, size = np.linalg.norm(to_host(frame.drift).T - drift), np.linalg.norm(drift)
        assert error <= tolerance * size
        assert relative_error(series.to_complex(to_host(frame.field)), a) < tolerance
        x = literal.move(n, found, drift)


@pytest.mark.parametrize("shape", ["ball", "collapsed"])
@pytest.mark.parametrize("regime", REGIMES)
@pytest.mark.parametrize("precision", TOLERANCE)
@pytest.mark.parametrize("dim", [2, 3])
def test_direct_steps(backend, dim, precision, regime, shape):
    check_steps(backend, cloud(shape, 301, dim), precision=precision, **REGIMES[regime])


@pytest.mark.parametrize("precision", TOLERANCE)
def test_the_papers_modes(backend, precision):
    check_steps(backend, cloud("collapsed", 150), precision=precision, modes=24)


def test_more_particles_than_one_panel(backend):
    check_steps(backend, cloud("clusters", 2077), steps=2, modes=4)


@pytest.mark.parametrize("shape", ["coincident", "wall"])
@pytest.mark.parametrize("softening", [None, 0])
@pytest.mark.parametrize("dim", [2, 3])
def test_awkward_places(backend, dim, softening, shape):
    check_steps(backend, cloud(shape, 131, dim), steps=2, softening=softening, epsilon=0)


@pytest.mark.parametrize("count", [1, 2, 15, 17, 128, 129])
def test_awkward_counts(backend, count):
    check_steps(backend, cloud("ball", count))


@pytest.mark.parametrize("shape", ["ball", "collapsed", "wall"])
@pytest.mark.parametrize(("tolerance", "precision"), [(1e-3, "single"), (1e-10, "double")])
@pytest.mark.parametrize("dim", [2, 3])
def test_mesh_steps(backend, dim, tolerance, precision, shape):
    x = cloud(shape, 301, dim)
    check_steps(backend, x, method="mesh", modes=12, precision=precision, tolerance=tolerance)


@pytest.mark.parametrize("dim", [2, 3])
def test_mesh_by_fft(monkeypatch, dim):
    monkeypatch.setattr("xsipf.solver.backends.cpu.arrays.CpuArrays.dense_nodes", 0)
    for shape in "collapsed", "wall":
        x = cloud(shape, 301, dim)
        check_steps("cpu", x, method="mesh", modes=12, precision="double", tolerance=1e-10)


def test_many_modes_and_many_particles(fast_backend):
    check_steps(fast_backend, cloud("wall", 20, 2), 2, modes=400)
    check_steps(fast_backend, cloud("clusters", 20_000), 2, modes=4, method="mesh", tolerance=1e-3)


def test_one_batch_is_the_direct_sum(backend):
    check_steps(backend, cloud("ball", 301), method="batch", batch_size=301)


def test_philox_known_answers():
    """The test vectors published with Random123."""
    assert philox([0, 0, 0, 0], [0, 0]) == [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]
    counter, key = [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344], [0xA4093822, 0x299F31D0]
    assert philox(counter, key) == [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1]


class TestThePapersQuadrature:
    point = np.array([0.7, 0.0, 0.0])

    def drifts(self, mode, point, **fields):
        literal = Literal(Recipe(mass=1, t_end=1, **fields))
        a, middle = np.zeros(literal.shape, complex), literal.shape[0] // 2
        a[middle + mode, middle, middle] += 0.5
        a[middle - mode, middle, middle] += 0.5
        memory = literal.green * literal.recipe.epsilon / literal.recipe.dt * a
        return literal.quadrature(a, point)[0], literal.gradient(memory, point[None])[0, 0]

    def test_it_tends_to_the_multiplier(self):
        pairs = [self.drifts(2, self.point, k=3, modes=modes) for modes in (24, 48, 96)]
        errors = [abs(quadrature / exact - 1) for quadrature, exact in pairs]
        assert errors[0] > 3 * errors[1] > 9 * errors[2]  # second order

    def test_it_is_percents_off_at_the_base_setting(self):
        quadrature, exact = self.drifts(2, self.point)
        assert 0.005 < abs(quadrature / exact - 1) < 0.05

    def test_it_gives_a_constant_field_an_inward_drift(self):
        quadrature, exact = self.drifts(0, self.point)
        assert exact == 0
        assert quadrature == pytest.approx(-0.019, abs=5e-4)

    def test_it_loses_the_drift_of_a_slow_chemical(self):
        quadrature, exact = self.drifts(2, self.point, epsilon=0.1, box=12)
        assert 0 < quadrature / exact < 0.002
