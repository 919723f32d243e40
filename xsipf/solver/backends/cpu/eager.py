"""A `Program` evaluated array by array, for work too small to repay a compilation."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ....recipe.functions import implementation
from ...kernels import Kernel
from ...problem import Array
from ...program import FUNCTIONS, Program, Sums


class EagerKernel:
    """It has no noise and no keys. `sampler` gives the kernel of `program.sampling`."""

    def __init__(self, program: Program, sampler: Callable[[], Kernel]) -> None:
        self._program, self._sampler = program, sampler
        names = {operation.name for operation in program.operations}
        self._functions = {name: implementation(np, name) for name in names & FUNCTIONS}
        # Each value is dropped after its last use, so that the next finds its memory in the cache.
        uses = {place: at for at, own in enumerate(program.operations) for place in own.operands}
        self._spent: list[list[int]] = [[] for _ in program.operations]
        for place, last_use in uses.items():
            self._spent[last_use].append(place)

    def __call__(self, columns: int, /, **arguments: Any) -> Callable[[], Sums]:
        program, real = self._program, self._program.real
        arrays, numbers, integers = program.arguments(columns, arguments)
        values: list[Any] = []
        sums = []
        with np.errstate(all="ignore"):
            for (name, places, detail), spent in zip(program.operations, self._spent, strict=True):
                operands, value = [values[place] for place in places], None
                if name in self._functions:
                    value = self._functions[name](*operands).astype(real, copy=False)
                elif name == "constant":
                    value = real.type(detail)
                elif name == "number":
                    value = real.type(numbers[detail])
                elif name == "load":
                    value = arrays[detail[0]].reshape(-1, columns)[detail[1]].copy()
                elif name == "store":
                    arrays[detail[0]].reshape(-1, columns)[detail[1]] = operands[0]
                elif name == "sample":
                    value = self._sample(arrays[detail[0]], operands, integers[detail[1] :])
                elif name == "part":
                    value = operands[0][detail]
                else:
                    sums.append(_SUMMARIES[name](np.broadcast_to(operands[0], columns)))
                values.append(value)
                for place in spent:
                    values[place] = None
        return lambda: program.named_sums(np.array([sums], float))

    def _sample(self, grid: Array, place: Sequence[Array], integers: Sequence[int]) -> Array:
        out = np.empty((len(place) + 1, len(place[0])), self._program.real)
        layout = integers[: len(place) + 1]
        self._sampler()(out.shape[1], place=np.array(place), grid=grid, layout=layout, out=out)
        return out


_SUMMARIES: dict[str, Callable[[Array], Any]] = {
    "total": lambda values: values.sum(dtype=np.float64),
    "largest": lambda values: np.fmax.reduce(values, initial=-np.inf),
}
