"""The pair sum by a Barnes-Hut tree code with quadrupoles and a checked error.

Each step, the exact force on a few probe particles sets the error that a cell may commit. The same
probes then check the result, and the walk is repeated more strictly if it misses the tolerance.
"""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from ..problem import Array, Problem
from .buffers import lanes_of
from .jit import kernel, load_columns, store_columns, traced, zero_vectors
from .lanes import I32, Lanes, Memory, dot, join
from .pair_law import (
    Vectors,
    accumulate,
    gaps_to,
    law_of,
    pull_of_listed,
    pull_of_rows,
    strength,
    strength_derivatives,
)
from .team import Team, count_parts
from .tree_build import (
    CENTRE,
    CHILD,
    COUNT,
    HIGH,
    LOW,
    MOMENT,
    RADIUS,
    REACH2,
    START,
    STOP,
    TRACE,
    Tree,
)

_GROUP = 64  # particles that share one walk
_PROBES = 32
_MOMENT_COLUMN = [[0, 3, 4], [3, 1, 5], [4, 5, 2]]
# Error estimates are tabulated at distances 2 ** (i / _PER_OCTAVE), from _NEAREST times the box.
_PER_OCTAVE, _NEAREST = 4, 2.0**-36


@traced
def _pull_of_cells(
    force: Vectors,
    targets: Vectors,
    cells: Memory,
    listed: Memory,
    first: Lanes,
    count: int,
    law: Vectors,
    screened: bool,
    rough: bool,
) -> list[Lanes]:
    sources, axes = [listed[first + offset] for offset in range(count)], range(len(targets))

    def column(index: int) -> Lanes:
        return join([targets[0].like(cells[cell, index]) for cell in sources])

    gap = gaps_to(sources, cells, targets)
    g1, g2, g3 = strength_derivatives(dot(gap, gap), law[0], len(axes), screened, rough)
    bent = [dot(gap, [column(MOMENT + _MOMENT_COLUMN[i][j]) for j in axes]) for i in axes]
    radial = g1 * column(COUNT) + (g3 * dot(gap, bent) - g2 * column(TRACE)) * 0.5
    return accumulate(tuple(accumulate(force, radial, gap)), -g2, bent)


@traced
def _pull_within_softening(
    force: Vectors, targets: Vectors, cells: Memory, cell: Lanes, law: Vectors, screened: bool
) -> list[Lanes]:
    """Closer than the softening the force is linear, and a cell's centre gives it exactly."""
    weight = strength(targets[0].like(law[1]), law[0], len(targets), screened, False)
    weight *= cells[cell, COUNT]
    return [f + weight * (cells[cell, CENTRE + i] - targets[i]) for i, f in enumerate(force)]


@traced
def _is_far(cells: Memory, cell: Lanes, group: Lanes) -> Lanes:
    centre, low, high = _centre_and_box(cells, cell, group)
    gap = (low - centre).at_least(centre - high).at_least(0)
    gap *= gap
    return (gap[0] + gap[1] + gap[2] > cells[cell, REACH2]).to(I32)


def _centre_and_box(cells: Memory, cell: Lanes, group: Lanes) -> list[Lanes]:
    places = (cell, CENTRE), (group, LOW), (group, HIGH)
    return [cells.load(row, column, count=4) for row, column in places]


@traced
def _widest_gap2(cells: Memory, cell: Lanes, group: Lanes) -> Lanes:
    _, low, high = _centre_and_box(cells, cell, group)
    gap = (high - cells.load(cell, LOW, count=4)).at_least(cells.load(cell, HIGH, count=4) - low)
    gap *= gap
    return gap[0] + gap[1] + gap[2]


@traced
def _append_range(rows: Memory, at: Lanes, start: Lanes) -> None:
    """Write start, start + 1, ...: a whole vector, which covers any leaf."""
    rows.store(rows.zeros().constants(range(rows.full_width)) + start, at)


@traced
def _sum_of(first: Vectors, second: Vectors) -> list[Lanes]:
    return [a + b for a, b in zip(first, second, strict=True)]


