"""Any consistent units give the same run."""

import pytest

import xsipf
from xsipf import Recipe

# The units of length, time and mass.
METRES, MOLECULES, TINY = (1e-4, 100, 1e5), (1e3, 1e4, 6e23), (1e-7, 1e-3, 1e-12)


def in_units(length, time, mass, dim=3, **changes):
    density = mass / length**dim
    recipe = Recipe(
        mass=40 * mass,
        t_end=0.005 * time,
        dt=1e-3 * time,
        dim=dim,
        mu=length**2 / time,
        chi=1 / density / time,
        epsilon=0.1 * time / length**2,
        k=0.5 / length,
        box=8 * length,
        density={"radius": length},
        concentration={"amplitude": density * length**2, "sigma": length},
        parameters={"L": length, "T": time, "R": density},
        particles=1000,
        modes=12,
    )
    return recipe.replace(**changes)


def measured(ds, length, time, mass):
    dim = ds.sizes["axis"]
    assert ds.attrs["status"] == "complete"
    spreading = float(ds.second_moment[-1] - ds.second_moment[0]) / length**2
    return spreading, float(ds.c_max[-1].max()) / mass * length ** (dim - 2)


FORMULAS = {
    "dim": 2,
    "growth": "(1 - rho^3/(1000*R^3))/T",
    "sensitivity": "1/(1 + c/(R*L^2))",
    "flow": ["L/T*sin(y/L)", 0],
    "precision": "double",  # or rounding would resample the particles otherwise
}
CASES = {
    **{method: {"method": method} for method in ("direct", "tree", "mesh", "batch")},
    "tree in 2D": {"method": "tree", "dim": 2},
    "walls": {"boundary": "walls"},
    "zoom": {"zoom": 100, "boundary": "free", "precision": "double", "dim": 2},
    "formulas": FORMULAS,
}


@pytest.mark.parametrize("units", [METRES, MOLECULES, TINY], ids=["metres", "molecules", "tiny"])
@pytest.mark.parametrize("name", CASES)
def test_particles(name, units):
    plain = xsipf.run(in_units(1, 1, 1, **CASES[name]), catalog=False, backend="cpu")
    scaled = in_units(*units, **CASES[name] | {"precision": "single"})
    found = measured(xsipf.run(scaled, catalog=False, backend="cpu"), *units)
    assert found == pytest.approx(measured(plain, 1, 1, 1), rel=5e-3)


@pytest.mark.parametrize("units", [METRES, MOLECULES, TINY])
def test_the_radial_solver(units):
    plain, scaled = (
        xsipf.radial(
            in_units(*own).replace(mass=200 * own[2], t_end=own[1]), catalog=False, cells=50
        )
        for own in [(1, 1, 1), units]
    )
    assert scaled.blowup_time / units[1] == pytest.approx(plain.blowup_time, rel=1e-4)


@pytest.mark.slow
def test_a_search_in_metres_and_seconds():
    length, time, mass = METRES
    base = in_units(*METRES)
    base = base.replace(mass=80 * mass, t_end=0.1 * time, k=0.1 / length, concentration=0)
    base = base.replace(epsilon=1e-4 * time / length**2, parameters=None)
    low, high = xsipf.blowup(base, rtol=0.05).interval
    assert low < 0.06542 * time < high
    low, high = xsipf.critical_mass(base, rtol=0.05).interval
    assert low < 63.85 * mass < high
