import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import xsipf
from tests.support.clouds import cloud
from xsipf import Ball, Gaussian, Mixture, Points, Recipe, RecipeError, Torus
from xsipf.recipe.shipped import shipped_names
from xsipf.recipe.study import is_study, plan
from xsipf.solver.setup import initial_positions

BASE = Recipe(mass=80, t_end=0.1)


def test_ids_are_pinned():
    """Archived runs are found by these. They must never change."""
    assert BASE.id == "04f2e1ad7042d23d"
    parts = [Ball(0.5, (1, 0, 0)), Gaussian(0.3), Torus(), Points(np.eye(3))]
    rich = BASE.replace(density=Mixture(parts, (1, 2, 3, 4)), concentration="equilibrium", seed=3)
    assert rich.id == "b86156d99d14fe79"


def test_defaults_are_pinned():
    """An id leaves out the fields at their defaults, so a new default would change its meaning."""
    assert BASE.model_dump(mode="json", exclude_none=True) == {
        **{"mass": 80, "t_end": 0.1, "mu": 1, "chi": 1, "epsilon": 1e-4, "k": 0.1, "dim": 3},
        **{"density": {"shape": "ball", "radius": 1}, "concentration": {"shape": "zero"}},
        **{"particles": 10000, "modes": 24, "box": 8, "dt": 1e-4, "method": "auto", "order": 1},
        **{"tolerance": 1e-3, "batch_size": 256, "boundary": "periodic", "precision": "single"},
        **{"sampling": "random", "seed": 0, "stop_on_blowup": False, "stop_on_dispersal": False},
        **{"name": "", "description": "", "tags": []},
        **{"noise": "independent", "sensitivity": 1, "growth": 0},
    }
    assert (Gaussian().sigma, Torus().radius, Torus().tube) == (0.5, 1, 0.4)
    assert (xsipf.GaussianField().amplitude, xsipf.GaussianField().sigma) == (1, 0.5)


@pytest.mark.parametrize(
    "changes",
    [
        {"mass": 80.0},
        {"mass": np.float32(80), "seed": np.int64(0)},
        {"mass": " 8e1", "particles": "1e4", "dim": "3"},
        {"particles": 1e4, "softening": "auto", "Method": "AUTO"},
        {"density": {"radius": 1, "centre": [0, -0.0, 0]}, "concentration": 0},
        {"name": "n", "description": "d", "tags": ["t"]},
    ],
)
def test_spellings_share_an_id(changes):
    assert BASE.replace(**changes).id == BASE.id


def test_content_changes_the_id():
    changes = [
        {},
        {"seed": 1},
        {"softening": 0},
        {"density.radius": 0.9},
        {"density": "torus"},
        {"dt": 1.0000001e-4},
    ]
    assert len({BASE.replace(**change).id for change in changes}) == len(changes)


def test_data_counts_by_content(tmp_path):
    x = cloud("ball", 500)
    np.save("a.npy", x.astype(np.float32))
    np.savetxt("b.csv", x, delimiter=",")
    recipes = [
        BASE.replace(density={"shape": "points", key: v})
        for key, v in [("points", x), ("file", "a.npy"), ("path", tmp_path / "b.csv")]
    ]
    assert len({*recipes}) == len({recipe.id for recipe in recipes}) == 1
    assert recipes[0].particles == 500
    x[3, 1] += 1e-9
    assert BASE.replace(density=x).id != recipes[0].id
    assert recipes[0].density.points.array[3, 1] != x[3, 1]  # it kept a copy