@cache
def _planning_kernels(real: np.dtype[Any]) -> tuple[Any, Any]:
    @kernel(real)
    def set_reach(spans: Array, cells: Array, table: Array, rule: tuple[float, ...]) -> None:
        """The distance from a cell's centre beyond which its moments may stand in for it."""
        angle, softening, screening, smallest = rule
        for span in range(len(spans)):
            for cell in range(spans[span, 0], spans[span, 1]):
                radius = cells[cell, RADIUS]
                level = np.log2(max(cells[cell, TRACE] * radius / smallest, 1.0)) * 2 + 1
                needed = table[int(min(level, len(table) - 1))]
                needed += radius * min(1.0, 0.3 + 0.5 * screening * radius)
                cells[cell, REACH2] = max(needed, radius / angle, radius + softening) ** 2

    @kernel(real)
    def list_groups(links: Array, stack: Array, groups: Array) -> int:
        stack[0], depth, found = 0, 1, 0
        while depth:
            depth -= 1
            cell = stack[depth]
            if links[cell, STOP] - links[cell, START] <= _GROUP:
                groups[found] = cell
                found += 1
            else:
                stack[depth], stack[depth + 1] = links[cell, CHILD] + 1, links[cell, CHILD]
                depth += 2
        return found

    return set_reach, list_groups


