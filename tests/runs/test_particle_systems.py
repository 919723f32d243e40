"""What particles refuse of a system, and what they doubt."""

import numpy as np
import pytest

import xsipf
from tests.support.systems import COLLAPSING_SYSTEMS, CONSUMPTION, MENAGERIE, on_particles
from xsipf import Recipe, RecipeError, XsipfWarning
from xsipf.diagnostics.verdict import verdict

TWO = on_particles(COLLAPSING_SYSTEMS["two species, 2D"][0], particles=2000, box=1.2, dt=1e-4)
LOCAL_SENSING = Recipe(
    t_end=5,
    dim=2,
    species={"u": {"start": "40*exp(-r^2)", "diffusion": "exp(-v)", "taxis": {"v": "exp(-v)"}}},
    chemicals={"v": {"epsilon": 0, "decay": 1, "source": "u"}},
)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"species.a.source": 1}, "species.a.source: particles cannot be born.*'grid'"),
        ({"species.a.fixed": {"y_low": 1}}, "species.a.fixed: .*'grid'"),
        ({"species.a.diffusion": "1 + slope(v)"}, "species.a.diffusion: .*slope"),
        ({"zoom": 100}, "species.b.diffusion: a zoom needs"),
        ({"zoom": 100, "species.b.diffusion": 1}, "chemicals.f.diffusion: .*does not diffuse"),
    ],
)
def test_a_term_that_is_not_served(changes, message):
    with pytest.raises(RecipeError, match=message):
        on_particles(MENAGERIE, **changes)


def test_a_diffusion_that_turns_negative_stops_the_run():
    with pytest.raises(RecipeError, match=r"species.a.diffusion: turns negative by t = 0.000"):
        xsipf.run(TWO.replace(**{"species.a.diffusion": "1 - 3000*t"}), catalog=False)


@pytest.mark.parametrize("study", [xsipf.blowup, xsipf.critical_mass])
def test_local_sensing_is_refused(study):
    with pytest.raises(RecipeError, match=r"species.u.diffusion: a zoom needs"):
        study(LOCAL_SENSING)


@pytest.mark.filterwarnings("ignore::xsipf.XsipfWarning")
@pytest.mark.parametrize(("t_end", "mass"), [(5, None), (1e4, 1e4)])
def test_local_sensing_has_no_radial_blow_up(t_end, mass):
    recipe = LOCAL_SENSING.replace(t_end=t_end, **{"species.u.mass": mass})
    ds = xsipf.radial(recipe, catalog=False, cells=200)
    assert not ds.blew_up and np.isnan(ds.sipf.blowup_time())


def test_a_peak_that_grows_for_ever_is_undecided():
    recipe = Recipe(t_end=9, dim=2, zoom=1e6, species={"u": {"start": "exp(-r^2)", "growth": 5}})
    with pytest.warns(XsipfWarning, match="not ever more quickly"):
        ds = xsipf.radial(recipe, catalog=False, cells=100)
    assert not ds.blew_up and verdict(ds).startswith("undecided")


def test_without_a_zoom_a_collapse_gets_no_verdict():
    with pytest.warns(XsipfWarning) as doubts:
        ds = xsipf.run(TWO.replace(stop_on_blowup=True), catalog=False)
    text = "\n".join(str(own.message) for own in doubts)
    assert "not resolved: that of b" in text and "stop_on_blowup does nothing" in text
    assert np.isnan(ds.sipf.blowup_time()) and ds.stop_reason == "t_end"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"chemicals.c.diffusion": 50}, "c spreads to the sides of the box"),
        ({"species.u.taxis.c": "0.5 + 9*(0.041 < t < 0.042)"}, "taxis.c changes too quickly"),
        (
            {"chemicals.c.source": "-u^2*c", "particles": 100},
            "the u that the formulas see is noisy",
        ),
    ],
)
def test_a_doubt(changes, message):
    plain = on_particles(CONSUMPTION, dim=2, t_end=0.1, dt=0.01, box=4, modes=20, particles=4096)
    assert xsipf.run(plain, catalog=False).warnings == ""
    with pytest.warns(XsipfWarning, match=message):
        xsipf.run(plain.replace(**changes), catalog=False)


def test_a_repellent_of_short_range_is_foreseen():
    """It is screened from the core so far, and outweighs the attractant in a smaller one."""
    recipe = COLLAPSING_SYSTEMS["attraction and repulsion"][0]
    recipe = recipe.replace(**{"species.u.taxis.w": -3, "chemicals.w.decay": 1e7})
    numerics = {"zoom": 100, "particles": 4096, "modes": 10, "dt": 2e-3, "tolerance": 0.01}
    with pytest.warns(XsipfWarning) as doubts:
        xsipf.run(on_particles(recipe, **numerics), catalog=False)
    assert any(
        "probably halts" in (text := str(own.message)) and "repulsion" in text for own in doubts
    )


def test_every_method_starts_from_the_same_noise():
    recipe = MENAGERIE.replace(t_end=0.01, noise_cells=8, **{"species.b.start": "rand"})
    wanted = xsipf.run(recipe.replace(cells=8), catalog=False).b[0]
    ds = xsipf.run(on_particles(recipe, dt=0.01, particles=2**14), catalog=False)
    places = ds.position.sel(species="b")[0].values
    counts = np.histogramdd(places, wanted.shape, [(0, 4), (1, 3.5)])[0]
    expected = wanted.values * (2**14 / float(wanted.sum()))
    assert np.abs(counts - expected).max() < 5 * np.sqrt(expected.max())
    np.testing.assert_allclose(ds.sipf.field("b", 8)[0], wanted, atol=1e-6)


def test_a_species_may_die_out():
    species = {"u": {"start": "exp(-r^2)", "growth": -300}, "w": {"start": "exp(-r^2)"}}
    recipe = Recipe(t_end=1, dt=0.02, dim=2, particles=500, box=16, modes=32, species=species)
    ds = xsipf.run(on_particles(recipe), catalog=False)
    np.testing.assert_allclose(ds.current_mass[-1], np.pi * np.exp([-300, 0]), rtol=1e-3)
