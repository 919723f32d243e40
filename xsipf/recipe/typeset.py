"""A system's equations, written out as text and as LaTeX."""

from __future__ import annotations

from dataclasses import dataclass

from .concentrations import Equilibrium, FormulaField, Zero
from .densities import FormulaDensity
from .formula import Formula, parse
from .space import WALLS
from .spellings import GREEK
from .syntax import Tree
from .system import Equation, System

# How tightly each kind of term holds together.
_LOGIC, _SUM, _PRODUCT, _POWER, _ATOM = range(5)
_INFIX = {
    "add": ("+", _SUM),
    "subtract": ("-", _SUM),
    "multiply": (r"\cdot", _PRODUCT),
    "less": ("<", _LOGIC),
    "less_equal": (r"\le", _LOGIC),
    "greater": (">", _LOGIC),
    "greater_equal": (r"\ge", _LOGIC),
    "equal": ("=", _LOGIC),
    "not_equal": (r"\ne", _LOGIC),
    "logical_and": (r"\land", _LOGIC),
    "logical_or": (r"\lor", _LOGIC),
}
_ENCLOSED = {"sqrt": (r"\sqrt{", "}"), "abs": (r"\left|", r"\right|")}
_SHORT_NAMES = {"minimum": "min", "maximum": "max", "logical_not": "not"}
_LATIN_LOOKALIKES = {"omicron"}  # LaTeX has no sign for it


def _number(value: float) -> str:
    return f"{value:.10g}"


def _name(name: str) -> str:
    if name.startswith("slope("):
        return rf"|\nabla {_name(name[6:-1])}|"
    if name in set(GREEK) - _LATIN_LOOKALIKES:
        return f"\\{name}"
    return name if len(name) == 1 else r"\mathit{" + name.replace("_", r"\_") + "}"


def _latex(tree: Tree, least: int = _LOGIC) -> str:
    """In parentheses if it holds together less tightly than `least`."""
    text, tightness = _latex_and_tightness(tree)
    return text if tightness >= least else rf"\left({text}\right)"


def _latex_and_tightness(tree: Tree) -> tuple[str, int]:
    if isinstance(tree, str):
        return _name(tree), _ATOM
    if isinstance(tree, float):
        digits, _, power = _number(tree).partition("e")
        return (rf"{digits} \cdot 10^{{{int(power)}}}", _PRODUCT) if power else (digits, _ATOM)
    function, first, *others = tree
    if function in _INFIX:
        sign, own = _INFIX[function]
        return f"{_latex(first, max(own, _SUM))} {sign} {_latex(others[0], own + 1)}", own
    if function == "negative":
        return f"-{_latex(first, _PRODUCT)}", _SUM
    if function == "divide":
        return rf"\frac{{{_latex(first)}}}{{{_latex(others[0])}}}", _POWER
    if function == "power":
        return f"{_latex(first, _ATOM)}^{{{_latex(others[0])}}}", _POWER
    if function in _ENCLOSED:
        return _latex(first).join(_ENCLOSED[function]), _ATOM
    name, arguments = _SHORT_NAMES.get(function, function), ", ".join(map(_latex, tree[1:]))
    return rf"\operatorname{{{name}}}\left({arguments}\right)", _POWER


@dataclass(frozen=True)
class _Words:
    """The same words in both notations."""

    text: str
    latex: str

    def __add__(self, other: _Words) -> _Words:
        return _Words(f"{self.text} {other.text}", rf"{self.latex} {other.latex}")

    def within(self, text: str, latex: str) -> _Words:
        """In the place of the @ in each."""
        return _Words(text.replace("@", self.text), latex.replace("@", self.latex))


def _sign(text: str, latex: str | None = None) -> _Words:
    return _Words(text, latex or text)


def _prose(text: str) -> _Words:
    return _Words(text, r"\text{ " + text.replace("_", " ") + " }")


def _symbol(name: str) -> _Words:
    return _Words(name, _name(name))


def _formula(text: str, least: int = _LOGIC) -> _Words:
    formula = parse(text)
    is_tight = _latex_and_tightness(formula.tree)[1] >= least
    return _Words(formula.text if is_tight else f"({formula.text})", _latex(formula.tree, least))


def _times(factor: Formula | float, term: _Words) -> _Words:
    text = _number(factor) if isinstance(factor, float) else factor.text
    if parse(text).tree == 1:
        return term
    return _formula(text, _PRODUCT).within("@", r"@\,") + term


def _sum(terms: list[tuple[str, _Words]]) -> _Words:
    if not terms:
        return _sign("0")
    (sign, total), *rest = terms
    total = total if sign == "+" else _sign(sign) + total
    for sign, term in rest:
        total += _sign(sign) + term
    return total


