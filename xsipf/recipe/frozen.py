"""The mappings inside a recipe, which cannot be changed."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NoReturn, TypeVar

from .spellings import spelt_out

Value = TypeVar("Value")


class Frozen(dict[str, Value]):
    def _refuse(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise TypeError("a recipe cannot be changed; use recipe.replace(**{'parameters.A': ...})")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __missing__(self, name: str) -> Value:
        if not isinstance(name, str) or spelt_out(name) == name:
            raise KeyError(name)
        return self[spelt_out(name)]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


def by_name(given: Mapping[Any, Value], check: Callable[[str], None]) -> Frozen[Value]:
    """Sorted, so that the order in which names were written changes nothing."""
    spelt: dict[str, Value] = {}
    for written, value in given.items():
        check(name := spelt_out(str(written)))
        if name in spelt:
            raise ValueError(f"{name} is given twice, once as a Greek letter; keep one")
        spelt[name] = value
    return Frozen(sorted(spelt.items()))
