"""The pair sum by a Barnes-Hut tree code with quadrupoles and a checked error.

Each step, the exact force on a few probe particles sets the error that a cell may commit. The same
probes then check the result, and the walk is repeated more strictly if it misses the tolerance.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from ...problem import Array, Problem
from .buffers import lanes_of
from .jit import kernel, load_columns, store_columns, take_next, traced, zero_vectors
from .lanes import Lanes, Memory
from .pair_law import Vectors, law_of, pull_of_listed, pull_of_rows
from .team import Team, count_parts
from .tree_build import CHILD, POINT2, RADIUS, REACH2, START, STOP, TRACE, Tree
from .tree_cells import gap2_to, pull_of_cells, pull_of_points, pull_within_softening, widest_gap2
from .tree_distant import BRANCH, MOST_NEIGHBOURS, distant_kernel

_GROUP = 64  # particles that share one walk
_PROBES = 32
_MANY = 40_000  # particles, from which branches and point cells save more than they cost; measured
# Error estimates are tabulated at distances 2 ** (i / _PER_OCTAVE), from _NEAREST times the box.
_PER_OCTAVE, _NEAREST = 4, 2.0**-36


@traced
def _append_range(rows: Memory, at: Lanes, start: Lanes) -> None:
    """Write start, start + 1, ...: a whole vector, which covers any leaf."""
    rows.store(rows.zeros().constants(range(rows.full_width)) + start, at)


@traced
def _sum_of(first: Vectors, second: Vectors) -> list[Lanes]:
    return [a + b for a, b in zip(first, second, strict=True)]


@cache
def _planning_kernels(real: np.dtype[Any]) -> tuple[Any, Any, Any]:
    @kernel(real)
    def set_reach(spans: Array, cells: Array, table: Array, rule: tuple[float, ...]) -> None:
        """The distance from a cell's centre beyond which its moments may stand in for it."""
        angle, softening, screening, smallest, point_error, root = rule
        for span in range(len(spans)):
            for cell in range(spans[span, 0], spans[span, 1]):
                radius = cells[cell, RADIUS]
                level = np.log2(max(cells[cell, TRACE] * radius / smallest, 1.0)) * 2 + 1
                needed = table[int(min(level, len(table) - 1))]
                needed += radius * min(1.0, 0.3 + 0.5 * screening * radius)
                cells[cell, REACH2] = max(needed, radius / angle, radius + softening) ** 2
                if point_error:
                    as_point = 0.3 * radius + (cells[cell, TRACE] / point_error) ** root
                    cells[cell, POINT2] = max(cells[cell, REACH2], as_point * as_point)

    @kernel(real)
    def list_groups(links: Array, most: int, stack: Array, groups: Array) -> int:
        """The largest cells that hold no more than `most` particles, in order."""
        stack[0], depth, found = 0, 1, 0
        while depth:
            depth -= 1
            cell = stack[depth]
            if links[cell, STOP] - links[cell, START] <= most:
                groups[found] = cell
                found += 1
            else:
                stack[depth], stack[depth + 1] = links[cell, CHILD] + 1, links[cell, CHILD]
                depth += 2
        return found

    @kernel(real)
    def unsort(part: int, parts: int, force: Array, order: Array, out: Array) -> None:
        """An axis at a time: threads that wrote to the same lines of the cache would wait."""
        for axis in range(part, len(force), parts):
            for row in range(len(order)):
                out[axis, np.uint64(order[row])] = force[axis, row]

    return set_reach, list_groups, unsort


