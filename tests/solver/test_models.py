"""Walls, tori, flows, growth and sensitivity, against exact results and reference values."""

import math
from dataclasses import replace

import numpy as np
import pytest

import xsipf
from tests.support.cases import MODELS, PLANE, QUIET, moments
from tests.support.marks import slow
from xsipf import Recipe
from xsipf.solver.nested import band, boundaries, drift, senses

ENDS = {"save_every": 99, "monitor_every": 99}


def run(recipe, **changes):
    return xsipf.run(recipe.replace(**QUIET | ENDS | changes), catalog=False, backend="cpu")


def assert_alike(first, second, seeds=4):
    """The means over seeds agree within six standard errors, which must be under 2%."""
    a, b = ([measure(seed) for seed in range(seeds)] for measure in (first, second))
    allowed = 6 * math.sqrt((np.var(a, ddof=1) + np.var(b, ddof=1)) / seeds)
    assert abs(np.mean(a) - np.mean(b)) < allowed < 0.02 * abs(np.mean(b))


@pytest.mark.parametrize(
    "name", ["walls 2D", "receptors", *slow("ABC", "walls 3D", "cells", "crowding")]
)
def test_reference_values(name):
    recipe, wanted = MODELS[name]
    particles = 2**19 if name == "crowding" else 2**15  # its mean x is a small difference
    ds = run(recipe, particles=particles, dt=recipe.t_end / 40)
    assert moments(ds) == pytest.approx(wanted, rel=0.01)
    assert float(ds.current_mass[-1]) == pytest.approx(moments(ds)[0])
    assert ds.attrs["warnings"] == ""


def check_mirror(parts=4):
    """A start in a corner, or on a wall, is a quarter or a half of the free one."""
    disc = Recipe(mass=32, t_end=0.1, dt=4e-3, particles=2**13, modes=48, **PLANE)
    centre = np.array([-4, -4 if parts == 4 else 0])
    piece = {"expression": f"(x - {centre[0]})^2 + (y - {centre[1]})^2 < 1"}

    def walled(seed):
        ds = run(disc, boundary="walls", density=piece, mass=32 / parts, seed=seed, k=2, modes=96)
        return float(((ds.position[-1] - centre) ** 2).sum("axis").mean())

    def whole(seed):
        return float(run(disc, boundary="torus", seed=seed, k=2, modes=96).second_moment[-1])

    assert_alike(walled, whole)


def check_carrying():
    """A uniform flow only carries the solution along, here across the seam."""
    still = Recipe(mass=24, t_end=0.2, dt=0.01, particles=2**13, box=6, boundary="torus", **PLANE)
    carried = [run(still, flow=[15, -5], seed=seed) for seed in range(4)]
    assert_alike(
        lambda seed: float(carried[seed].second_moment[-1]),
        lambda seed: float(run(still, seed=seed).second_moment[-1]),
    )
    x, y = carried[0].center_of_mass[-1].values
    assert (abs(x), y) == pytest.approx((3, -1), abs=0.02)


def check_rotation():
    """In a rigid rotation, the mean square radius still changes at the rate 4 - M / 2 pi."""
    turning = Recipe(mass=36, t_end=0.1, dt=2e-3, particles=2**13, modes=64, **PLANE)
    turning = turning.replace(flow=["-10*y", "10*x"], boundary="free")
    assert_alike(
        lambda seed: float(run(turning, seed=seed).second_moment[-1]),
        lambda seed: 0.5 + 0.1 * (4 - 36 / (2 * math.pi)),
    )


def check_growth_of_a_wave():
    """About a uniform density m, a wave grows at the larger root s."""
    m, epsilon, k, size = 6, 0.5, 1, 0.04
    s = max(np.roots(np.polysub(np.polymul([1, 1], [epsilon, 1 + k**2]), [m])))
    start = {
        "density": {"expression": f"1 + {size}*cos(x)"},
        "concentration": {"expression": f"{m * size / (epsilon * s + 1 + k**2)}*cos(x)"},
    }
    wave = Recipe(mass=m * 4 * math.pi**2, t_end=0.5, dt=0.02, dim=2, epsilon=epsilon, k=k, **start)

    def gain(seed):
        ds = run(wave, box="2*pi", boundary="torus", modes=8, particles=2**17, seed=seed)
        return 2 * float(np.cos(ds.position[-1, :, 0]).mean()) / size

    assert_alike(gain, lambda seed: math.exp(s / 2))


