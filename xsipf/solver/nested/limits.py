"""How finely a zoom resolves its core, and how large it may become."""

from __future__ import annotations

import math

from .problem import NestedProblem

# The width of the filter between levels. A narrower one lets the splines' corners through, which
# pull on a core whatever the tolerance: in 2D by 0.01% at 1.5, and by 0.1% at 1.2.
FILTER_CELLS = {2: 1.6, 3: 1.4}

# At the default tolerance. Measured against the radial PDE, each then moves a blow-up time by a few
# parts in a thousand. A core in 2D is nearly in balance, and feels the grid more than the step.
_TOLERANCE = 1e-3
WIDEST_CELLS_TOLERANCE = 0.01  # in wider ones, the core could no longer be measured
_CELLS_IN_CORE = {2: 3.8, 3: 2.7}  # in its width, when the next level opens
CELL_EXPONENT = {2: 1 / 6, 3: 1 / 4}  # a cell's size goes as this power of the tolerance
# Measured on a ball that collapses before it diffuses: the cells in the length on which the two
# balance, and the most in its width.
_CELLS_IN_BALANCE, _CELLS_IN_SHARP_CORE = 1.36, 3.8
_STEP = {2: 0.14, 3: 0.1}  # of the core's shortest time scale
_STABLE_STEP = 0.8
_LONGEST_SIDE = {2: 104, 3: 32}  # of a box, in units of the cells in a core
_SPARE_LEVELS = 3


def fineness(problem: NestedProblem) -> float:
    """The filter's error is of sixth order for a smooth core, and of less where it has an edge."""
    tolerance = min(max(problem.tolerance, 1e-4), WIDEST_CELLS_TOLERANCE)
    return float((_TOLERANCE / tolerance) ** CELL_EXPONENT[problem.dim])


def cells_in_core(problem: NestedProblem) -> float:
    return _CELLS_IN_CORE[problem.dim] * fineness(problem)


def cells_in_sharp_core(problem: NestedProblem, balance_lengths: float) -> float:
    """For one whose width is so many times the length on which pull and diffusion balance."""
    return min(_CELLS_IN_BALANCE * balance_lengths, _CELLS_IN_SHARP_CORE) * fineness(problem)


def step_share(problem: NestedProblem, growth: float = 1.0) -> float:
    """Later steps are up to twice as bold: little of the time is left for them to spoil."""
    boldness = min(max(growth, 1.0) ** 0.15, 2.0) * math.sqrt(problem.tolerance / _TOLERANCE)
    return min(_STEP[problem.dim] * boldness, _STABLE_STEP)


def margin_of(problem: NestedProblem) -> int:
    """Cells of a level around a core, which the next box takes in. A point mass reaches farther."""
    return 9 if problem.dim == 2 else 5 if problem.tolerance < 3 * _TOLERANCE else 4


def most_cells(problem: NestedProblem) -> int:
    """In one finer box."""
    return int(_LONGEST_SIDE[problem.dim] * max(cells_in_core(problem), 2.4)) ** problem.dim


def most_levels(problem: NestedProblem) -> int:
    """Enough to resolve the start, and then a core whose density grows as 1 / width^2."""
    if problem.zoom is None:
        return 1
    width = min(own.mass / own.start_density for own in problem.species) ** (1 / problem.dim) / 4
    at_start = problem.spacing * max(cells_in_core(problem), 4.0) / width
    halvings = max(0.0, math.log2(at_start)) + math.log2(problem.zoom) / 2
    return min(1 + math.ceil(halvings) + _SPARE_LEVELS, 48)


def least_width(problem: NestedProblem) -> float:
    """Without a zoom, a core that is narrower than a cell counts as a collapse."""
    return problem.spacing


def fine_points(dim: int, saved_modes: int) -> int:
    """Along each side of a finer box, at which a frame keeps c."""
    return min(max(saved_modes // 2 + 1, 5), 25 if dim == 3 else 49)