def test_weights_are_normalised():
    parts = [Ball(), Gaussian()]
    assert (
        len({BASE.replace(density=Mixture(parts, w)).id for w in (None, (3, 3), (0.5, 0.5))}) == 1
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"partcles": 5}, "partcles: unknown key; did you mean 'particles'"),
        ({"H": 5}, "did you mean 'modes'"),
        ({"density": {"radus": 1}}, "density.radus: unknown key; did you mean 'radius'"),
        ({"density": {"shape": "bal"}}, "density.shape: .*did you mean 'ball'"),
        ({"mass": -1}, "mass: must be greater than 0"),
        ({"mass": math.nan}, "mass: must be a finite"),
        ({"t_end": math.inf}, "t_end: must be a finite"),
        ({"mass": True}, "mass: must be a number"),
        ({"mass": "1,5"}, "mass: .*decimal point"),
        ({"chi": -1}, "chi"),
        ({"mu": 0}, "mu"),
        ({"particles": 2.5}, "particles"),
        ({"seed": -1}, "seed"),
        ({"modes": 25}, "modes: must be even; use 24 or 26"),
        ({"dim": 4}, "dim"),
        ({"method": "fmm"}, "method: must be 'auto'"),
        ({"density": Ball(1, (3.5, 0, 0))}, "density: .*outside the box.*more than 9"),
        ({"density": Gaussian(2)}, "density: .*outside the box"),
        ({"density": np.full((2, 3), 5.0)}, "density: .*outside the box"),
        ({"density": Ball(1, (0, 0))}, "density.center: has 2 coordinates, but dim is 3"),
        ({"density": Mixture([Ball(), Ball(1, (0, 0))])}, "density.parts.1.center"),
        (
            {"density": {"shape": "mixture", "parts": ["ball"], "weights": [1, 2]}},
            "density.weights",
        ),
        ({"density": {"shape": "torus", "tube": 2}}, "density.tube"),
        ({"density": np.zeros((4, 2))}, "has 2 columns, but dim is 3"),
        ({"density": np.array([[0, math.nan, 0]])}, r"index \[0, 1\] is not finite"),
        ({"density": {"shape": "points", "file": "none.csv"}}, "none.csv does not exist"),
        ({"concentration": np.zeros((4, 4))}, "has 2 axes, but dim is 3"),
        ({"dt": 1e-300}, "dt: .*limit"),
        ({"noise_dt": 3e-5}, "noise_dt"),
        ({"tolerance": 1e-8}, "tolerance: .*double"),
        ({"mass.x": 1}, "mass.x"),
    ],
)
def test_bad_input_names_the_field(changes, message):
    with pytest.raises(RecipeError, match=message) as caught:
        BASE.replace(**changes)
    assert isinstance(caught.value, ValueError)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_required_and_frozen():
    with pytest.raises(RecipeError, match="t_end: is required"):
        Recipe(mass=1)
    with pytest.raises(RecipeError, match="replace"):
        BASE.mass = 3


def test_dotted_changes():
    mixed = BASE.replace(density=Mixture([Ball(), Ball(0.5)]))
    changed = mixed.replace(**{"density.parts.1.radius": 0.7})
    assert changed.density == Mixture([Ball(), Ball(0.7)])
    assert BASE.replace(**{"density.shape": "gaussian", "density.sigma": 0.3}).density == Gaussian(
        0.3
    )
    assert BASE.diff(BASE.replace(seed=2, **{"density.radius": 2})) == {
        "density.radius": (1, 2),
        "seed": (0, 2),
    }


ANYTHING = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["shape", "radius", "parts", "center"]), inner)
    ),
    max_leaves=5,
)


@pytest.mark.parametrize("field", Recipe.model_fields)
@given(value=ANYTHING)
def test_any_value_is_taken_or_refused_cleanly(field, value):
    try:
        recipe = BASE.replace(**{field: value})
    except RecipeError:
        return
    assert Recipe(**recipe.model_dump(mode="json")) == recipe


@pytest.mark.parametrize("name", shipped_names())
def test_shipped_recipes_are_valid(name):
    recipes = plan(name).recipes if is_study(name) else [Recipe.load(name)]
    assert all(recipe.name == name and recipe.description for recipe in recipes)


# Each shape with its mean square radius in 2D and in 3D.
SHAPES = [
    (Ball(1.5), 1.5**2 / 2, 1.5**2 * 3 / 5),
    (Gaussian(0.4), 2 * 0.16, 3 * 0.16),
    (Torus(1, 0.9), 1 + 0.81, 1 + 0.81),
    (Mixture([Ball(1), Gaussian(0.5)], [1, 3]), 0.5 / 4 + 0.5 * 3 / 4, 0.6 / 4 + 0.75 * 3 / 4),
]


@pytest.mark.parametrize(("density", "flat", "solid"), SHAPES)
@pytest.mark.parametrize("dim", [2, 3])
def test_sampling(dim, density, flat, solid):
    errors = {}
    for sampling in "random", "sobol":
        recipe = BASE.replace(dim=dim, density=density, sampling=sampling, particles=5000)
        clouds = np.array([initial_positions(recipe.replace(seed=seed)) for seed in range(8)])
        squares = (clouds**2).sum(axis=1)
        wanted = flat if dim == 2 else solid
        assert squares.mean() == pytest.approx(wanted, abs=4 * stats.sem(squares.ravel()))
        assert np.abs(clouds.mean(axis=(0, 2))).max() < 4 * math.sqrt(wanted / squares.size)
        errors[sampling] = np.sqrt(np.mean((squares.mean(axis=1) - wanted) ** 2))
    assert errors["sobol"] < errors["random"] / 3


@pytest.mark.parametrize("sampling", ["random", "sobol"])
def test_points_are_used_evenly(sampling):
    x = cloud("ball", 10)
    recipe = BASE.replace(density=x, sampling=sampling)
    np.testing.assert_array_equal(initial_positions(recipe).T, x)
    _, counts = np.unique(initial_positions(recipe.replace(particles=34))[0], return_counts=True)
    assert sorted(counts) == [3] * 6 + [4] * 4
