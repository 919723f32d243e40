"""The shells in which a core's profile is measured, in the core's own unit of length."""

from __future__ import annotations

import math

import numpy as np

from ..problem import Array

# The density halves at about 2.4. Nearer than 1 the particles suffice for one shell only.
EDGES = np.append(0, np.geomspace(1, 1000, 25))
DISTANCES = np.round(np.append(0.7, np.sqrt(EDGES[1:-1] * EDGES[2:])), 3)


def core_unit(mu: float, chi: float, peak: float) -> float:
    """The length on which diffusion balances attraction at this density."""
    return math.sqrt(mu / ((chi or 1.0) * peak))


def shell_volumes(dim: int) -> Array:
    return np.diff(EDGES**dim) * (2 * math.pi * (dim - 1) / dim)
