"""`solve`: finer and finer runs, until the last is within rtol."""

from __future__ import annotations

import math
import sys
import time
import warnings
from dataclasses import replace
from typing import Unpack

import xarray as xr

from ...dataset.attributes import labels_of
from ...dataset.layout import described
from ...errors import RecipeError, XsipfWarning
from ...recipe.methods import is_open
from ...recipe.model import Recipe, RecipeLike, as_recipe
from ...runs import archiving
from ...runs.execution import Job, attrs_of, execute
from ...system.progress import is_shown
from ..options import SearchOptions, takes
from ..trials.runner import Runner, checked_numerics, checked_rtol
from ..trials.trial import OutOfTime
from .evidence import Evidence
from .ladder import Budget, Ladder


def _finished(recipe: Recipe, job: Job) -> xr.Dataset | None:
    """The run if it is in memory. It is also a worker's task."""
    outcome = execute(recipe, job)
    attrs_of(outcome)
    return outcome if isinstance(outcome, xr.Dataset) else None


class _Search:
    """Once it has a run, it can give its best `result` at any moment."""

    def __init__(self, runner: Runner, progress: bool | None) -> None:
        self._runner, self._progress = runner, progress
        self._latest: Evidence | None = None
        self._best: Evidence | None = None
        self._mend = "raise refinements to go on from these runs"

    def run(self, ladder: Ladder, refinements: int) -> None:
        recipes = ladder.first_runs()
        self._runner.check(recipes[-1])
        if ladder.fixed.get("cells"):
            self._mend = "raise the cells in numerics"
        try:
            latest = self._climb(ladder, recipes)
            budget = Budget(ladder.base, refinements, latest.run.attrs)
            while not latest.is_enough and (plan := self._plan(latest, budget)):
                latest = self._climb(*plan)
        except OutOfTime:
            self._mend = "the time was up, so call again to go on"

    def _plan(self, latest: Evidence, budget: Budget) -> tuple[Ladder, list[Recipe]] | None:
        try:
            ladder, recipes = latest.ladder.after(latest.run.attrs, latest.hoped_error, budget)
            for recipe in recipes:
                self._runner.check(recipe)
        except RecipeError:
            self._mend = "a finer run does not fit here"
            return None
        return (ladder, recipes) if recipes else None

    def _computed(self, recipe: Recipe) -> xr.Dataset:
        runner, workspace = self._runner, self._runner.job.workspace
        job = replace(runner.job, progress=self._progress, is_watched=False)
        job = job if self._best else replace(job, deadline=math.inf)  # there must be an answer
        is_stored = workspace and not job.overwrite and archiving.reusable(workspace, recipe)
        if time.time() > job.deadline and not is_stored:
            raise OutOfTime
        try:
            if runner.client is None:
                run = _finished(recipe, job)
            else:
                (run,) = replace(runner, job=job).each(_finished, [recipe], recipe, lambda _: None)
        except KeyboardInterrupt:
            if time.time() > job.deadline:
                raise OutOfTime from None
            raise
        if workspace is not None:
            return workspace.store(recipe.id).open(with_dask=False)
        assert run is not None
        return run

    def _climb(self, ladder: Ladder, recipes: list[Recipe]) -> Evidence:
        for recipe in recipes:
            run, latest, best = self._computed(recipe), self._latest, self._best
            if latest and latest.ladder is ladder:
                latest = latest.with_run(recipe, run)
            else:
                latest = Evidence(ladder, recipe, run)
            self._latest = latest
            if best is None or (latest.gap and run.attrs["cells"] > best.run.attrs["cells"]):
                self._best = latest
            if latest.earlier_gap and is_shown(self._progress):
                error = latest.errors.max(initial=0)
                print(f"{recipe.cells} cells: error {error:.2g}", file=sys.stderr)
        assert self._latest is not None
        return self._latest

    def result(self, name: str) -> xr.Dataset:
        """Only this run takes the recipe's name."""
        best, workspace = self._best, self._runner.job.workspace
        assert best is not None
        named = best.recipe.replace(name=name)
        if workspace is None:
            run = best.run.assign_attrs(labels_of(named))
        else:
            archiving.adopt_labels(workspace, named, best.run.attrs)
            run = workspace.store(named.id).open()
        doubts = [] if best.holds.all() else [f"{best.doubt()}; {self._mend}"]
        return run.assign(error=described("error", "time", best.errors)).assign_attrs(
            rtol=best.ladder.rtol,
            holds_until=best.holds_until,
            warnings="\n".join([*doubts, *run.attrs["warnings"].splitlines()]),
        )


def _check_cells_serve(recipe: Recipe) -> None:
    if recipe.method not in ("auto", "grid"):
        raise RecipeError(
            f"method: solve refines a grid, and cannot keep {recipe.method!r}; drop it"
        )
    if is_open(recipe):
        raise RecipeError(
            "boundary: solve refines a grid, which cannot serve open space; set it to 'walls' or "
            "'torus', or call xsipf.blowup or xsipf.radial"
        )


@takes(SearchOptions)
def solve(recipe: RecipeLike, rtol: float = 0.01, **options: Unpack[SearchOptions]) -> xr.Dataset:
    """Solve a model to a relative error, with numerics that are chosen and refined here.

    Returns the finest run, with its estimated `error` over `time`: the root mean square error of a
    field over that of the field, for the worst field. Where the runs part, as in chaos or near a
    blow-up, it warns, and the attribute `holds_until` is the last time that meets `rtol`. Every run
    is archived, so a call that was cut short continues where it was.
    """
    recipe, runner, fixed = as_recipe(recipe), Runner.of(options), checked_numerics(options, [])
    recipe = recipe.replace(**{key: fixed[key] for key in fixed.keys() & {"method", "boundary"}})
    _check_cells_serve(recipe)
    search = _Search(runner, options["progress"])
    search.run(Ladder.of(recipe, checked_rtol(rtol), fixed), int(options["refinements"]))
    run = search.result(recipe.name)
    for doubt in run.attrs["warnings"].splitlines():
        warnings.warn(doubt, XsipfWarning, stacklevel=3)
    return run
