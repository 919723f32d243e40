"""`blowup` and the thresholds, for systems."""

import math

import numpy as np
import pytest

import xsipf
from tests.support.marks import slow
from tests.support.systems import COLLAPSING_SYSTEMS, on_particles
from xsipf import Recipe
from xsipf.studies.threshold.scale import scale_of

IN_THE_PLANE = "two species, 2D"


@pytest.mark.parametrize(
    ("name", "rtol"), [(IN_THE_PLANE, 0.05), *slow(*((own, 0.01) for own in COLLAPSING_SYSTEMS))]
)
def test_the_time_and_the_species(name, rtol):
    recipe, when, species = COLLAPSING_SYSTEMS[name]
    found = xsipf.blowup(recipe, rtol, catalog=False, workers=1)
    low, high = found.interval
    assert low < when < high < low + rtol * when
    assert (found.species, found.peaks[species]) == (species, found.highest_peak)
    assert str(found).startswith(f"{species} blows" if len(recipe.species) > 1 else "blows")


@pytest.mark.parametrize(
    ("name", "numerics", "higher", "lower"),
    [
        (IN_THE_PLANE, {"box": 1.2, "modes": 22, "particles": 2**14, "dt": 1e-4}, 1e6, 60),
        *slow(
            (IN_THE_PLANE, {"box": 1.2, "modes": 22, "particles": 2**14, "dt": 1e-4}, 1e7, 75),
            (
                "two species, 3D",
                {"box": 10, "modes": 14, "particles": 2**16, "dt": 1e-3},
                1e10,
                5.4e4,
            ),
        ),
    ],
)
def test_the_slower_species_peak(name, numerics, higher, lower):
    recipe, _, leader = COLLAPSING_SYSTEMS[name]
    ds = xsipf.run(
        on_particles(recipe, boundary="free", zoom=higher / 20, **numerics), catalog=False
    )
    peaks = (
        np.log(ds.rho_max.sel(species=leader)),
        np.log(ds.rho_max.drop_sel(species=leader)[:, 0]),
    )
    assert peaks[0].max() > math.log(higher)
    print(found := math.exp(np.interp(math.log(higher), *peaks)))
    assert lower / 1.5 < found < 1.5 * lower


BELL = {"shape": "gaussian", "sigma": 0.5}


def with_a_given_attractant(formula, dim):
    return Recipe(
        t_end=0.3,
        dim=dim,
        species={"u": {"start": BELL, "mass": 40, "taxis": {"v": 1, "w": 1}}},
        chemicals={"v": {"epsilon": 0, "decay": 1, "source": "u"}, "w": {"given": formula}},
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "recipe",
    [
        with_a_given_attractant("8*exp(-r^2)*(1 + 10*t)", 2),
        with_a_given_attractant("8*exp(-2*r^2)", 3),
        Recipe(
            mass=50,
            t_end=0.3,
            dim=2,
            k=1,
            epsilon=0.2,
            density=BELL,
            box=30,
            concentration="20*exp(-r^2/6)",
        ),
    ],
    ids=["given, 2D", "given, 3D", "a start that is level at the sides"],
)
def test_an_attractant_that_the_cells_did_not_make(recipe):
    when = float(xsipf.radial(recipe, catalog=False).sipf.blowup_time())
    found = xsipf.blowup(recipe, 0.02, catalog=False, workers=1)
    assert found.interval[0] < when < found.interval[1]
    assert found.recipe.box < 30


def test_a_system_is_scaled_as_a_whole():
    recipe = COLLAPSING_SYSTEMS[IN_THE_PLANE][0].replace(**{"species.a": {"start": "3*exp(-r^2)"}})
    scaled = scale_of(recipe, "mass", (1, 100)).applied(recipe, 7 * math.pi)
    assert [own.mass for own in scaled.species.values()] == pytest.approx(
        [6 * math.pi, math.pi], 1e-4
    )


def _twins(a, b):
    bell = {"start": {"shape": "ball", "radius": 1}, "taxis": {"v": 1}}
    species = {"a": bell | {"mass": a}, "b": bell | {"mass": b}}
    return Recipe(t_end=1, species=species, chemicals={"v": {"epsilon": 0, "source": "a + b"}})


@pytest.mark.parametrize("solver", ["radial", *slow("particles")])
def test_the_critical_mass_of_twins_is_that_of_one(solver):
    found = xsipf.critical_mass(_twins(10, 30), (40, 60), solver=solver, catalog=False, workers=1)
    assert abs(found.estimate - 47.93) < found.noise + found.bias + 0.01  # the reference's rounding
    assert found.recipe.species["b"].mass == pytest.approx(0.75 * found.estimate)


@pytest.mark.slow
def test_the_phase_diagram():
    asked = Recipe.load("two-species"), "species.a.mass", (1, 40)
    along = {"species.b.mass": [2, 6, 10]}
    found, wanted = (
        xsipf.threshold(*asked, along=along, solver=own, rtol=rtol, catalog=False, workers=1)
        for own, rtol in [("particles", 0.02), ("radial", 2e-3)]
    )
    print(found.estimate.values, (found.noise + found.bias).values, wanted.estimate.values)
    assert (abs(found.estimate - wanted.estimate) < found.noise + found.bias).all()
