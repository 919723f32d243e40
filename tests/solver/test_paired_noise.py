import numpy as np
import pytest
from scipy import stats

import xsipf
from tests.support.marks import slow
from xsipf import Recipe
from xsipf.solver.numerics import pairing

ENDS = {"save_every": 9, "monitor_every": 9}


def check_scatter(method="mesh", dim=3):
    recipe = Recipe(mass=30, t_end=0.04, dt=4e-3, particles=2048, modes=12, dim=dim, method=method)

    def moments(noise):
        runs = (recipe.replace(noise=noise, seed=s, sampling="sobol", **ENDS) for s in range(12))
        return [float(xsipf.run(own, catalog=False).second_moment[-1]) for own in runs]

    alone, paired = moments("independent"), moments("paired")
    assert np.var(alone) / np.var(paired) > stats.f.isf(1e-3, 11, 11)
    assert stats.ttest_ind(alone, paired, equal_var=False).pvalue > 1e-3


@pytest.mark.parametrize(
    ("method", "dim"), [("mesh", 3), *slow(("direct", 2), ("tree", 3), ("batch", 2))]
)
def test_the_scatter_falls_and_the_mean_stays(method, dim):
    check_scatter(method, dim)


def check_diffusion(dim=3, boundary="periodic"):
    """Pairing only lowers the noise of these averages, so the tests for independent draws hold."""
    count = 2**14 + 1
    recipe = Recipe(
        mass=1, chi=0, t_end=0.1, dt=5e-3, dim=dim, density={"shape": "gaussian", "sigma": 0.1}
    )
    recipe = recipe.replace(
        particles=count, noise="paired", method="mesh", modes=4, boundary=boundary
    )
    first, last = xsipf.run(recipe.replace(**ENDS), catalog=False).position.values
    moved = (last - first) / np.sqrt(2 * 0.1)
    assert moved.var(axis=0) == pytest.approx([1] * dim, abs=4 * np.sqrt(2 / count))
    assert min(stats.kstest(column, "norm").pvalue for column in moved.T) > 1e-3
    assert np.abs(np.corrcoef(moved.T) - np.eye(dim)).max() < 4 / np.sqrt(count)


@pytest.mark.parametrize(("dim", "boundary"), [(3, "periodic"), (2, "torus")])
def test_free_diffusion_keeps_its_variance_and_shape(dim, boundary):
    check_diffusion(dim, boundary)


@pytest.mark.slow
@pytest.mark.parametrize(("check", "share"), [(check_scatter, 1.0), (check_diffusion, -0.85)])
def test_a_planted_error_is_caught(monkeypatch, check, share):
    def wrongly(kernels, values, *arguments, add=pairing.add_paired):
        add(kernels, values, *arguments)
        values[:, 1::2] *= -share

    monkeypatch.setattr(pairing, "add_paired", wrongly)
    with pytest.raises(AssertionError):
        check()
