"""The numerics of the next round: the cheapest that should meet rtol, within a budget."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....solver.problem import Array
from .errors import Errors
from .numerics import Family, Numerics, whole_modes

_AIM = 0.85  # of rtol
# By which one round may refine. Faint biases show only once the noise is down, so leaps are short.
_FACTORS = {
    "noise": (1, 2, 4, 8, 16, 32, 64, 128, 256, 1024),
    "step": (1, 1.5, 2, 3, 4, 8, 16),
    "modes": (1, 1.25, 1.5, 2, 3, 4),
    "box": (1, 1.25, 1.5, 2, 3),
}
_LONGEST_LEAP = {"noise": 16, "step": 4, "modes": 1.5, "box": 1.5}
_GROSS, _LEAP_BESIDE_A_GROSS_BIAS = 3, 2  # in rtol: such a bias is mended while runs are cheap
_FIRST_BUDGET, _WORK_BY_REFINEMENT = 1e7, 8  # that of one run; the first takes under a second
_WORTH_IT = 0.7  # of the error: a round that cannot meet rtol must at least bring it down to this
_PARTED = 0.2  # a bias that is still so large after two rounds comes of chaos or of a collapse
_SHARE_IF_PARTED = 0.4  # of the budget

Factors = dict[str, float]


class _Option(NamedTuple):
    factors: Factors
    work: float
    errors: Array  # foretold, for each frame


def _frames_held(errors: Array, bound: float) -> int:
    return int(np.logical_and.accumulate(errors <= bound).sum())


def _refined(family: Family, last: Numerics, factors: Factors) -> Numerics:
    wider = factors.get("box", 1)
    finer = factors["modes"] * wider
    return Numerics(
        round(last.particles * factors["noise"]),
        family.whole_steps(last.steps * factors["step"]),
        whole_modes(last.modes * finer) if finer > 1 else last.modes,
        float(f"{last.box * wider:.3g}") if wider > 1 else last.box,
    )


def _choices(family: Family) -> Iterator[Factors]:
    def is_free(source: str) -> bool:
        return family.is_free(source) and (source != "box" or family.is_free("modes"))

    each = (_FACTORS[source] if is_free(source) else (1,) for source in family.sources)
    return (dict(zip(family.sources, own, strict=True)) for own in itertools.product(*each))


def next_numerics(
    family: Family, last: Numerics, errors: Errors, rounds: int, refinements: int
) -> Numerics | None:
    """After so many rounds. None if no round is worth its work.

    If rtol is out of reach, it aims to err less; or where the runs have parted, to hold for longer.
    """
    now, errors = errors.total, errors.without_faint_biases(family.rtol)
    bias = np.max(sum(own for source, own in errors.parts.items() if source != "noise"))
    has_parted = rounds > 1 and bias > _PARTED
    budget = max(_FIRST_BUDGET, family.work(family.first()))
    budget *= _WORK_BY_REFINEMENT ** min(refinements, 20) * (_SHARE_IF_PARTED if has_parted else 1)
    options = [
        _Option(factors, work, errors.after(factors))
        for factors in _choices(family)
        if (work := family.work(_refined(family, last, factors))) <= budget
    ]
    if not (refinements and options):
        return None
    aim = _AIM * family.rtol
    best = min(options, key=lambda own: (-_frames_held(own.errors, aim), own.work))
    if has_parted:
        is_worth_it = _frames_held(best.errors, aim) > _frames_held(now, family.rtol)
    else:
        if best.errors.max() > aim:
            best = min(options, key=lambda own: (own.errors.max(), own.work))
        is_worth_it = best.errors.max() < max(_WORTH_IT * now.max(), family.rtol)
    leaps = dict(_LONGEST_LEAP)
    if bias > _GROSS * family.rtol and not has_parted:
        leaps["noise"] = _LEAP_BESIDE_A_GROSS_BIAS
    factors = {source: min(own, leaps[source]) for source, own in best.factors.items()}
    return _refined(family, last, factors) if is_worth_it else None
