"""Blow-up times against the radial PDE."""

import math

import numpy as np
import pytest

import xsipf
from tests.support.marks import slow
from xsipf import Recipe
from xsipf.solver.paper import criterion

SLOW_CHEMICAL = {"density": {"radius": 0.8}, "epsilon": 0.1, "box": 12}
PLANE = {"dim": 2, "epsilon": 0, "k": 0}
METHODS = ["direct", "tree", "mesh", "batch"]


def run(backend="cpu", **fields):
    return xsipf.run(Recipe(stop_on_blowup=True, **fields), catalog=False, backend=backend)


def when(backend="cpu", **fields):
    return float(run(backend, **fields).sipf.blowup_time())


@pytest.mark.parametrize(("mass", "pde"), slow((80, 0.0654), (60, 0.1165)))
def test_blowup_time_at_the_papers_resolution(fast_backend, mass, pde):
    assert when(fast_backend, mass=mass, t_end=0.2) == pytest.approx(pde, rel=0.1)


@pytest.mark.parametrize("method", ["mesh", "batch", *slow("direct", "tree")])
def test_each_method_tells_collapse_from_spreading(method):
    fields = {"method": method, "particles": 1500, "dt": 4e-4, "monitor_every": 0.002}
    # With 1,500 particles the time itself varies by about a tenth.
    assert when(mass=80, t_end=0.15, **fields) == pytest.approx(0.0654, rel=0.35)
    assert when(mass=160, t_end=0.06, **SLOW_CHEMICAL, **fields) == pytest.approx(0.0295, rel=0.35)
    fields |= {"dt": 1e-3, "monitor_every": 0.01}
    assert math.isnan(when(mass=20, t_end=0.1, **fields))
    assert math.isnan(when(mass=40, t_end=0.5, **SLOW_CHEMICAL, **fields))


@pytest.mark.parametrize("k", [1e-3, *slow(0)])
def test_a_large_mean_does_not_hide_the_collapse(k):
    fields = {"k": k, "particles": 2000, "dt": 2e-4, "t_end": 0.1, "monitor_every": 0.002}
    ds = run(mass=80, **fields)
    assert float(ds.sipf.blowup_ratio()[-1]) < 1.1  # the paper's indicator misses it
    assert float(ds.sipf.blowup_time()) == pytest.approx(0.0654, rel=0.3)
    assert math.isnan(when(mass=20, **fields))


def test_location_off_the_grid_points(fast_backend):
    centre = np.array([1 / 6, -0.5, 1.1])
    fields = {"particles": 2000, "dt": 2e-4, "t_end": 0.1, "monitor_every": 0.002}
    ds = run(fast_backend, mass=80, density=xsipf.Ball(1, centre), **fields)
    assert float(ds.sipf.blowup_time()) == pytest.approx(0.0654, rel=0.3)
    # The core forms from the inner tenth or so, whose centre wanders by about 0.5 / sqrt(200).
    assert ds.sipf.blowup_location().values == pytest.approx(centre, abs=4 * 0.035)


@pytest.mark.parametrize("method", ["mesh", *slow("direct", "tree", "batch")])
def test_both_sides_of_eight_pi(method):
    fields = {
        "method": method,
        "particles": 1000,
        "dt": 4e-4,
        "t_end": 0.5,
        "box": 12,
        "modes": 48,
        **PLANE,
    }
    assert when(mass=35, **fields) == pytest.approx(0.2391, rel=0.35)
    below = run(mass=22, **fields)
    assert np.isnan(below.sipf.blowup_time())
    assert np.isnan(below.sipf.blowup_location()).all()
    assert float(below.sipf.core_load().max()) < 0.35  # half the level that counts above 8 pi


@pytest.mark.parametrize("particles", [300, *slow(2000)])
def test_a_heavy_start_is_not_yet_a_collapse(particles):
    """With so much mass diffusion hardly matters, and a ball collapses at 1 / (chi rho)."""
    ds = run(mass=1000, t_end=0.01, particles=particles, epsilon=0, dt=2e-5)
    # Chance clumps among so few particles collapse before the whole does.
    assert 0.4 < float(ds.sipf.blowup_time()) / (4 / 3 * math.pi / 1000) < 1.3


def test_a_compact_start_that_spreads_is_no_blowup():
    with pytest.warns(xsipf.XsipfWarning, match="narrow"):
        ds = run(mass=6, density={"radius": 0.04}, epsilon=1, t_end=0.02, particles=500)
    assert ds.sipf.core_load()[0] > 1
    assert np.isnan(ds.sipf.blowup_time())


def test_the_criterion_on_made_up_series():
    time = np.arange(8.0)
    assert criterion.crossing_time(
        time, np.array([0.1, 0.1, 0.5, 2, 3, 3, 3, 3]), 2
    ) == pytest.approx(2.5)
    assert criterion.crossing_time(
        time, np.array([0.1, 2, 0.1, 0.1, 0.1, 10, 3, 3]), 2
    ) == pytest.approx(4.5)
    assert math.isnan(criterion.crossing_time(time, np.array([0, 2, 2, 0, 0, 0, 0, 0]), 2))
    assert criterion.onset(time, np.array([0, 0, 0, 0, 0, 0, 0, 2]), 2) == 7
    assert criterion.onset(time, np.array([0, 0, 0, 0, 0, 0, 0, 2]), 2, to_the_end=False) is None


def test_stopping_early_on_either_side():
    fields = {
        "t_end": 1,
        "dt": 1e-3,
        "particles": 2000,
        "method": "mesh",
        "stop_on_dispersal": True,
    }
    for mass, reason in (80, "blowup"), (20, "dispersal"):
        ds = run(mass=mass, **fields)
        assert (ds.attrs["status"], ds.attrs["stop_reason"]) == ("complete", reason)
        assert ds.time[-1] == ds.monitor_time[-1] == ds.attrs["t_reached"] < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("fields", "pde"),
    [
        ({"mass": 80, "t_end": 0.1}, 0.0654),
        ({"mass": 60, "t_end": 0.2}, 0.1165),
        ({"mass": 160, "t_end": 0.05, **SLOW_CHEMICAL}, 0.0295),
    ],
)
def test_each_method_at_the_papers_resolution(method, fields, pde):
    modes = 48 if method == "mesh" else 24  # see the next test
    assert when(method=method, modes=modes, **fields) == pytest.approx(pde, rel=0.1)


@pytest.mark.slow
def test_the_mesh_collapses_late_until_the_modes_resolve_the_core():
    """It has no force finer than the grid. The runs share their noise."""
    fields = {"mass": 60, "t_end": 0.2}
    paired = when(method="tree", **fields)
    rough, fine = (when(method="mesh", modes=modes, **fields) - paired for modes in (24, 48))
    assert abs(fine) < rough / 2  # second order in the spacing gives a quarter
