"""Explicit SIMD values, built as LLVM instructions.

Numba's auto-vectoriser neither blocks registers nor uses 512-bit vectors, so the innermost
loops are written on `Lanes`. LLVM splits them to fit whatever vector unit the machine has.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import reduce
from typing import Any

import llvmlite.binding
from llvmlite import ir
from numba import config
from numba.core import cgutils

F32, F64, I32, I64 = ir.FloatType(), ir.DoubleType(), ir.IntType(32), ir.IntType(64)
_NAMES = {"float": "f32", "double": "f64"}


def _has_avx512() -> bool:
    features = config.CPU_FEATURES
    if features is None:
        features = llvmlite.binding.get_host_cpu_features().flatten()
    return "+avx512f" in features.split(",") and bool(config.ENABLE_AVX)


HAS_AVX512 = _has_avx512()


class Lanes:
    """One LLVM scalar or vector. Scalars and Python numbers broadcast, and take a vector's type."""

    __array_ufunc__ = None  # NumPy scalars then defer to the reflected operators

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder, self.value = builder, value
        self.is_vector = isinstance(value.type, ir.VectorType)
        self.element = value.type.element if self.is_vector else value.type
        self.count: int = value.type.count if self.is_vector else 1
        self.is_float = not isinstance(self.element, ir.IntType)
        self.is_single: bool = self.element == F32

    def _new(self, value: ir.Value) -> Lanes:
        return Lanes(self.builder, value)

    def like(self, other: Lanes | float) -> Lanes:
        """`other` with this value's type and width."""
        if not isinstance(other, Lanes):
            return self.constants([other] * self.count)
        other = other.to(self.element)
        return other.broadcast(self.count) if self.is_vector and not other.is_vector else other

    def constants(self, values: Sequence[float]) -> Lanes:
        items = [self.element(float(v) if self.is_float else int(v)) for v in values]
        return self._new(ir.Constant(self.value.type, items) if self.is_vector else items[0])

    def broadcast(self, count: int) -> Lanes:
        empty = ir.Constant(ir.VectorType(self.element, count), ir.Undefined)
        return self._new(self.builder.insert_element(empty, self.value, I32(0))).pick([0] * count)

    def pick(self, lanes: Sequence[int]) -> Lanes:
        order = ir.Constant(ir.VectorType(I32, len(lanes)), [I32(lane) for lane in lanes])
        return self._new(self.builder.shuffle_vector(self.value, self.value, order))

    def _shaped(self, element: ir.Type) -> ir.Type:
        return ir.VectorType(element, self.count) if self.is_vector else element

    def to(self, element: ir.Type) -> Lanes:
        """Convert the values. Integers widen as unsigned, and convert to floats as signed."""
        if element == self.element:
            return self
        build = self.builder
        if not isinstance(element, ir.IntType):
            widen = build.fpext if element == F64 else build.fptrunc
            convert = widen if self.is_float else build.sitofp
        elif self.is_float:
            convert = build.fptosi
        else:
            convert = build.zext if element.width > self.element.width else build.trunc
        return self._new(convert(self.value, self._shaped(element)))

    def bits_as(self, element: ir.Type) -> Lanes:
        return self._new(self.builder.bitcast(self.value, self._shaped(element)))

    def _aligned(self, other: Lanes | float) -> tuple[ir.Value, ir.Value]:
        if isinstance(other, Lanes) and other.is_vector and not self.is_vector:
            return other.like(self).value, other.value
        return self.value, self.like(other).value

    def _binary(self, name: str, other: Lanes | float) -> Lanes:
        left, right = self._aligned(other)
        if self._new(left).is_float:
            return self._new(getattr(self.builder, "f" + name)(left, right, flags=["contract"]))
        return self._new(getattr(self.builder, name)(left, right))

    def __add__(self, other: Lanes | float) -> Lanes:
        return self._binary("add", other)

    def __sub__(self, other: Lanes | float) -> Lanes:
        return self._binary("sub", other)

    def __mul__(self, other: Lanes | float) -> Lanes:
        return self._binary("mul", other)

    def __truediv__(self, other: Lanes | float) -> Lanes:
        return self._binary("div", other)

    def __xor__(self, other: Lanes | int) -> Lanes:
        return self._binary("xor", other)

    def __and__(self, other: Lanes | int) -> Lanes:
        return self._binary("and_", other)

    def __or__(self, other: Lanes | int) -> Lanes:
        return self._binary("or_", other)

    def __invert__(self) -> Lanes:
        return self._new(self.builder.not_(self.value))

    def __rshift__(self, other: Lanes | int) -> Lanes:
        return self._binary("lshr", other)

    def __lshift__(self, other: Lanes | int) -> Lanes:
        return self._binary("shl", other)

    __radd__, __rmul__ = __add__, __mul__

    def __rsub__(self, other: float) -> Lanes:
        return self.like(other) - self

    def __rtruediv__(self, other: float) -> Lanes:
        return self.like(other) / self

    def _compare(self, operator: str, other: Lanes | float) -> Lanes:
        left, right = self._aligned(other)
        is_float = self._new(left).is_float
        compare = self.builder.fcmp_ordered if is_float else self.builder.icmp_signed
        return self._new(compare(operator, left, right))

    def __lt__(self, other: Lanes | float) -> Lanes:
        return self._compare("<", other)

    def __gt__(self, other: Lanes | float) -> Lanes:
        return self._compare(">", other)

    def equals(self, other: Lanes | float) -> Lanes:
        return self._compare("==", other)

    def __getitem__(self, lane: int) -> Lanes:
        return self._new(self.builder.extract_element(self.value, I32(lane)))

    def where(self, condition: Lanes, otherwise: Lanes | float) -> Lanes:
        chosen = self.builder.select(condition.value, self.value, self.like(otherwise).value)
        return self._new(chosen)

    def at_least(self, bound: Lanes | float) -> Lanes:
        """The larger of the two; `bound` where this is NaN."""
        return self.where(self > bound, bound)

    def at_most(self, bound: Lanes | float) -> Lanes:
        return self.where(self < bound, bound)

    def total(self) -> Lanes:
        if self.count == 2:
            return self[0] + self[1]
        half = self.count // 2
        return (self.pick(range(half)) + self.pick(range(half, self.count))).total()

    def plus_product(self, left: Lanes, right: Lanes) -> Lanes:
        """self + left * right, fused even where the same product is used twice."""
        return left.call(left._intrinsic("fmuladd"), right.value, self.value)

    def _intrinsic(self, name: str) -> str:
        width = f"v{self.count}" if self.is_vector else ""
        return f"llvm.{name}.{width}{_NAMES[str(self.element)]}"

    def __neg__(self) -> Lanes:
        return self._new(self.builder.fneg(self.value))

    def call(self, intrinsic: str, *arguments: ir.Value) -> Lanes:
        values = [self.value, *arguments]
        signature = ir.FunctionType(self.value.type, [value.type for value in values])
        function = cgutils.get_or_insert_function(self.builder.module, signature, intrinsic)
        return self._new(self.builder.call(function, values))

    def apply(self, name: str) -> Lanes:
        """One of LLVM's portable functions of one argument: sqrt, floor, rint, fabs."""
        return self.call(self._intrinsic(name))