def _divergence(flux: _Words) -> _Words:
    return flux.within("div(@)", r"\nabla \cdot \left(@\right)")


def _gradient(name: str) -> _Words:
    return _sign("grad", r"\nabla") + _symbol(name)


def _left_side(equation: Equation) -> _Words:
    if equation.is_steady:
        return _sign("0")
    change = _symbol(equation.name).within("@_t", r"\partial_t @")
    if equation.is_carried:
        change += _sign("+") + _divergence(
            _sign("flow", r"\mathbf{flow}\,") + _symbol(equation.name)
        )
        change = change if equation.inertia == 1 else change.within("(@)", r"\left(@\right)")
    return _times(equation.inertia, change)


def _right_side(equation: Equation) -> _Words:
    own, terms = _symbol(equation.name), []
    fluxes = (
        [("+", _times(equation.diffusion, _gradient(equation.name)))] if equation.diffusion else []
    )
    for followed, taxis in equation.taxis.items():
        fluxes.append(("-", _times(taxis, own + _gradient(followed))))
    if equation.is_species and fluxes:
        terms.append(("+", _divergence(_sum(fluxes))))
    elif equation.diffusion:
        terms.append(("+", _times(equation.diffusion, _sign("lap", r"\Delta") + own)))
    if equation.decay:
        terms.append(("-", _times(equation.decay, own)))
    if equation.growth:
        terms.append(("+", _times(equation.growth, own)))
    if equation.source:
        is_signed = equation.source.text.startswith("-")
        terms.append(("+", _formula(equation.source.text, _ATOM if is_signed else _PRODUCT)))
    return _sum(terms)


def _start(equation: Equation) -> _Words:
    start = equation.start
    if isinstance(start, FormulaDensity | FormulaField):
        words = _formula(start.expression)
    elif isinstance(start, Zero | Equilibrium):
        words = _sign("0") if isinstance(start, Zero) else _prose("its steady state")
    else:
        sizes = [f"{key} {value:g}" for key, value in start if isinstance(value, float)]
        words = _prose(", ".join([f"a {start.shape}", *sizes]))
    return words + _prose(f"scaled to the mass {equation.mass:g}") if equation.mass else words


def _conditions(system: System, equation: Equation) -> list[tuple[_Words, _Words]]:
    own, lines = _symbol(equation.name), []
    if not equation.is_steady:
        lines.append((own.within("@(t=0)", "@|_{t=0}"), _start(equation)))
    elif not (equation.has_a_level or system.space.is_open):
        lines.append((own.within("mean(@)", r"\overline{@}"), _sign("0")))
    for wall, value in sorted(equation.fixed.items(), key=lambda own: WALLS.index(own[0])):
        at = system.space.ends["xyz".index(wall[0])][wall.endswith("high")]
        place = f"{wall[0]}={at:g}"
        lines.append((own.within(f"@({place})", f"@|_{{{place}}}"), _formula(value.text)))
    return lines


def _domain(system: System) -> str:
    space = system.space
    if space.is_open:
        return f"in open space, in {space.dim}D"
    kinds = ["wraps" if wraps else "has walls" for wraps in space.wraps]
    axes = zip(space.axes, space.ends, kinds, strict=True)
    text = "; ".join(f"{axis} from {low:g} to {high:g} {kind}" for axis, (low, high), kind in axes)
    return text if all(space.wraps) else f"{text}; no flux through a wall, unless a value is fixed"


def _lines(system: System) -> list[tuple[_Words, _Words]]:
    lines = [(_left_side(equation), _right_side(equation)) for equation in system.equations]
    lines += [(_symbol(name), _formula(given.text)) for name, given in system.given.items()]
    for axis, along in zip(system.space.axes, system.flow or (), strict=False):
        lines.append((_sign(f"flow_{axis}", rf"\mathbf{{flow}}_{axis}"), _formula(along.text)))
    for equation in system.equations:
        lines += _conditions(system, equation)
    return lines + [(_symbol(name), _formula(repr(own))) for name, own in system.parameters.items()]


class Equations(str):
    """Text, which a notebook shows typeset."""

    _latex = ""

    @classmethod
    def of(cls, system: System) -> Equations:
        lines, domain = _lines(system), _domain(system)
        written = cls(
            "\n".join([*(f"{left.text} = {right.text}" for left, right in lines), domain])
        )
        rows = [
            *(f"{left.latex} &= {right.latex}" for left, right in lines),
            f"&{_prose(domain).latex}",
        ]
        written._latex = "$$\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}$$"
        return written

    def __repr__(self) -> str:
        return str(self)

    def _repr_latex_(self) -> str:
        return self._latex
