"""A `Program` as one loop over vectors of columns, shared among threads."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, reduce
from typing import Any

import numpy as np

from ...problem import Array
from ...program import SUMMARIES, Operation, Program, Sums
from . import elementary, splines
from .buffers import lanes_of
from .curve import along_curve
from .jit import kernel, traced
from .lanes import (
    F64,
    I32,
    I64,
    Lanes,
    Memory,
    Variable,
    lane_numbers,
    load_stretch,
    load_wrapped,
    loop,
    store_stretch,
)
from .noise import normals_of
from .team import Team, count_parts

# In simple operations on a column, roughly. A part of 50 microseconds is worth a thread.
_COSTS = {"sample": 250, "normals": 100, "load": 5, "neighbour": 5, "store": 5}
_GRAIN = 3_000_000
# By their digests, which are all that a kernel's cache key holds.
_programs: dict[str, Program] = {}


class _Body:
    """Emits a program's operations. Each that is no plain function has a method of its name."""

    def __init__(self, program: Program, arrays: Any, numbers: Memory, integers: Memory) -> None:
        self._program, self._arrays, self._lanes = program, arrays, lanes_of(program.real)
        self._zero = numbers.zeros(self._lanes)
        # Read before the loop, since the compiler must fear that a store changes them.
        slots = [own.detail for own in program.operations if own.name == "number"]
        self._numbers = {slot: self._zero.like(numbers[slot]) for slot in slots}
        self._integers = [integers[i] for i in range(sum(n or 1 for _, n in program.integers))]
        starts = (0 if name == "total" else -math.inf for name in program.summaries)
        self.summaries = [Variable(self._zero.like(start).to(F64)) for start in starts]

    def emit(self, first: Lanes, count: Lanes) -> None:
        self._first, self._count, self._left = first, count, count - first
        self._stores: list[tuple[Memory, Lanes]] = []
        operations, summaries = self._program.operations, iter(self.summaries)
        loads = [own.detail for own in operations if own.name == "load"]
        self._loaded: dict[tuple[int, ...], Lanes] = {}
        if near := [own.detail for own in operations if own.name == "neighbour"]:
            places = [
                (self._arrays[array].shifted(count * row), first + self._integers[slot])
                for array, row, slot in near
            ]
            self._loaded |= zip(near, load_wrapped(places, count, self._lanes), strict=True)
        rows = load_stretch([self._row(*own) for own in loads], self._left, self._lanes)
        self._loaded |= zip(loads, rows, strict=True)
        values: list[Any] = []
        for operation in operations:
            operands = [values[place] for place in operation.operands]
            if operation.name in elementary.FUNCTIONS:
                values.append(elementary.FUNCTIONS[operation.name](*operands))
            elif operation.name in SUMMARIES:
                self._summarise(operation, next(summaries), *operands)
                values.append(None)
            else:
                values.append(getattr(self, operation.name)(operation.detail, *operands))
        store_stretch(self._stores, self._left, self._lanes)

    def _row(self, array: int, row: int) -> Memory:
        memory: Memory = self._arrays[array]
        return memory.shifted(self._count * row + self._first)

    def _summarise(self, operation: Operation, summary: Variable, value: Lanes) -> None:
        exists, so_far = lane_numbers(value) < self._left.at_most(self._lanes), summary.get()
        if operation.name == "total":
            summary.set(so_far + value.where(exists, 0).to(F64))
        else:
            summary.set(value.where(exists, -math.inf).to(F64).at_least(so_far))

    def constant(self, value: float) -> Lanes:
        return self._zero.like(value)

    def number(self, slot: int) -> Lanes:
        return self._numbers[slot]

    def item(self, where: tuple[int, int]) -> Lanes:
        return self._zero.like(self._arrays[where[0]][where[1]])

    def column(self, _: None) -> Lanes:
        return (lane_numbers(self._zero) + self._first).to(self._zero.element)

    def load(self, where: tuple[int, int]) -> Lanes:
        return self._loaded[where]

    def neighbour(self, where: tuple[int, int, int]) -> Lanes:
        return self._loaded[where]

    def store(self, where: tuple[int, int], value: Lanes) -> None:
        self._stores.append((self._row(*where), value))

    def part(self, index: int, whole: list[Lanes]) -> Lanes:
        return whole[index]

    def sample(self, where: tuple[int, int], *place: Lanes) -> list[Lanes]:
        layout = self._integers[where[1] : where[1] + len(place) + 1]
        return splines.sample(self._arrays[where[0]], place, layout)

    def normals(self, detail: tuple[int, bool, int | None, int]) -> list[Lanes]:
        dim, are_paired, array, slot = detail
        seed, first_tick, ticks = self._integers[slot : slot + 3]
        zero, numbers = self._zero, lane_numbers(self._zero) + self._first
        if are_paired:
            firsts = range(0, self._lanes, 2)
            zero, numbers = zero.pick(firsts), numbers.pick(firsts) >> 1
        elif array is not None:
            (numbers,) = load_stretch([self._row(array, 0)], self._left, self._lanes)
        sums = [Variable(zero) for _ in range(dim)]
        with loop(first_tick, first_tick + ticks) as tick:
            drawn = normals_of(zero, numbers, tick, seed, dim, are_paired)
            for total, new in zip(sums, drawn, strict=True):
                total.set(total.get() + new)
        if not are_paired:
            return [total.get() for total in sums]
        pairs, signs = [lane // 2 for lane in range(self._lanes)], [1, -1] * zero.count
        return [total.get().pick(pairs) * self._zero.constants(signs) for total in sums]

    def curve_key(self, where: tuple[int, int], group: Lanes, *along: Lanes) -> None:
        (bits, number_bits), dim = self._integers[where[1] : where[1] + 2], len(along)
        key = group.to(I32).to(I64) << bits * dim | along_curve(along, bits)
        key = key << number_bits | lane_numbers(group).to(I64) + self._first
        self._stores.append((self._row(where[0], 0), key))


@traced
def _loop(digest: str, ends: Any, arrays: Any, numbers: Memory, integers: Memory, out: Any) -> None:
    program, (start, stop, count) = _programs[digest], ends
    body = _Body(program, arrays, numbers, integers)
    with loop(start, stop) as vector:
        body.emit(vector * lanes_of(program.real), count)
    for slot, (name, summary) in enumerate(zip(program.summaries, body.summaries, strict=True)):
        vector = summary.get()
        lanes = [vector[lane] for lane in range(vector.count)]
        out.store(vector.total() if name == "total" else reduce(Lanes.at_least, lanes), slot)


@cache
def _kernel(digest: str) -> Any:
    lanes = lanes_of(_programs[digest].real)

    @kernel(digest)
    def program(
        part: int, parts: int, count: int, arrays: Any, numbers: Array, integers: Array, sums: Array
    ) -> None:
        vectors = (count + lanes - 1) // lanes
        ends = part * vectors // parts, (part + 1) * vectors // parts, count
        _loop(digest, ends, arrays, numbers, integers, sums[part])

    return program


def _flat(array: Array) -> Array:
    assert array.flags.c_contiguous  # or this would be a copy, and stores would be lost
    return array.ravel()


class CompiledKernel:
    def __init__(self, program: Program, team: Team) -> None:
        self._program, self._team = program, team
        _programs[program.digest] = program
        self._function = _kernel(program.digest)
        self._cost = sum(_COSTS.get(operation.name, 1) for operation in program.operations)
        self._cost *= program.real.itemsize // 4  # a vector holds half as many doubles

    def __call__(self, columns: int, /, **arguments: Any) -> Callable[[], Sums]:
        program, parts = self._program, count_parts(columns * self._cost, _GRAIN, most=16)
        arrays, numbers, integers = program.arguments(columns, arguments)
        flat = tuple(map(_flat, arrays))
        scalars = np.array(numbers, program.real), np.array(integers, np.int64)
        sums = np.empty((parts, len(program.summaries)))
        self._team.run(self._function, parts, columns, flat, *scalars, sums)
        return lambda: program.named_sums(sums)
