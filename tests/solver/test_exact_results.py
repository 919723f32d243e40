"""Results that hold exactly, or whose noise is known. Tolerances are 4 standard errors."""

import math

import numpy as np
import pytest
from scipy import stats

import xsipf
from tests.support.clouds import cloud, relative_error
from tests.support.literal import Literal, noise
from tests.support.marks import slow
from xsipf import Recipe


def run(backend="cpu", **fields):
    return xsipf.run(Recipe(**fields), catalog=False, backend=backend)


def squares(ds):
    x = ds.position.isel(time=-1).values.astype(float)
    return ((x - x.mean(axis=0)) ** 2).sum(axis=1)


@pytest.mark.parametrize(
    ("steps", "error"),
    [(16, 0.01773), (32, 0.00898), (64, 0.00452), (128, 0.00227), (256, 0.00113)],
)
def test_the_papers_errors_in_the_integral_of_c(fast_backend, steps, error):
    exact = 80 / 0.1**2 * (1 - math.exp(-1))
    for particles in 1, 50:
        fields = {"particles": particles, "modes": 8, "monitor_every": 1}
        ds = run(fast_backend, mass=80, t_end=0.01, dt=0.01 / steps, **fields)
        assert 1 - ds.c_total[-1] / exact == pytest.approx(error, abs=5e-6)


def test_the_integral_of_c_without_memory_or_decay(backend):
    fields = {"mass": 5, "t_end": 2e-4, "particles": 9, "modes": 8}
    assert run(backend, epsilon=0, k=2, **fields).c_total.values == pytest.approx(5 / 4)
    assert (run(backend, epsilon=0, k=0, **fields).c_total == 0).all()
    assert run(backend, k=0, **fields).c_total.values == pytest.approx([0, 5, 10])


@pytest.mark.parametrize("dim", [2, 3])
def test_brownian_motion(fast_backend, dim):
    count, mu, t = 40_000, 0.7, 0.02
    ds = run(
        fast_backend,
        mass=9,
        chi=0,
        mu=mu,
        t_end=t,
        dt=t / 10,
        dim=dim,
        particles=count,
        method="mesh",
    )
    steps = ds.position.diff("time").values / math.sqrt(2 * mu * t / 10)
    assert stats.kstest(steps.ravel(), "norm").pvalue > 1e-4
    limit = 4.5 / math.sqrt(count)  # among some hundreds of correlations
    between = np.corrcoef(steps.transpose(0, 2, 1).reshape(-1, count))
    assert np.abs(between - np.eye(len(between))).max() < limit
    assert abs(np.mean(steps[:, 1:] * steps[:, :-1])) < 4 / math.sqrt(steps.size)
    gains = squares(ds) - squares(ds.isel(time=[0]))
    error = 4 * stats.sem(gains)
    assert gains.mean() == pytest.approx(2 * dim * mu * t, abs=error)
    assert float(ds.sipf.diffusivity()) == pytest.approx(mu, abs=1.2 * error / (2 * dim * t))


def test_one_brownian_path_serves_several_steps(backend):
    fields = {
        "mass": 1,
        "chi": 0,
        "t_end": 0.004,
        "particles": 33,
        "modes": 8,
        "save_every": 1,
        "monitor_every": 1,
    }
    ds = run(backend, dt=0.002, noise_dt=0.001, **fields)
    path = math.sqrt(0.002) * sum(noise(0, tick, 33, 3) for tick in range(4))
    assert relative_error(ds.position.diff("time").values[0], path) < 1e-5


def test_the_difference_between_two_starts_decays_mode_by_mode(backend):
    fields = {
        "mass": 9,
        "chi": 0,
        "epsilon": 0.01,
        "t_end": 5e-4,
        "particles": 20,
        "modes": 8,
        "precision": "double",
    }
    bump = xsipf.GaussianField(2, 0.6, (0.5, 0, -1))
    difference = (
        run(backend, concentration=bump, **fields).c_hat - run(backend, **fields).c_hat
    ).values
    factor = Literal(Recipe(**fields)).green * 0.01 / 1e-4
    assert np.abs(difference[0]).min() > 1e-6
    for n, found in enumerate(difference):
        np.testing.assert_allclose(found, difference[0] * factor**n, atol=1e-14)


