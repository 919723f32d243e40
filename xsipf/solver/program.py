"""Arithmetic on each particle or node, written once and compiled by each backend into one kernel.

A function of a `Recorder` is run once, on symbols, and leaves a `Program`: a list of operations.
The recorder stands in for NumPy, so the same lines, and a recipe's formulas, also run on arrays.

    def relax(p):
        c = p.rows("c")
        c[0] += p.number("rate") * (1 - c[0])
        p.total("sum", c[0])

    sums = kernels.compile(record(relax, real))(c.size, c=c, rate=0.1)()

Every value is a real number. A test is 1 or 0, and any number but 0 counts as true.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ..recipe.functions import ARRAY_FUNCTIONS, SPECIAL_FUNCTIONS
from .problem import Array

FUNCTIONS = frozenset(
    [
        *ARRAY_FUNCTIONS,
        *SPECIAL_FUNCTIONS,
        *["add", "subtract", "multiply", "divide", "negative"],
        *["less", "less_equal", "greater", "greater_equal", "equal", "not_equal"],
    ]
)
SUMMARIES = "total", "largest"  # over all columns, in double precision
_ON_ROWS = "load", "neighbour", "store"

Sizes = tuple[tuple[str, int | None], ...]  # names, each of a sequence so long or of one number
Sums = dict[str, Any]


class Operation(NamedTuple):
    """One of `FUNCTIONS`, or what a method of `Recorder` of that name describes."""

    name: str
    operands: tuple[int, ...] = ()  # earlier operations
    detail: Any = None


@dataclass(frozen=True)
class Program:
    real: np.dtype[Any]
    operations: tuple[Operation, ...]  # all loads come before any store
    arrays: tuple[tuple[str, str], ...]  # names and types
    numbers: Sizes
    integers: Sizes
    sums: Sizes

    @cached_property
    def digest(self) -> str:
        """Of all that a kernel depends on, which leaves out the values of its arguments."""
        text = repr((self.real, self.operations, self.arrays))
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    @cached_property
    def summaries(self) -> list[str]:
        return [operation.name for operation in self.operations if operation.name in SUMMARIES]

    @cached_property
    def _rows_reached(self) -> dict[int, int]:
        reached = (own.detail for own in self.operations if own.name in _ON_ROWS)
        return {array: row + 1 for array, row, *_ in sorted(reached)}

    def arguments(
        self, columns: int, given: Mapping[str, Any]
    ) -> tuple[list[Any], list[float], list[int]]:
        """The arrays, numbers and integers, in the order in which the operations count them."""
        arrays = [given[name] for name, _ in self.arrays]
        for array, rows in self._rows_reached.items():  # no kernel checks its bounds
            assert arrays[array].size >= rows * columns, self.arrays[array]
        return arrays, _flat(self.numbers, given), _flat(self.integers, given)

    def named_sums(self, shares: Array) -> Sums:
        """From a row of summaries for each share of the columns."""
        found = shares.sum(axis=0) if len(shares) > 1 else shares[0]
        if "largest" in self.summaries:
            found = np.where(np.array(self.summaries) == "largest", shares.max(axis=0), found)
        sums, first = {}, 0
        for name, size in self.sums:
            sums[name] = float(found[first]) if size is None else found[first : first + size]
            first += size or 1
        return sums


def _flat(sizes: Sizes, given: Mapping[str, Any]) -> list[Any]:
    flat: list[Any] = []
    for name, size in sizes:
        if size is None:
            flat.append(given[name])
        else:
            flat.extend(given[name])
    return flat


def _operator(name: str, is_reflected: bool = False) -> Callable[..., Symbol]:
    def apply(self: Symbol, *others: Symbol | float) -> Symbol:
        operands = (*others, self) if is_reflected else (self, *others)
        return self.recorder.apply(name, *operands)

    return apply


@dataclass(frozen=True, eq=False)
class Symbol:
    """The result of an operation, in each column."""

    recorder: Recorder
    place: int

    __array_ufunc__ = None  # NumPy's scalars then defer to the reflected operators
    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", True)
    __lt__, __gt__ = _operator("less"), _operator("greater")
    __and__, __or__ = _operator("logical_and"), _operator("logical_or")
    __neg__, __abs__ = _operator("negative"), _operator("abs")
    __invert__ = _operator("logical_not")

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.recorder.real

    def __bool__(self) -> bool:
        raise TypeError("a program cannot branch on a value; use where")


class Rows:
    """An array with the axes (row, column). One of any other shape counts as a single row."""

    def __init__(self, recorder: Recorder, array: int, count: int) -> None:
        self._recorder, self.array, self._rows = recorder, array, range(count)
        self.written: dict[int, Symbol | float] = {}

    def __getitem__(self, row: int | slice) -> Any:
        if isinstance(row, slice):
            return [self[own] for own in self._rows[row]]
        if self._rows[row] in self.written:
            return self.written[self._rows[row]]
        return self._recorder.apply("load", detail=(self.array, self._rows[row]))

    def neighbour(self, row: int, offset: str) -> Symbol:
        """From so many columns on as an integer says, which is less than their count.

        The first column follows the last. The program must not write to these rows.
        """
        slot = self._recorder.integer_slot(offset)
        return self._recorder.apply("neighbour", detail=(self.array, self._rows[row], slot))

    def __setitem__(self, row: int | slice, value: Any) -> None:
        if isinstance(row, slice):
            self.written.update(zip(self._rows[row], value, strict=True))
        else:
            self.written[self._rows[row]] = value


class Recorder:
    """Names are those of the keywords with which the kernel is called."""

    def __init__(self, real: np.dtype[Any]) -> None:
        self.real = real
        self._places: dict[Operation, int] = {}  # so what is written twice is computed once
        self.operations: list[Operation] = []
        self._arrays: dict[str, str] = {}
        self._rows: dict[str, Rows] = {}
        self._numbers: dict[str, int | None] = {}
        self._integers: dict[str, int | None] = {}
        self._sums: dict[str, int | None] = {}

    def apply(self, name: str, *operands: Symbol | float, detail: Any = None) -> Symbol:
        symbols = [
            own if isinstance(own, Symbol) else self.apply("constant", detail=float(own))
            for own in operands
        ]
        operation = Operation(name, tuple(symbol.place for symbol in symbols), detail)
        if self._places.setdefault(operation, len(self.operations)) == len(self.operations):
            self.operations.append(operation)
        return Symbol(self, self._places[operation])

    def __getattr__(self, name: str) -> Callable[..., Symbol]:
        if name not in FUNCTIONS:
            raise AttributeError(name)
        return partial(self.apply, name)

    def _array(self, name: str, kind: str = "real") -> int:
        self._arrays.setdefault(name, kind)
        return list(self._arrays).index(name)

    def _parts(self, whole: Symbol, count: int) -> list[Symbol]:
        return [self.apply("part", whole, detail=part) for part in range(count)]

    def rows(self, name: str, count: int = 1) -> Rows:
        return self._rows.setdefault(name, Rows(self, self._array(name), count))

    def item(self, name: str, index: int) -> Symbol:
        """One element of an array, so that it need not come back from the device."""
        return self.apply("item", detail=(self._array(name), index))

    def number(self, name: str) -> Symbol:
        return self.apply("number", detail=_first_slot(self._numbers, name, None))

    def numbers(self, name: str, count: int) -> list[Symbol]:
        first = _first_slot(self._numbers, name, count)
        return [self.apply("number", detail=first + slot) for slot in range(count)]

    def integer_slot(self, name: str) -> int:
        return _first_slot(self._integers, name, None)

    def column(self) -> Symbol:
        """0, 1, 2, ..."""
        return self.apply("column")

    def sample(self, name: str, place: Sequence[Symbol]) -> list[Symbol]:
        """A grid's sum of cubic B-splines, and its slopes. Outside the cells, the nearest side's.

        The integers `layout` are the cells along each axis, and the length of a row.
        """
        detail = self._array(name), _first_slot(self._integers, "layout", len(place) + 1)
        return self._parts(self.apply("sample", *place, detail=detail), len(place) + 1)

    def normals(self, dim: int, are_paired: bool, numbers: str | None = None) -> list[Symbol]:
        """The noise of each column, or of the particle that `numbers` has there.

        The integers `clock` are the seed, the first tick, and how many ticks are summed. Paired
        columns take opposite values, two by two; see `numerics/pairing.py`.
        """
        array = None if numbers is None or are_paired else self._array(numbers, "int32")
        detail = dim, are_paired, array, _first_slot(self._integers, "clock", 3)
        return self._parts(self.apply("normals", detail=detail), dim)

    def curve_key(self, name: str, group: Symbol, along: Sequence[Symbol]) -> None:
        """Store a key that sorts by a small whole `group`, and then along Hilbert's curve.

        The curve fills the unit cube, to which `along` is held. The integers `key_bits` are the
        bits of each coordinate, and those of the column's number, in which the key ends.
        """
        detail = self._array(name, "int64"), _first_slot(self._integers, "key_bits", 2)
        self.apply("curve_key", group, *along, detail=detail)

    def total(self, name: str, values: Symbol | Sequence[Symbol]) -> None:
        self._sums[name] = None if isinstance(values, Symbol) else len(values)
        for slot, value in enumerate([values] if isinstance(values, Symbol) else values):
            self.apply("total", value, detail=(len(self._sums), slot))

    def largest(self, name: str, value: Symbol) -> None:
        """NaN is passed over."""
        self._sums[name] = None
        self.apply("largest", value, detail=len(self._sums))

    def program(self) -> Program:
        for rows in self._rows.values():
            for row, value in rows.written.items():
                self.apply("store", value, detail=(rows.array, row))
        numbers, integers, sums = (
            tuple(own.items()) for own in (self._numbers, self._integers, self._sums)
        )
        arrays = tuple(self._arrays.items())
        return Program(self.real, tuple(self.operations), arrays, numbers, integers, sums)


def _first_slot(sizes: dict[str, int | None], name: str, size: int | None) -> int:
    sizes.setdefault(name, size)
    earlier = list(sizes.values())[: list(sizes).index(name)]
    return sum(1 if own is None else own for own in earlier)


def record(write: Callable[[Recorder], None], real: np.dtype[Any]) -> Program:
    write(recorder := Recorder(real))
    return recorder.program()


def sampling(dim: int, real: np.dtype[Any]) -> Program:
    """The rows `out` become `Recorder.sample` of a `grid`, at the rows `place`."""

    def write(p: Recorder) -> None:
        p.rows("out", dim + 1)[:] = p.sample("grid", p.rows("place", dim)[:])

    return record(write, real)
