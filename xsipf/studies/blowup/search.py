"""`blowup`: a pilot run, and then rounds of seeds until the interval meets rtol."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, Unpack

import pandas as pd
import xarray as xr

from ...dataset.layout import axis_labels
from ...errors import RecipeError, XsipfWarning
from ...recipe.model import Recipe, RecipeLike, as_recipe
from ...runs.doubts.outlook import HALTS, SLOWS
from ...runs.execution import Job
from ...system.progress import bar
from ..options import SearchOptions, takes
from ..trials.numerics import Quality, recipe_at
from ..trials.runner import (
    Runner,
    checked_numerics,
    checked_rtol,
    checked_seeds,
    doubts_worth_passing_on,
)
from ..trials.statistics import Estimate
from ..trials.trial import CERTAIN_ZOOM, Trial, run_trial
from .estimate import Evidence
from .pilot import PILOT_TOLERANCE, run_pilot
from .result import Blowup
from .rounds import Goal, Round

# At rtol = 0.01, by dimension. On the reference cases, noise and bias then take about half each.
_TOLERANCE, _PARTICLES = {2: 1e-3, 3: 1.6e-3}, {2: 2**14, 3: 2**16}
_SEEDS = {2: 4, 3: 6}  # a core in 2D keeps its particles, and so its date scatters less
_SEEDS_FOR_A_NO = 2


def _first_quality(dim: int, rtol: float, fixed: dict[str, Any]) -> Quality:
    particles = max(2 ** round(math.log2(_PARTICLES[dim] * 0.01 / rtol)), 2**13)
    tolerance = min(_TOLERANCE[dim] * rtol / 0.01, PILOT_TOLERANCE)
    return Quality(tolerance, particles, CERTAIN_ZOOM, spread=3.0, overrides=fixed)


def _run(recipe: Recipe, job: Job) -> Trial:
    return run_trial(recipe, job, with_history=True)


class _Trials:
    """Runs the recipe at any quality and seed, each at most once."""

    def __init__(self, recipe: Recipe, runner: Runner, shown: Any) -> None:
        self._recipe, self._runner, self._shown = recipe, runner, shown
        self.done: dict[str, Trial] = {}

    def _recipe_at(self, quality: Quality, seed: int) -> Recipe:
        output = {"save_particles": 4000, "save_modes": 16, "tags": [*self._recipe.tags, "blowup"]}
        return recipe_at(self._recipe.replace(seed=seed), quality, **output)

    def run(self, qualities: Sequence[Quality], seeds: Sequence[int]) -> list[Trial]:
        recipes = [self._recipe_at(quality, seed) for quality in qualities for seed in seeds]
        self._runner.check(recipes[0])
        new = [recipe for recipe in recipes if recipe.id not in self.done]
        self._shown.total += len(new)
        found = self._runner.each(_run, new, recipes[0], lambda _: self._shown.update())
        self.done |= {recipe.id: trial for recipe, trial in zip(new, found, strict=True)}
        return [self.done[recipe.id] for recipe in recipes]

    def is_possible(self, after: Round, last: Round) -> bool:
        """A refinement must change the runs, which fixed numerics may forbid, and fit here."""
        new, old = (self._recipe_at(own.quality, last.seeds[0]) for own in (after, last))
        return after.refinements == last.refinements or (new != old and self._runner.can_run(new))


def _gather(
    trials: _Trials, goal: Goal, quality: Quality, refinements: int, shown: Any
) -> Evidence:
    pilot, quality = run_pilot(
        lambda own: trials.run([own], goal.seeds[:1])[0], quality, goal.t_end, goal.rtol
    )
    if pilot.blew_up:
        shown.set_description(f"blow-up near t = {pilot.blowup_time:.3g}")
    last = Round(
        quality, goal.seeds if pilot.blew_up else goal.seeds[:_SEEDS_FOR_A_NO], refinements
    )
    while True:
        found = trials.run([last.quality, replace(last.quality, is_coarse=True)], last.seeds)
        evidence = Evidence(pilot, found[: len(last.seeds)], found[len(last.seeds) :])
        after = goal.next_round(last, evidence)
        if after is None or not trials.is_possible(after, last):
            return evidence
        last = after


def _peak_by(trial: Trial, time: float) -> float:
    assert trial.times is not None and trial.peaks is not None
    return float(trial.peaks[trial.times <= time].max())


def _result(evidence: Evidence, goal: Goal, trials: list[Trial]) -> Blowup:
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
    elif (width := 2 * date.half_width / date.value) > goal.rtol:
        doubts.insert(
            0, f"the interval is {width:.2%} wide, more than rtol; allow more refinements"
        )
    if blew_up or evidence.foretold(HALTS):
        highest_peak = max(_peak_by(trial, math.inf) for trial in [*evidence.fine, evidence.pilot])
    else:
        highest_peak = max(_peak_by(trial, goal.t_end) for trial in evidence.fine)
    levels = {trial.run_id: "coarse" for trial in evidence.coarse}
    levels |= {trial.run_id: "fine" for trial in evidence.fine}
    rows = [{"run_id": t.run_id, "level": levels.get(t.run_id, "pilot"), **t.row()} for t in trials]
    place, attrs = evidence.place(), {"long_name": "where the run blows up", "units": "length"}
    location = xr.DataArray(
        place, {"axis": axis_labels(len(place))}, name="blowup_location", attrs=attrs
    )
    return Blowup(
        blew_up=blew_up,
        decided=not why,
        time=date.value,
        noise=date.noise,
        bias=date.bias,
        t_end=goal.t_end,
        highest_peak=highest_peak,
        location=location.where(blew_up),
        doubts=doubts,
        recipe=evidence.fine[0].recipe,
        runs=pd.DataFrame(rows),
        _histories=[(t.times, t.peaks) for t in trials if not (t.times is None or t.peaks is None)],
    )


@takes(SearchOptions)
def blowup(
    recipe: RecipeLike,
    rtol: float = 0.01,
    *,
    seeds: int | Iterable[int] | None = None,
    **options: Unpack[SearchOptions],
) -> Blowup:
    """Whether a recipe blows up by its `t_end`, when and where.

    The recipe gives the model and the start. The numerics are chosen here, and every run is
    archived, so an interrupted call continues where it was.

    Args:
        rtol: The whole width of the interval to aim for, over the time.
        seeds: How many runs at each resolution, or their seeds. By default, as many as needed.
    """
    recipe, runner = as_recipe(recipe), Runner.of(options)
    listed = checked_seeds(_SEEDS[recipe.dim] if seeds is None else seeds, recipe.seed)
    fixed = checked_numerics(options, ["seed"])
    if fixed.get("zoom", 1) is None or fixed.get("method", "mesh") not in ("auto", "mesh"):
        raise RecipeError("numerics: blowup needs the zoom, and so the method 'mesh'")
    goal = Goal(recipe.t_end, checked_rtol(rtol), listed, may_add_seeds=seeds is None)
    quality = _first_quality(recipe.dim, goal.rtol, fixed)
    with bar(options["progress"], 0, "pilot run", "run") as shown:
        trials = _Trials(recipe, runner, shown)
        evidence = _gather(trials, goal, quality, int(options["refinements"]), shown)
    done = [own for trial in trials.done.values() for own in (*trial.too_shallow, trial)]
    found = _result(evidence, goal, done)
    for doubt in found.doubts:
        warnings.warn(doubt, XsipfWarning, stacklevel=3)
    return found
