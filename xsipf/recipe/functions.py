"""The functions that a formula may call, in terms of the few that every kind of array has."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

# By their names in NumPy and CuPy, with their numbers of arguments.
ARRAY_FUNCTIONS = {
    **dict.fromkeys(["sin", "cos", "tan", "arcsin", "arccos", "arctan"], 1),
    **dict.fromkeys(["sinh", "cosh", "tanh", "arcsinh", "arccosh", "arctanh"], 1),
    **dict.fromkeys(["exp", "expm1", "log", "log2", "log10", "log1p", "sqrt", "cbrt"], 1),
    **dict.fromkeys(["abs", "sign", "floor", "ceil", "logical_not"], 1),
    **dict.fromkeys(["minimum", "maximum", "hypot", "arctan2", "power", "mod"], 2),
    **dict.fromkeys(["logical_and", "logical_or"], 2),
    "where": 3,
}
SPECIAL_FUNCTIONS = {"erf": 1, "erfc": 1}  # in SciPy, and in CuPy's counterpart of it
_OWN = ARRAY_FUNCTIONS | SPECIAL_FUNCTIONS
_ALIASES = {
    **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")},
    "min": "minimum",
    "max": "maximum",
    "ln": "log",
    "pow": "power",
    "fabs": "abs",
    "sgn": "sign",
    "ifelse": "where",
    "conditional": "where",
}
_RECIPROCALS = {
    "sec": "cos",
    "csc": "sin",
    "cot": "tan",
    "sech": "cosh",
    "csch": "sinh",
    "coth": "tanh",
}


def _heaviside(x: Any, at_zero: Any = 0.5) -> tuple[Any, ...]:
    return "where", ("equal", x, 0.0), at_zero, ("maximum", ("sign", x), 0.0)


# The numbers of arguments that each takes, and what it stands for.
_COMPOSED: dict[str, tuple[tuple[int, ...], Callable[..., tuple[Any, ...]]]] = {
    "heaviside": ((1, 2), _heaviside),
    "square": ((1,), lambda x: ("power", x, 2.0)),
    "clip": ((3,), lambda x, low, high: ("minimum", ("maximum", x, low), high)),
}
NAMES = frozenset([*_OWN, *_ALIASES, *_RECIPROCALS, *_COMPOSED])

# No parameter may have these names. The rest came later, when recipes may have been using them.
RESERVED = frozenset(
    [
        "sin",
        "cos",
        "tan",
        "sinh",
        "cosh",
        "tanh",
        "exp",
        "log",
        "log2",
        "log10",
        "log1p",
        "expm1",
        "sqrt",
        "abs",
        "sign",
        "floor",
        "ceil",
        "arcsin",
        "arccos",
        "arctan",
        "asin",
        "acos",
        "atan",
        "minimum",
        "maximum",
        "hypot",
        "arctan2",
        "min",
        "max",
        "atan2",
        "where",
    ]
)
_LISTED = (
    "exp, log, sqrt, pow, abs, sign, min, max, clip, where, heaviside, erf, floor, ceil, mod, "
    "hypot, and the circular and hyperbolic functions"
)
_NO_NOISE = "for noise in a start, write rand or randn with no parentheses"
_MENDS = {
    **dict.fromkeys(["rand", "randn", "random", "uniform", "normal"], _NO_NOISE),
    **dict.fromkeys(["step", "h", "theta", "unitstep"], "for a unit step, write heaviside(x)"),
    **dict.fromkeys(["piecewise", "select", "iif"], "write where(test, a, b)"),
    "sinc": "write it out, as where(x == 0, 1, sin(x)/x), with pi*x if that is meant",
    "norm": "write r, hypot(a, b), or slope(v) for the size of a gradient",
    **dict.fromkeys(["grad", "gradient", "nabla"], "write slope(v) for the size of a gradient"),
}


def _hint(name: str) -> str:
    """Only a swap of letters counts as a slip: one letter more or less makes another function."""
    swapped = [known for known in sorted(NAMES) if sorted(known) == sorted(name)]
    if name in _MENDS or not swapped:
        return _MENDS.get(name, f"for a product write a*(b); the functions are {_LISTED}")
    return f"did you mean '{swapped[0]}'?"


def call(written: str, arguments: list[Any]) -> tuple[Any, ...]:
    """(function, *operands), where an operand may be such a tuple too, or a float."""
    if (name := written.lower()) not in NAMES:
        raise ValueError(f"unknown function {written!r}; {_hint(name)}")
    name = _ALIASES.get(name, name)
    if name in ("minimum", "maximum") and len(arguments) > 2:
        joined: tuple[Any, ...] = reduce(lambda first, second: (name, first, second), arguments)
        return joined
    counts = _COMPOSED[name][0] if name in _COMPOSED else (_OWN.get(name, 1),)
    if len(arguments) not in counts:
        wanted = " or ".join(map(str, counts))
        raise ValueError(f"{written} takes {wanted} plain argument{'s' * (counts[-1] > 1)}")
    if name in _RECIPROCALS:
        return "divide", 1.0, (_RECIPROCALS[name], *arguments)
    return _COMPOSED[name][1](*arguments) if name in _COMPOSED else (name, *arguments)


def implementation(xp: Any, name: str) -> Callable[..., Any]:
    """In NumPy, CuPy or `intervals.py`."""
    if name in SPECIAL_FUNCTIONS and not hasattr(xp, name):
        xp = importlib.import_module("scipy.special" if xp is np else "cupyx.scipy.special")
    function: Callable[..., Any] = getattr(xp, name)
    return function
