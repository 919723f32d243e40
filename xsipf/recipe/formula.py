"""The formula language: text becomes a tree of listed operations, which runs on any arrays.

Python's parser reads the text, but nothing is compiled or executed. `Formula.evaluate` walks the
tree with the functions of a namespace: NumPy's, CuPy's, or those of `intervals.py`.
"""

from __future__ import annotations

import ast
import difflib
import keyword
import math
import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

MAX_LENGTH, MAX_DEPTH, MAX_OPERATIONS = 4000, 100, 500
SPACE = "x", "y", "z", "r"
VARIABLES = *SPACE, "t", "rho", "c"
CONSTANTS = {"pi": math.pi, "e": math.e}

# Each function's name in NumPy and CuPy, and its number of arguments.
FUNCTIONS: dict[str, tuple[str, int]] = {
    **{name: (name, 1) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log")},
    **{name: (name, 1) for name in ("log2", "log10", "log1p", "expm1", "sqrt", "abs", "sign")},
    **{name: (name, 1) for name in ("floor", "ceil", "arcsin", "arccos", "arctan")},
    **{f"a{name}": (f"arc{name}", 1) for name in ("sin", "cos", "tan")},
    **{name: (name, 2) for name in ("minimum", "maximum", "hypot", "arctan2")},
    **{"min": ("minimum", 2), "max": ("maximum", 2), "atan2": ("arctan2", 2)},
    "where": ("where", 3),
}
_OPERATORS: dict[Any, str] = {
    **{ast.Add: "add", ast.Sub: "subtract", ast.Mult: "multiply", ast.Div: "divide"},
    **{ast.Pow: "power", ast.Mod: "mod", ast.USub: "negative", ast.Not: "logical_not"},
    **{ast.And: "logical_and", ast.BitAnd: "logical_and"},
    **{ast.Or: "logical_or", ast.BitOr: "logical_or"},
    **{ast.Lt: "less", ast.LtE: "less_equal", ast.Gt: "greater", ast.GtE: "greater_equal"},
    **{ast.Eq: "equal", ast.NotEq: "not_equal"},
}
_SPELLINGS = {"^": "**", "\N{MINUS SIGN}": "-", "\N{GREEK SMALL LETTER PI}": "pi"}
_MULTIPLIED_POWERS = range(2, 9)  # products are many times faster than `power`

Tree = float | str | tuple[Any, ...]  # a number, a name, or (function, *arguments)


def _pointing_at(text: str, column: int) -> str:
    start = max(0, column - 30)
    return f"\n    {text[start : column + 30]}\n    {' ' * (column - start)}^"


def _syntax_tree(text: str) -> ast.expr:
    if stray := re.search(r"[^\w\s.,()+\-*/%<>=!&|]", text):
        raise ValueError(
            f"{stray[0]!r} has no meaning in a formula{_pointing_at(text, stray.start())}"
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return ast.parse(text, mode="eval").body
    except SyntaxError as error:
        column = min(error.offset - 1 if error.offset else len(text), len(text))
        hint = "; write a product with *" if "literal" in error.msg else ""
        raise ValueError(
            f"syntax error at character {column + 1}{hint}{_pointing_at(text, column)}"
        ) from None
    except (RecursionError, MemoryError):
        raise ValueError(f"is nested more than {MAX_DEPTH} deep; simplify it") from None


def _near(name: str, known: Iterable[str]) -> str:
    choices = list(known)
    same_letters = [choice for choice in choices if choice.lower() == name.lower()]
    near = same_letters or difflib.get_close_matches(name, choices, n=1, cutoff=0.5)
    return f"did you mean '{near[0]}'?" if near else f"use one of {', '.join(choices)}"


def _call(node: ast.Call) -> tuple[Any, ...]:
    if not isinstance(node.func, ast.Name):
        raise ValueError(f"{ast.unparse(node.func)[:40]!r} is not a function; write f(x) or a*(x)")
    if (name := node.func.id) not in FUNCTIONS:
        raise ValueError(f"unknown function {name!r}; {_near(name, FUNCTIONS)}")
    function, count = FUNCTIONS[name]
    if len(node.args) != count or node.keywords:
        raise ValueError(f"{name} takes {count} plain argument{'s' * (count > 1)}")
    return function, *node.args


def _chained(function: str, operands: list[Any]) -> Any:
    return (
        operands[0]
        if len(operands) == 1
        else (function, operands[0], _chained(function, operands[1:]))
    )


def _operation(node: ast.expr) -> Any:
    """(function, *operands) for a listed kind of node."""
    if isinstance(node, ast.Call):
        return _call(node)
    if isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
        return _OPERATORS[type(node.op)], node.left, node.right
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.UAdd):
        return "add", ast.Constant(0), node.operand
    if isinstance(node, ast.UnaryOp) and type(node.op) in _OPERATORS:
        return _OPERATORS[type(node.op)], node.operand
    if isinstance(node, ast.BoolOp):
        return _chained(_OPERATORS[type(node.op)], node.values)
    if isinstance(node, ast.Compare) and all(type(op) in _OPERATORS for op in node.ops):
        pairs = zip(node.ops, [node.left, *node.comparators], node.comparators, strict=False)
        return _chained("logical_and", [(_OPERATORS[type(op)], a, b) for op, a, b in pairs])
    hints = {ast.Attribute: "a formula has no attributes", ast.IfExp: "write where(test, a, b)"}
    hint = hints.get(type(node), "use numbers, names, arithmetic, comparisons and functions")
    raise ValueError(f"{ast.unparse(node)[:40]!r} is not allowed; {hint}")


def _tree(node: Any, depth: int, budget: list[int]) -> Tree:
    if depth > MAX_DEPTH:
        raise ValueError(f"is nested more than {MAX_DEPTH} deep; simplify it")
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Constant) and type(node.value) in (int, float):
        number: Any = node.value
        if not abs(number) < 1e308:
            raise ValueError("holds a number that is too large")
        # Written back like this, 2 and 2.0 give one id.
        node.value = int(number) if number == int(number) and number < 1e15 else float(number)
        return float(number)
    budget[0] -= 1
    if budget[0] < 0:
        raise ValueError(f"has more than {MAX_OPERATIONS} operations; simplify it")
    function, *operands = node if isinstance(node, tuple) else _operation(node)
    return function, *(_tree(operand, depth + 1, budget) for operand in operands)


