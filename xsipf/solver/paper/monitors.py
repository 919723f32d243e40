"""The row of measurements that a backend makes, and the monitors derived from it."""

from __future__ import annotations

import math

import numpy as np

from ..numerics.series import resolutions
from ..problem import Array, Problem
from .criterion import core_of

# Slots of a row. Sums run over the particles; a vector takes three slots in either dimension.
POSITION_SUM, SQUARE_SUM, WALL_COUNT, DRIFT_SQUARE_SUM = 0, 3, 4, 5
CORE_CENTRE, CORE_COUNT, MEAN_FIELD, PEAKS = 8, 11, 12, 13
CANDIDATES = 4  # grid maxima refined at each resolution; the largest result is the maximum


def row_length(modes: int) -> int:
    return PEAKS + CANDIDATES * len(resolutions(modes))


def core_search(problem: Problem) -> tuple[int, list[float]]:
    """How the densest core is found: cells an axis to count in, then the radii of the balls.

    From the fullest cell, the centre moves to the mean of each ball in turn. The last ball's count
    is the result.
    """
    radius = core_of(problem).radius
    cells = max(1, min(int(problem.box / (2 * radius)), 96 if problem.dim == 3 else 1024))
    widest = 1.2 * problem.box / cells
    stages = max(2, math.ceil(math.log2(widest / radius)) + 1)
    return cells, [*np.geomspace(widest, radius, stages).tolist(), radius, radius]


def derive(problem: Problem, rows: Array) -> dict[str, Array]:
    """The monitors, by the names they have in a Dataset, for some rows."""
    count, dim = problem.particles, problem.dim
    centre = rows[:, POSITION_SUM : POSITION_SUM + dim] / count
    return {
        "c_max": rows[:, PEAKS:]
        .reshape(len(rows), len(resolutions(problem.modes)), CANDIDATES)
        .max(axis=2),
        "c_total": rows[:, MEAN_FIELD] * problem.box**dim,
        "center_of_mass": centre,
        "second_moment": np.maximum(rows[:, SQUARE_SUM] / count - (centre**2).sum(axis=1), 0),
        "core_center": rows[:, CORE_CENTRE : CORE_CENTRE + dim],
        "core_mass": rows[:, CORE_COUNT] * (problem.mass / count),
        "wall_fraction": rows[:, WALL_COUNT] / count,
        "rms_drift": problem.chi * np.sqrt(rows[:, DRIFT_SQUARE_SUM] / count),
    }
