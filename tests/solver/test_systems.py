"""Systems on particles, against exact results and the grid. Each check meets a planted error."""

import math
from dataclasses import replace

import numpy as np
import pytest

import xsipf
from tests.support.systems import CONSUMPTION, MENAGERIE, on_particles
from xsipf import Recipe
from xsipf.solver.grid import driven
from xsipf.solver.nested import band, diffusion, drift, nodal, senses

BELL = {"shape": "gaussian", "sigma": 0.5}


def run(recipe, **changes):
    ends = {"save_every": recipe.t_end, "monitor_every": recipe.t_end}
    return xsipf.run(on_particles(recipe, **ends | changes), catalog=False, backend="cpu")


def assert_within_noise(measure, wanted, bias, most):
    """The mean of four seeds is within six standard errors and the bias, which are under `most`."""
    found = np.array([measure(seed) for seed in range(4)]) / wanted - 1
    allowed = 6 * found.std(ddof=1) / 2 + bias
    assert abs(found.mean()) < allowed < most


def _gathering(species, source):
    chemicals = {"v": {"epsilon": 0.1, "decay": 1, "source": source}}
    numerics = {"dt": 0.01, "particles": 2**13, "modes": 24, "box": 6}
    return Recipe(t_end=0.1, dim=2, species=species, chemicals=chemicals, **numerics)


def check_a_split_species():
    def part(mass):
        return {"start": BELL, "mass": mass, "taxis": {"v": 1}}

    def ratio(seed):
        whole = run(_gathering({"u": part(30)}, "u"), seed=seed)
        split = run(_gathering({"a": part(10), "b": part(20)}, "a + b"), seed=seed)
        return float(split.second_moment[-1].mean() / whole.second_moment[-1, 0])

    assert_within_noise(ratio, 1, bias=0, most=0.01)


def check_twin_chemicals():
    """The particles take the same paths, but for rounding."""
    one = _gathering({"u": {"start": BELL, "mass": 30, "taxis": {"v": 1.5}}}, "u")
    two = one.replace(**{"chemicals.w": one.chemicals["v"], "species.u.taxis": {"v": 2, "w": -0.5}})
    paths = [run(own, noise="independent").position[-1] for own in (one, two)]
    np.testing.assert_allclose(*paths, atol=1e-4)


def check_the_virial_identity():
    """In the plane, the sum of integral(r^2 u) / chi changes at a constant rate."""
    masses, mus, chis = np.array([6.0, 9.0]), np.array([1, 0.5]), np.array([2, 0.5])
    species = {
        name: {"start": BELL, "mass": mass, "diffusion": mu, "taxis": {"v": chi}}
        for name, mass, mu, chi in zip("ab", masses, mus, chis, strict=True)
    }
    recipe = _gathering(species, "a + b").replace(boundary="free", box=10, modes=48)
    recipe = recipe.replace(**{"chemicals.v.epsilon": 0, "chemicals.v.decay": 0})
    rate = 4 * (mus * masses / chis).sum() - masses.sum() ** 2 / (2 * math.pi)

    def change(seed):
        moments = run(recipe, seed=seed, particles=2**15).second_moment.values
        return (moments[-1] - moments[0]) @ (masses / chis) / 0.1

    # The box's images, beyond their bowl, pull by under 0.1% of the attraction.
    assert_within_noise(change, rate, bias=2e-3, most=0.03)


def check_consumption():
    """The integral of log c falls at the rate of the mass. The noise plays no part in it."""
    recipe = CONSUMPTION.replace(dim=2, t_end=0.1, dt=0.01, box=4, modes=32, save_cells=256)
    ds = run(recipe, particles=2**13)
    fallen = -float(np.log(ds.c[-1]).sum() * ds.cell_volume)
    assert fallen == pytest.approx(0.1 * 20 * math.pi / 8, rel=2e-3)  # twice the tolerance


def check_barenblatt():
    """With diffusion u in the plane, u = (1 - r^2 / (4 s)) / s at the time s^2 / 2."""
    species = {"u": {"start": "max(1 - r^2/4, 0)", "diffusion": "u"}}
    recipe = Recipe(t_end=1.5, dt=0.075, dim=2, species=species, modes=24, particles=2**14)
    wanted = 2 * 4 / 3  # the mean square radius is 4 s / 3, and s goes from 1 to 2

    # The series rounds off the kink at the edge, over a cell of the radius's seventeen.
    assert_within_noise(
        lambda seed: float(run(recipe, seed=seed).second_moment[-1, 0]), wanted, 17.0**-2, 0.015
    )


