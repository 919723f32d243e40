import math

import numpy as np
import pytest

import xsipf
from xsipf import Recipe, RecipeError

SHORT = Recipe(mass=80, t_end=0.01, particles=200, modes=8, monitor_every=1, save_every=1)


def test_first_order_in_dt():
    found = xsipf.convergence(SHORT, over="dt", values=0.01 / 2.0 ** np.arange(4, 8), workers=1)
    assert found.order == pytest.approx(1, abs=0.1)
    assert 0 < found.order_error < 0.05
    assert found.errors[0] == pytest.approx(0.0176, rel=0.05)  # the mean mode's known error
    assert found.plot().get_xscale() == "log"


def test_monte_carlo_order_in_particles():
    found = xsipf.convergence(
        SHORT.replace(dt=2e-3), "particles", [25, 100, 400], catalog=False, workers=1
    )
    assert found.order == pytest.approx(0.5, abs=4 * found.order_error)
    assert found.order_error < 0.1


def test_errors_in_modes_are_the_missing_tail():
    base = SHORT.replace(epsilon=0, dt=5e-3)  # the particles then do not depend on H
    found = xsipf.convergence(base, "modes", [4, 6, 8], workers=1)
    power = abs(xsipf.run(base.replace(modes=16)).c_hat[-1].values.astype(complex)) ** 2
    tail = math.sqrt(1 - power[6:11, 6:11, 6:11].sum() / power.sum())
    assert found.errors[0] == pytest.approx(tail, rel=1e-4)


@pytest.mark.parametrize(
    ("over", "values", "options", "message"),
    [
        ("time", [1, 2, 3], {}, "over"),
        ("modes", [4, 8], {}, "three"),
        ("modes", 8, {}, "three"),
        ("modes", [4, 6, 8], {"reference": 6}, "finer"),
        ("dt", [1e-3, 3e-4, 7e-5], {}, "multiple"),
    ],
)
def test_bad_requests(over, values, options, message):
    with pytest.raises(RecipeError, match=message):
        xsipf.convergence(SHORT, over, values, **options)


@pytest.mark.filterwarnings("ignore::xsipf.XsipfWarning")
def test_a_system_between_walls():
    """With no taxis all runs have the same particles, so only the modes that they lack count."""
    recipe = xsipf.Recipe(
        t_end=0.01,
        dt=0.01,
        box={"x": [0, 2], "y": [0, 1]},
        method="mesh",
        species={"u": {"start": "exp(-9*r^2)"}},
        chemicals={"v": {"epsilon": 0, "decay": 1, "source": "u"}},
    )
    study = xsipf.convergence(recipe, "modes", [8, 12, 16], catalog=False, workers=1)
    whole = xsipf.run(recipe.replace(modes=32), catalog=False).c_hat[-1]
    kept = np.linalg.norm(whole.sel(mode_x=slice(8), mode_y=slice(4))) / np.linalg.norm(whole)
    assert float(study.errors[0]) == pytest.approx(np.sqrt(1 - kept**2), rel=0.2)
