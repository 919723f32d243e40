"""The values of a model's formulas at particles or cells: in a kernel, or for a few on the host."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from ..recipe.formula import Formula
from .program import Recorder, Sums

Variables = dict[str, Any]  # those of the formulas, at each particle or cell


class NotFinite(Exception):
    """Its argument says what turned non-finite."""


def is_not_finite(value: Any) -> Any:
    return ~(abs(value) < math.inf)


def _blame(name: str, formula: Formula) -> str:
    return f"the formula for {name}, {formula.text[:200]},"


class Formulas(Protocol):
    xp: Any

    def value(self, name: str, formula: Formula, variables: Variables) -> Any: ...

    def checked(self, name: str, formula: Formula, variables: Variables) -> Any:
        """The run ends where this is not finite."""


class OnHost:
    xp: Any = np

    def value(self, name: str, formula: Formula, variables: Variables) -> Any:
        return formula.evaluate(np, variables)

    def checked(self, name: str, formula: Formula, variables: Variables) -> Any:
        if not np.isfinite(value := self.value(name, formula, variables)).all():
            raise NotFinite(_blame(name, formula))
        return value


class InKernel:
    """The parts of a formula that are the same for all particles are the kernel's arguments."""

    def __init__(self, recorder: Recorder) -> None:
        self.xp = recorder
        self._arguments: dict[str, Formula] = {}
        self._constants: dict[str, float] = {}
        self._blamed: list[str] = []

    def value(self, name: str, formula: Formula, variables: Variables) -> Any:
        rest, parts = formula.hoisted(name)
        for part, own in parts.items():
            if isinstance(own.tree, float):
                self._constants[part] = own.tree
            else:
                self._arguments[part] = own
        numbers = {part: self.xp.number(part) for part in parts}
        return rest.evaluate(self.xp, variables | numbers, self.xp.real)

    def checked(self, name: str, formula: Formula, variables: Variables) -> Any:
        value = self.value(name, formula, variables)
        self._blamed.append(_blame(name, formula))
        self.xp.total(self._blamed[-1], is_not_finite(value))
        return value

    def arguments(self, time: float) -> dict[str, float]:
        timed = {name: part.evaluate(np, {"t": time}) for name, part in self._arguments.items()}
        return self._constants | timed

    def check(self, sums: Callable[[], Sums]) -> None:
        for blamed in self._blamed:
            if sums()[blamed]:
                raise NotFinite(blamed)
