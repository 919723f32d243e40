"""Rounds of runs, until the finest of the last is within rtol."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import xarray as xr

from ....dataset.cells import UNRESOLVED
from ....runs.doubts.verdicts import UNTRUSTED
from ...trials.trial import OutOfTime
from ..runs import NO_ROOM, NO_SECOND_RUN, PARTED, REFINE, TIME_WAS_UP, Answer, Runs
from .errors import Errors, gaps_between, gaps_between_boxes
from .numerics import COMPARED_WITH, Family, Numerics
from .planning import next_numerics

_CAUSES = {"noise": "noise", "step": "the step", "modes": "the modes", "box": "the box"}
# A run's own doubts about its numerics, which an error that was measured to hold overrules.
_MEASURED = (
    *(UNRESOLVED, UNTRUSTED, "the initial density", "the initial concentration"),
    "the time step is too large",
)


def _answer(family: Family, numerics: Numerics, run: xr.Dataset, errors: Errors | None) -> Answer:
    if errors is None:
        total, cause = np.full(run.sizes["time"], math.inf), NO_SECOND_RUN
    else:
        total, source = errors.total, _CAUSES[errors.largest_source]
        cause = f"The error reaches {total.max():.2g}, mostly from {source}"
        cause = cause if total.max() < 1 else PARTED
    holds = np.logical_and.accumulate(total <= family.rtol)
    if holds.all():
        doubts = [
            own for own in run.attrs["warnings"].splitlines() if not own.startswith(_MEASURED)
        ]
        run = run.assign_attrs(warnings="\n".join(doubts))
    return Answer(family.finest(numerics), run, total, holds, str(numerics), cause)


def _measured(runs: Runs, family: Family, numerics: Numerics, finest: xr.Dataset) -> Errors:
    gaps, done = {}, {"finest": finest}
    for source in family.sources:
        done[source] = runs.computed(family.variant(numerics, source))
        between = gaps_between_boxes if source == "box" else gaps_between
        gaps[source] = between(family, done[COMPARED_WITH[source]], done[source])
    return Errors.of(family, gaps)


def answer_of(runs: Runs, family: Family, refinements: int) -> Answer:
    numerics, rounds = family.first(), 0
    runs.check(family.finest(numerics))
    run = runs.computed(family.finest(numerics))
    best = _answer(family, numerics, run, None)
    mend = REFINE if all(map(family.is_free, family.sources)) else "refine what numerics fixes"
    try:
        while True:
            errors, rounds = _measured(runs, family, numerics, run), rounds + 1
            best = _answer(family, numerics, run, errors)
            runs.show(best.numerics, best.errors.max(initial=0))
            if best.holds.all():
                break
            finer = next_numerics(family, numerics, errors, rounds, refinements)
            if finer is None or finer == numerics:
                break
            if not runs.fit([family.finest(finer), family.variant(finer, family.sources[-1])]):
                mend = NO_ROOM
                break
            numerics, run = finer, runs.computed(family.finest(finer))
    except OutOfTime:
        mend = TIME_WAS_UP
    return replace(best, cause=f"{best.cause}; {mend}")
