"""`blowup`: a pilot run, and then rounds of seeds until the interval meets rtol."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

from ...errors import RecipeError, XsipfWarning
from ...recipe.model import Recipe, RecipeLike, as_recipe
from ...recipe.particles import check_zoom_serves
from ...recipe.system import system_of
from ...system.progress import bar
from ..options import SearchOptions, takes
from ..trials.numerics import Quality, loosest_tolerance, recipe_at
from ..trials.runner import (
    Interrupted,
    Runner,
    checked_numerics,
    checked_rtol,
    checked_seeds,
)
from ..trials.trial import CERTAIN_ZOOM, OutOfTime, Trial, run_if_in_time
from .estimate import Evidence
from .pilot import run_pilot
from .report import nothing_yet, report
from .result import Blowup
from .rounds import Goal, Round

# At rtol = 0.01, by dimension. On the reference cases, noise and bias then take about half each.
_TOLERANCE, _PARTICLES = {2: 1.6e-3, 3: 1.2e-3}, {2: 2**14, 3: 2**16}
_SEEDS = {2: 4, 3: 6}  # a core in 2D keeps its particles, and so its date scatters less
_SEEDS_FOR_A_NO = 2


def _first_quality(recipe: Recipe, rtol: float, fixed: dict[str, Any]) -> Quality:
    dim = recipe.dim
    particles = max(2 ** round(math.log2(_PARTICLES[dim] * 0.01 / rtol)), 2**13)
    tolerance = min(_TOLERANCE[dim] * rtol / 0.01, loosest_tolerance(recipe))
    return Quality(tolerance, particles, CERTAIN_ZOOM, spread=3.0, overrides=fixed)


class _Search:
    """It can give its best `result` at any moment."""

    def __init__(self, recipe: Recipe, goal: Goal, runner: Runner, shown: Any) -> None:
        self._recipe, self._goal, self._runner, self._shown = recipe, goal, runner, shown
        self._done: dict[str, Trial] = {}  # by the id that was asked for
        self._evidence: Evidence | None = None
        self._is_finished = False

    def run(self, quality: Quality, refinements: int) -> None:
        """Returns early if the time is up."""
        goal = self._goal
        self._runner.expect(2 * len(goal.seeds), self._recipe_at(quality, goal.seeds[0]))
        with suppress(OutOfTime):
            pilot, quality = run_pilot(self._run_pilot, quality, goal.t_end, goal.rtol)
            seeds = goal.seeds if pilot.blew_up else goal.seeds[:_SEEDS_FOR_A_NO]
            last = Round(quality, seeds, refinements)
            while after := goal.next_round(last, self._run_round(last, pilot)):
                if not self._is_possible(after, last):
                    break
                last = after
            self._is_finished = True

    def result(self) -> Blowup:
        if self._evidence is None:
            return nothing_yet(self._recipe)
        trials = [own for trial in self._done.values() for own in (*trial.too_shallow, trial)]
        return report(self._evidence, self._goal, trials, self._is_finished)

    def _recipe_at(self, quality: Quality, seed: int) -> Recipe:
        output = {"save_particles": 4000, "save_modes": 16, "tags": [*self._recipe.tags, "blowup"]}
        return recipe_at(self._recipe.replace(seed=seed), quality, **output)

    def _run_all(self, recipes: list[Recipe], on_each: Callable[[], None]) -> None:
        """Those that have not been run. The bar counts their particles, which tell their cost."""
        self._runner.check(recipes[0])
        new = [recipe for recipe in recipes if recipe.id not in self._done]
        self._shown.total += sum(recipe.particles for recipe in new)

        def take(trial: Trial | None) -> None:
            if trial is not None:
                asked = (*trial.too_shallow, trial)[0].recipe
                self._done[asked.id] = trial
                on_each()
                self._show(asked.particles)

        task = partial(run_if_in_time, with_history=True)
        if None in self._runner.each(task, new, recipes[0], take):
            raise OutOfTime
        # In the order asked for, whichever worker was first.
        for recipe in new:
            self._done[recipe.id] = self._done.pop(recipe.id)

    def _run_pilot(self, quality: Quality) -> Trial:
        recipe = self._recipe_at(quality, self._goal.seeds[0])

        def take() -> None:
            self._evidence = Evidence.of_the_pilot(self._done[recipe.id])

        self._run_all([recipe], take)
        return self._done[recipe.id]

    def _run_round(self, plan: Round, pilot: Trial) -> Evidence:
        fine, coarse = (
            [self._recipe_at(quality, seed) for seed in plan.seeds]
            for quality in (plan.quality, replace(plan.quality, is_coarse=True))
        )
        # A part of this round counts once it has as many seeds as the evidence before it.
        least = max(2, min(len(self._evidence.coarse), len(fine))) if self._evidence else 2

        def take() -> None:
            ended = [
                [self._done[r.id] for r in own if r.id in self._done] for own in (fine, coarse)
            ]
            if min(map(len, ended)) >= least:
                self._evidence = Evidence(pilot, *ended)

        self._run_all([recipe for pair in zip(fine, coarse, strict=True) for recipe in pair], take)
        take()
        assert self._evidence is not None
        return self._evidence

    def _is_possible(self, after: Round, last: Round) -> bool:
        """A refinement must change the runs, which fixed numerics may forbid, and fit here."""
        new, old = (self._recipe_at(own.quality, last.seeds[0]) for own in (after, last))
        return after.refinements == last.refinements or (new != old and self._runner.can_run(new))

    def _show(self, cost: int) -> None:
        date = self._evidence.date() if self._evidence else None
        label = f"T = {date.value:.5g} +- {date.half_width:.2g}" if date else "no blow-up so far"
        self._shown.set_description(label, refresh=False)
        self._shown.update(cost)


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
    archived, so a call that was cut short continues where it was.

    Args:
        rtol: The whole width of the interval to aim for, over the time.
        seeds: How many runs at each resolution, or their seeds. By default, as many as needed.
    """
    recipe, runner = as_recipe(recipe), Runner.of(options)
    check_zoom_serves(
        system_of(recipe), "call xsipf.radial, or xsipf.solve to see how far a grid gets"
    )
    listed = checked_seeds(_SEEDS[recipe.dim] if seeds is None else seeds, recipe.seed)
    fixed = checked_numerics(options, ["seed"])
    if fixed.get("zoom", 1) is None or fixed.get("method", "mesh") not in ("auto", "mesh"):
        raise RecipeError("numerics: blowup needs the zoom, and so the method 'mesh'")
    goal = Goal(recipe.t_end, checked_rtol(rtol), listed, may_add_seeds=seeds is None)
    quality = _first_quality(recipe, goal.rtol, fixed)
    with bar(options["progress"], 0, "pilot run", "particle", even=True) as shown:
        search = _Search(recipe, goal, runner, shown)
        try:
            search.run(quality, int(options["refinements"]))
        except KeyboardInterrupt:
            raise Interrupted(search.result()) from None
    found = search.result()
    for doubt in found.doubts:
        warnings.warn(doubt, XsipfWarning, stacklevel=3)
    return found
