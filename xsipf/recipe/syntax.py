"""Reading a formula: text becomes a tree of listed operations.

Python's parser reads the text, but nothing is compiled or executed.
"""

from __future__ import annotations

import ast
import itertools
import re
import warnings
from functools import reduce
from typing import Any

from . import functions
from .spellings import in_python_notation

MAX_LENGTH, MAX_DEPTH, MAX_OPERATIONS = 4000, 100, 500

Tree = float | str | tuple[Any, ...]  # a number, a name, or (function, *arguments)

_OPERATORS: dict[Any, str] = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.Pow: "power",
    ast.Mod: "mod",
    ast.USub: "negative",
    ast.Not: "logical_not",
    ast.And: "logical_and",
    ast.BitAnd: "logical_and",
    ast.Or: "logical_or",
    ast.BitOr: "logical_or",
    ast.Lt: "less",
    ast.LtE: "less_equal",
    ast.Gt: "greater",
    ast.GtE: "greater_equal",
    ast.Eq: "equal",
    ast.NotEq: "not_equal",
}
_LAMBDA = "\N{GREEK SMALL LETTER LAMDA}"  # stands in for the name, which Python reserves
_TOO_DEEP = f"is nested more than {MAX_DEPTH} deep; simplify it"
_STRAY_SIGNS = {
    **dict.fromkeys("[]{}", "use round brackets"),
    **dict.fromkeys("?:", "write where(test, a, b)"),
    "\\": "write LaTeX out, as in exp(-x^2)/2",
}
_SLIPS = {
    r"(?<![<>=!])=(?!=)": "give the right-hand side alone, and compare with ==",
    rf"\b(?:{'|'.join(sorted(functions.RESERVED))}) \w": "put a function's argument in parentheses",
    r"(?:^|[-+*/(,])\s*\|": "write abs(x) for |x|",
    r"[\w)]\s+(?!(?:and|or|if|else)\b)(?<!\band )(?<!\bor )(?<!\bnot )(?<!\bif )(?<!\belse )\w"
    r"|\)\w|\b[\d.]+(?![eE][-+]?\d)[^\W\d]": "write a product with *",
}


def _pointing_at(text: str, column: int) -> str:
    start = max(0, column - 30)
    return f"\n    {text[start : column + 30]}\n    {' ' * (column - start)}^"


def _slip_in(text: str) -> str:
    if text.count("(") > text.count(")"):
        return "; close the parenthesis, and in YAML quote a formula that has commas"
    return next((f"; {mend}" for slip, mend in _SLIPS.items() if re.search(slip, text)), "")


def _syntax_tree(text: str) -> ast.expr:
    if stray := re.search(r"[^\w\s.,()+\-*/%<>=!&|~]", text):
        mend = f"; {_STRAY_SIGNS[stray[0]]}" if stray[0] in _STRAY_SIGNS else ""
        raise ValueError(
            f"{stray[0]!r} has no meaning in a formula{mend}{_pointing_at(text, stray.start())}"
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return ast.parse(text, mode="eval").body
    except SyntaxError as error:
        column = min(error.offset - 1 if error.offset else len(text), len(text))
        raise ValueError(
            f"syntax error at character {column + 1}{_slip_in(text)}{_pointing_at(text, column)}"
        ) from None
    except MemoryError:
        raise ValueError(_TOO_DEEP) from None


def _is_joined(node: ast.AST) -> bool:
    return isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr)


def _is_test(node: ast.expr) -> bool:
    if isinstance(node, ast.BinOp):
        return _is_joined(node) and _is_test(node.left) and _is_test(node.right)
    if isinstance(node, ast.UnaryOp):
        return isinstance(node.op, ast.Not | ast.Invert)
    return isinstance(node, ast.Compare | ast.BoolOp)


def _joins_numbers(node: ast.expr) -> bool:
    """As the middle of `x > 0 & y > 0` does: Python binds & and | tighter than a comparison."""
    return _is_joined(node) and not _is_test(node)


def _keep_parentheses(comparison: ast.Compare, source: bytes) -> None:
    """`x > (a & b)` would be written back as `x > a & b`, which is read otherwise."""

    def kept(node: Any) -> ast.expr:
        before, after = source[: node.col_offset].rstrip(), source[node.end_col_offset :].lstrip()
        if not (_joins_numbers(node) and before.endswith(b"(") and after.startswith(b")")):
            return node
        word = ast.And() if isinstance(node.op, ast.BitAnd) else ast.Or()
        return ast.copy_location(ast.BoolOp(word, [node.left, node.right]), node)

    comparison.left, *comparison.comparators = map(kept, [comparison.left, *comparison.comparators])


def _split_at(sign: type, node: ast.expr) -> list[ast.expr]:
    if isinstance(node, ast.BinOp) and isinstance(node.op, sign):
        return [*_split_at(sign, node.left), node.right]
    return [node]


def _chained(function: str, operands: list[Any]) -> Any:
    return reduce(lambda rest, operand: (function, operand, rest), reversed(operands))


