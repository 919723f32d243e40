"""The derivative of one symbol of a program by another, as more of that program."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any

from .program import Recorder, Symbol

# Of the recorder, the function's value y, and its arguments: the derivative by each of those.
_PARTIALS: dict[str, Callable[..., tuple[Any, ...]]] = {
    "add": lambda p, y, a, b: (1, 1),
    "subtract": lambda p, y, a, b: (1, -1),
    "negative": lambda p, y, a: (-1,),
    "multiply": lambda p, y, a, b: (b, a),
    "divide": lambda p, y, a, b: (1 / b, -y * (1 / b)),
    "power": lambda p, y, a, b: (b * p.power(a, b - 1), y * p.log(a)),
    "mod": lambda p, y, a, b: (1, -p.floor(a / b)),
    "hypot": lambda p, y, a, b: (a / y, b / y),
    "arctan2": lambda p, y, a, b: (b / (a * a + b * b), -a / (a * a + b * b)),
    "abs": lambda p, y, a: (p.sign(a),),
    "sqrt": lambda p, y, a: (p.where(y, 0.5 / y, 0),),  # as for abs, at the tip of sqrt(x^2)
    "cbrt": lambda p, y, a: (1 / (3 * y * y),),
    "exp": lambda p, y, a: (y,),
    "expm1": lambda p, y, a: (y + 1,),
    "log": lambda p, y, a: (1 / a,),
    "log2": lambda p, y, a: (1 / math.log(2) / a,),
    "log10": lambda p, y, a: (1 / math.log(10) / a,),
    "log1p": lambda p, y, a: (1 / (1 + a),),
    "sin": lambda p, y, a: (p.cos(a),),
    "cos": lambda p, y, a: (-p.sin(a),),
    "tan": lambda p, y, a: (1 + y * y,),
    "sinh": lambda p, y, a: (p.cosh(a),),
    "cosh": lambda p, y, a: (p.sinh(a),),
    "tanh": lambda p, y, a: (1 - y * y,),
    "arcsin": lambda p, y, a: (1 / p.sqrt(1 - a * a),),
    "arccos": lambda p, y, a: (-1 / p.sqrt(1 - a * a),),
    "arctan": lambda p, y, a: (1 / (1 + a * a),),
    "arcsinh": lambda p, y, a: (1 / p.sqrt(a * a + 1),),
    "arccosh": lambda p, y, a: (1 / p.sqrt(a * a - 1),),
    "arctanh": lambda p, y, a: (1 / (1 - a * a),),
    "erf": lambda p, y, a: (2 / math.sqrt(math.pi) * p.exp(-a * a),),
    "erfc": lambda p, y, a: (-2 / math.sqrt(math.pi) * p.exp(-a * a),),
}
# Whether each takes the first of its last two arguments. The other may not even be finite.
_CHOICES: dict[str, Callable[..., Symbol]] = {
    "where": lambda p, test, a, b: test,
    "minimum": lambda p, a, b: p.less_equal(a, b),
    "maximum": lambda p, a, b: p.greater_equal(a, b),
}


class Derivatives:
    """By one symbol, with those `held` as constants. None stands for one that is always 0."""

    def __init__(self, by: Symbol, held: Iterable[Symbol] = ()) -> None:
        self._p: Recorder = by.recorder
        self._one = self._p.apply("constant", detail=1.0)
        self._known: dict[int, Symbol | None] = {symbol.place: None for symbol in held}
        self._known[by.place] = self._one

    def of(self, symbol: Any) -> Symbol | None:
        if not isinstance(symbol, Symbol):
            return None
        if symbol.place not in self._known:
            self._known[symbol.place] = self._by_the_chain_rule(symbol)
        return self._known[symbol.place]

    def _by_the_chain_rule(self, symbol: Symbol) -> Symbol | None:
        p, (name, places, _) = self._p, self._p.operations[symbol.place]
        if name not in _PARTIALS and name not in _CHOICES:  # a load, a number, a test or a step
            return None
        operands = [Symbol(p, place) for place in places]
        inner = [self.of(operand) for operand in operands[-2:]]
        if all(own is None for own in inner):
            return None
        if name in _CHOICES:
            choices = (0 if own is None else own for own in inner)
            return p.where(_CHOICES[name](p, *operands), *choices)
        pairs = zip(inner, _PARTIALS[name](p, symbol, *operands), strict=True)
        terms = [self._product(own, partial) for own, partial in pairs if own is not None]
        return sum(terms[1:], terms[0])

    def _product(self, inner: Symbol, partial: Symbol | int) -> Symbol:
        if isinstance(partial, int):
            return inner if partial > 0 else -inner
        return partial if inner is self._one else inner * partial