def _names(tree: Tree) -> frozenset[str]:
    if isinstance(tree, tuple):
        return frozenset().union(*map(_names, tree[1:]))
    return frozenset([tree] if isinstance(tree, str) else [])


def _folded(tree: Tree, numbers: Mapping[str, float]) -> Tree:
    if not isinstance(tree, tuple):
        return numbers.get(tree, tree) if isinstance(tree, str) else tree
    function, *operands = tree[0], *(_folded(operand, numbers) for operand in tree[1:])
    if function == "where" and isinstance(operands[0], float):
        return operands[1] if operands[0] else operands[2]
    if not all(isinstance(operand, float) for operand in operands):
        return function, *operands
    with np.errstate(all="ignore"):
        value = float(getattr(np, function)(*operands))
    if not math.isfinite(value):
        shown = ", ".join(f"{operand:g}" for operand in operands)
        raise ValueError(f"{function}({shown}) is not a finite number")
    return value


def _evaluate(tree: Tree, xp: Any, values: Mapping[str, Any], real: Any) -> Any:
    if not isinstance(tree, tuple):
        return values[tree] if isinstance(tree, str) else tree
    function, *operands = tree[0], *(_evaluate(part, xp, values, real) for part in tree[1:])
    if function == "power" and isinstance(operands[1], float) and operands[1] in _MULTIPLIED_POWERS:
        product = operands[0]
        for _ in range(int(operands[1]) - 1):
            product = xp.multiply(product, operands[0])
        return product
    result = getattr(xp, function)(*operands)
    return result if result.dtype == real else result.astype(real)


@dataclass(frozen=True)
class Formula:
    text: str  # in one spelling, whatever the spacing was
    tree: Tree

    @property
    def names(self) -> frozenset[str]:
        return _names(self.tree)

    def bound(self, variables: Iterable[str], parameters: Mapping[str, float] | None) -> Formula:
        """With constants and parameters replaced by numbers. Only `variables` may remain."""
        numbers = CONSTANTS | dict(parameters or {})
        known = [*variables, *numbers]
        for name in sorted(self.names - set(known)):
            if name in FUNCTIONS:
                raise ValueError(f"{name} is a function; write {name}(...)")
            if name in VARIABLES:
                raise ValueError(f"cannot depend on {name} here; it may use {', '.join(known)}")
            raise ValueError(
                f"unknown name {name!r}; {_near(name, known)} (or add it to parameters)"
            )
        return Formula(self.text, _folded(self.tree, numbers))

    def evaluate(self, xp: Any, values: Mapping[str, Any], real: Any = np.float64) -> Any:
        """An array of the type `real`, or a number if it depends on no array. Never warns."""
        values = dict(values)
        numbers = {name: value for name, value in values.items() if isinstance(value, float)}
        try:
            tree = _folded(self.tree, numbers)
        except ValueError:
            return math.nan
        with np.errstate(all="ignore"):
            if "r" in self.names and "r" not in values:
                axes = [values[axis] for axis in "xyz" if axis in values]
                squares = [xp.multiply(xp.abs(axis), xp.abs(axis)) for axis in axes]
                values["r"] = xp.sqrt(sum(squares[1:], squares[0]))
            return _evaluate(tree, xp, values, real)


@lru_cache(maxsize=256)
def parse(text: str) -> Formula:
    """Raises ValueError, which says what is wrong and where."""
    if len(text) > MAX_LENGTH:
        raise ValueError(f"has {len(text):,} characters, past the limit of {MAX_LENGTH:,}")
    for spelling, meaning in _SPELLINGS.items():
        text = text.replace(spelling, meaning)
    if not (text := " ".join(text.split())):
        raise ValueError("is empty; write a number or a formula")
    node = _syntax_tree(text)
    try:
        tree = _tree(node, 0, [MAX_OPERATIONS])
    except RecursionError:
        raise ValueError(f"is nested more than {MAX_DEPTH} deep; simplify it") from None
    return Formula(re.sub(r" ?([-+*/%<>=!&|,]+) ?", r"\1", ast.unparse(node)), tree)


def constant_value(text: str) -> float:
    value = parse(text).bound((), None).tree
    assert isinstance(value, float)
    return value


def check_parameter_name(name: str) -> None:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", name) or keyword.iskeyword(name):
        raise ValueError(f"{name[:50]!r} cannot be a name; use a letter, then letters and digits")
    if name in (*VARIABLES, *FUNCTIONS, "pi"):
        raise ValueError(f"{name!r} already has a meaning in formulas; choose another name")
