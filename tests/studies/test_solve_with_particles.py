"""`solve` with particles."""

import numpy as np
import pytest

import xsipf
from tests.support.commands import xsipf_command
from tests.support.marks import slow
from tests.support.systems import CONSUMPTION, IN_BOXES, IN_OPEN_SPACE
from xsipf import Recipe, RecipeError, XsipfWarning
from xsipf.studies.solve.particles.numerics import Family

SPREADING = Recipe(t_end=0.5, dim=2, species={"u": {"start": "exp(-2*r^2)", "diffusion": 0.5}})


def true_errors(ds, name, wanted):
    squares = ((ds[name] - wanted) ** 2).sum(["x", "y"]) / (wanted**2).sum(["x", "y"])
    return np.sqrt(squares.values)


def test_the_error_holds_the_noise():
    ds = xsipf.solve(SPREADING.replace(name="mine"), 0.02)
    variance = 0.25 + ds.time
    true = true_errors(ds, "u", 0.25 / variance * np.exp(-(ds.x**2 + ds.y**2) / 2 / variance))
    assert true.max() < 0.02 and ds.error.max() <= 0.02
    assert 1 / 3 < ds.error.values[1:].mean() / true[1:].mean() < 3
    assert (ds.method, ds.holds_until, ds.attrs["name"], ds.warnings) == ("mesh", 0.5, "mine", "")


def test_a_box_that_is_too_small_is_widened():
    """The start and the diffusion alone ask for a side under 3."""
    fleeing = CONSUMPTION.replace(
        dim=2, t_end=0.5, save_every=0.25, **{"species.u.diffusion": 0.05}
    )
    fleeing = fleeing.replace(
        **{"species.u.taxis.c": -3, "chemicals.c": {"decay": 0.01, "source": "u"}}
    )
    ds = xsipf.solve(fleeing, 0.05, catalog=False)
    wanted = xsipf.radial(fleeing, catalog=False, cells=200).second_moment[-1, 0]
    assert float(ds.second_moment[-1, 0]) == pytest.approx(float(wanted), rel=0.05)
    assert ds.wall_fraction.max() < 0.01


def test_a_limited_flux_starts_with_the_steps_that_its_speed_asks_for():
    def first_steps(taxis):
        food = {"start": "30*exp(-20*r^2)", "diffusion": 0, "source": "-u*c"}
        recipe = SPREADING.replace(**{"species.u.taxis": {"c": taxis}, "chemicals": {"c": food}})
        return Family(recipe, 0.01, {}).first().steps

    assert first_steps("1/sqrt(1 + slope(c)^2)") < first_steps("1/sqrt(2)") / 20


@pytest.mark.parametrize("method", ["auto", *slow("tree")])
def test_a_short_recipe(method):
    bell = Recipe(mass=15, t_end=0.05, dim=2, k=1, epsilon=0.1, save_every=0.025, method=method)
    bell = bell.replace(density={"shape": "gaussian", "sigma": 0.5})
    ds = xsipf.solve(bell, 0.03, catalog=False)
    pde = xsipf.radial(
        bell.replace(box=float(ds.box_length), method="auto"), catalog=False, cells=200
    )
    assert ds.method == {"auto": "mesh"}.get(method, method)
    for name in "rho", "c":
        assert true_errors(ds, name, pde.sipf.field(name, ds.sizes["x"]))[1:].max() < 0.03


def test_what_numerics_fixes_is_kept_and_doubted():
    with pytest.warns(XsipfWarning, match="mostly from noise; refine what numerics fixes"):
        ds = xsipf.solve(SPREADING, numerics={"particles": 400}, catalog=False)
    assert ds.sipf.recipe.particles == 400 and ds.holds_until < 0.5


def test_a_collapse_ends_what_holds():
    disc = Recipe(mass=60, t_end=0.2, dim=2, epsilon=0, density={"shape": "gaussian", "sigma": 0.5})
    with pytest.warns(XsipfWarning) as doubts:
        ds = xsipf.solve(disc, 0.05, catalog=False, refinements=0)
    assert "rtol = 0.05 holds" in str(doubts[0].message)
    assert ds.holds_until < 0.09  # by the virial identity, it has blown up by then


def test_a_call_that_is_cut_short_has_a_run():
    with pytest.warns(XsipfWarning, match=r"no second run.*call again"):
        assert np.isinf(xsipf.solve(SPREADING, time_limit=1e-9).error).all()


def test_what_particles_cannot_serve_is_refused():
    with pytest.raises(RecipeError, match=r"species.u.source: .*'grid'"):
        xsipf.solve(SPREADING.replace(**{"species.u.source": 1}))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["predator", *IN_OPEN_SPACE])
def test_a_reference_case(name):
    recipe, measure, wanted = (IN_BOXES | IN_OPEN_SPACE)[name]
    ds = xsipf.solve(recipe.replace(method="mesh"), catalog=False)
    print(name, np.divide(measure(ds), wanted) - 1, ds.sipf.recipe, ds.error.values.max())
    assert measure(ds) == pytest.approx(wanted, rel=0.01)
    assert ds.warnings == ""


def test_the_command(capsys):
    SPREADING.save("bell.yaml")
    code, printed = xsipf_command(capsys, "solve", "bell.yaml", "--rtol", "0.2")[:2]
    assert code == 0 and "with 32,768 particles; rtol holds until t = 0.5" in printed