@pytest.mark.parametrize(("mass", "particles"), [(15, 8), (40, 300)])
def test_second_moment_identity_in_2d(fast_backend, mass, particles):
    """Given the noise, one step changes the second moment by an exactly known amount."""
    x, dt = cloud("ball", particles, 2), 1e-12
    fields = {"dim": 2, "epsilon": 0, "k": 0, "softening": 0, "precision": "double", "mu": 1e-30}
    ds = run(fast_backend, mass=mass, density=x, t_end=1e3 * dt, dt=1e3 * dt, **fields)
    rate = float(ds.second_moment.diff("monitor_time")[0]) / (1e3 * dt)
    assert rate == pytest.approx(-mass * (1 - 1 / particles) / (2 * math.pi), rel=1e-4)


@pytest.mark.parametrize("mass", [40, *slow(10, 8 * math.pi)])
def test_second_moment_rate_in_2d(fast_backend, mass):
    count, t = 2500, 0.04
    ds = run(
        fast_backend,
        mass=mass,
        t_end=t,
        dim=2,
        epsilon=0,
        k=0,
        particles=count,
        dt=2e-4,
        monitor_every=t / 10,
    )
    rate = float(ds.second_moment[-1] - ds.second_moment[0]) / t
    # The only noise is the martingale, of variance 8 mu m2 t / P.
    error = math.sqrt(8 * float(ds.second_moment.mean()) / (count * t))
    assert rate == pytest.approx(4 - mass * (1 - 1 / count) / (2 * math.pi), abs=4 * error)


@pytest.mark.parametrize("method", ["direct", "mesh"])
def test_shifting_the_start_shifts_the_solution(fast_backend, method):
    shift = np.array([1 / 6, -0.4, 0.93])
    fields = {
        "mass": 80,
        "t_end": 0.002,
        "particles": 300,
        "precision": "double",
        "tolerance": 1e-10,
    }
    here, there = (
        run(fast_backend, density=xsipf.Ball(1, c), method=method, **fields)
        for c in (0 * shift, shift)
    )
    np.testing.assert_allclose(there.position - shift, here.position, atol=1e-8)
    np.testing.assert_allclose(there.c_max, here.c_max, rtol=1e-7)


def test_only_mass_times_chi_over_mu_matters(fast_backend):
    """So the critical mass is proportional to mu / chi, once time is scaled by mu."""
    fields = {"particles": 300, "precision": "double"}
    base = run(fast_backend, mass=60, t_end=0.002, **fields)
    scaled = run(
        fast_backend, mass=480, mu=2, chi=0.25, epsilon=5e-5, t_end=0.001, dt=5e-5, **fields
    )
    np.testing.assert_allclose(scaled.position, base.position, atol=1e-11)
    np.testing.assert_allclose(scaled.sipf.core_load(), base.sipf.core_load())


SLOW_CHEMICAL = {"density": {"radius": 0.8}, "epsilon": 0.1, "box": 12}


@pytest.mark.parametrize("method", ["tree", "mesh", *slow("direct", "batch")])
@pytest.mark.parametrize(
    ("fields", "pde"),
    [
        ({"mass": 20, "t_end": 0.1, "dt": 1e-3}, 1.0311),
        ({"mass": 80, "t_end": 0.05, "dt": 2.5e-4}, 0.4910),
        ({"mass": 40, "t_end": 0.5, "dt": 2.5e-3, "modes": 32, **SLOW_CHEMICAL}, 1.7341),
    ],
)
def test_mean_square_radii(fast_backend, method, fields, pde):
    if (method, fast_backend) == ("tree", "cuda"):
        pytest.skip("the tree runs on the CPU")
    ds = run(fast_backend, method=method, particles=4000, monitor_every=1, **fields)
    # Attraction amplifies the noise of independent particles, by under 1.5 in these cases.
    assert float(ds.second_moment[-1]) == pytest.approx(pde, abs=4 * 1.5 * stats.sem(squares(ds)))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["direct", "tree", "mesh", "batch"])
@pytest.mark.parametrize(
    ("fields", "pde"),
    [
        ({"mass": 20, "t_end": 0.1}, 1.0311),
        ({"mass": 80, "t_end": 0.05}, 0.4910),
        ({"mass": 40, "t_end": 0.5, "dt": 2.5e-4, **SLOW_CHEMICAL}, 1.7341),
    ],
)
def test_mean_square_radii_at_the_papers_resolution(method, fields, pde):
    ds = run(method=method, **fields)
    assert float(ds.second_moment[-1]) == pytest.approx(pde, abs=4 * 1.5 * stats.sem(squares(ds)))