def check_a_growing_wave():
    """About u = v = 1 a wave grows at the root of (s + mu w^2)(s + w^2 + 1) = chi g'(1) w^2."""
    s, size = max(np.roots([1, 0.5 + 2, 0.5 * 2 - 3 * 2])), 0.02
    recipe = Recipe(
        t_end=0.5,
        box={"x": [0, "pi"], "y": [0, 1]},
        species={"u": {"start": f"1 + {size}*cos(x)", "diffusion": 0.5, "taxis": {"v": 3}}},
        chemicals={"v": {"start": f"1 + {2 * size / (s + 2)}*cos(x)", "decay": 1, "source": "u^2"}},
    )

    def gain(seed):
        ds = run(recipe, dt=0.025, modes=12, particles=2**16, seed=seed)
        return 2 * float(np.cos(ds.position[-1, 0, :, 0]).mean()) / size

    # Cells of pi / 24 miss w^2 by 0.14%.
    assert_within_noise(gain, math.exp(s / 2), bias=3e-3, most=0.06)


def _errors(ds, wanted):
    return np.array(
        [
            float(np.sqrt(((ds[name][-1] - own.values) ** 2).sum() / (own**2).sum()))
            for name, own in wanted.items()
        ]
    )


def check_every_term():
    """Each field is as near to the grid's as two seeds are to each other."""
    grid = xsipf.run(MENAGERIE.replace(cells=96, save_every=1, tolerance=1e-4), catalog=False)
    numerics = {"dt": 0.02, "modes": 20, "particles": 2**16, "save_cells": 32}
    first, second = (run(MENAGERIE, seed=seed, **numerics) for seed in (0, 1))
    noise = _errors(first, {name: second[name][-1] for name in "abvwfg"})
    errors = _errors(first, {name: grid.sipf.field(name, 32)[-1] for name in "abvwfg"})
    allowed = 2 * noise + 3e-3  # what 40 cells miss of w and f, at second order
    assert (errors < allowed).all(), (errors, noise)
    assert allowed.max() < 0.03


def _first_species_alone(self, waves, source=band.Band.source):
    return source(self, {name: waves[min(waves)] for name in waves})


def _unsigned(grids, weights, mixed=drift.mixed):
    return mixed(grids, {name: abs(weight) for name, weight in weights.items()})


def _one_diffusion(self, problem, species, begin=diffusion.Constant.__init__):
    begin(self, problem, replace(species, mu=problem.species[0].mu))


def _denser(self, *arguments, driving=nodal.NodalChemicals._driving):
    return {name: 1.05 * own for name, own in driving(self, *arguments).items()}


def _no_gradient(self, value):
    return [0 * value] * 2


def _as_if_linear(equation, non_negative):
    return replace(equation, source=equation.source.__class__("u", "u"))


def _not_carried(equation, non_negative, guarded=driven._guarded):
    return replace(guarded(equation, non_negative), is_carried=False)


PLANTED = {
    check_a_split_species: (band.Band, "source", _first_species_alone),
    check_twin_chemicals: (drift, "mixed", _unsigned),
    check_the_virial_identity: (diffusion.Constant, "__init__", _one_diffusion),
    check_consumption: (nodal.NodalChemicals, "_driving", _denser),
    check_barenblatt: (senses.Senses, "gradient_of", _no_gradient),
    check_a_growing_wave: (driven, "_guarded", _as_if_linear),
    check_every_term: (driven, "_guarded", _not_carried),
}


@pytest.mark.parametrize("check", PLANTED)
def test_exact_result(check):
    check()


@pytest.mark.slow
@pytest.mark.parametrize("check", PLANTED)
def test_a_planted_error_is_caught(monkeypatch, check):
    monkeypatch.setattr(*PLANTED[check])
    with pytest.raises(AssertionError):
        check()


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, 2])
def test_order_in_dt(order):
    """From the differences between three steps, which leave out the errors of the cells.

    They are those of two chemicals, which sum up the species with far less noise.
    """
    numerics = {"order": order, "modes": 16, "particles": 2**20, "save_cells": 8}
    runs = [run(MENAGERIE, dt=0.4 / steps, **numerics) for steps in (20, 40, 80)]
    gaps = [_errors(runs[i], {name: runs[i + 1][name][-1] for name in "vf"}) for i in (0, 1)]
    print(order, measured := np.log2(gaps[0] / gaps[1]))
    assert measured == pytest.approx(order, abs=0.45)
