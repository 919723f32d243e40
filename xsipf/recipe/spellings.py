"""From a formula as people paste it, out of Python, MATLAB, Julia or a paper, to one notation."""

from __future__ import annotations

import re
import unicodedata

_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho sigma "
    "sigma tau upsilon phi chi psi omega"  # Unicode has two small sigmas
)
GREEK = _GREEK_NAMES.split()
_SPELT = {chr(0x3B1 + place): name for place, name in enumerate(GREEK)}
_SPELT |= {chr(0x391 + place): name.title() for place, name in enumerate(GREEK)}

_SIGNS = {
    "\N{MINUS SIGN}": "-",
    "\N{EN DASH}": "-",
    "\N{MULTIPLICATION SIGN}": "*",
    "\N{MIDDLE DOT}": "*",
    "\N{DOT OPERATOR}": "*",
    "\N{ASTERISK OPERATOR}": "*",
    "\N{DIVISION SIGN}": "/",
    "\N{LESS-THAN OR EQUAL TO}": "<=",
    "\N{GREATER-THAN OR EQUAL TO}": ">=",
    "\N{NOT EQUAL TO}": "!=",
    "\N{SQUARE ROOT}(": "sqrt(",
    "^": "**",
    "~=": "!=",
    "&&": " and ",
    "||": " or ",
}
_SUPERSCRIPTS = re.compile("[\u207a\u207b]?[\u2070\u00b9\u00b2\u00b3\u2074-\u2079]+")
_LIBRARIES = (
    "np",
    "numpy",
    "jnp",
    "cp",
    "cupy",
    "torch",
    "math",
    "Math",
    "sp",
    "sympy",
    "scipy",
    "ufl",
)
_PREFIX = re.compile(rf"\b(?:(?:{'|'.join(_LIBRARIES)}|special)\.)+(?=[A-Za-z])")
_ELEMENTWISE_DOT = re.compile(r"\.(?=[*/])|(?<![\d])\.(?=[-+<>=&|(])")  # MATLAB's, and Julia's


def spelt_out(name: str) -> str:
    """With Greek letters by their names, and subscripts as plain digits."""
    if name.isascii():
        return name
    return "".join(_SPELT.get(letter, letter) for letter in unicodedata.normalize("NFKC", name))


def in_python_notation(text: str) -> str:
    # First, or the normal form would turn x squared into the name x2.
    text = _SUPERSCRIPTS.sub(lambda power: f"**({unicodedata.normalize('NFKC', power[0])})", text)
    text = spelt_out(text)
    for sign, meaning in _SIGNS.items():
        text = text.replace(sign, meaning)
    text = re.sub(r"!(?!=)", "~", _ELEMENTWISE_DOT.sub("", _PREFIX.sub("", text)))
    return " ".join(text.split())


def whole_formulas(pieces: list[str]) -> list[slice]:
    """Of a text that was cut at its commas, the pieces that parentheses hold together."""
    groups, start, depth = [], 0, 0
    for place, piece in enumerate(pieces):
        depth += piece.count("(") - piece.count(")")
        if depth <= 0:
            groups.append(slice(start, place + 1))
            start, depth = place + 1, 0
    # A parenthesis that never closes joins nothing.
    return groups + [slice(place, place + 1) for place in range(start, len(pieces))]
