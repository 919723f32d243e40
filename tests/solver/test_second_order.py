"""`order=2` and `boundary="free"`, the two ways to remove the scheme's biases."""

import itertools
import math

import numpy as np
import pytest

import xsipf
from tests.support.clouds import cloud, relative_error
from tests.support.literal import Literal
from tests.support.marks import slow
from xsipf import Recipe
from xsipf.solver import dispatch
from xsipf.solver.paper.simulation import first_state


def final(recipe, backend="cpu"):
    return xsipf.run(recipe, catalog=False, backend=backend).isel(time=-1, monitor_time=-1)


@pytest.mark.parametrize("epsilon", [0.02, *slow(0)])
@pytest.mark.parametrize("order", [1, 2])
def test_order_in_time_without_noise(order, epsilon):
    base = Recipe(mass=20, t_end=0.04, mu=1e-30, epsilon=epsilon, particles=100, modes=8)
    base = base.replace(method="mesh", precision="double", tolerance=1e-10, monitor_every=1)
    exact = final(base.replace(order=2, dt=base.t_end / 2048))
    runs = [final(base.replace(order=order, dt=base.t_end / steps)) for steps in (64, 128)]
    for name in "position", "c_hat":
        coarse, fine = (relative_error(ds[name].values, exact[name].values) for ds in runs)
        assert math.log2(coarse / fine) == pytest.approx(order, abs=0.15)


def test_second_order_meets_the_pde_at_a_long_step():
    base = Recipe(mass=45, t_end=0.1, dt=0.005, particles=2**17, modes=32, method="mesh")
    base = base.replace(sampling="sobol", boundary="free", monitor_every=1, save_every=1)
    pde = float(xsipf.radial(base, catalog=False).second_moment[-1])
    noise = 1.5 * math.sqrt(8 * pde * base.t_end / base.particles)  # the martingale, amplified
    first, second = (float(final(base.replace(order=order)).second_moment) for order in (1, 2))
    assert abs(second - pde) < 4 * noise < abs(first - pde)


def drift_at(recipe, step, backend):
    scheme = dispatch.prepare(recipe, backend)
    *_, frame = itertools.islice(scheme.frames(first_state(scheme, recipe)), step + 1)
    return scheme.kernels.to_host(frame.drift).T


@pytest.mark.parametrize(
    "fields",
    [
        {"epsilon": 0, "k": 0},
        {"epsilon": 0, "k": 0.4},
        {"epsilon": 0, "k": 0, "dim": 2},
        {"epsilon": 1e-4},
        {"epsilon": 1e-4, "method": "direct"},
        {"epsilon": 1e-3, "concentration": "equilibrium"},
    ],
)
def test_a_free_box_acts_like_a_large_one(fields):
    x = 0.7 * cloud("ball", 200, fields.get("dim", 3)) + 0.4
    frozen = {
        "mass": 50,
        "t_end": 1,
        "mu": 1e-30,
        "chi": 0,
        "density": x,
        "dt": 2e-5,
        "softening": 0.1,
    }
    small = Recipe(box=4, modes=24, **{"method": "mesh", "tolerance": 1e-4} | frozen | fields)

    def inflow(recipe):
        """The mean drift towards the centre, which the images weaken."""
        return -np.sum(drift_at(recipe, 20, "cpu") * (x - x.mean(axis=0)))

    # 25 and 75 modes an axis cut the spectrum at the same wavenumber.
    large = inflow(small.replace(box=12, modes=74, boundary="free"))
    periodic, free = inflow(small), inflow(small.replace(boundary="free"))
    assert abs(free - large) < 0.15 * abs(periodic - large)


def test_a_pair_sum_without_memory_has_no_images():
    x = cloud("ball", 50)
    recipe = Recipe(mass=9, t_end=1, epsilon=0, density=x, boundary="free")
    assert relative_error(drift_at(recipe, 0, "cpu"), Literal(recipe).pair_sum(x)) < 1e-5


def test_both_options_on_every_backend(backend, small):
    recipe = small.replace(order=2, boundary="free", t_end=0.001, monitor_every=1)
    assert (
        relative_error(
            drift_at(recipe, 3, backend), drift_at(recipe.replace(precision="double"), 3, "cpu")
        )
        < 1e-4
    )
