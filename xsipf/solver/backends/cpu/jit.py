"""Two ways to compile: `kernel` for loops called from Python, `traced` for their SIMD bodies."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin, models, register_model

from ....errors import BackendError
from .cache import compile_cached
from .lanes import Lanes, Memory

_SCALARS = {
    "float": types.float32,
    "double": types.float64,
    "i32": types.int32,
    "i64": types.int64,
}


def kernel(*variant: object, reorder: bool = False) -> Callable[[Callable[..., Any]], Any]:
    """Compile without the GIL, cached on disk where any cache folder is writable.

    `variant` lists what the closure depends on, which keeps the variants' symbols apart.
    `reorder` lets the compiler regroup sums, which it must to vectorise them.
    """
    if numba.config.DISABLE_JIT:
        raise BackendError("xsipf's kernels only run compiled; unset NUMBA_DISABLE_JIT")

    def compile_lazily(function: Callable[..., Any]) -> Any:
        options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
        if reorder:
            options["fastmath"] = {"reassoc", "contract", "nsz"}
        return compile_cached(function, "_".join(map(str, variant)), **options)

    return compile_lazily


class _Vector(types.Type):
    def __init__(self, llvm_type: ir.VectorType) -> None:
        self.llvm_type = llvm_type
        super().__init__(name=f"Vector{llvm_type}")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, vector.llvm_type)


def _unpack(builder: ir.IRBuilder, kind: Any, value: ir.Value) -> Any:
    context = cpu_target.target_context
    if isinstance(kind, types.Literal):
        return kind.literal_value
    if isinstance(kind, types.BaseTuple):
        items = cgutils.unpack_tuple(builder, value, len(kind))
        return tuple(_unpack(builder, *pair) for pair in zip(kind, items, strict=True))
    if isinstance(kind, types.Array):
        if kind.layout != "C":
            raise TypeError("SIMD code needs C-contiguous arrays")
        model = context.data_model_manager[kind]
        lengths = cgutils.unpack_tuple(builder, model.get(builder, value, "shape"), kind.ndim)
        shape = [Lanes(builder, length) for length in lengths]
        data = model.get(builder, value, "data")
        return Memory(builder, data, shape, context.get_data_type(kind.dtype))
    return Lanes(builder, value)


def _pack(builder: ir.IRBuilder, result: Any) -> tuple[Any, ir.Value]:
    context = cpu_target.target_context
    if result is None:
        return types.none, context.get_dummy_value()
    if isinstance(result, Lanes):
        llvm_type = result.value.type
        return _Vector(llvm_type) if result.is_vector else _SCALARS[str(llvm_type)], result.value
    kinds, values = zip(*(_pack(builder, item) for item in result), strict=True)
    kind = types.BaseTuple.from_types(kinds)
    return kind, context.make_tuple(builder, kind, values)


def traced(function: Callable[..., Any]) -> Any:
    """Let kernels call `function`, which runs once, at compile time, on `Lanes` and `Memory`.

    Constant arguments arrive as Python values, so its loops and branches unroll into straight
    code. That is how one source serves both dimensions and both precisions.
    """

    def emit(builder: ir.IRBuilder, kinds: Any, values: Any) -> tuple[Any, ir.Value]:
        arguments = (_unpack(builder, *pair) for pair in zip(kinds, values, strict=True))
        return _pack(builder, function(*arguments))

    @cache
    def result_type(kinds: tuple[Any, ...]) -> Any:
        parameters = [cpu_target.target_context.get_value_type(kind) for kind in kinds]
        scratch = ir.Function(ir.Module(), ir.FunctionType(ir.VoidType(), parameters), "scratch")
        return emit(ir.IRBuilder(scratch.append_basic_block()), kinds, scratch.args)[0]

    class Typing(AbstractTemplate):
        key = function
        prefer_literal = True

        def generic(self, kinds: tuple[Any, ...], keywords: Any) -> Any:
            return signature(result_type(kinds), *kinds)

    infer_global(function, types.Function(Typing))

    @lower_builtin(function, types.VarArg(types.Any))
    def lower(context: Any, builder: ir.IRBuilder, call: Any, values: Any) -> ir.Value:
        return emit(builder, call.args, values)[1]

    return function


@traced
def zero_vectors(like: Memory, count: int) -> list[Lanes]:
    return [like.zeros() for _ in range(count)]


@traced
def totals(vectors: tuple[Lanes, ...]) -> list[Lanes]:
    return [vector.total() for vector in vectors]


@traced
def load_columns(array: Memory, first: Lanes, rows: int) -> list[Lanes]:
    return [array.load(row, first) for row in range(rows)]


@traced
def store_columns(array: Memory, first: Lanes, vectors: tuple[Lanes, ...]) -> None:
    for row, vector in enumerate(vectors):
        array.store(vector, row, first)


@traced
def take_next(counter: Memory) -> Lanes:
    """For threads that share out tasks without coming back to Python."""
    return counter.take_next()
