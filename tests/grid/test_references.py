"""The grid and the radial solver beside other solvers."""

import numpy as np
import pytest

import xsipf
from tests.support.cases import MODELS, QUIET, moments
from tests.support.marks import slow
from tests.support.spectral import every_term, solved_spectrally
from tests.support.systems import COLLAPSING_SYSTEMS, IN_BOXES, IN_OPEN_SPACE, integral


@pytest.mark.parametrize("name", IN_BOXES)
def test_solve_meets_the_references(name):
    recipe, measure, wanted = IN_BOXES[name]
    ds = xsipf.solve(recipe, rtol=1e-3, catalog=False)
    assert measure(ds) == pytest.approx(wanted, rel=2e-3)
    assert ds.error.max() <= 1e-3
    assert not ds.warnings


@pytest.mark.parametrize("name", IN_OPEN_SPACE)
def test_radial_meets_the_references(name):
    recipe, measure, wanted = IN_OPEN_SPACE[name]
    ds = xsipf.radial(recipe, catalog=False)
    assert measure(ds) == pytest.approx(wanted, rel=3e-3)
    assert not ds.blew_up


@pytest.mark.parametrize("name", COLLAPSING_SYSTEMS)
def test_radial_dates_the_collapses(name):
    recipe, time, species = COLLAPSING_SYSTEMS[name]
    ds = xsipf.radial(recipe, catalog=False)
    assert float(ds.sipf.blowup_time()) == pytest.approx(time, rel=3e-3)
    assert ds.rho_max[-1].idxmax("species") == species


@pytest.mark.parametrize(("dim", "cells"), [(1, 128), (2, 48)])
def test_every_term_converges_to_a_spectral_solution(dim, cells):
    def errors(cells):
        ds = xsipf.run(every_term(dim, cells=cells, tolerance=2e-5), catalog=False)
        wanted = solved_spectrally(dim, cells)
        return np.array([np.abs(ds[name][-1] / own - 1).max() for name, own in wanted.items()])

    assert np.log2(errors(cells) / errors(2 * cells)) == pytest.approx([2, 2, 2], abs=0.2)


def moments_on_cells(name):
    """Those that MODELS lists. r^2 varies within a cell, which adds to its mean."""
    recipe = MODELS[name][0].replace(save_every=10)
    ds = xsipf.solve(recipe, rtol=0.003 if recipe.dim == 2 else 0.03, catalog=False)
    squares = sum(ds[axis] ** 2 for axis in "xyz"[: recipe.dim])
    mass, rho = integral(ds, ds.rho), ds.rho.load()
    return np.array([mass, integral(ds, rho * ds.x) / mass, integral(ds, rho * squares) / mass])


@pytest.mark.parametrize("name", ["walls 2D", *slow(*list(MODELS)[1:])])
def test_the_grid_and_the_particles_agree(name):
    recipe, wanted = MODELS[name]
    numerics = {"particles": 2**17, "dt": recipe.t_end / 100, "modes": 32, "save_every": 10}
    by_particles = moments(xsipf.run(recipe.replace(**QUIET, **numerics), catalog=False))
    on_cells = moments_on_cells(name)
    print(name, 100 * (on_cells / by_particles - 1), 100 * (on_cells / wanted - 1))
    assert on_cells == pytest.approx(by_particles, rel=0.01)
    assert on_cells == pytest.approx(wanted, rel=0.01)


def test_a_radial_threshold_reaches_a_species():
    """Twins act as one, and the unit ball blows up by t = 0.1 from the mass 63.85 on."""
    twin = {"start": {"shape": "ball"}, "mass": 20, "taxis": {"v": 1}}
    chemicals = {"v": {"epsilon": 1e-4, "decay": 0.01, "source": "a + b"}}
    recipe = xsipf.Recipe(t_end=0.1, species={"a": twin, "b": twin}, chemicals=chemicals)
    found = xsipf.threshold(recipe, "species.b.mass", (30, 60), solver="radial", workers=1)
    assert found.estimate == pytest.approx(63.85 - 20, rel=3e-3)
