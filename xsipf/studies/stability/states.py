"""The uniform steady state that is nearest to a given one."""

from __future__ import annotations

import numpy as np

from ...errors import RecipeError
from ...recipe.system import System
from ...solver.problem import Array
from ...solver.uniform import Uniform

_GUESSES, _DECADES = 96, 3  # from which Newton's method sets out, within so many of the state given
_NEWTON_STEPS = 120  # a double root gains only one bit a step
_SETTLED, _VANISHED, _DEPENDENT = 1e-11, 1e-20, 1e-10
_TIE = 1e-6  # of a distance


def _unfelt(system: System) -> Array:
    """The chemicals whose level neither settles nor matters, as only their gradients are felt."""
    felt = {name for _, formula in system.formulas() for name in formula.names}
    return np.array([not (e.is_species or e.decay or e.name in felt) for e in system.equations])


def _per_largest(values: Array, axis: int) -> Array:
    largest = np.abs(values).max(axis=axis, keepdims=True, initial=0)
    return np.asarray(1 / np.where(largest > 0, largest, 1))


def _balances(sides: Array) -> Array:
    """Rows of weights with which the equations cancel in every state, as a mass's does."""
    sides = sides[np.isfinite(sides).all(axis=1)]
    scales = _per_largest(sides, axis=0)
    scaled = sides * scales
    scaled = np.vstack([scaled * _per_largest(scaled, axis=1), np.zeros((sides.shape[1],) * 2)])
    _, sizes, directions = np.linalg.svd(scaled, full_matrices=False)
    weights = directions[sizes <= _DEPENDENT * sizes.max()]
    return np.asarray(np.where(np.abs(weights) > _DEPENDENT, weights, 0) * scales)


class _Roots:
    """Those that keep what the equations conserve at the values that it has in `given`."""

    def __init__(self, system: System, uniform: Uniform, given: Array) -> None:
        self._uniform, self._given = uniform, given
        self._is_species = np.array([equation.is_species for equation in system.equations])
        self._is_unfelt = _unfelt(system)
        self.scales = np.where(given != 0, np.abs(given), np.abs(given).max() or 1.0)
        spread = np.random.default_rng(0).uniform(-_DECADES, _DECADES, (_GUESSES, len(given)))
        self._guesses = np.vstack([given, self.scales * 10**spread, 10 ** (spread[::3] / 3)])
        inertias = np.array([equation.inertia for equation in system.equations])
        held = np.where(self._is_unfelt, 1.0, inertias)
        self._conserved = _balances(self._equations(self._guesses)[0]) * held

    def _equations(self, states: Array) -> tuple[Array, Array]:
        sides, jacobian, *_ = self._uniform.at(states)
        sides[:, self._is_unfelt], jacobian[:, self._is_unfelt] = 0, 0
        return sides, jacobian

    def _newton(self, states: Array) -> tuple[Array, Array]:
        """The step from each state, and whether it is a root already."""
        sides, jacobian = self._equations(states)
        conserved = np.broadcast_to(self._conserved, (len(states), *self._conserved.shape))
        sides = np.hstack([sides, (states - self._given) @ self._conserved.T])
        sizes = np.abs(states) + _VANISHED * self.scales
        jacobian = np.hstack([jacobian, conserved])
        jacobian[~np.isfinite(jacobian)] = 0
        is_root = np.abs(sides) <= _SETTLED * (np.abs(jacobian) @ sizes[..., None])[..., 0]
        units = np.maximum(sizes, self.scales)  # so that no field's own decides the step
        jacobian = np.nan_to_num(jacobian * units[:, None])
        weights = _per_largest(jacobian, axis=2)
        steps = np.linalg.pinv(jacobian * weights) @ np.nan_to_num(sides[..., None] * weights)
        return -steps[..., 0] * units, np.asarray(
            is_root.all(axis=1) & np.isfinite(states).all(axis=1)
        )

    def all(self) -> Array:
        states, roots = self._guesses, []
        for _ in range(_NEWTON_STEPS):
            steps, is_root = self._newton(states)
            roots.append((states + steps)[is_root])
            states = (states + steps)[~is_root]
            states = np.where(self._is_species, np.maximum(states, 0), states)
            states = np.where(np.abs(states) < _VANISHED * self.scales, 0, states)
            if not len(states):
                break
        found = np.vstack(roots)
        return np.where(np.abs(found) < _SETTLED * _TIE * self.scales, 0, found)


def nearest_steady_state(system: System, uniform: Uniform, given: Array) -> Array:
    """By the species, and then by the chemicals, which often start from nothing."""
    with np.errstate(all="ignore"):
        search = _Roots(system, uniform, given)
        roots = search.all()
    if not len(roots):
        near = ", ".join(
            f"{e.name} = {at:.4g}" for e, at in zip(system.equations, given, strict=True)
        )
        raise RecipeError(
            f"no uniform steady state was found from {near}; if there is one, give a guess as "
            "`about`. A source may lack a decay to balance it"
        )
    gaps, species = (roots - given) / search.scales, len(system.species)
    distances = np.linalg.norm(gaps[:, :species], axis=1)
    is_nearest = distances <= distances.min() + _TIE
    return np.asarray(roots[is_nearest][np.linalg.norm(gaps[is_nearest], axis=1).argmin()])
