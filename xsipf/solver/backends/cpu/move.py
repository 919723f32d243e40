"""The Euler-Maruyama move, clipped to the box."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from ...problem import Array, Problem
from .buffers import lanes_of
from .jit import kernel, totals, traced, zero_vectors
from .lanes import Lanes, Memory
from .noise import normals
from .pair_law import Vectors
from .team import Team, count_parts


@traced
def _add_noise(noise: Vectors, first: Lanes, step: Lanes, seed: Lanes) -> list[Lanes]:
    drawn = normals(noise[0], first, step, seed, len(noise))
    return [total + new for total, new in zip(noise, drawn, strict=True)]


@traced
def _advance(
    faults: Vectors,
    x: Memory,
    drift: Memory,
    moved: Memory,
    first: Lanes,
    noise: Vectors,
    scales: Vectors,
) -> list[Lanes]:
    drift_scale, noise_scale, wall = scales
    fault = faults[0]
    for axis, normal in enumerate(noise):
        target = x.load(axis, first) + (
            drift.load(axis, first) * drift_scale + normal * noise_scale
        )
        fault = fault.where(target.apply("fabs") < float("inf"), 1)
        # NaN is clipped too: other kernels index memory by position. `fault` reports it.
        moved.store(target.at_least(0 - wall).at_most(wall), axis, first)
    return [fault]


@cache
def _kernel(real: np.dtype[Any], dim: int) -> Any:
    lanes = lanes_of(real)

    @kernel(real, dim)
    def move(
        part: int,
        parts: int,
        arrays: tuple[Array, Array, Array],
        clock: tuple[int, int, int],
        scales: Any,
        failed: Array,
    ) -> None:
        x, drift, moved = arrays
        seed, step, substeps = clock
        count = x.shape[1]
        vectors = (count + lanes - 1) // lanes
        faults = zero_vectors(x, 1)
        for vector in range(part * vectors // parts, (part + 1) * vectors // parts):
            # The last vector steps back over its neighbour, and repeats the same values there.
            first = min(vector * lanes, count - lanes)
            noise = zero_vectors(x, dim)
            for tick in range(step * substeps, (step + 1) * substeps):
                noise = _add_noise(noise, first, tick, seed)
            faults = _advance(faults, x, drift, moved, first, noise, scales)
        if totals(faults)[0] > 0 and failed[0] == 0:
            failed[0] = step + 1

    return move


def move(problem: Problem, team: Team, x: Array, drift: Array, step: int, failed: Array) -> Array:
    """The next positions. `failed[0]` takes the first step whose positions are not finite."""
    count, lanes = problem.particles, lanes_of(problem.real)
    if count < lanes:
        x, drift = (np.pad(array, [(0, 0), (0, lanes - count)]) for array in (x, drift))
    moved = np.empty_like(x)
    team.run(
        _kernel(problem.real, problem.dim),
        count_parts(count, 16_000),
        (x, drift, moved),
        (problem.seed, step, problem.ticks_in_move),
        problem.move_scales,
        failed,
    )
    return np.ascontiguousarray(moved[:, :count])
