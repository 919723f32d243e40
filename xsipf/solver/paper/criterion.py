"""The blow-up criterion of a run at one resolution: has a core gathered a critical mass?

The core is the densest ball of the smallest radius that the numerics resolve. Its load is its mass
over the limit, and a run blows up when the load stays at 1 or more. See docs/method.md.
"Calibrated" below means set against the radial PDE, on the unit ball and disc.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..problem import Array, Problem

# The critical mass within r, in units of 8 pi mu / chi.
_SELF_SIMILAR_MASS = 2  # times r, in 3D: what the explicit self-similar solution holds at blow-up
_PLANE_CORE_SHARE = 0.7  # in 2D; calibrated: a numerical core holds this when the PDE blows up
# What raises that limit, though never past _LARGEST_SHARE of the mass.
_LEAST_PARTICLES = 30  # a chance clump has fewer: the count's noise is then under 20%
_GROWTH_OF_A_HEAVY_START = 8  # it must have halved its radius, in 3D
_LARGEST_SHARE = 0.5
# What the radius cannot go below.
_DIFFUSION_LENGTHS = 5  # of sqrt(mu dt); calibrated: a collapsed core's own size after a step
_SOFTENING_LENGTHS = 2  # the force is not the true one within one
_CELLS = {2: (0.5, 0.75), 3: (0.25, 0.5)}  # of box / modes; calibrated: where `mesh` stalls
# chi rho r^2 / mu for a start of density rho, if a critical core of radius r is ten times as
# dense: 16 pi r / (4 pi r^3 / 3) / 10 in 3D, and 0.7 * 8 pi / (pi r^2) / 10 in 2D.
_TENFOLD = {2: 0.56, 3: 1.2}
# The well chi (max c - mean c) / mu. Runs that went on to blow up stayed deeper than about 3.5.
_SHALLOW_WELL = 2.0
_FALLEN_WELL = 0.6  # of its deepest, which lets a slow chemical build up first
_LEAST_LOAD = 0.01  # keeps the logarithm of an empty core finite


@dataclass(frozen=True)
class Core:
    radius: float
    volume: float
    limit: float  # the mass within the radius that counts as a collapse
    time: float  # how long a core that is not held together takes to diffuse away


def core_of(problem: Problem) -> Core:
    radius = _radius(problem)
    volume = problem.sphere_area * radius**problem.dim / problem.dim
    return Core(radius, volume, _limit(problem, radius, volume), radius**2 / problem.mu)


def _eight_pi(problem: Problem) -> float:
    return 8 * math.pi * problem.mu / problem.chi


def _critical_mass(problem: Problem, radius: float) -> float:
    share = _SELF_SIMILAR_MASS * radius if problem.dim == 3 else _PLANE_CORE_SHARE
    return _eight_pi(problem) * share


def _least_mass(problem: Problem) -> float:
    return min(_LEAST_PARTICLES / problem.particles, _LARGEST_SHARE) * problem.mass


def _radius(problem: Problem) -> float:
    """The smallest at which these numerics can tell a collapse."""
    limits = [_DIFFUSION_LENGTHS * math.sqrt(problem.mu * problem.dt)]
    if problem.method != "mesh":
        limits.append(_SOFTENING_LENGTHS * problem.softening_length)
    if problem.chi > 0:
        dense = math.sqrt(_TENFOLD[problem.dim] * problem.mu / problem.chi / problem.start_density)
        limits.append(_radius_of_series(problem, dense))
        if problem.dim == 3:
            # With few particles, a wider core holds enough of them. There is no use in going
            # past the speck that a collapse ends in, whose particles overshoot it in a step.
            speck = (problem.chi * problem.mass * problem.dt / problem.sphere_area) ** (1 / 3)
            counted = _least_mass(problem) / _critical_mass(problem, 1)
            limits += [speck / 2, min(counted, max(dense, speck))]
    return min(max(limits), problem.box / 2)


def _radius_of_series(problem: Problem, wanted: float) -> float:
    """What the modes resolve, for the share of the force that they carry."""
    spacing, (low, high) = problem.box / problem.modes, _CELLS[problem.dim]
    share = 1.0
    if problem.method != "mesh":
        share = problem.inertia / ((math.pi / spacing) ** 2 + problem.screening**2)
    return share * min(max(wanted, low * spacing), high * spacing)


def _limit(problem: Problem, radius: float, volume: float) -> float:
    if problem.chi == 0:
        return math.inf
    if problem.dim == 2 and problem.mass < _eight_pi(problem):
        return _eight_pi(problem)  # no smaller mass blows up, however compact it is
    at_start = problem.start_density * volume
    grown = min(_GROWTH_OF_A_HEAVY_START * at_start, _LARGEST_SHARE * problem.mass)
    return max(_critical_mass(problem, radius), _least_mass(problem), grown)


def onset(time: Array, load: Array, hold: float, to_the_end: bool = True) -> int | None:
    """The first index from which the load stays at 1 or more for the time `hold`.

    With `to_the_end`, a shorter stretch also counts if the series ends in it.
    """
    edges = np.flatnonzero(np.diff(load >= 1, prepend=False, append=False))
    for first, stop in edges.reshape(-1, 2):
        if time[stop - 1] - time[first] >= hold or (to_the_end and stop == len(load)):
            return int(first)
    return None


def has_held(time: Array, load: Array, hold: float) -> bool:
    return bool(load[-1] >= 1) and onset(time, load, hold, to_the_end=False) is not None


def crossing_time(time: Array, load: Array, hold: float) -> float:
    """When the load passed 1 for good, or NaN. It grows fast, so its logarithm is interpolated."""
    first = onset(time, load, hold)
    if first is None:
        return math.nan
    around = slice(max(first - 1, 0), first + 1)
    return float(np.interp(0.0, np.log(np.maximum(load[around], _LEAST_LOAD)), time[around]))


def has_dispersed(depth: Array) -> bool:
    """Whether the well chi (max c - mean c) / mu has become too shallow to hold the particles."""
    return bool(depth[-1] < min(_SHALLOW_WELL, _FALLEN_WELL * depth.max()))
