import numpy as np
import pytest
from scipy import stats

import xsipf
from tests.support.clouds import cloud, kernels_for, pair_sum, relative_error
from tests.support.literal import Literal
from tests.support.marks import slow
from xsipf import Recipe
from xsipf.solver import dispatch
from xsipf.solver.numerics import series
from xsipf.solver.paper.simulation import first_state

SHAPES = ["ball", "clusters", "ring", "collapsed", "coincident"]
BARE = {"epsilon": 0, "k": 0}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    ("dim", "screening"),
    [(3, {}), (3, {"epsilon": 0.1}), (2, {}), *slow((3, BARE), (2, {"epsilon": 0.1}), (2, BARE))],
)
def test_tree_meets_its_tolerance(dim, screening, shape):
    x = cloud(shape, 4001, dim)
    recipe = Recipe(mass=80, t_end=1, dim=dim, density=x, **screening)
    exact = pair_sum(recipe.replace(method="direct", precision="double"), x)
    errors = []
    for tolerance in 1e-1, 1e-2, 1e-3, 1e-4, 1e-5:
        errors.append(
            relative_error(pair_sum(recipe.replace(method="tree", tolerance=tolerance), x), exact)
        )
        assert errors[-1] < tolerance
    assert errors[0] > 10 * errors[-1]  # it did approximate


@pytest.mark.slow
@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, 1e-9])
def test_tree_in_double_precision(tolerance):
    x = cloud("collapsed", 5000)
    recipe = Recipe(mass=80, t_end=1, density=x, precision="double", tolerance=tolerance)
    tree, direct = (pair_sum(recipe.replace(method=method), x) for method in ("tree", "direct"))
    assert relative_error(tree, direct) < tolerance


@pytest.mark.parametrize("softening", [0, 0.3, 3])
@pytest.mark.parametrize("count", [1, 2, 9, 65, 3000])
def test_tree_with_few_particles_or_any_softening(count, softening):
    x = cloud("collapsed", count)
    recipe = Recipe(mass=80, t_end=1, density=x, method="tree", softening=softening)
    exact = Literal(recipe).pair_sum(x)
    assert np.linalg.norm(pair_sum(recipe, x) - exact) <= 1e-3 * np.linalg.norm(exact)


@pytest.mark.parametrize(
    ("shape", "dim", "fields"),
    [
        ("clusters", 3, {}),
        *slow(
            *[
                (shape, dim, {})
                for shape in ("ball", "ring", "collapsed", "coincident")
                for dim in (2, 3)
            ]
        ),
        *slow(("ball", 3, {"epsilon": 0.1}), ("ring", 2, BARE), ("ball", 3, {"softening": 0.3})),
        *slow(
            ("ball", 3, {"tolerance": 1e-5}),
            ("ball", 3, {"tolerance": 1e-7, "precision": "double"}),
        ),
    ],
)
def test_the_tree_of_many_particles_meets_its_tolerance(shape, dim, fields):
    x = cloud(shape, 45_000, dim)
    recipe = Recipe(mass=80, t_end=1, dim=dim, density=x, method="tree", **fields)
    exact = pair_sum(recipe.replace(method="direct"), x)
    assert relative_error(pair_sum(recipe, x), exact) < recipe.tolerance


def test_tree_of_one_point():
    x = np.full((5000, 3), 0.25)
    assert not pair_sum(Recipe(mass=80, t_end=1, density=x, method="tree", softening=0), x).any()


def test_auto_records_its_choice(small):
    for particles, method in (200, "direct"), (20_000, "tree"):
        recipe = small.replace(particles=particles, t_end=small.dt)
        assert xsipf.run(recipe, catalog=False, backend="cpu").attrs["method"] == method


@pytest.mark.parametrize(("count", "size"), [(7, 2), (23, 5), *slow((150, 40))])
def test_batches_are_unbiased(backend, count, size):
    x, draws = cloud("ball", count), 1500
    recipe = Recipe(mass=80, t_end=1, density=x, method="batch", batch_size=size, softening=0.4)
    kernels, place = kernels_for(recipe, backend)
    position = place(x)
    forces = np.array(
        [kernels.to_host(kernels.pair_sum(position, step)).T for step in range(draws)]
    )
    scores = (forces.mean(axis=0) - Literal(recipe).pair_sum(x)) / stats.sem(forces)
    assert np.abs(scores).max() < stats.norm.isf(1e-4 / scores.size)


