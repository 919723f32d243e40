"""Paired noise: neighbours along a space-filling curve take opposite steps.

Who is paired depends on the positions alone, so each particle still follows a Brownian path, while
the first-order noise of any smooth average cancels.

Successive pairs draw from one lattice, which each step shifts at random (as in Array-RQMC:
L'Ecuyer, Lecot and Tuffin, Oper. Res. 56, 2008). Any stretch of the curve then covers the Gaussian
evenly, which cancels most of the second-order noise too.
"""

from __future__ import annotations

import numpy as np

from ..kernels import Arrays, DeviceArray
from ..problem import Problem

# In 32-bit fixed point: the fractions of sqrt(5) / 2 + 1 / 2, sqrt(3), sqrt(2) and sqrt(7). The two
# radii of the Box-Muller transform take those that are hardest to approximate.
LATTICE = tuple(int(step % 1 * 2**32) for step in (5**0.5 / 2 + 0.5, 3**0.5, 2**0.5, 7**0.5))
MOST_BITS = 20  # along an axis; single precision holds no more
# Halvings of a cube through which Hilbert's curve is followed. Few particles share a smaller part.
HILBERT_LEVELS = {2: 12, 3: 9}
_GROUP_BITS = 2  # above the curve's, for where a particle is bound


def number_bits(count: int) -> int:
    return max(count - 1, 1).bit_length()


def key_bits(dim: int, count: int) -> tuple[int, int]:
    """Of each coordinate and of the particle's number, in a key of `Recorder.curve_key`."""
    return min((63 - _GROUP_BITS - number_bits(count)) // dim, MOST_BITS), number_bits(count)


def curve_order(kernels: Arrays, position: DeviceArray, low: float, side: float) -> DeviceArray:
    """The particles along Morton's curve through a cube. Each key ends in its particle's number."""
    dim, count = position.shape
    shift = number_bits(count)
    bits = min((63 - shift) // dim, MOST_BITS)
    keys = kernels.curve_keys(position, low, 2**bits / side, 2**bits - 1, shift)
    keys.sort()
    keys &= 2**shift - 1
    return keys


def add_paired(kernels: Arrays, values: DeviceArray, tick: int, ticks: int, scale: float) -> None:
    """To the columns of `values`, two by two."""
    count = values.shape[1]
    noise = kernels.normals(kernels.xp.arange((count + 1) // 2, dtype=np.int32), tick, ticks, scale)
    values[:, 0::2] += noise
    values[:, 1::2] -= noise[:, : count // 2]


class PairedNoise:
    """For the paper's scheme, whose particles keep their order."""

    def __init__(self, problem: Problem, kernels: Arrays) -> None:
        self._problem, self._kernels = problem, kernels

    def drawn(self, position: DeviceArray, step: int) -> DeviceArray:
        problem, kernels, ticks = self._problem, self._kernels, self._problem.noise_substeps
        order = curve_order(kernels, position, -problem.box / 2, problem.box)
        noise = kernels.xp.zeros(position.shape, dtype=problem.real)
        add_paired(kernels, noise, step * ticks, ticks, float(problem.move_scales[1]))
        rank = kernels.xp.empty(problem.particles, dtype=np.int64)
        rank[order] = kernels.xp.arange(problem.particles, dtype=np.int64)
        return kernels.pick(noise, rank)
