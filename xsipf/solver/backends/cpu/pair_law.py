"""The force between two particles, and the loop body that sums it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from ...problem import Problem
from .jit import traced
from .lanes import Lanes, Memory, dot, join, split
from .special import exp2_negative, rsqrt, scaled_bessel_k

Vectors = tuple[Lanes, ...]


def law_of(problem: Problem) -> tuple[Any, Any]:
    """The screening b and the squared softening, in the working precision."""
    return problem.real.type(problem.screening), problem.real.type(problem.least_distance**2)


def strength(r2: Lanes, b: Lanes, dim: int, screened: bool, rough: bool) -> Lanes:
    """g(r) times the area of the unit sphere."""
    inverse = rsqrt(r2, rough)
    if not screened:
        return inverse * inverse * inverse if dim == 3 else inverse * inverse
    r = r2 * inverse
    if dim == 2:
        return scaled_bessel_k(1, r * b, rough) * (inverse * inverse)
    return exp2_negative(r * (b * -math.log2(math.e)), rough) * (inverse + b) * (inverse * inverse)


def strength_derivatives(
    r2: Lanes, b: Lanes, dim: int, screened: bool, rough: bool
) -> tuple[Lanes, Lanes, Lanes]:
    """g, Dg and DDg for D = -(1/r) d/dr, by the recurrence that the field equation gives."""
    g1 = strength(r2, b, dim, screened, rough)
    inverse = rsqrt(r2, rough)
    inverse2, r = inverse * inverse, r2 * inverse
    if not screened:
        g2 = g1 * inverse2 * dim
        return g1, g2, g2 * inverse2 * (dim + 2)
    if dim == 2:
        g0 = scaled_bessel_k(0, r * b, rough)
    else:
        g0 = exp2_negative(r * (b * -math.log2(math.e)), rough) * inverse
    g2 = (g1 * dim + g0 * (b * b)) * inverse2
    return g1, g2, (g2 * (dim + 2) + g1 * (b * b)) * inverse2


def gaps_to(sources: Sequence[Lanes], rows: Memory, targets: Vectors) -> list[Lanes]:
    """Source minus target along each axis, with the sources joined into one long vector."""
    return [join([rows[s, axis] - x for s in sources]) for axis, x in enumerate(targets)]


def accumulate(force: Vectors, weight: Lanes, vectors: Sequence[Lanes]) -> list[Lanes]:
    """Add `weight` times `vectors` for each of the joined sources."""
    sums, width = list(force), force[0].count
    for axis, vector in enumerate(vectors):
        for left, right in zip(split(weight, width), split(vector, width), strict=True):
            sums[axis] = sums[axis].plus_product(left, right)
    return sums


def pull(
    force: Vectors,
    targets: Vectors,
    records: Memory,
    sources: Sequence[Lanes],
    law: Vectors,
    screened: bool,
    rough: bool,
) -> list[Lanes]:
    """Add the pull of some particles, which are rows of `records`, on a vector of targets."""
    gap = gaps_to(sources, records, targets)
    weight = strength(dot(gap, gap).at_least(law[1]), law[0], len(gap), screened, rough)
    return accumulate(force, weight, gap)


@traced
def pull_of_rows(
    force: Vectors,
    targets: Vectors,
    records: Memory,
    first: Lanes,
    count: int,
    law: Vectors,
    screened: bool,
    rough: bool,
) -> list[Lanes]:
    sources = [first + offset for offset in range(count)]
    return pull(force, targets, records, sources, law, screened, rough)


@traced
def pull_of_listed(
    force: Vectors,
    targets: Vectors,
    records: Memory,
    listed: Memory,
    first: Lanes,
    count: int,
    law: Vectors,
    screened: bool,
    rough: bool,
) -> list[Lanes]:
    sources = [listed[first + offset] for offset in range(count)]
    return pull(force, targets, records, sources, law, screened, rough)
