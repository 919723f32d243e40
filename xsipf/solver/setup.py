"""From a recipe to the solver's numbers and initial arrays."""

from __future__ import annotations

import math

import numpy as np

from ..errors import BackendError, RecipeError
from ..recipe.concentrations import Equilibrium, FormulaField, GaussianField, GridField
from ..recipe.geometry import center_of, geometry_of
from ..recipe.methods import beyond_the_paper, schedule_of, uses_grid
from ..recipe.model import Recipe
from ..recipe.schedule import whole_multiple
from ..recipe.terms import bind, terms_of
from .numerics import series
from .precision import working_precision
from .problem import Array, Problem

# The tree overtakes the direct sum at about this many particles, at the default tolerance.
_TREE_FROM = {2: 1500, 3: 3000}
# By instruction counts, not timings, the CPU's tree overtakes a large GPU's direct sum at about a
# million particles. Half of that allows for smaller devices.
_CPU_TREE_FROM = 500_000
_FORMULA_POINTS = {2: 512, 3: 96}  # along an axis, at least, for the coefficients of a formula


def _tree_cost(recipe: Recipe) -> float:
    """Over its cost at the default tolerance; fitted to timings."""
    return max(1.0, 1e-3 / recipe.tolerance) ** (recipe.dim / 5)


def outgrows_direct_sum(recipe: Recipe) -> bool:
    """Whether method `auto` is better served by the CPU's tree than by a GPU."""
    sums_pairs = recipe.method == "auto" and not (uses_grid(recipe) or beyond_the_paper(recipe))
    return sums_pairs and recipe.particles >= _CPU_TREE_FROM * _tree_cost(recipe)


def _method(recipe: Recipe, backend: str) -> str:
    if backend == "cuda" and recipe.method == "tree":
        raise BackendError(
            "method 'tree' runs only on the CPU; use backend='cpu', or method 'direct' or 'mesh'"
        )
    if beyond_the_paper(recipe):
        return "mesh"
    if recipe.method != "auto":
        return recipe.method
    crossover = _TREE_FROM[recipe.dim] * _tree_cost(recipe)
    return "tree" if backend == "cpu" and recipe.particles >= crossover else "direct"


def problem_of(recipe: Recipe, backend: str = "cpu") -> Problem:
    dt, method = schedule_of(recipe).dt, _method(recipe, backend)
    shared = (
        "dim mass mu chi epsilon k particles modes box seed softening tolerance batch_size order"
    )
    return Problem(
        **{name: getattr(recipe, name) for name in shared.split()},
        dt=dt,
        method=method,
        real=np.dtype(np.float32 if working_precision(recipe, method) == "single" else np.float64),
        boundary=recipe.boundary,
        is_paired=recipe.noise == "paired",
        terms=terms_of(recipe),
        zoom=recipe.zoom,
        noise_substeps=whole_multiple(dt, recipe.noise_dt or dt) or 1,
        start_density=recipe.mass / max(geometry_of(recipe).volume, 1e-100),
    )


def initial_positions(recipe: Recipe, multiple: int = 1) -> Array:
    """With the axes (axis, particle). A Gaussian's far tail is clipped, or on a torus wrapped."""
    count, dim = multiple * recipe.particles, recipe.dim
    random = np.random.default_rng(recipe.seed)
    if recipe.sampling == "sobol":
        from scipy.stats import qmc

        # SciPy warns about any other count, though each start of the sequence is well spread.
        unit = qmc.Sobol(dim, rng=random).random_base2(math.ceil(math.log2(count)))[:count]
    else:
        unit = random.random((count, dim))
    wall = float(problem_of(recipe).move_scales[2])
    positions = geometry_of(recipe).place(unit)
    if recipe.boundary == "torus":
        positions = positions - np.rint(positions / recipe.box) * recipe.box
    return np.clip(positions, -wall, wall, out=positions).T


def starts_in_equilibrium(recipe: Recipe) -> bool:
    return isinstance(recipe.concentration, Equilibrium)


def _through_grid(points: int, at: Array, recipe: Recipe) -> Array:
    """(place, point): the interpolant of a GridField along one axis."""
    if recipe.boundary == "walls":  # a periodic one would ring at the walls
        from scipy.interpolate import make_interp_spline

        nodes = recipe.box * (np.arange(points) / points - 0.5)
        return np.asarray(make_interp_spline(nodes, np.eye(points), k=min(3, points - 1))(at))
    numbers = series.mode_numbers(points)
    share = np.clip(points / 2 + 0.5 - np.abs(numbers), 0, 1)
    there = series.cas(2 * np.pi * np.outer(at / recipe.box, numbers)) * share / points
    return there @ series.cas(2 * np.pi * np.outer(numbers, np.arange(points) / points - 0.5))


def concentration_on(recipe: Recipe, places: list[Array]) -> Array:
    """A c0 that a formula or a grid gives, on the grid of these places along each axis."""
    start = recipe.concentration
    if recipe.boundary == "torus":
        places = [at - np.rint(at / recipe.box) * recipe.box for at in places]
    if isinstance(start, GridField):
        pairs = zip(start.values.array.shape, places, strict=True)
        matrices = [_through_grid(points, at, recipe) for points, at in pairs]
        return series.along_each_axis(start.values.array, matrices)
    assert isinstance(start, FormulaField)
    formula = bind("concentration.expression", start.expression, recipe, space=True)
    values = formula.evaluate(np, dict(zip("xyz", np.ix_(*places), strict=False)))
    if not np.isfinite(values).all():
        raise RecipeError("concentration.expression: is not finite everywhere in the box")
    return np.broadcast_to(values, [len(at) for at in places])


def concentration_range(recipe: Recipe) -> float:
    """max c0 - min c0, where one is given."""
    start = recipe.concentration
    if isinstance(start, GaussianField):
        return abs(start.amplitude)
    if isinstance(start, GridField):
        return float(np.ptp(start.values.array))
    if isinstance(start, FormulaField):
        along = np.linspace(-0.5, 0.5, 65) * recipe.box
        return float(np.ptp(concentration_on(recipe, [along] * recipe.dim)))
    return 0.0


def initial_field(recipe: Recipe) -> Array | None:
    """The coefficients of c0, or None where they follow from the particles."""
    start, box = recipe.concentration, recipe.box
    if isinstance(start, Equilibrium):
        return None
    w = series.wavenumbers(recipe.modes, box)
    if isinstance(start, GaussianField):
        bell = math.sqrt(2 * math.pi) * start.sigma / box * np.exp(-((w * start.sigma) ** 2) / 2)
        factors = [bell * series.cas(w * at) for at in center_of(start, recipe.dim)]
        return start.amplitude * series.outer_product(factors)
    if isinstance(start, GridField):
        field = start.values.array
        for points in field.shape:
            # The grid holds no mode past n/2, and the pair at n/2 shares one wave.
            share = np.clip(points / 2 + 0.5 - np.abs(series.mode_numbers(recipe.modes)), 0, 1)
            basis = series.cas(np.outer(box * (np.arange(points) / points - 0.5), w))
            field = np.tensordot(field, basis * share / points, axes=(0, 0))
        return field
    if isinstance(start, FormulaField):
        count = max(2 * recipe.modes, _FORMULA_POINTS[recipe.dim])
        at = box * ((np.arange(count) + 0.5) / count - 0.5)
        projections = [series.cas(np.outer(w, at)) / count] * recipe.dim
        return series.along_each_axis(concentration_on(recipe, [at] * recipe.dim), projections)
    return np.zeros((recipe.modes + 1,) * recipe.dim)