class Memory:
    """A C-contiguous array. Indices left out are 0, and nothing checks bounds."""

    def __init__(self, builder: ir.IRBuilder, data: ir.Value, shape: list[Lanes], element: ir.Type):
        self.builder, self.data, self.shape, self.element = builder, data, shape, element
        self.item_bytes = 4 if element in (F32, I32) else 8
        self.full_width = 64 // self.item_bytes

    def shifted(self, *index: Any) -> Memory:
        """The same array, counted from `index`: constant indices into it cost no arithmetic."""
        return Memory(self.builder, self._pointer(index, 1), self.shape, self.element)

    def reshaped(self, *shape: Lanes) -> Memory:
        return Memory(self.builder, self.data, list(shape), self.element)

    def _pointer(self, index: tuple[Any, ...], count: int) -> ir.Value:
        offset = self.shape[0].like(0)
        for axis, length in enumerate(self.shape):
            offset = offset * length + (index[axis] if axis < len(index) else 0)
        pointer = self.builder.gep(self.data, [offset.value], source_etype=self.element)
        loaded = ir.VectorType(self.element, count) if count > 1 else self.element
        return self.builder.bitcast(pointer, loaded.as_pointer())

    def load(self, *index: Any, count: int | None = None) -> Lanes:
        """`count` neighbours from `index` on; by default a full 512-bit vector."""
        pointer = self._pointer(index, count or self.full_width)
        return Lanes(self.builder, self.builder.load(pointer, align=self.item_bytes))

    def __getitem__(self, index: Any) -> Lanes:
        return self.load(*(index if isinstance(index, tuple) else (index,)), count=1)

    def store(self, value: Lanes, *index: Any) -> None:
        pointer = self._pointer(index, value.count)
        self.builder.store(value.to(self.element).value, pointer, align=self.item_bytes)

    def take_next(self) -> Lanes:
        """The first element, which grows by 1 before any other thread can read it."""
        taken = self.builder.atomic_rmw("add", self._pointer((), 1), self.element(1), "monotonic")
        return Lanes(self.builder, taken)

    def copy_to(self, target: Memory, count: Lanes) -> None:
        cgutils.raw_memcpy(self.builder, target.data, self.data, count.value, self.item_bytes)

    def on_stack(self, count: int) -> Memory:
        """Room for so many elements of this type, which start as 0."""
        room = cgutils.alloca_once(self.builder, ir.ArrayType(self.element, count), zfill=True)
        data = self.builder.bitcast(room, self.data.type)
        return Memory(self.builder, data, [self.shape[0].like(count)], self.element)

    def where(self, condition: Lanes, otherwise: Memory) -> Memory:
        data = self.builder.select(condition.value, self.data, otherwise.data)
        return Memory(self.builder, data, self.shape, self.element)

    def zeros(self, count: int | None = None) -> Lanes:
        vector = ir.VectorType(self.element, count or self.full_width)
        return Lanes(self.builder, ir.Constant(vector, None))