def check_logistic_growth():
    """Without attraction, a uniform start follows the growth's differential equation."""
    even = Recipe(
        mass=0.2, t_end=2, dt=0.05, dim=2, box=1, chi=0, mu=0.1, density={"expression": "1"}
    )
    ds = run(even, boundary="walls", growth="1 - rho", particles=2**14, modes=4, monitor_every=0.5)
    exact = 1 / (1 + 4 * np.exp(-ds.monitor_time))
    # The step's error is dt^2 / 12 of the exponent, and a particle's own density is 25 / 2^14.
    np.testing.assert_allclose(ds.current_mass, exact, rtol=2e-3)
    assert ds.weight[-1].values == pytest.approx(float(ds.current_mass[-1]) / 2**14)


def _scaled(function, factor):
    return lambda *arguments: function(*arguments) * factor


def _stronger_flow(self, *arguments, velocities=drift.Drift._velocities):
    return [*velocities(self, *arguments), [0.5] * self._problem.dim]


def _first_order(self, problem, *others, begin=drift.Drift.__init__):
    begin(self, replace(problem, order=1), *others)


PLANTED = {
    check_mirror: (boundaries.Walls, "confine", boundaries.Fence.confine),
    check_carrying: (drift.Drift, "_velocities", _stronger_flow),
    check_rotation: (drift.Drift, "__init__", _first_order),
    check_growth_of_a_wave: (band.Band, "_relaxations", _scaled(band.Band._relaxations, 2)),
    check_logistic_growth: (senses.Senses, "_value", _scaled(senses.Senses._value, 1.01)),
}


@pytest.mark.parametrize("check", PLANTED)
def test_exact_result(check):
    check()


@pytest.mark.slow
def test_a_start_on_a_wall():
    check_mirror(parts=2)


@pytest.mark.slow
@pytest.mark.parametrize("check", PLANTED)
def test_a_planted_error_is_caught(monkeypatch, check):
    monkeypatch.setattr(*PLANTED[check])
    with pytest.raises(AssertionError):
        check()


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(("name", "which"), [("walls 2D", 2), ("cells", 2), ("receptors", 0)])
def test_order_in_dt(name, which, order):
    """From the differences between three steps, which leave out the errors of the grid."""
    recipe, _ = MODELS[name]
    found = [
        moments(run(recipe, order=order, particles=2**20, dt=recipe.t_end / steps))[which]
        for steps in (8, 16, 32)
    ]
    measured = math.log2((found[0] - found[1]) / (found[1] - found[2]))
    print(f"{name}, order {order}: {measured:.2f}", found)
    assert measured == pytest.approx(order, abs=0.45)


def test_diagnostics_across_the_seam():
    centred = Recipe(mass=10, t_end=0.02, dt=0.01, dim=2, box=6, particles=2**12, boundary="torus")
    here, there = (run(centred, density={"center": [x, 0]}) for x in (0, 3))
    assert there.second_moment.values == pytest.approx(here.second_moment.values, rel=0.02)
    profiles = [ds.sipf.radial_profile(3, r_max=1.2).values for ds in (here, there)]
    assert profiles[1] == pytest.approx(profiles[0], rel=0.05)
    c = [
        float(ds.isel(time=-1).sipf.concentration(x=x, y=0))
        for ds, x in [(here, 0.5), (there, -2.5)]
    ]
    assert c[1] == pytest.approx(c[0], abs=0.02)
    assert there.attrs["warnings"] == ""


@pytest.mark.parametrize("changes", [{"flow": [1, 0, 0]}, {"boundary": "walls"}, {"growth": "x"}])
def test_the_radial_solver_refuses_the_rest(small, changes):
    with pytest.raises(xsipf.RecipeError, match=next(iter(changes))):
        xsipf.radial(small.replace(**changes))


def test_the_radial_solver_takes_formulas():
    bell = Recipe(mass=30, t_end=0.1, dt=5e-3, k=1, density={"expression": "exp(-2*r^2)"})
    bell = bell.replace(sensitivity="1/(1 + c)", growth="2 - r - 0.2*rho", boundary="free")
    pde, ds = xsipf.radial(bell, catalog=False, cells=200), run(bell, particles=2**15, modes=32)
    for name in "current_mass", "second_moment":
        assert float(ds[name][-1]) == pytest.approx(float(pde[name][-1]), rel=0.01)