@cache
def _force_kernels(
    real: np.dtype[Any], dim: int, screened: bool, rough: bool, many: bool
) -> tuple[Any, Any]:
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

    @kernel(real, dim, screened, rough, many)
    def walk(
        taken: Array,
        arrays: tuple[Array, ...],
        plan: tuple[Array, Array, Array],
        law: Any,
        scale: float,
        force: Array,
        lists: Array,
        columns: Array,
    ) -> None:
        records, _, links, cells = arrays
        groups, branch_of, neighbours = plan
        queue, far, near, inside, light = lists[0], lists[1], lists[2], lists[3], lists[4]
        for _ in range(len(groups)):
            number = take_next(taken)
            if number >= len(groups):
                break
            group = groups[number]
            is_tiny = widest_gap2(cells, group, group) <= law[1]
            begin = neighbours[branch_of[number]]  # their count, and then the cells
            for i in range(begin[0]):
                queue[i] = begin[1 + i]
            head = far_count = near_count = inside_count = light_count = np.uint64(0)
            tail = np.uint64(begin[0])
            while head < tail:
                cell = np.uint64(queue[head])
                head += np.uint64(1)
                if is_tiny and widest_gap2(cells, cell, group) <= law[1]:
                    inside[inside_count] = cell
                    inside_count += np.uint64(1)
                    continue
                # Every list is written and only the right count grows: branches here mispredict.
                gap2, child = gap2_to(cells, cell, group), links[cell, CHILD]
                is_far = np.int64(gap2 > cells[cell, REACH2])
                far[far_count] = cell
                far_count += np.uint64(is_far)
                if many:
                    light[light_count], is_light = cell, np.uint64(gap2 > cells[cell, POINT2])
                    light_count, far_count = light_count + is_light, far_count - is_light
                queue[tail], queue[tail + np.uint64(1)] = child, child + 1
                tail += np.uint64(2 * (1 - is_far) * (child != 0))
                _append_range(near, near_count, links[cell, START])
                size = links[cell, STOP] - links[cell, START]
                near_count += np.uint64(size * (1 - is_far) * (child == 0))
            start, size = links[group, START], links[group, STOP] - links[group, START]
            for slot in range(_GROUP):
                for axis in range(dim):
                    columns[axis, slot] = records[start + min(slot, size - 1), axis]
            fars, nears, lights = np.int64(far_count), np.int64(near_count), np.int64(light_count)
            for first in range(0, size, lanes):
                targets, pull = load_columns(columns, first, dim), zero_vectors(columns, dim)
                for i in range(0, fars - 1, 2):
                    pull = pull_of_cells(pull, targets, cells, far, i, 2, law, screened, rough)
                for i in range(fars - fars % 2, fars):
                    pull = pull_of_cells(pull, targets, cells, far, i, 1, law, screened, rough)
                for i in range(0, nears - 3, 4):
                    pull = pull_of_listed(pull, targets, records, near, i, 4, law, screened, rough)
                for i in range(nears - nears % 4, nears):
                    pull = pull_of_listed(pull, targets, records, near, i, 1, law, screened, rough)
                if many:
                    for i in range(0, lights - 3, 4):
                        pull = pull_of_points(
                            pull, targets, cells, light, i, 4, law, screened, rough
                        )
                    for i in range(lights - lights % 4, lights):
                        pull = pull_of_points(
                            pull, targets, cells, light, i, 1, law, screened, rough
                        )
                for i in range(inside_count):
                    pull = pull_within_softening(pull, targets, cells, inside[i], law, screened)
                store_columns(columns, first, pull)
            for slot in range(size):
                for axis in range(dim):
                    force[axis, start + slot] += scale * columns[axis, slot]

    return probe, walk