@cache
def _force_kernels(real: np.dtype[Any], dim: int, screened: bool, rough: bool) -> tuple[Any, Any]:
    lanes = lanes_of(real)

    @kernel(real, dim, screened, rough)
    def probe(part: int, parts: int, records: Array, probes: Array, law: Any, sums: Array) -> None:
        count = len(records)
        start, stop = part * count // parts, (part + 1) * count // parts
        for first in range(0, _PROBES, lanes):
            targets, total = load_columns(probes, first, dim), zero_vectors(probes, dim)
            for block in range(start, stop, 512):  # short sums keep rounding small
                pull = zero_vectors(probes, dim)
                end = min(block + 512, stop)
                for row in range(block, end - 3, 4):
                    pull = pull_of_rows(pull, targets, records, row, 4, law, screened, rough)
                for row in range(end - (end - block) % 4, end):
                    pull = pull_of_rows(pull, targets, records, row, 1, law, screened, rough)
                total = _sum_of(total, pull)
            store_columns(sums[part], first, total)

    @kernel(real, dim, screened, rough)
    def walk(
        part: int,
        parts: int,
        arrays: tuple[Array, ...],
        groups: Array,
        law: Any,
        scale: float,
        force: Array,
        lists: Array,
        columns: Array,
    ) -> None:
        records, order, links, cells = arrays
        queue, far, near, inside = lists[0], lists[1], lists[2], lists[3]
        for number in range(part * len(groups) // parts, (part + 1) * len(groups) // parts):
            group = groups[number]
            is_tiny = _widest_gap2(cells, group, group) <= law[1]
            queue[0] = 0
            head = far_count = near_count = inside_count = np.uint64(0)
            tail = np.uint64(1)
            while head < tail:
                cell = np.uint64(queue[head])
                head += np.uint64(1)
                if is_tiny and _widest_gap2(cells, cell, group) <= law[1]:
                    inside[inside_count] = cell
                    inside_count += np.uint64(1)
                    continue
                # Every list is written and only the right count grows: branches here mispredict.
                is_far, child = _is_far(cells, cell, group), links[cell, CHILD]
                far[far_count] = cell
                far_count += np.uint64(is_far)
                queue[tail], queue[tail + np.uint64(1)] = child, child + 1
                tail += np.uint64(2 * (1 - is_far) * (child != 0))
                _append_range(near, near_count, links[cell, START])
                size = links[cell, STOP] - links[cell, START]
                near_count += np.uint64(size * (1 - is_far) * (child == 0))
            start, size = links[group, START], links[group, STOP] - links[group, START]
            for slot in range(_GROUP):
                for axis in range(dim):
                    columns[axis, slot] = records[start + min(slot, size - 1), axis]
            fars, nears = np.int64(far_count), np.int64(near_count)
            for first in range(0, size, lanes):
                targets, pull = load_columns(columns, first, dim), zero_vectors(columns, dim)
                for i in range(0, fars - 1, 2):
                    pull = _pull_of_cells(pull, targets, cells, far, i, 2, law, screened, rough)
                for i in range(fars - fars % 2, fars):
                    pull = _pull_of_cells(pull, targets, cells, far, i, 1, law, screened, rough)
                for i in range(0, nears - 3, 4):
                    pull = pull_of_listed(pull, targets, records, near, i, 4, law, screened, rough)
                for i in range(nears - nears % 4, nears):
                    pull = pull_of_listed(pull, targets, records, near, i, 1, law, screened, rough)
                for i in range(inside_count):
                    pull = _pull_within_softening(pull, targets, cells, inside[i], law, screened)
                store_columns(columns, first, pull)
            for slot in range(size):
                for axis in range(dim):
                    force[axis, order[start + slot]] = scale * columns[axis, slot]

    return probe, walk


class TreeSum:
    def __init__(self, problem: Problem, team: Team) -> None:
        self._problem, self._team, self._law = problem, team, law_of(problem)
        count, real = problem.particles, problem.real
        rough = real == np.float32 and problem.tolerance >= 1e-3
        self._probe, self._walk = _force_kernels(real, problem.dim, problem.screening > 0, rough)
        self._set_reach, self._list_groups = _planning_kernels(real)
        self._tree = Tree(count, real)
        self._probe_rows = (2 * np.arange(_PROBES) + 1) * count // (2 * _PROBES)
        self._stack, self._groups = np.empty((2, count + 2), np.int32)
        self._spare_lists: list[Array] = []
        # The third derivative of the force, up to a constant, from far to near.
        r = problem.box * _NEAREST * 2.0 ** (np.arange(40 * _PER_OCTAVE, -1, -1) / _PER_OCTAVE)
        z = problem.screening * r
        self._log_distance = np.log(r)
        self._log_roughness = np.log(1 + z + z**2 / 2 + z**3 / 6 + z**4 / 24) - z
        self._log_roughness -= (problem.dim + 2) * self._log_distance

    def __call__(self, position: Array, step: int) -> Array:
        problem, tree = self._problem, self._tree
        tree.build(position, self._team)
        groups = self._groups[: self._list_groups(tree.links, self._stack, self._groups)]
        exact = self._exact_on_probes()
        # One close pair among the probes must not loosen the tolerance for all.
        typical = np.sqrt(np.sort((exact**2).sum(axis=0))[:-2].mean())
        force = np.empty_like(position)
        for strictness in 1, 4, 16, 64:
            self._plan(problem.tolerance / strictness, typical)
            self._team.run(self._walk_part, count_parts(len(groups), 6, most=256), groups, force)
            miss = force[:, tree.order[self._probe_rows]] - exact * problem.pair_scale
            mean_square = np.einsum("ap,ap->", force, force) / problem.particles
            if not (miss**2).sum() / _PROBES > (0.8 * problem.tolerance) ** 2 * mean_square:
                break
        return force

    def _exact_on_probes(self) -> Array:
        records, dim = self._tree.records, self._problem.dim
        probes = np.ascontiguousarray(records[self._probe_rows, :dim].T)
        sums = np.empty((count_parts(len(records), 4000), dim, _PROBES), records.dtype)
        self._team.run(self._probe, len(sums), records, probes, self._law, sums)
        return sums.sum(axis=0, dtype=float)

    def _plan(self, tolerance: float, typical: float) -> None:
        problem = self._problem
        smallest = (problem.box * 1e-12) ** 3
        log_sizes = np.log(smallest) + np.arange(320) * np.log(2) / 2
        # Measured, so that the first walk nearly always passes. The more cells a particle meets,
        # as at a finer tolerance or among more particles, the less error each may commit.
        allowance = 2.2 * min(1.0, tolerance / 1e-3) ** 0.55 * (1e4 / problem.particles) ** 0.12
        allowed = np.log(max(allowance * tolerance * typical, 1e-300)) - log_sizes
        table = np.exp(np.interp(allowed, self._log_roughness, self._log_distance))
        angle = min(0.85, 4.5 * tolerance**0.25)
        rule = angle, problem.least_distance, problem.screening, smallest
        self._set_reach(np.array(self._tree.spans), self._tree.cells, table, rule)

    def _walk_part(self, part: int, parts: int, groups: Array, force: Array) -> None:
        try:
            lists = self._spare_lists.pop()
        except IndexError:
            lists = np.empty((4, self._tree.capacity), np.int32)
        columns = np.empty((self._problem.dim, _GROUP), force.dtype)
        scale = self._problem.pair_scale
        self._walk(part, parts, self._tree.arrays, groups, self._law, scale, force, lists, columns)
        self._spare_lists.append(lists)
