"""All the doubts about a run: those that its recipe raises, and those that its monitors do."""

from __future__ import annotations

import math

from ...dataset.sinks import Log
from ...recipe.methods import beyond_the_paper, uses_grid
from ...recipe.model import Recipe
from ...solver.setup import problem_of
from . import cells, first_chemical, formulas, numerics, outlook, verdicts


def doubts_before(recipe: Recipe) -> list[str]:
    if uses_grid(recipe):
        return [*formulas.of_the_model(recipe), *cells.of_the_switches(recipe)]
    return [
        *numerics.of_the_density(recipe),
        *first_chemical.of_the_concentration(recipe),
        *formulas.of_the_model(recipe),
        *verdicts.of_the_chemical(recipe),
    ]


def doubts_after(recipe: Recipe, log: Log, blowup_time: float, reason: str) -> list[str]:
    if len(log["monitor_time"]) == 0:
        return []
    doubts = []
    if reason == "max_steps":
        doubts.append(
            f"the run was ended by max_steps at t = {log['monitor_time'][-1]:g}, so nothing is "
            "known of later times; raise max_steps"
        )
    if uses_grid(recipe):
        return [*cells.of_the_peaks(recipe, log), *doubts]
    problem = problem_of(recipe)
    doubts = [*numerics.of_the_run(recipe, problem, log, blowup_time), *doubts]
    if not beyond_the_paper(recipe):
        return [*doubts, *verdicts.of_the_criterion(problem, log, blowup_time)]
    doubts += [*numerics.of_the_step(problem, log), *formulas.of_the_density(problem, log)]
    if not math.isnan(blowup_time):
        doubts += outlook.beyond_the_peak(problem, log, log["core_center"][-1], blowup_time)
    if recipe.zoom:
        return [*doubts, *verdicts.of_the_zoom(problem, log, blowup_time)]
    return [*doubts, *verdicts.of_one_grid(problem, log)]
