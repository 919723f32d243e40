"""The reference values come from an independent finite-volume solution on 1,500 cells."""

import math

import numpy as np
import pytest
import xarray as xr

import xsipf
from tests.support.marks import slow
from xsipf import Ball, Gaussian, Mixture, Recipe

SMALL = {"density": Ball(0.8)}


def solve(cells=800, **fields):
    return xsipf.radial(Recipe(**fields), catalog=False, cells=cells)


@pytest.mark.parametrize(
    ("fields", "wanted"),
    [
        ({"mass": 20, "t_end": 0.1}, 1.0311),
        ({"mass": 80, "t_end": 0.05}, 0.4910),
        ({"mass": 40, "t_end": 0.5, "epsilon": 0.1, **SMALL}, 1.7341),
    ],
)
def test_mean_square_radii(fields, wanted):
    assert float(solve(**fields).second_moment[-1]) == pytest.approx(wanted, rel=0.002)


@pytest.mark.parametrize(
    ("fields", "wanted"),
    [
        ({"mass": 80}, 0.0654),
        ({"mass": 60}, 0.1165),
        ({"mass": 50}, 0.2506),
        ({"mass": 160, "epsilon": 0.1, **SMALL}, 0.0295),
    ],
)
def test_blowup_times_with_positive_density_and_exact_mass(fields, wanted):
    ds = solve(t_end=1, **fields)
    assert float(ds.sipf.blowup_time()) == pytest.approx(wanted, rel=0.01)
    assert ds.rho.min() >= 0
    np.testing.assert_allclose((ds.rho * ds.shell_volume).sum("r"), fields["mass"], rtol=1e-11)


@pytest.mark.parametrize(
    ("fields", "wanted"),
    [
        ({}, 48.07),
        *slow((SMALL, 38.42), ({"mu": 0.8}, 38.46), ({"chi": 0.8}, 60.09)),
        *slow(({"epsilon": 8e-5}, 48.07), ({"k": 0.08}, 48.03)),
        *slow(({"epsilon": 0, "k": 0}, 47.93), ({"epsilon": 0.1, **SMALL}, 42.68)),
    ],
)
def test_critical_masses(fields, wanted):
    times = [
        solve(mass=wanted * factor, t_end=1, **fields).sipf.blowup_time()
        for factor in (0.998, 1.002)
    ]
    assert np.isnan(times).tolist() == [True, False]


@pytest.mark.parametrize("dim", [2, 3])
def test_second_order_convergence_to_the_heat_kernel(dim):
    def error(cells):
        ds = solve(
            cells,
            mass=2,
            chi=0,
            t_end=0.3,
            dim=dim,
            density=Gaussian(0.5),
            monitor_every=1,
            save_every=1,
        )
        variance = 0.25 + 2 * 0.3
        exact = 2 * np.exp(-(ds.r**2) / (2 * variance)) / (2 * np.pi * variance) ** (dim / 2)
        return float((abs(ds.rho[-1] - exact) * ds.shell_volume).sum())

    errors = np.array([error(cells) for cells in (200, 400, 800)])
    assert np.log2(errors[:-1] / errors[1:]) == pytest.approx([2, 2], abs=0.2)
    assert errors[-1] < 1e-3


def test_second_order_convergence_with_attraction():
    moments = [
        float(solve(cells, mass=60, t_end=0.1, density=Gaussian(0.5), monitor_every=1).rho[-1, 0])
        for cells in (200, 400, 800)
    ]
    gaps = np.diff(moments)
    assert math.log2(gaps[0] / gaps[1]) == pytest.approx(2, abs=0.3)


@pytest.mark.parametrize(
    "density", [Ball(), xsipf.Torus(), Mixture([Ball(0.7), Gaussian()], [2, 1])]
)
def test_second_moment_identity_in_2d(density):
    ds = solve(mass=30, t_end=0.1, dim=2, epsilon=0, k=0, density=density)
    assert 4 * float(ds.sipf.diffusivity()) == pytest.approx(4 - 30 / (2 * np.pi), rel=2e-3)


def test_initial_concentrations():
    fields = {"mass": 5, "t_end": 1e-3, "epsilon": 1, "k": 1}
    assert float(solve(concentration="equilibrium", **fields).c[0, 0]) == pytest.approx(
        15 / (4 * np.pi) * (1 - 2 / math.e), rel=1e-3
    )
    assert float(solve(concentration={"amplitude": 3}, **fields).c[0, 0]) == pytest.approx(
        3, rel=1e-4
    )


def test_it_is_archived_beside_the_particle_run(small):
    recipe = small.replace(mass=80, t_end=0.1, dt=1e-3, density=Ball(1, (0.5, 0, 0)))
    ds, particles = xsipf.radial(recipe), xsipf.run(recipe)
    xr.testing.assert_equal(ds, xsipf.radial(recipe, catalog=False))
    assert ds.rho.dims == ("time", "r")
    assert ds.sipf.recipe == recipe
    assert list(ds.sipf.blowup_location()) == [0.5, 0, 0]
    assert ds.sipf.radial_profile().dims == ds.sipf.concentration().dims == ("time", "r")
    assert list(xsipf.open_catalog().search(solver="radial")) == [ds.run_id] != [particles.run_id]
    assert len(ds.sipf.plot.summary().axes) == 4
    for diagnostic in ds.sipf.blowup_ratio, ds.sipf.blowup_type, ds.sipf.plot.particles:
        with pytest.raises(xsipf.DiagnosticError, match="radial run"):
            diagnostic()


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"density": "torus"}, "'torus' is not radially"),
        ({"density": np.eye(3)}, "'points' is not radially"),
        ({"density": Mixture([Ball(), Ball(1, (1, 0, 0))])}, "different centres"),
        ({"concentration": {"center": [1, 0, 0]}}, "not the density's"),
        ({"concentration": np.ones((2, 2, 2))}, "on a grid"),
    ],
)
def test_a_recipe_that_is_not_radial_is_refused(small, changes, reason):
    with pytest.raises(xsipf.RecipeError, match=reason):
        xsipf.radial(small.replace(**changes))
