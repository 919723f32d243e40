"""The true maximum of |c|: a grid search, then Newton steps from the best local maxima."""

from __future__ import annotations

import math
from functools import cache
from typing import Any

import numpy as np

from ...numerics.series import search_matrix, truncate
from ...paper.monitors import CANDIDATES
from ...problem import Array
from . import matrices
from .jit import kernel
from .team import Team


@kernel(reorder=True)
def _expand(series: Array, turn: Array, basis: Array, out: Array) -> None:
    """out[a, b, c]: the derivative of those orders (a + b + c <= 2), at L * turn, in units of L."""
    for axis in range(3):
        length = series.shape[axis]
        for j in range(length):
            w = 2 * math.pi * (j - length // 2)
            cos, sin = math.cos(w * turn[axis]), math.sin(w * turn[axis])
            basis[axis, 0, j], basis[axis, 1, j] = cos + sin, w * (cos - sin)
            basis[axis, 2, j] = -w * w * (cos + sin)
    out[:] = 0
    for i in range(series.shape[0]):
        v = vy = vz = vyy = vyz = vzz = 0.0
        for j in range(series.shape[1]):
            s0 = s1 = s2 = 0.0
            for k in range(series.shape[2]):
                s0 += series[i, j, k] * basis[2, 0, k]
                s1 += series[i, j, k] * basis[2, 1, k]
                s2 += series[i, j, k] * basis[2, 2, k]
            b0, b1, b2 = basis[1, 0, j], basis[1, 1, j], basis[1, 2, j]
            v, vy, vyy = v + s0 * b0, vy + s0 * b1, vyy + s0 * b2
            vz, vyz, vzz = vz + s1 * b0, vyz + s1 * b1, vzz + s2 * b0
        for a in range(3):
            b = basis[0, a, i]
            out[a, 0, 0] += b * v
            out[a, 1, 0] += b * vy
            out[a, 0, 1] += b * vz
            out[a, 2, 0] += b * vyy
            out[a, 1, 1] += b * vyz
            out[a, 0, 2] += b * vzz


@kernel()
def _climb(series: Array, mean: float, turn: Array, reach: float, basis: Array, d: Array) -> float:
    """Damped Newton steps of at most `reach`, from `turn`. Returns the largest |c| met."""
    best, sign = 0.0, 0.0
    sx = sy = sz = 0.0
    for _ in range(12):
        _expand(series, turn, basis, d)
        if sign == 0:
            sign = 1.0 if d[0, 0, 0] + mean >= 0 else -1.0
        elif sign * d[0, 0, 0] < best:  # overshot: go half way back
            sx, sy, sz = sx / 2, sy / 2, sz / 2
            turn[0], turn[1], turn[2] = turn[0] - sx, turn[1] - sy, turn[2] - sz
            continue
        best = sign * d[0, 0, 0]
        gx, gy, gz = sign * d[1, 0, 0], sign * d[0, 1, 0], sign * d[0, 0, 1]
        xy, xz, yz = -sign * d[1, 1, 0], -sign * d[1, 0, 1], -sign * d[0, 1, 1]
        size = abs(d[2, 0, 0]) + abs(d[0, 2, 0]) + abs(d[0, 0, 2]) + abs(xy) + abs(xz) + abs(yz)
        if not size > 0:
            break
        for damping in 1e-6, 0.02, 0.2, 2.0:  # the least that makes the curvature definite
            xx, yy = damping * size - sign * d[2, 0, 0], damping * size - sign * d[0, 2, 0]
            zz = damping * size - sign * d[0, 0, 2]
            cxx, cxy, cxz = yy * zz - yz * yz, xz * yz - xy * zz, xy * yz - xz * yy
            determinant = xx * cxx + xy * cxy + xz * cxz
            if zz > 0 and cxx > 0 and determinant > 0:
                break
        cyy, cyz, czz = xx * zz - xz * xz, xy * xz - xx * yz, xx * yy - xy * xy
        sx = (cxx * gx + cxy * gy + cxz * gz) / determinant
        sy = (cxy * gx + cyy * gy + cyz * gz) / determinant
        sz = (cxz * gx + cyz * gy + czz * gz) / determinant
        length = math.sqrt(sx * sx + sy * sy + sz * sz)
        if not length > 1e-5 * reach:
            break
        shrink = min(1.0, reach / length)
        sx, sy, sz = sx * shrink, sy * shrink, sz * shrink
        turn[0], turn[1], turn[2] = turn[0] + sx, turn[1] + sy, turn[2] + sz
    return best + sign * mean


@cache
def _local_maxima(real: np.dtype[Any]) -> Any:
    @kernel(real)
    def local_maxima(score: Array, points: int, places: Array, keep: Array) -> None:
        for n, place in enumerate(places):
            keep[n], stride = True, 1
            while stride < len(score):
                along = place // stride % points
                for neighbour in (along + 1) % points, (along + points - 1) % points:
                    if score[place + (neighbour - along) * stride] > score[place]:
                        keep[n] = False
                stride *= points

    return local_maxima


@cache
def _search_matrix(modes: int, real: np.dtype[Any]) -> Array:
    return search_matrix(modes).astype(real)


def peak_of(field: Array, modes: int, real: np.dtype[Any], team: Team) -> float:
    """max |c| for the series cut at `modes`."""
    series = truncate(field, modes).copy()
    middle = (modes // 2,) * field.ndim
    mean, series[middle] = float(series[middle]), 0.0
    size = float(np.abs(series).max())
    if not 0 < size < math.inf:
        return abs(mean) + size
    series /= size
    matrix = _search_matrix(modes, real)
    points = matrix.shape[1]
    score = matrices.synthesise(series.astype(real), [matrix] * field.ndim, team).ravel()
    swing = max(score.max(), -score.min())
    score += np.clip(
        mean / size, -swing, swing
    )  # a larger mean picks the same points, less exactly
    np.abs(score, out=score)
    # A peak between the grid points is at most about a quarter higher than the grid shows.
    places = np.flatnonzero(score >= score.max() - 0.25 * swing)
    keep = np.empty(len(places), bool)
    _local_maxima(real)(score, points, places, keep)
    places = places[keep]
    series = series.reshape((1,) * (3 - field.ndim) + series.shape)
    scratch = np.empty((3, 3, series.shape[-1])), np.empty((3, 3, 3))
    peaks = []
    for place in places[np.argsort(-score[places], kind="stable")[:CANDIDATES]]:
        turn = np.array(np.unravel_index(place, (points,) * 3)) / points
        peaks.append(_climb(series, mean / size, turn, 1 / points, *scratch))
    return size * float(max(peaks, default=math.nan))