class TreeSum:
    def __init__(self, problem: Problem, team: Team) -> None:
        self._problem, self._team, self._law = problem, team, law_of(problem)
        count, real = problem.particles, problem.real
        rough = real == np.float32 and problem.tolerance >= 1e-3
        variant, self._has_branches = (
            (real, problem.dim, problem.screening > 0, rough),
            count >= _MANY,
        )
        self._probe, self._walk = _force_kernels(*variant, self._has_branches)
        self._distant = distant_kernel(*variant)
        self._set_reach, self._list_groups, self._unsort = _planning_kernels(real)
        self._tree = Tree(count, real)
        self._probe_rows = (2 * np.arange(_PROBES) + 1) * count // (2 * _PROBES)
        self._stack, self._found = np.empty((2, count + 2), np.int32)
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
        groups = self._largest_cells(_GROUP)
        exact = self._exact_on_probes()
        # One close pair among the probes must not loosen the tolerance for all.
        typical = np.sqrt(np.sort((exact**2).sum(axis=0))[:-2].mean())
        for strictness in 1, 4, 16, 64:
            self._plan(problem.tolerance / strictness, typical)
            force = np.zeros_like(position)  # in the tree's order
            plan = groups, *self._pull_on_branches(groups, problem.tolerance / strictness, force)
            walkers = min(self._team.threads, count_parts(len(groups), 6, most=256))
            self._team.run(self._walk_part, walkers, np.zeros(1, np.int64), plan, force)
            miss = force[:, self._probe_rows] - exact * problem.pair_scale
            mean_square = np.einsum("ap,ap->", force, force) / problem.particles
            if not (miss**2).sum() / _PROBES > (0.8 * problem.tolerance) ** 2 * mean_square:
                break
        unsorted = np.empty_like(force)
        self._team.run(
            self._unsort, problem.dim if self._has_branches else 1, force, tree.order, unsorted
        )
        return unsorted

    def _largest_cells(self, most: int) -> Array:
        return self._found[
            : self._list_groups(self._tree.links, most, self._stack, self._found)
        ].copy()

    def _pull_on_branches(
        self, groups: Array, tolerance: float, force: Array
    ) -> tuple[Array, Array]:
        """Sets the distant pull. Returns each group's branch, and where its walks begin."""
        if not self._has_branches:  # one branch of all, whose walks begin at the root
            return np.zeros(len(groups), np.int64), np.array([[1, 0]], np.int32)
        tree, branches = self._tree, self._largest_cells(BRANCH)
        neighbours = np.empty((len(branches), 1 + MOST_NEIGHBOURS), np.int32)
        separation = max(
            1.5 * (1e-3 / tolerance) ** 0.25 - 0.8, 0.7
        )  # the error is of fourth order
        shared = (
            tree.arrays,
            branches,
            self._law,
            (self._problem.pair_scale, separation),
            force,
            neighbours,
        )

        def pull(part: int, parts: int) -> None:
            with self._lists() as lists:
                columns = np.zeros((2, self._problem.dim, BRANCH), force.dtype)
                self._distant(part, parts, *shared, lists, columns)

        self._team.run(pull, count_parts(len(branches), 6))
        starts = tree.links[:, START]
        return np.searchsorted(starts[branches], starts[groups], "right") - 1, neighbours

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
        many = min(problem.particles, _MANY)  # from there on, branches make the distant pull exact
        allowance = 2.2 * min(1.0, tolerance / 1e-3) ** 0.55 * (1e4 / many) ** 0.12
        allowed = np.log(max(allowance * tolerance * typical, 1e-300)) - log_sizes
        table = np.exp(np.interp(allowed, self._log_roughness, self._log_distance))
        angle = min(1.0 if self._has_branches else 0.85, 4.5 * tolerance**0.25)
        point_error = self._has_branches * max(0.06 * allowance * tolerance * typical, 1e-300)
        rule = angle, problem.least_distance, problem.screening, smallest
        rule_for_points = point_error, 1 / (problem.dim + 1)
        self._set_reach(np.array(self._tree.spans), self._tree.cells, table, rule + rule_for_points)

    @contextmanager
    def _lists(self) -> Iterator[Array]:
        """Scratch space for one thread."""
        try:
            lists = self._spare_lists.pop()
        except IndexError:
            lists = np.empty((5, self._tree.capacity), np.int32)
        yield lists
        self._spare_lists.append(lists)

    def _walk_part(
        self, part: int, parts: int, taken: Array, plan: tuple[Array, ...], force: Array
    ) -> None:
        columns = np.empty((self._problem.dim, _GROUP), force.dtype)
        scale = self._problem.pair_scale
        with self._lists() as lists:
            self._walk(taken, self._tree.arrays, plan, self._law, scale, force, lists, columns)
