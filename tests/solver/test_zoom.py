"""The zoom against the radial PDE. At these sizes a run is late by up to 2%; see docs/zoom.md."""

import math

import numpy as np
import pytest
import xarray as xr
from scipy.spatial.transform import Rotation
from scipy.stats import qmc

import xsipf
from tests.support.cases import COLLAPSES, PLANE, PUBLISHED_COLLAPSES, QUIET, SLOW_CHEMICALS
from tests.support.marks import slow
from xsipf import Ball, Mixture, Recipe, XsipfWarning
from xsipf.recipe.geometry import geometry_of
from xsipf.solver.dispatch import simulation_of
from xsipf.solver.nested import diffusion
from xsipf.solver.nested.axis import Axis
from xsipf.solver.nested.zoom.pace import CorePace

ROUGH = {"particles": 2**13, "modes": 14, "tolerance": 4e-3, "boundary": "free", **QUIET}
BASE, BASE_TIME = COLLAPSES["base"]


def zoomed(recipe, zoom=1e6, **changes):
    steps = {"dt": recipe.t_end / 40, "zoom": zoom, "save_every": recipe.t_end}
    return xsipf.run(recipe.replace(**ROUGH | steps | changes), catalog=False, backend="cpu")


def rates_by_decade(ds, decades):
    peak, time = np.maximum.accumulate(ds.rho_max.values), ds.monitor_time.values
    inverses = 10.0 ** -np.array(decades)
    return np.diff(np.interp(-inverses, -1 / peak, time)) / -np.diff(inverses)


def test_a_millionfold_off_centre():
    centre = (0.41, -0.73, 0.2)
    ds = zoomed(BASE.replace(density=Ball(1, centre)))
    assert ds.attrs["stop_reason"] == "zoom"
    assert 1e6 <= float(ds.rho_max[-1] / ds.rho_max[0]) < 2e6
    assert (
        ds.attrs["t_reached"] < float(ds.sipf.blowup_time()) == pytest.approx(BASE_TIME, rel=0.03)
    )
    assert ds.sipf.blowup_location().values == pytest.approx(centre, abs=0.05)
    assert ds.sipf.blowup_type() == "1/r^2"
    assert float(ds.sipf.blowup_rate()[-40:].median()) == pytest.approx(5.2, rel=0.3)
    assert ds.sizes["time"] >= 13  # two frames to a decade
    np.testing.assert_allclose(ds.weight.sum("particle"), 80)
    assert float(ds.sipf.density(8)[-1].sum()) == pytest.approx(80)
    # The finer bands make c at the core grow as log(1 / r).
    at_core = dict(zip("xyz", ds.core_center[-1].values, strict=True))
    c = float(ds.isel(time=-1).sipf.concentration(**at_core))
    assert c == pytest.approx(float(ds.c_max[-1, -1]), rel=0.02)
    assert c > 2 * float(ds.c_max[-1, -2])


def test_a_core_that_is_carried_across_the_seam():
    ds = zoomed(
        BASE.replace(epsilon=0, density=Ball(1, (2.5, 0, 0))),
        1e4,
        boundary="torus",
        flow=[30, 0, 0],
    )
    when = float(ds.sipf.blowup_time())
    assert when == pytest.approx(BASE_TIME, rel=0.03)
    assert ds.sipf.blowup_location().values == pytest.approx([2.5 + 30 * when - 8, 0, 0], abs=0.05)


def check_arrival(epsilon):
    """If the coarse levels wait meanwhile, their pull overshoots, and the ball is 1 to 2% tight."""
    recipe = Recipe(mass=48, t_end=0.14, epsilon=epsilon)
    ds = zoomed(recipe, particles=2**15, dt=0.07)
    pde = xsipf.radial(recipe, catalog=False, cells=200)
    assert float(ds.second_moment[-1]) == pytest.approx(float(pde.second_moment[-1]), rel=0.006)


@pytest.mark.parametrize("epsilon", [0.01, 0.1])
def test_a_chemical_that_arrives_within_a_few_steps(monkeypatch, epsilon):
    check_arrival(epsilon)
    monkeypatch.setattr(CorePace, "_stays_straight", lambda self, state: math.inf)
    with pytest.raises(AssertionError):
        check_arrival(epsilon)