def join(vectors: Sequence[Lanes]) -> Lanes:
    """One long vector, which costs nothing: LLVM keeps its pieces in separate registers.

    Their instructions then alternate, which hides the latency of a long chain of arithmetic.
    """
    if len(vectors) == 1:
        return vectors[0]
    low, high = join(vectors[: len(vectors) // 2]), join(vectors[len(vectors) // 2 :])
    order = ir.Constant(ir.VectorType(I32, 2 * low.count), [I32(i) for i in range(2 * low.count)])
    return Lanes(low.builder, low.builder.shuffle_vector(low.value, high.value, order))


def split(vector: Lanes, count: int) -> list[Lanes]:
    """The pieces of `count` lanes."""
    return [vector.pick(range(first, first + count)) for first in range(0, vector.count, count)]


def dot(left: Sequence[Lanes], right: Sequence[Lanes]) -> Lanes:
    return sum((a * b for a, b in zip(left[1:], right[1:], strict=True)), left[0] * right[0])


def horner(x: Lanes, coefficients: Sequence[Any]) -> Lanes:
    """The polynomial with these coefficients, lowest power first."""
    value = x * coefficients[-1] + coefficients[-2]
    for coefficient in coefficients[-3::-1]:
        value = value * x + coefficient
    return value


def lane_numbers(like: Lanes) -> Lanes:
    """0, 1, 2, ... as 32-bit integers."""
    return like.like(0).to(I32).constants(range(like.count))


def next_power_of_two(count: int) -> int:
    return 1 << math.ceil(math.log2(count))


def load_stretch(rows: Sequence[Memory], left: Lanes, lanes: int) -> list[Lanes]:
    """A vector from each row, of which only `left` elements may exist. The rest are 0."""
    buffers, is_short = [row.on_stack(lanes) for row in rows], left < lanes
    with left.builder.if_then(is_short.value, likely=False):
        for row, buffer in zip(rows, buffers, strict=True):
            row.copy_to(buffer, left)
    pairs = zip(buffers, rows, strict=True)
    return [buffer.where(is_short, row).load(count=lanes) for buffer, row in pairs]


def load_wrapped(places: Sequence[tuple[Memory, Lanes]], count: Lanes, lanes: int) -> list[Lanes]:
    """A vector from each row, whose `count` elements repeat, from a place under twice that.

    One branch serves them all, as each would make the compiler put its registers away.
    """
    firsts = [first.where(first < count, first - count) for _, first in places]
    rows, buffers = [row for row, _ in places], [row.on_stack(lanes) for row, _ in places]
    is_split = reduce(operator.or_, (first + lanes > count for first in firsts))
    with count.builder.if_then(is_split.value, likely=False):
        for_each = loop(count.like(0), count.like(lanes))
        with for_each as lane:
            for row, first, buffer in zip(rows, firsts, buffers, strict=True):
                index = count.builder.urem((first + lane).value, count.value)
                buffer.store(row[Lanes(count.builder, index)], lane)
    sources = zip(rows, firsts, buffers, strict=True)
    return [
        buffer.where(is_split, row.shifted(at)).load(count=lanes) for row, at, buffer in sources
    ]


def store_stretch(stores: Sequence[tuple[Memory, Lanes]], left: Lanes, lanes: int) -> None:
    """The reverse of `load_stretch`."""
    buffers, is_short = [row.on_stack(lanes) for row, _ in stores], left < lanes
    for (row, vector), buffer in zip(stores, buffers, strict=True):
        buffer.where(is_short, row).store(vector)
    with left.builder.if_then(is_short.value, likely=False):
        for (row, _), buffer in zip(stores, buffers, strict=True):
            buffer.copy_to(row, left)


class Variable:
    """A value that a loop in traced code carries."""

    def __init__(self, first: Lanes) -> None:
        self._builder = first.builder
        self._room = cgutils.alloca_once(first.builder, first.value.type)
        self.set(first)

    def get(self) -> Lanes:
        return Lanes(self._builder, self._builder.load(self._room))

    def set(self, value: Lanes) -> None:
        self._builder.store(value.value, self._room)


@contextmanager
def loop(start: Lanes, stop: Lanes) -> Iterator[Lanes]:
    """A loop in traced code, for one that cannot be unrolled."""
    with cgutils.for_range(start.builder, stop.value, start=start.value) as counter:
        yield Lanes(start.builder, counter.index)
