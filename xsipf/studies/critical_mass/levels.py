"""One seed's search for the critical mass, through a series of resolutions."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...errors import XsipfError
from ...recipe.model import Recipe
from ...runs import radial
from ...runs.execution import Job, attrs_of, execute
from . import bisection
from .numerics import coarse_recipe

Row = dict[str, Any]


@dataclass(frozen=True)
class Level:
    """One resolution of the search. `cells` is set for the radial solver."""

    name: str
    recipe: Recipe
    stride: float
    resolution: float
    cells: int | None = None


@dataclass(frozen=True)
class Search:
    """Each level starts from the threshold of the one before."""

    levels: tuple[Level, ...]
    seed: int
    guess: float
    limits: tuple[float, float]
    dither: float = 0.0  # lowers each guess by this part of a step, so that roundings average out


def particle_levels(fine: Recipe, rtol: float) -> list[Level]:
    """The pilot, which only narrows the bracket, then the coarse and the fine level."""
    coarse = coarse_recipe(fine)
    pilot = coarse.replace(particles=max(fine.particles // 4, min(fine.particles, 2048)))
    return [
        Level("pilot", pilot, 0.2, rtol),
        Level("coarse", coarse, 0.8 * rtol, 0.4 * rtol),
        Level("fine", fine, 0.4 * rtol, 0.4 * rtol),
    ]


def radial_levels(recipe: Recipe, rtol: float, numerics: Mapping[str, Any]) -> list[Level]:
    recipe = recipe.replace(save_every=recipe.t_end, monitor_every=recipe.t_end / 20, name="")
    recipe = recipe.replace(tags=[*recipe.tags, "critical-mass"]).replace(**numerics)
    radial.centre_of_symmetry(recipe)
    step = min(rtol / 4, 2e-4)
    cells = round(radial.CELLS * max(1.0, math.sqrt(1e-3 / rtol)))
    return [
        Level("pilot", recipe, 0.3, 0.005, cells // 4),
        Level("coarse", recipe, 0.003, step, cells // 2),
        Level("fine", recipe, 2 * step, step, cells),
    ]


def _blows_up(level: Level, seed: int, job: Job, rows: list[Row], mass: float) -> bool:
    recipe = level.recipe.replace(mass=mass, seed=seed)
    attrs = attrs_of(
        radial.execute(recipe, level.cells, job) if level.cells else execute(recipe, job)
    )
    if attrs["status"] != "complete":
        raise XsipfError(f"at mass {mass:g}, {attrs['error']}")
    rows.append(
        {
            "run_id": attrs["run_id"],
            "level": level.name,
            "seed": seed,
            "mass": mass,
            "blew_up": bool(attrs["blew_up"]),
            "blowup_time": attrs.get("blowup_time", math.nan),
            "t_reached": attrs["t_reached"],
        }
    )
    return bool(attrs["blew_up"])


def carry_out(search: Search, job: Job) -> tuple[dict[str, float], list[Row]]:
    """The threshold at each level, and a row for each run."""
    found: dict[str, float] = {}
    rows: list[Row] = []
    guess = search.guess
    for level in search.levels:
        guess = max(guess / (1 + search.dither * level.resolution), search.limits[0])
        blows_up = partial(_blows_up, level, search.seed, job, rows)
        found[level.name] = bisection.find(
            blows_up, guess, level.stride, level.resolution, search.limits
        )
        guess = float(np.clip(found[level.name], *search.limits))
    return found, rows
