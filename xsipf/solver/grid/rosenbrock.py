"""The coefficients of two Rosenbrock methods: of third order, L-stable, fit for steady chemicals.

They are in the form of Hairer and Wanner (Solving ODEs II, IV.7). For M y' = f, stage i solves

    (M / (gamma dt) - J) u[i] = f(t + times[i] dt, y + reach[i] u) + M recall[i] u / dt
                                + drifts[i] dt df/dt
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..problem import Array


class Tableau(NamedTuple):
    gamma: float
    times: Array
    drifts: Array
    reach: Array
    recall: Array
    result: Array  # the step is result @ u
    error: Array  # and this is how far one of second order lies from it


def _lower(*rows: list[float]) -> Array:
    return np.array([row + [0.0] * (len(rows) - len(row)) for row in rows])


def _tableau(alphas: Array, gammas: Array, second_order: list[float]) -> Tableau:
    """From the form in which both papers give it. The last stage ends at the result."""
    inverse, weights = np.linalg.inv(gammas), alphas[-1] + gammas[-1]
    return Tableau(
        gamma=gammas[0, 0],
        times=alphas.sum(axis=1),
        drifts=gammas.sum(axis=1),
        reach=alphas @ inverse,
        recall=-np.tril(inverse, -1),
        result=weights @ inverse,
        error=(weights - second_order) @ inverse,
    )


# Sandu et al., Atmos. Environ. 31 (1997). It needs the exact Jacobian, and f at three points.
RODAS3 = _tableau(
    _lower([], [0], [1, 0], [3 / 4, -1 / 4, 1 / 2]),
    _lower([1 / 2], [1, 1 / 2], [-1 / 4, -1 / 4, 1 / 2], [1 / 12, 1 / 12, -2 / 3, 1 / 2]),
    [3 / 4, -1 / 4, 1 / 2, 0],
)

# Rang and Angermann, BIT 45 (2005). It keeps its order with any matrix for J, and needs f at four.
_GAMMA = 0.435866521508459
ROS34PW2 = _tableau(
    _lower([], [2 * _GAMMA], [0.84457060015369423, -0.11299064236484185], [0, 0, 1]),
    _lower(
        [_GAMMA],
        [-2 * _GAMMA, _GAMMA],
        [-0.90338057013044082, 0.054180672388095326, _GAMMA],
        [0.24212380706095346, -1.2232505839045147, 0.54526025533510214, _GAMMA],
    ),
    [0.37810903145369372, -0.096042292212423178, 0.5, _GAMMA / 2],
)
