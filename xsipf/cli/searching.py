"""The commands that answer a question about a model."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import xsipf

from ..studies.options import SearchOptions, ThresholdOptions
from ..studies.trials.runner import Interrupted
from . import options, output
from .options import AsJson, Changes, Picture, RecipeArgument
from .shared import passes_on


def _as_data(found: Any) -> dict[str, Any]:
    if isinstance(found, xsipf.ThresholdCurve):
        points = found.to_dataset().to_dataframe().reset_index().to_dict("records")
        return {"over": found.over, "finished": found.finished, "points": points}
    if isinstance(found, xsipf.Stability):
        rates = found.rate.to_dataframe().reset_index().to_dict("list")
        keys = ["steady", "unstable", "wavelength", "doubts"]
        return {key: getattr(found, key) for key in keys} | {"rates": rates}
    if isinstance(found, xsipf.Blowup):
        keys = ["blew_up", "decided", "finished", "time", "highest_peak", "doubts"]
        own = {"location": found.location.values.tolist()}
    else:
        keys, own = ["estimate", "over", "side", "finished"], {}
    data = {key: getattr(found, key) for key in [*keys, "interval", "noise", "bias"]}
    return data | own | {"runs": found.runs.to_dict("records")}


def _answer(study: Callable[[], Any], picture: Path | None, as_json: bool) -> None:
    output.check_picture(picture)
    try:
        found = study()
    except Interrupted as interruption:
        (so_far,) = interruption.args
        output.report(_as_data(so_far), str(so_far), as_json)
        raise
    if picture:
        output.save_picture(found.plot(), picture)
    output.report(_as_data(found), str(found), as_json)


@passes_on(SearchOptions)
def blowup(
    recipe: RecipeArgument,
    rtol: Annotated[float, Option(help="The relative width of the interval to aim for.")] = 0.01,
    seeds: Annotated[
        int | None, Option(help="Runs at each resolution; by default as needed.")
    ] = None,
    changes: Changes = None,
    picture: Picture = None,
    as_json: AsJson = False,
    **shared: Any,
) -> None:
    """Find whether a recipe blows up by its t_end, when and where."""
    chosen = options.recipe_of(recipe, changes)
    _answer(lambda: xsipf.blowup(chosen, rtol, seeds=seeds, **shared), picture, as_json)


@passes_on(ThresholdOptions)
def critical_mass(
    recipe: RecipeArgument,
    bracket: Annotated[
        tuple[float, float] | None, Option(metavar="LOW HIGH", help="Masses around the threshold.")
    ] = None,
    changes: Changes = None,
    picture: Picture = None,
    as_json: AsJson = False,
    **shared: Any,
) -> None:
    """Find the mass above which a recipe blows up by its t_end."""
    chosen = options.recipe_of(recipe, changes)
    _answer(lambda: xsipf.critical_mass(chosen, bracket, **shared), picture, as_json)


@passes_on(ThresholdOptions)
def threshold(
    recipe: RecipeArgument,
    bracket: Annotated[
        tuple[float, float], Option(metavar="LOW HIGH", help="Values of which just one blows up.")
    ],
    field: Annotated[
        str | None, Argument(help="The field to vary, such as chi, or a parameter's name.")
    ] = None,
    over: Annotated[str | None, Option(help="The same, as an option.")] = None,
    changes: Changes = None,
    picture: Picture = None,
    as_json: AsJson = False,
    **shared: Any,
) -> None:
    """Find the value of any number in a recipe at which it begins to blow up, or turns unstable."""
    if (field is None) == (over is None):
        raise xsipf.RecipeError("name the field to vary once, as in --over chi")
    chosen, varied = options.recipe_of(recipe, changes), over or field or ""
    _answer(lambda: xsipf.threshold(chosen, varied, bracket, **shared), picture, as_json)


def stability(
    recipe: RecipeArgument,
    about: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="Values near the steady state.")
    ] = None,
    changes: Changes = None,
    picture: Picture = None,
    as_json: AsJson = False,
) -> None:
    """Find whether ripples grow on the uniform steady state nearest to the start's mean."""
    chosen, guess = options.recipe_of(recipe, changes), options.values_of(about)
    _answer(lambda: xsipf.stability(chosen, guess), picture, as_json)
