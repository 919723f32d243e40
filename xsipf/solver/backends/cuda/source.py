"""The CUDA source for one variant of the kernels."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path

from ...numerics import pairing, shuffle, smoothing
from ...numerics.polynomials import bessel_lengths, bessel_series, bessel_tail
from ...paper import monitors

BLOCK, TILE = 128, 16
RUN = 512  # particles that one block spreads
TRANSFORMS = "common.cu", "tiles.cu", "transform.cu"  # all that depends on the window's width
FOR_THE_PAPER = *TRANSFORMS, "noise.cu", "pairs.cu", "move.cu", "particle_sums.cu", "peaks.cu"
FOR_NESTED_GRIDS = (
    *("common.cu", "tiles.cu", "noise.cu", "move.cu"),
    *("splines.cu", "contract.cu", "nested.cu"),
)
FOR_PROGRAMS = "common.cu", "noise.cu", "splines.cu", "programs.cu"
OPTIONS = ("--std=c++17",)


def _horner(coefficients: Sequence[float]) -> str:
    text = f"real({float(coefficients[-1])!r})"
    for coefficient in coefficients[-2::-1]:
        text = f"({text} * (x) + real({float(coefficient)!r}))"
    return text


def source(dim: int, single: bool, files: Sequence[str], width: int = 0, terms: int = 0) -> str:
    """The window's `width` and `terms` matter only to the paper's transforms."""
    series_terms, degree = bessel_lengths(single)
    singular, regular = bessel_series(1, series_terms)
    macros = {
        "REAL": "float" if single else "double",
        "DIM": dim,
        "WIDTH": width,
        "TERMS": terms,
        "BLOCK": BLOCK,
        "TILE": TILE,
        "RUN": RUN,
        "LATTICE": ", ".join(f"{stride}u" for stride in pairing.LATTICE),
        "CANDIDATES": monitors.CANDIDATES,
        "PEAKS": monitors.PEAKS,
        "MOST_BITS": pairing.MOST_BITS,
        "HILBERT_LEVELS": pairing.HILBERT_LEVELS[dim],
        "REACH": smoothing.REACH,
        "SPLINE_VARIANCE": smoothing.SPLINE_VARIANCE,
        "ROOT_OF_TWO_PI": math.sqrt(2 * math.pi),
        "ROUNDS": shuffle.ROUNDS,
        "CORE_CENTRE": monitors.CORE_CENTRE,
        "CORE_COUNT": monitors.CORE_COUNT,
        "MEAN_FIELD": monitors.MEAN_FIELD,
        "K1_SINGULAR(x)": _horner(singular),
        "K1_REGULAR(x)": _horner(regular),
        "K1_TAIL(x)": _horner(bessel_tail(1, degree)),
    }
    prelude = "".join(f"#define {name} {value}\n" for name, value in macros.items())
    return prelude + "\n".join((Path(__file__).parent / name).read_text() for name in files)
