"""Moving the particles of one species, and giving each to the finest level that holds it.

One pass over a level takes Euler's step with the noise, applies the boundary, and gives each
particle a key: where it is bound, and its place along a space-filling curve. Sorting the keys then
both parts those that change level and lines up neighbours, for the noise and for the grid.
"""

from __future__ import annotations

import itertools
import operator
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from random import Random
from typing import Any, NamedTuple

import numpy as np

from ..kernels import Batch, DeviceArray, GridKernels
from ..numerics.pairing import key_bits
from ..program import Recorder, Sums, Symbol, record
from ..variables import NotFinite, is_not_finite
from .boundaries import Sides, wrapped
from .drift import Drift
from .level import Level
from .problem import NestedProblem
from .swarm import Party, Swarm, motion_rows

_SORT_STEPS = 8  # where nothing else needs an order; sorted particles suit any cache
_STAYS, _LEAVES, _ENTERS = range(3)

Clock = tuple[int, int]  # the first tick of the Brownian path in a step, and how many it spans


class _Moved(NamedTuple):
    keys: DeviceArray
    sums: Callable[[], Sums]


def _is_outside(place: Sequence[Symbol], cells: Sequence[Symbol]) -> Any:
    return reduce(operator.or_, [(x < 0) | (x > n) for x, n in zip(place, cells, strict=True)])


