"""From the evidence so far to the `Blowup` that the user gets."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
import xarray as xr

from ...dataset.layout import axis_labels
from ...recipe.model import Recipe
from ...runs.doubts.outlook import HALTS, SLOWS
from ...solver.problem import Array
from ..trials.runner import (
    doubts_worth_passing_on,
)
from ..trials.statistics import Estimate
from ..trials.trial import Trial
from .estimate import Evidence
from .result import Blowup
from .rounds import Goal

_CUT_SHORT = "the search was cut short; call again to go on"


def _peaks_by(trials: list[Trial], time: float) -> dict[str, float]:
    highest = []
    for trial in trials:
        assert trial.times is not None and trial.peaks is not None
        highest.append(trial.peaks[:, trial.times <= time].max(axis=1))
    names = trials[0].recipe.species or ["rho"]
    return dict(zip(names, np.max(highest, axis=0).tolist(), strict=True))


def _location(place: Array) -> xr.DataArray:
    attrs = {"long_name": "where the run blows up", "units": "length"}
    return xr.DataArray(
        place, {"axis": axis_labels(len(place))}, name="blowup_location", attrs=attrs
    )


def nothing_yet(recipe: Recipe) -> Blowup:
    columns = ["run_id", "level", "seed", "blew_up", "blowup_time", "t_reached", "highest_peak"]
    return Blowup(
        blew_up=False,
        decided=False,
        time=math.nan,
        noise=math.nan,
        bias=math.nan,
        t_end=recipe.t_end,
        highest_peak=math.nan,
        location=_location(np.full(recipe.dim, np.nan)),
        doubts=[_CUT_SHORT],
        recipe=recipe,
        runs=pd.DataFrame(columns=columns),
        _histories=[],
        finished=False,
    )


def report(evidence: Evidence, goal: Goal, trials: list[Trial], is_finished: bool) -> Blowup:
    date, why = evidence.date(), evidence.why_undecided(goal.t_end)
    blew_up = date is not None and date.value <= goal.t_end and not evidence.foretold(HALTS)
    if date is None or not blew_up:
        date = Estimate(math.nan, math.nan, math.nan)
    # Runs that only date a blow-up end sooner than the pilot, which has seen farther ahead.
    notes = [note for trial in evidence.fine for note in trial.warnings]
    if evidence.pilot.blew_up:
        notes = [note for note in notes if not note.startswith((HALTS, SLOWS))]
        notes += [note for note in evidence.pilot.warnings if note.startswith((HALTS, SLOWS))]
    doubts = doubts_worth_passing_on(notes)
    if why:
        doubts.insert(0, f"undecided: {why}")
    elif is_finished and (width := 2 * date.half_width / date.value) > goal.rtol:
        doubts.insert(
            0, f"the interval is {width:.2%} wide, more than rtol; allow more refinements"
        )
    if not is_finished:
        doubts.insert(0, _CUT_SHORT)
    if blew_up or evidence.foretold(HALTS):
        peaks = _peaks_by([*evidence.fine, evidence.pilot], math.inf)
    else:
        peaks = _peaks_by(evidence.fine, goal.t_end)
    levels = {trial.run_id: "coarse" for trial in evidence.coarse}
    levels |= {trial.run_id: "fine" for trial in evidence.fine if evidence.coarse}
    rows = [{"run_id": t.run_id, "level": levels.get(t.run_id, "pilot"), **t.row()} for t in trials]
    return Blowup(
        blew_up=blew_up,
        decided=not why,
        time=date.value,
        noise=date.noise,
        bias=date.bias,
        t_end=goal.t_end,
        highest_peak=max(peaks.values()),
        location=_location(evidence.place()).where(blew_up),
        doubts=doubts,
        recipe=evidence.fine[0].recipe,
        runs=pd.DataFrame(rows),
        _histories=[
            (t.times, t.peaks.max(axis=0))
            for t in trials
            if not (t.times is None or t.peaks is None)
        ],
        finished=is_finished,
        peaks=peaks,
    )
