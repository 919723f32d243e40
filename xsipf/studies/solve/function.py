"""`solve`."""

from __future__ import annotations

import warnings
from typing import Unpack

import xarray as xr

from ...errors import XsipfWarning
from ...recipe.methods import is_open
from ...recipe.model import RecipeLike, as_recipe
from ..options import SearchOptions, takes
from ..trials.runner import Runner, checked_numerics, checked_rtol
from .grid.ladder import Ladder
from .grid.search import GridSearch
from .particles.numerics import Family
from .particles.search import answer_of
from .runs import Runs


@takes(SearchOptions)
def solve(recipe: RecipeLike, rtol: float = 0.01, **options: Unpack[SearchOptions]) -> xr.Dataset:
    """Solve a model to a relative error, with numerics that are chosen and refined here.

    It keeps a `method` that the recipe names. Otherwise it takes the grid in a closed box, and
    particles in open space.

    Returns the finest run, with its estimated `error` over `time`: the root mean square error of a
    field over that of the field, for the worst field. That includes the particles' noise. Where the
    runs part, as in chaos or near a blow-up, it warns, and the attribute `holds_until` is the last
    time that meets `rtol`. Every run is archived, so a call that was cut short continues where it
    was.
    """
    recipe, runner, fixed = as_recipe(recipe), Runner.of(options), checked_numerics(options, [])
    rtol, refinements = checked_rtol(rtol), int(options["refinements"])
    if chosen := {key: fixed[key] for key in fixed.keys() & {"method", "boundary"}}:
        recipe = recipe.replace(**{"cells": None, "zoom": None} | chosen)
    runs = Runs(runner, options["progress"])
    if recipe.method == "grid" or (recipe.method == "auto" and not is_open(recipe)):
        answer = GridSearch(runs).answer(Ladder.of(recipe, rtol, fixed), refinements)
    else:
        answer = answer_of(runs, Family(recipe, rtol, fixed), refinements)
    run = runs.result(answer, recipe.name, rtol)
    for doubt in run.attrs["warnings"].splitlines():
        warnings.warn(doubt, XsipfWarning, stacklevel=3)
    return run