class Motion:
    def __init__(self, problem: NestedProblem, kernels: GridKernels, drift: Drift) -> None:
        self._problem, self._kernels, self._rows = problem, kernels, drift.rows
        self._name, self._seed = drift.species.name, drift.species.seed
        self._sides, self._diffusion = Sides(problem.space), drift.diffusion
        self._move = kernels.compile(record(self._write_move, problem.real))

    def _write_move(self, p: Recorder) -> None:
        problem, dim, swarm = self._problem, self._problem.dim, p.rows("swarm", self._rows)
        places, drifts, handed = motion_rows(dim)
        noise = p.normals(dim, problem.is_paired, None if problem.has_weights else "numbers")
        span, low, high = p.number("span"), p.numbers("low", dim), p.numbers("high", dim)
        kicks = self._diffusion.write_kick(p, swarm, noise, span)
        # The noise goes in first: by itself, a small drift would be lost in rounding the position.
        parts = zip(
            swarm[places], swarm[drifts], p.numbers("span_in_cells", dim), kicks, strict=True
        )
        moved = [x + (drift * in_cells + kick) for x, drift, in_cells, kick in parts]
        p.total("faults", is_not_finite(sum(moved[1:], moved[0])))
        for turning in self._diffusion.turning, drifts:
            along = zip(self._sides.along, moved, swarm[turning], low, high, strict=False)
            confined = [boundary.confine(p, *own) for boundary, *own in along]
            swarm[turning] = [vector for _, vector in confined]
        swarm[places] = [place for place, _ in confined]
        swarm[handed] = p.where(span > 0, span, swarm[handed])
        self._write_key(p, swarm[places])

    def _write_key(self, p: Recorder, place: Sequence[Symbol]) -> None:
        dim = len(place)
        shifts, periods = p.numbers("finer_shift", dim), p.numbers("finer_period", dim)
        in_finer_cells = [
            wrapped(p, 2 * x + shift, period)
            for x, shift, period in zip(place, shifts, periods, strict=True)
        ]
        leaves = p.number("may_leave") & _is_outside(place, p.numbers("cells", dim))
        enters = ~leaves & ~_is_outside(in_finer_cells, p.numbers("finer_cells", dim))
        p.total("bound", [leaves, enters])
        along = [x * p.number("key_scale") for x in place]
        p.curve_key("keys", leaves * _LEAVES + enters * _ENTERS, along)

    def step(
        self, levels: list[Level], time: float, clock_of: Callable[[int], Clock], random: Random
    ) -> None:
        """Bring these levels' particles up to `time`, and weigh them at the nodes.

        A particle goes at most one level up or down. One that has left the coarsest of the levels
        stays there until that level's parent catches up.
        """
        moves = [
            self._moved(levels, index, time - level.time, clock_of(level.grid.depth))
            for index, level in enumerate(levels)
        ]
        needs_order = self._problem.is_paired or self._problem.has_weights
        if needs_order or levels[0].steps % _SORT_STEPS == 0:
            self._regroup(levels, moves, random)
        else:
            self._check(moves[0].sums())
        _weigh(levels, self._name)

    def settle(self, levels: list[Level], random: Random) -> None:
        """The same with no step, for as far as each particle has to go."""
        for _ in range(2 * len(levels) - 1):
            moves = [self._moved(levels, index, 0.0, (0, 0)) for index in range(len(levels))]
            self._regroup(levels, moves, random)
            if len(levels) < 3 or not any(move.sums()["bound"].any() for move in moves):
                break
        _weigh(levels, self._name)

    def _moved(self, levels: list[Level], index: int, span: float, clock: Clock) -> _Moved:
        problem, swarm, grid = self._problem, levels[index].swarms[self._name], levels[index].grid
        keys = self._kernels.xp.empty(swarm.count, dtype=np.int64)
        if not swarm.count:
            return _Moved(keys, lambda: {"faults": 0, "bound": np.zeros(2)})
        link = levels[index + 1].link if index + 1 < len(levels) else None
        sums = self._move(
            swarm.count,
            swarm=swarm.columns,
            numbers=swarm.numbers,
            span=span,
            span_in_cells=span / grid.spacings,
            clock=(self._seed, *clock),
            **self._diffusion.arguments(grid, clock[1]),
            **self._sides.in_cells(grid),
            cells=grid.layout[:-1],
            may_leave=index > 0,
            finer_cells=link.finer_cells if link else [-1] * problem.dim,
            finer_shift=link.shift if link else [0] * problem.dim,
            finer_period=link.period if link else [0] * problem.dim,
            keys=keys,
            key_bits=key_bits(problem.dim, swarm.count),
            key_scale=1 / max(grid.layout[:-1]),
        )
        return _Moved(keys, sums)

    def _check(self, sums: Sums) -> Sums:
        if sums["faults"]:
            raise NotFinite("the run")
        return sums

    def _regroup(self, levels: list[Level], moves: list[_Moved], random: Random) -> None:
        parties, all_keys = [], [move.keys for move in moves]
        self._kernels.side_by_side([keys.sort for keys in all_keys], all_keys[-1].size)
        for level, (keys, sums) in zip(levels, moves, strict=True):
            leaving, entering = map(int, self._check(sums())["bound"])
            sizes = keys.size - leaving - entering, leaving, entering
            firsts = itertools.accumulate(sizes, initial=0)
            swarm = level.swarms[self._name]
            parties.append([_party(swarm, keys, *own) for own in zip(firsts, sizes, strict=False)])
        arrivals: list[list[Party]] = [[] for _ in levels]
        for index, level in enumerate(levels[1:], start=1):
            assert level.link is not None
            leavers, enterers = parties[index][_LEAVES], parties[index - 1][_ENTERS]
            if leavers.batch.size:
                arrivals[index - 1].append(Party(level.link.outwards(leavers.batch), leavers.mass))
            if enterers.batch.size:
                arrivals[index].append(Party(level.link.inwards(enterers.batch), enterers.mass))
        for level, own, arriving in zip(levels, parties, arrivals, strict=True):
            level.swarms[self._name].regroup(own[_STAYS], arriving, random)


def _party(swarm: Swarm, keys: DeviceArray, first: int, size: int) -> Party:
    share = size / max(swarm.count, 1)
    return Party(Batch(swarm.columns, keys, first, size, size), swarm.mass * share)


def _weigh(levels: list[Level], name: str) -> None:
    for level in levels:
        level.masses[name] = level.deposit(name)
    for parent, level in reversed(list(itertools.pairwise(levels))):
        assert level.link is not None
        level.link.add_mass(parent.masses[name], level.masses[name])


Motions = Mapping[str, Motion]  # by species


def settle_all(motions: Motions, levels: list[Level], random: Random) -> None:
    for motion in motions.values():
        motion.settle(levels, random)