def check_force_in_a_core(monkeypatch):
    """Against the enclosed mass over the sphere's area, inside a core under a 1/r^2 tail."""
    r = np.linspace(0, 3, 30001)
    shells = r**2 * (r**2 + 0.03) / (r**2 + 0.01) ** 2 * np.exp(-((r / 0.9) ** 4))
    enclosed = (shells.cumsum() - shells / 2) / shells.sum()

    def positions(recipe, multiple, species):
        unit = qmc.Sobol(3, rng=0).random(multiple * recipe.particles)
        directions = geometry_of(BASE).place(np.c_[np.ones(len(unit)), unit[:, 1:]])
        return directions.T * np.interp(unit[:, 0], enclosed, r)

    monkeypatch.setattr("xsipf.solver.nested.start.initial_positions", positions)
    simulation = simulation_of(Recipe.load("zoom").replace(epsilon=0, k=0, particles=2**15), "cpu")
    next(simulation.moments(None))
    level = simulation.state.levels[-1]
    place, drift = (
        level.grid.to_space(level.swarms["rho"].position.T),
        level.swarms["rho"].columns[3:6].T,
    )
    distance = np.linalg.norm(place, axis=1)
    exact, inside = 80 * np.interp(distance, r, enclosed) / (4 * np.pi * distance), distance < 0.1
    assert -(place * drift)[inside].sum() == pytest.approx(exact[inside].sum(), rel=4e-4)


def test_the_force_in_a_core(monkeypatch):
    check_force_in_a_core(monkeypatch)
    monkeypatch.setattr(Axis, "passed_by_halving", lambda self, modes: np.ones(modes + 1))
    with pytest.raises(AssertionError):
        check_force_in_a_core(monkeypatch)


def test_a_core_in_2d_keeps_its_balance(monkeypatch):
    """Over seeds the time scatters by 0.4%, and it is 0.4% late. Unpaid, it is over 3% late."""
    disc, wanted = COLLAPSES["disc"]

    def lateness():
        return zoomed(disc, 3000, particles=2**12, modes=22).blowup_time / wanted - 1

    assert abs(lateness()) < 0.016
    monkeypatch.setattr(diffusion, "_LEAST_DIFFUSION", 1.0)
    assert lateness() > 0.016


def test_a_core_under_a_wide_tail_starts_with_particles_of_its_own():
    recipe = PUBLISHED_COLLAPSES["Brenner"][0].replace(**ROUGH, zoom=10)
    simulation = simulation_of(recipe, "cpu")
    next(simulation.moments(None))
    state, level = simulation.state, simulation.state.levels[-1]
    assert (state.masses["rho"], level.swarms["rho"].mass < state.masses["rho"] / 2) == (
        pytest.approx(149.14),
        True,
    )
    assert np.unique(level.swarms["rho"].position, axis=1).shape[1] > 0.7 * recipe.particles
    squares = (level.grid.to_space(level.swarms["rho"].position.T) ** 2).sum(axis=1)
    within = level.swarms["rho"].weight * (squares < 0.1).sum()
    assert within == pytest.approx(8 * math.pi * 0.1**0.5, rel=0.02)  # 16 pi r^3 / (0.1 + r^2)


def test_a_collapse_on_a_wall():
    half = BASE.replace(mass=40, box=6, density={"expression": "(x + 3)^2 + y^2 + z^2 < 1"})
    ds = zoomed(half, 1e4, boundary="walls")
    assert float(ds.sipf.blowup_time()) == pytest.approx(BASE_TIME, rel=0.03)
    assert ds.sipf.blowup_location().values == pytest.approx([-3, 0, 0], abs=0.05)


def test_the_levels_close_when_the_core_disperses():
    ds = zoomed(Recipe(mass=4, t_end=0.3, density={"shape": "gaussian", "sigma": 0.05}))
    assert (ds.attrs["stop_reason"], ds.attrs["blew_up"]) == ("t_end", 0)
    assert ds.levels[0] > 4
    assert ds.levels[-1] < 3


def test_the_core_that_collapses_first_is_followed():
    """The denser clump is too light to collapse."""
    clumps = Mixture([Ball(0.2, (-1.5, 0, 0)), Ball(1, (1.2, 0, 0))], [4, 80])
    ds = zoomed(BASE.replace(mass=84, density=clumps), 1e4)
    assert ds.core_center[0, 0] < -1 < 1 < ds.sipf.blowup_location()[0]
    assert float(ds.sipf.blowup_time()) == pytest.approx(BASE_TIME, rel=0.05)


def test_a_speck_that_the_first_grid_cannot_see():
    """It is the base case, a fiftieth of the size, beside a ball fifteen times as heavy."""
    clumps = Mixture([Ball(0.02, (-1.5, 0, 0)), Ball(1, (1, 0, 0))], [1.6, 24])
    ds = zoomed(BASE.replace(mass=25.6, density=clumps, epsilon=0), 1e4, particles=2**15)
    assert float(ds.sipf.blowup_time()) == pytest.approx(BASE_TIME / 2500, rel=0.1)


def test_a_core_in_2d_holds_eight_pi():
    ds = zoomed(Recipe(mass=50, t_end=0.2, **PLANE), particles=2**12)
    assert float(ds.core_mass[-1]) == pytest.approx(8 * math.pi, rel=0.05)
    assert ds.sipf.blowup_type() == "point mass"


