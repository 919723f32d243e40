"""`stability`."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from ...errors import RecipeError, XsipfWarning
from ...recipe.base import plain, suggestion
from ...recipe.methods import cells_of
from ...recipe.model import Recipe, RecipeLike, as_recipe
from ...recipe.starts import Noise, start_of
from ...recipe.system import System, system_of
from ...solver.problem import Array
from ...solver.uniform import Uniform
from .result import Stability
from .states import nearest_steady_state
from .waves import Dispersion, Modes, lowest_wavenumbers

_CELLS_FOR_A_MEAN = {1: 512, 2: 128, 3: 32}
_SCANNED = np.geomspace(0.1, 1e6, 561)  # times the box's lowest wavenumber
_SHOWN = 401  # even wavenumbers
_LEAST_SHOWN = 4  # of the box's waves along its longest axis

Guess = Mapping[str, float] | None


def _checked(about: Any, system: System) -> dict[str, float]:
    if not isinstance(about, Mapping | None):
        raise RecipeError(f"about must map fields to values, as in {{'u': 1}}, not {about!r}")
    guess = {name: plain(value) for name, value in (about or {}).items()}
    for name, value in guess.items():
        if name not in system.names:
            raise RecipeError(f"about: unknown field {name!r}; {suggestion(name, system.names)}")
        if not (isinstance(value, Real) and math.isfinite(value)):
            raise RecipeError(f"about: {name} must be a number, not {value!r}")
        if value < 0 and name in [species.name for species in system.species]:
            raise RecipeError(f"about: {name} is a density, and must be at least 0")
    return guess


def _means(recipe: Recipe, system: System, guess: Mapping[str, float]) -> Array:
    """Of the start, for the fields that are not guessed."""
    counts = system.space.counts(_CELLS_FOR_A_MEAN[recipe.dim])
    noise = Noise(recipe.seed, system.space.counts(recipe.noise_cells or cells_of(recipe)))
    means = [
        guess[own.name] if own.name in guess else start_of(system, own, counts, noise).mean()
        for own in system.equations
    ]
    return np.array(means, float)


def _dispersion(system: System, uniform: Uniform, state: Array) -> Dispersion:
    linear = uniform.at(state[None])
    for row, equation in enumerate(system.equations):
        key = f"the equation of {equation.name}"
        if not np.isfinite(linear.jacobian[0, row] + linear.spreading[0, row]).all():
            raise RecipeError(f"{key} has no finite derivative at the steady state; try `about`")
        if linear.by_slope[0, row].any():
            raise RecipeError(f"{key} grows with a slope, which has no derivative where it is 0")
    inertias = np.array([equation.inertia for equation in system.equations])
    return Dispersion(inertias, linear.jacobian[0], linear.spreading[0])


def _range_to_show(dispersion: Dispersion, lowest: float) -> tuple[float, bool]:
    """The highest wavenumber of interest, and whether ever shorter waves grow faster."""
    scanned = lowest * _SCANNED
    rates = dispersion.leading(scanned).real
    peak, least = int(rates.argmax()), _LEAST_SHOWN * lowest
    if rates[-1] > 0 and rates[-1] >= 0.999 * rates[peak]:
        return max(10 * scanned[np.argmax(rates > 0)], least), True
    if rates[peak] > 0:
        return max(1.5 * scanned[rates > 0.01 * rates[peak]][-1], least), False
    humps = np.flatnonzero((rates[1:-1] > rates[:-2]) & (rates[1:-1] > rates[2:] * (1 - 1e-6))) + 1
    return max(2.5 * scanned[humps[rates[humps].argmax()]] if len(humps) else 0, least), False


def _rates(dispersion: Dispersion, modes: Modes, highest: float) -> xr.DataArray:
    even = np.linspace(0, highest, _SHOWN)
    fitting = modes.beside(even)
    # In a large box, many more waves fit about the fastest of those.
    fastest = fitting[dispersion.leading(fitting).real.argmax()]
    close = np.maximum(fastest + even[1] * np.linspace(-1, 1, 101), 0)
    fitting = np.union1d(fitting, modes.beside(close))
    apart = np.abs(even[:, None] - fitting).min(axis=1) > 1e-9 * highest
    wavenumbers = np.union1d(even[apart], fitting)
    values = dispersion.leading(wavenumbers)
    coords = {
        "wavenumber": ("wavenumber", wavenumbers, {"units": "length^-1"}),
        "fits": ("wavenumber", np.isin(wavenumbers, fitting)),
        "frequency": ("wavenumber", values.imag, {"units": "time^-1"}),
    }
    attrs = {"long_name": "growth rate", "units": "time^-1"}
    return xr.DataArray(values.real, coords, "wavenumber", "rate", attrs)


def analysed(recipe: Recipe, about: Guess) -> Stability:
    system = system_of(recipe)
    uniform, given = Uniform(system), _means(recipe, system, _checked(about, system))
    state = nearest_steady_state(system, uniform, given)
    dispersion = _dispersion(system, uniform, state)
    highest, has_no_scale = _range_to_show(dispersion, min(lowest_wavenumbers(system.space)))
    rate = _rates(dispersion, Modes.of(system.space, highest), highest)
    fitting = np.where(rate["fits"], rate, -math.inf)
    wavenumber, is_unstable = float(rate["wavenumber"][fitting.argmax()]), bool(fitting.max() > 0)
    wavelength, doubts = 2 * math.pi / wavenumber if wavenumber else math.inf, []
    if has_no_scale and dispersion.leading(np.array([highest * 1e3])).real >= 0.999 * fitting.max():
        wavelength = 0.0
        doubts = ["the shortest waves grow, so no grid resolves this; a field may lack diffusion"]
    steady = {e.name: float(value) + 0.0 for e, value in zip(system.equations, state, strict=True)}
    steady |= {name: float(own.evaluate(np, {})) for name, own in system.given.items()}
    return Stability(steady, rate, is_unstable, wavelength if is_unstable else math.nan, doubts)


def stability(recipe: RecipeLike, about: Guess = None) -> Stability:
    """Whether the uniform steady state nearest to the start's mean is unstable, and to what.

    Nothing is run: the rates come from the derivatives of the formulas. What the equations
    conserve, such as the mass of a species that does not grow, keeps its value at the start.

    Args:
        about: Values of some fields, such as {"u": 1}, in place of their means at the start.
    """
    found = analysed(as_recipe(recipe), about)
    for doubt in found.doubts:
        warnings.warn(doubt, XsipfWarning, stacklevel=2)
    return found