def _comparison(node: ast.Compare) -> Any:
    """As it reads: alternatives, each of conditions, each a chain such as a < b < c."""
    alternatives: list[list[list[Any]]] = [[[]]]
    for sign, operand in zip([None, *node.ops], [node.left, *node.comparators], strict=True):
        alternatives[-1][-1] += [_OPERATORS[type(sign)]] if sign else []
        if not _joins_numbers(operand):
            alternatives[-1][-1].append(operand)
            continue
        for place, alternative in enumerate(_split_at(ast.BitOr, operand)):
            first, *others = _split_at(ast.BitAnd, alternative)
            alternatives += [[[]]] if place else []
            alternatives[-1][-1].append(first)
            alternatives[-1] += [[other] for other in others]

    def condition(chain: list[Any]) -> Any:
        pairs = zip(chain[1::2], itertools.pairwise(chain[::2]), strict=True)
        return _chained("logical_and", [(sign, *pair) for sign, pair in pairs] or chain)

    return _chained(
        "logical_or", [_chained("logical_and", list(map(condition, own))) for own in alternatives]
    )


def _call(node: ast.Call) -> tuple[Any, ...]:
    if not isinstance(node.func, ast.Name):
        written = ast.unparse(node.func)[:40]
        if isinstance(node.func, ast.Attribute):
            functions.call(node.func.attr, list(node.args))  # for its hint
            raise ValueError(f"{written!r} is not a function; write {node.func.attr} by itself")
        raise ValueError(f"{written!r} is not a function; write a*(x), or sin(x)^2")
    operation = functions.call(node.func.id, list(node.args))
    if node.keywords:
        raise ValueError(f"{node.func.id} takes plain arguments, with no names")
    node.func.id = node.func.id.lower()
    return operation


def _slope(node: ast.Call) -> str:
    """It counts as a variable, whose value the scheme supplies."""
    if node.keywords or len(node.args) != 1 or not isinstance(node.args[0], ast.Name):
        raise ValueError("slope takes the name of one field, as in slope(v)")
    return f"slope({node.args[0].id.replace(_LAMBDA, 'lambda')})"


def _operation(node: ast.expr) -> Any:
    """(function, *operands) for a listed kind of node."""
    if isinstance(node, ast.Call):
        return _call(node)
    if isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
        return _OPERATORS[type(node.op)], node.left, node.right
    if isinstance(node, ast.UnaryOp):
        if isinstance(node.op, ast.UAdd):
            return "add", 0.0, node.operand
        if isinstance(node.op, ast.Invert) and not _is_test(node.operand):
            raise ValueError("~ and ! go before a test in parentheses, as in ~(x > 0)")
        return _OPERATORS.get(type(node.op), "logical_not"), node.operand
    if isinstance(node, ast.BoolOp):
        return _chained(_OPERATORS[type(node.op)], node.values)
    if isinstance(node, ast.IfExp):
        return "where", node.test, node.body, node.orelse
    if isinstance(node, ast.Compare) and all(type(op) in _OPERATORS for op in node.ops):
        return _comparison(node)
    hints = {ast.Attribute: "a formula has no attributes", ast.Tuple: "write a decimal point"}
    hint = hints.get(type(node), "use numbers, names, arithmetic, comparisons and functions")
    raise ValueError(f"{ast.unparse(node)[:40]!r} is not allowed; {hint}")


def _tree(node: Any, depth: int, budget: list[int]) -> Tree:
    if depth > MAX_DEPTH:
        raise ValueError(_TOO_DEEP)
    if isinstance(node, float):
        return node
    if isinstance(node, ast.Name):
        return node.id.replace(_LAMBDA, "lambda")
    if isinstance(node, ast.Call) and ast.unparse(node.func).lower() == "slope":
        node.func = ast.Name("slope")
        return _slope(node)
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


def read(text: str) -> tuple[str, Tree, bool]:
    """Its one spelling, its tree, and whether that departs from Python's grouping of & and |."""
    if len(text) > MAX_LENGTH:
        raise ValueError(f"has {len(text):,} characters, past the limit of {MAX_LENGTH:,}")
    if not (text := re.sub(r"\blambda\b", _LAMBDA, in_python_notation(text))):
        raise ValueError("is empty; write a number or a formula")
    try:
        root = _syntax_tree(text)
        comparisons = [node for node in ast.walk(root) if isinstance(node, ast.Compare)]
        for comparison in comparisons:
            _keep_parentheses(comparison, text.encode())
        tree = _tree(root, 0, [MAX_OPERATIONS])
        spelling = re.sub(r" ?([-+*/%<>=!&|,]+) ?", r"\1", ast.unparse(root))
    except RecursionError:
        raise ValueError(_TOO_DEEP) from None
    operands = (own for node in comparisons for own in [node.left, *node.comparators])
    return spelling.replace(_LAMBDA, "lambda"), tree, any(map(_joins_numbers, operands))
