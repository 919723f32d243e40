"""`blowup`.

A pilot run follows the peak until it has grown a million times, which settles whether there is a
blow-up, and shows how deep a run must go to date it. Seeds at two resolutions then give the date.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...archive.catalog import CatalogLike, workspace_of
from ...dataset.layout import axis_labels
from ...errors import RecipeError, XsipfWarning
from ...recipe.model import Recipe, RecipeLike, as_recipe
from ...runs.execution import Job
from ...solver.numerics.extrapolation import time_left
from ...system.progress import bar
from ..trials import runner as options
from ..trials.numerics import Quality, recipe_at
from ..trials.runner import Runner
from ..trials.statistics import Estimate, extrapolated, mean_of
from ..trials.trial import CERTAIN_ZOOM, Trial, run_trial
from .result import Blowup

# At rtol = 0.01, by dimension. On the reference cases, noise and bias then take about half each.
_TOLERANCE, _PARTICLES = {2: 1e-3, 3: 1.6e-3}, {2: 2**14, 3: 2**16}
_PILOT_TOLERANCE, _PILOT_PARTICLES = 6e-3, 2**14
_SEEDS = {2: 4, 3: 6}  # a core in 2D keeps its particles, and so its date scatters less
_MOST_SEEDS, _SEEDS_FOR_A_NO = 24, 2
_LEAST_ZOOM = 1e3
_HORIZON = 1.25  # times t_end, to which runs go on if the blow-up is near it
_DEPTH_ERROR = 0.4  # of rtol: what a run's extrapolation may miss, as the pilot then corrects it
_DEPTH_DOUBT = 0.3  # of that correction, and of the time that the pilot itself had left
_FLOOR = {2: 4e-4, 3: 8e-4}  # errors that no refinement changes: of the box, and between levels
_PEAKS_AGREE = 2.0  # past this ratio between resolutions, the threshold of a blow-up is near


def _run(recipe: Recipe, job: Job) -> Trial:
    return run_trial(recipe, job, with_history=True)


def _is_about_to(trial: Trial) -> bool:
    """Whether a run that reached t_end would have blown up soon after."""
    assert trial.times is not None and trial.peaks is not None
    return time_left(trial.times, trial.peaks) < (_HORIZON - 1) * trial.t_reached


def _peak_by(trial: Trial, time: float) -> float:
    assert trial.times is not None and trial.peaks is not None
    return float(trial.peaks[trial.times <= time].max())


class _Search:
    def __init__(
        self,
        recipe: Recipe,
        rtol: float,
        seeds: list[int],
        fixed: dict[str, Any],
        runner: Runner,
        shown: Any,
    ) -> None:
        self.recipe = recipe
        self.rtol = rtol
        self.seeds = seeds
        self.runner = runner
        self.shown = shown
        particles = 2 ** round(math.log2(_PARTICLES[recipe.dim] * 0.01 / rtol))
        tolerance = min(_TOLERANCE[recipe.dim] * rtol / 0.01, _PILOT_TOLERANCE)
        self.quality = Quality(
            tolerance, max(particles, 2**13), CERTAIN_ZOOM, spread=3.0, overrides=fixed
        )
        self.trials: dict[str, Trial] = {}
        self.fine: list[Trial] = []
        self.coarse: list[Trial] = []

    def recipe_at(self, quality: Quality, seed: int) -> Recipe:
        output = {"save_particles": 4000, "save_modes": 16, "tags": [*self.recipe.tags, "blowup"]}
        return recipe_at(self.recipe.replace(seed=seed), quality, **output)

    def run(self, recipes: Sequence[Recipe]) -> list[Trial]:
        self.runner.check(recipes[0])
        known = {recipe.id: self.trials.get(recipe.id) for recipe in recipes}
        new = [recipe for recipe in recipes if known[recipe.id] is None]
        self.shown.total += len(new)
        found = self.runner.each(_run, new, recipes[0], lambda _: self.shown.update())
        self.trials |= {recipe.id: trial for recipe, trial in zip(new, found, strict=True)}
        return [self.trials[recipe.id] for recipe in recipes]

    def run_pilot(self) -> None:
        """It goes past t_end if the blow-up is near, and deeper if much time is left."""
        quality = replace(self.quality, tolerance=_PILOT_TOLERANCE, particles=_PILOT_PARTICLES)
        while True:
            (pilot,) = self.run([self.recipe_at(quality, self.seeds[0])])
            is_near = pilot.blowup_time > self.recipe.t_end / _HORIZON**0.5
            left = (pilot.blowup_time - pilot.t_reached) / pilot.blowup_time
            if quality.horizon == 1 and not pilot.blew_up and _is_about_to(pilot):
                quality = replace(quality, horizon=_HORIZON)
            elif left > self.rtol / 2 and quality.zoom < 1e9 and "zoom" not in quality.overrides:
                quality = replace(quality, zoom=30 * quality.zoom)
            else:
                break
        self.pilot = pilot
        self.quality = replace(self.quality, horizon=_HORIZON if is_near else quality.horizon)
        if pilot.blew_up:
            zoom = pilot.depth_for(_DEPTH_ERROR * self.rtol, _LEAST_ZOOM)
            self.quality = replace(self.quality, zoom=zoom, span=float(f"{pilot.blowup_time:.2g}"))
            self.shown.set_description(f"blow-up near t = {pilot.blowup_time:.3g}")

    def run_seeds(self, seeds: Sequence[int]) -> None:
        qualities = self.quality, replace(self.quality, is_coarse=True)
        found = self.run([self.recipe_at(quality, seed) for quality in qualities for seed in seeds])
        self.fine, self.coarse = found[: len(seeds)], found[len(seeds) :]

    @property
    def share_blown(self) -> float:
        return float(np.mean([trial.blew_up for trial in self.fine + self.coarse]))

    def date(self) -> Estimate:
        """From the runs that blew up, of which there must be a fine one."""
        fine, coarse = (
            [t.blowup_time for t in own if t.blew_up] for own in (self.fine, self.coarse)
        )
        if min(len(fine), len(coarse)) < 2:
            return (
                mean_of([*fine, self.fine[0].recipe.t_end], 0.0)
                if len(fine) < 2
                else mean_of(fine, float(np.ptp(fine)))
            )
        found, error, left = extrapolated(fine, coarse), 0.0, 0.0
        if self.pilot.blew_up:
            error = float(
                np.nan_to_num(self.pilot.error_at(self.fine[0].recipe.zoom or 0), posinf=0)
            )
            left = 1 - self.pilot.t_reached / self.pilot.blowup_time
        bias = found.bias + found.value * (
            _DEPTH_DOUBT * (abs(error) + left) + _FLOOR[self.recipe.dim]
        )
        return Estimate(found.value / (1 + error), found.noise, bias)

    def peaks_agree(self) -> bool:
        peaks = [trial.highest_peak for trial in self.fine + self.coarse]
        return max(peaks) < _PEAKS_AGREE * min(peaks)

    def refine(self, bias: float, noise: float) -> bool:
        """Cut each by about these factors, if such runs fit here."""
        quality = self.quality
        particles = quality.particles * 2 ** math.ceil(math.log2(min(max(noise, 1), 4)))
        finer = replace(
            quality, tolerance=quality.tolerance / min(max(bias, 1), 4), particles=particles
        )
        recipes = [self.recipe_at(own, self.seeds[0]) for own in (quality, finer)]
        if can := recipes[0] != recipes[1] and self.runner.can_run(recipes[1]):
            self.quality = finer
        return can

    def settle(self, refinements: int, may_add_seeds: bool) -> None:
        allowed = self.rtol / 2
        seeds = self.seeds if self.pilot.blew_up else self.seeds[:_SEEDS_FOR_A_NO]
        while True:
            self.run_seeds(seeds)
            if not all(trial.is_decided for trial in self.fine):
                return
            is_near = any(not t.blew_up and _is_about_to(t) for t in self.fine + self.coarse)
            if self.share_blown < 1 and is_near and self.quality.horizon == 1:
                self.quality = replace(self.quality, horizon=_HORIZON)
                continue
            if self.share_blown == 0 and self.peaks_agree():
                return
            cuts = 2.5, 2.0
            if self.share_blown == 1:
                date = self.date()
                noise, bias = date.noise / date.value / allowed, date.bias / date.value / allowed
                if noise + bias <= 1 or date.value - date.half_width > self.recipe.t_end:
                    return
                wanted = max(
                    math.ceil(len(seeds) * (noise / max(1 - bias, 0.01)) ** 2 / 2.5) * 2,
                    len(seeds) + 2,
                )
                if len(seeds) < len(self.seeds) or (may_add_seeds and wanted <= _MOST_SEEDS):
                    seeds = (
                        self.seeds
                        if len(seeds) < len(self.seeds)
                        else list(range(seeds[0], seeds[0] + wanted))
                    )
                    continue
                cuts = bias / 0.45, noise / 0.6
            if not refinements or not self.refine(*cuts):
                return
            refinements, seeds = refinements - 1, seeds[: len(self.seeds)]

    def place(self) -> xr.DataArray:
        """The mean of the places near the most central one: equal clumps may each win at times."""
        places = np.array([t.place for t in self.fine if t.blew_up])
        found = np.full(self.recipe.dim, np.nan)
        if len(places):
            gaps = np.linalg.norm(places[:, None] - places, axis=2)
            found = places[gaps[gaps.sum(axis=1).argmin()] < self.fine[0].recipe.box / 20].mean(
                axis=0
            )
        attrs = {"long_name": "where the run blows up", "units": "length"}
        return xr.DataArray(
            found, {"axis": axis_labels(len(found))}, name="blowup_location", attrs=attrs
        )

    def why_undecided(self, date: Estimate | None) -> str | None:
        if stuck := [trial for trial in self.fine if not trial.is_decided]:
            return (
                f"the peak reached {stuck[0].highest_peak:.3g} by t = {stuck[0].t_reached:g}, and "
                "neither collapsed nor spread; allow more with numerics={'max_steps': ...}"
            )
        if 0 < self.share_blown < 1:
            return (
                f"{self.share_blown:.0%} of the runs blow up, so the recipe is at its threshold; "
                "see xsipf.threshold"
            )
        if date is None:
            return (
                None
                if self.peaks_agree()
                else "the highest peak changes with the resolution; lower rtol"
            )
        if abs(date.value - self.recipe.t_end) < date.half_width:
            return (
                f"the blow-up, at t = {date.value:.5g}, is too close to t_end to tell; raise t_end"
            )
        return None

    def result(self) -> Blowup:
        t_end, blown = self.recipe.t_end, np.mean([trial.blew_up for trial in self.fine])
        date = self.date() if blown >= 0.5 else None
        why = self.why_undecided(date)
        blew_up = date is not None and date.value <= t_end
        doubts = options.doubts_worth_passing_on(
            note for trial in self.fine for note in trial.warnings
        )
        if why:
            doubts.insert(0, f"undecided: {why}")
        elif date and blew_up and (width := 2 * date.half_width / date.value) > self.rtol:
            doubts.insert(
                0, f"the interval is {width:.2%} wide, more than rtol; allow more refinements"
            )
        shown = date if date and blew_up else Estimate(math.nan, math.nan, math.nan)
        levels = {
            t.run_id: name
            for name, own in [("coarse", self.coarse), ("fine", self.fine)]
            for t in own
        }
        trials = list(self.trials.values())
        rows = [
            {"run_id": t.run_id, "level": levels.get(t.run_id, "pilot"), **t.row()} for t in trials
        ]
        histories = [
            (t.times, t.peaks) for t in trials if t.times is not None and t.peaks is not None
        ]
        reached = [*self.fine, self.pilot] if blew_up else self.fine
        return Blowup(
            blew_up=blew_up,
            decided=not why,
            time=shown.value,
            noise=shown.noise,
            bias=shown.bias,
            t_end=t_end,
            highest_peak=max(_peak_by(trial, math.inf if blew_up else t_end) for trial in reached),
            location=self.place().where(blew_up),
            doubts=doubts,
            recipe=self.fine[0].recipe,
            runs=pd.DataFrame(rows),
            _histories=histories,
        )


def blowup(
    recipe: RecipeLike,
    rtol: float = 0.01,
    *,
    seeds: int | Iterable[int] | None = None,
    numerics: Mapping[str, Any] | None = None,
    refinements: int = 2,
    catalog: CatalogLike = None,
    backend: str = "auto",
    progress: bool | None = None,
    overwrite: bool = False,
    client: Any = None,
    workers: int | None = None,
) -> Blowup:
    """Whether a recipe blows up by its `t_end`, when and where.

    The recipe gives the model and the start. The numerics are chosen here, and every run is
    archived, so an interrupted call continues where it was. Other options are as in `sweep`.

    Args:
        rtol: The whole width of the interval to aim for, over the time.
        seeds: How many runs at each resolution, or their seeds. By default, as many as needed.
        numerics: Recipe fields that replace the chosen ones, such as `{"particles": 10**6}`.
        refinements: How often the runs may be repeated at a finer resolution, to meet `rtol`.
    """
    recipe = as_recipe(recipe)
    runner = Runner(Job(workspace_of(catalog), backend, overwrite), client, workers)
    listed = options.checked_seeds(_SEEDS[recipe.dim] if seeds is None else seeds, recipe.seed)
    fixed = options.checked_numerics(numerics, refinements, ["seed"])
    if fixed.get("zoom", 1) is None or fixed.get("method", "mesh") not in ("auto", "mesh"):
        raise RecipeError("numerics: blowup needs the zoom, and so the method 'mesh'")
    with bar(progress, 0, "pilot run", "run") as shown:
        search = _Search(recipe, options.checked_rtol(rtol), listed, fixed, runner, shown)
        search.run_pilot()
        search.settle(int(refinements), may_add_seeds=seeds is None)
    found = search.result()
    for doubt in found.doubts:
        warnings.warn(doubt, XsipfWarning, stacklevel=2)
    return found