@pytest.mark.parametrize("precision", ["single", "double"])
@pytest.mark.parametrize("dim", [2, 3])
def test_every_backend_draws_the_same_batches(backend, dim, precision):
    x = cloud("coincident", 1001, dim)
    recipe = Recipe(
        mass=80, t_end=1, dim=dim, density=x, method="batch", batch_size=150, precision=precision
    )
    wanted = pair_sum(recipe.replace(precision="double"), x)
    assert relative_error(pair_sum(recipe, x, backend), wanted) < (
        1e-4 if precision == "single" else 1e-9
    )
    assert relative_error(pair_sum(recipe, x, backend, step=2), wanted) > 0.01


@pytest.mark.parametrize("method", ["direct", "tree", "mesh", "batch"])
def test_the_same_bits_on_any_number_of_threads(method):
    recipe = Recipe(mass=80, t_end=1, particles=70_000 if method == "mesh" else 9000, method=method)

    def third_step(threads):
        scheme = dispatch.prepare(recipe, "cpu", threads)
        frames = scheme.frames(first_state(scheme, recipe))
        frame = [next(frames) for _ in range(3)][-1]
        return frame.state.position.tobytes(), frame.field.tobytes()

    assert third_step(1) == third_step(2) == third_step(2) == third_step(5)


class TestMonitors:
    def test_the_maximum_between_grid_points(self, backend):
        """One particle's series peaks at the particle, with the sum of its coefficients' sizes."""
        for dim in 2, 3:
            recipe = Recipe(
                mass=3,
                t_end=1e-4,
                dim=dim,
                epsilon=0,
                k=0.5,
                modes=12,
                density=[0.137, -1.09, 3.3][:dim] * np.ones((1, 1)),
            )
            with pytest.warns(xsipf.XsipfWarning):
                ds = xsipf.run(recipe, catalog=False, backend=backend).isel(time=0, monitor_time=0)
            for cut in ds.resolution.values:
                wanted = np.abs(series.truncate(ds.c_hat.values, cut)).sum()
                assert float(ds.c_max.sel(resolution=cut)) == pytest.approx(wanted, rel=1e-5)

    @pytest.mark.parametrize("mean", [-3, 1e7, *slow(0)])
    def test_the_maximum_among_rival_peaks(self, backend, mean):
        for seed in range(3):
            values = np.random.default_rng(seed).normal(size=(9, 9)) + mean
            recipe = Recipe(
                mass=1,
                t_end=1e-4,
                dim=2,
                modes=8,
                particles=1,
                concentration=values,
                precision="double",
            )
            ds = xsipf.run(recipe, catalog=False, backend=backend).isel(time=0, monitor_time=0)
            finest = float(abs(ds.sipf.concentration(600)).max())
            assert -1e-7 < float(ds.c_max[-1]) - finest < 2e-3

    @pytest.mark.parametrize("dim", [2, 3])
    def test_the_particle_sums(self, backend, dim):
        x = np.concatenate([cloud("wall", 300, dim), 0.005 * cloud("ball", 41, dim) + 1.31])
        recipe = Recipe(mass=341, t_end=1e-4, dim=dim, density=x, modes=8, chi=1e-3, epsilon=0)
        with pytest.warns(xsipf.XsipfWarning, match="wall"):
            ds = xsipf.run(recipe, catalog=False, backend=backend).isel(monitor_time=0)
        assert float(ds.second_moment) == pytest.approx(x.var(axis=0).sum())
        assert ds.center_of_mass.values == pytest.approx(x.mean(axis=0), abs=1e-6)
        assert float(ds.wall_fraction) == pytest.approx((np.abs(x).max(axis=1) > 3.8).mean())
        drift = Literal(recipe).pair_sum(x.astype(np.float32).astype(float))
        assert float(ds.rms_drift) == pytest.approx(
            1e-3 * np.sqrt((drift**2).sum(axis=1).mean()), rel=1e-4
        )

    @pytest.mark.parametrize("dim", [2, 3])
    def test_the_core_is_found_among_a_cloud(self, backend, dim):
        x = np.concatenate([cloud("ball", 500, dim) - 1, 0.005 * cloud("ball", 41, dim) + 1.31])
        recipe = Recipe(mass=5.41, t_end=1e-4, dim=dim, density=x, modes=8)
        ds = xsipf.run(recipe, catalog=False, backend=backend).isel(monitor_time=0)
        assert float(ds.core_mass) == pytest.approx(0.41)
        assert ds.core_center.values == pytest.approx(x[500:].mean(axis=0), abs=1e-5)