@pytest.mark.slow
def test_a_ring_is_reported():
    with pytest.warns(XsipfWarning, match="not point-like"):
        zoomed(Recipe.load("ring"))


@pytest.mark.parametrize("name", SLOW_CHEMICALS)
def test_a_plain_run_names_the_zoom_where_it_may_mislead(name):
    recipe = SLOW_CHEMICALS[name][0].replace(particles=100, t_end=1e-4)
    with pytest.warns(XsipfWarning, match="cannot be trusted.*zoom.*xsipf.blowup"):
        xsipf.run(recipe, catalog=False)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["collapse", "diffusion", "four-clusters", "ring"])
def test_the_papers_recipes_are_trusted(name):
    assert "trusted" not in xsipf.run(name, catalog=False).attrs["warnings"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "pde"), [("base", [3.03, 3.96, 4.70, 5.23]), ("slow", [6.12, 7.41, 8.47, 9.27])]
)
def test_rates_and_profile(name, pde):
    recipe = COLLAPSES[name][0]
    runs = [zoomed(recipe, 2e6, particles=2**16, tolerance=1e-3, seed=seed) for seed in range(4)]
    rates = np.mean([rates_by_decade(ds, range(3, 8)) for ds in runs], axis=0)
    profile = np.mean([ds.sipf.blowup_profile()[-1] for ds in runs], axis=0)
    radial = xsipf.radial(recipe.replace(zoom=2e6), catalog=False).sipf.blowup_profile()[-1]
    ratio = (profile / radial).sel(core_distance=slice(300))
    print(name, rates.round(2), float(ratio.min()), float(ratio.max()))
    assert rates == pytest.approx(pde, rel=0.1)
    assert ratio.values == pytest.approx(1, rel=0.1)


def _ellipsoid(turn):
    axes = ("+".join(f"{a:.9f}*{x}" for a, x in zip(row, "xyz", strict=True)) for row in turn.T)
    terms = (f"(({axis}) / {length})^2" for axis, length in zip(axes, (1.3, 1, 0.7), strict=True))
    return BASE.replace(density={"expression": "+".join(terms) + " < 1"})


def _clumps(turn):
    parts = [Ball(0.8, turn @ [-1, 0, 0]), Ball(0.6, turn @ [0.9, 0.2, 0])]
    return Recipe(mass=85, t_end=0.2, density=Mixture(parts, [2, 1]))


def _clusters(turn):
    recipe = Recipe.load("four-clusters")
    return recipe.replace(
        density=Mixture([Ball(0.5, turn @ p.center) for p in recipe.density.parts])
    )


@pytest.mark.slow
@pytest.mark.parametrize("start", [_ellipsoid, _clumps, _clusters])
def test_the_time_holds_under_rotation_and_refinement(start):
    turn = Rotation.from_rotvec([0.4, -0.9, 0.6]).as_matrix()
    first, *others = (
        xsipf.blowup(start(matrix), rtol)
        for matrix, rtol in [(np.eye(3), 0.04), (turn, 0.04), (np.eye(3), 0.015)]
    )
    print(first, *others, sep="\n")
    assert all(first.interval[0] < other.time < first.interval[1] for other in others)


@pytest.mark.parametrize("name", ["benchmark", *slow("base", "lighter", "small", "slow", "disc")])
def test_the_radial_solver_extrapolates(name):
    recipe, wanted = COLLAPSES[name]
    assert float(xsipf.radial(recipe, catalog=False).sipf.blowup_time()) == pytest.approx(
        wanted, rel=0.004
    )


@pytest.mark.parametrize("modes", [10, 14, 18])
def test_max_c_is_found_between_the_points_of_its_search(modes):
    """For so small a ball, every wave has its crest at the centre, and more waves add more."""
    ds = zoomed(
        Recipe(mass=1, t_end=1e-4, epsilon=0, density={"radius": 0.1}), modes=modes, dt=1e-4
    )
    for cut in ds.resolution.values[:-1]:
        kept = dict.fromkeys(["mode_x", "mode_y", "mode_z"], slice(-(cut // 2), cut // 2))
        crest = float(ds.c_hat[-1].sel(kept).sum().real)
        assert float(ds.c_max[-1].sel(resolution=cut)) == pytest.approx(crest, rel=1e-3)


def test_the_rate_of_a_peak_that_falls_first():
    time = np.linspace(0, 0.999, 2000)
    peak = np.maximum(30 * (1 - 10 * time), 1 / (1 - time) / 6)
    ds = xr.Dataset({"rho_max": ("monitor_time", peak), "chi_value": 1.0}, {"monitor_time": time})
    rate = ds.sipf.blowup_rate()
    assert rate.sel(time=slice(0.3, None)).values == pytest.approx(1 / 6)
    assert (rate.sel(time=slice(0.09)) < 0).all()
