"""The commands that answer a question with many runs."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import xsipf

from ..studies.threshold.functions import Interrupted
from . import options, output
from .options import (
    AsJson,
    Backend,
    CatalogOption,
    Changes,
    Overwrite,
    Picture,
    Progress,
    RecipeArgument,
    Scheduler,
    Workers,
)

HalfWidth = Annotated[float, Option(help="The relative half-width to aim for.")]
Along = Annotated[
    list[str] | None, Option(metavar="FIELD=A,B,C", help="Find one for each of these values.")
]
TimeLimit = Annotated[float | None, Option(help="Seconds after which to give the best so far.")]
Seeds = Annotated[int, Option(help="Independent searches.")]
Solver = Annotated[str, Option(help="particles or radial.")]
Numerics = Annotated[
    list[str] | None, Option(metavar="FIELD=VALUE", help="Replace a chosen numerical field.")
]
Refinements = Annotated[int, Option(help="Finer rounds allowed, to meet --rtol.")]


def _as_data(found: Any) -> dict[str, Any]:
    if isinstance(found, xsipf.ThresholdCurve):
        points = found.to_dataset().to_dataframe().reset_index().to_dict("records")
        return {"over": found.over, "finished": found.finished, "points": points}
    if isinstance(found, xsipf.Blowup):
        keys = ["blew_up", "decided", "time", "highest_peak", "doubts"]
        own = {"location": found.location.values.tolist()}
    else:
        keys, own = ["estimate", "over", "side", "finished"], {}
    data = {key: getattr(found, key) for key in [*keys, "interval", "noise", "bias"]}
    return data | own | {"runs": found.runs.to_dict("records")}


def _answer(
    study: Callable[..., Any],
    recipe: xsipf.Recipe,
    scheduler: str | None,
    picture: Path | None,
    as_json: bool,
    **given: Any,
) -> None:
    output.check_picture(picture)
    try:
        with options.client_of(scheduler) as client:
            found = study(recipe, client=client, **given)
    except Interrupted as interruption:
        (so_far,) = interruption.args
        output.report(_as_data(so_far), str(so_far), as_json)
        raise
    if picture:
        output.save_picture(found.plot(), picture)
    output.report(_as_data(found), str(found), as_json)


def blowup(
    recipe: RecipeArgument,
    rtol: Annotated[float, Option(help="The relative width of the interval to aim for.")] = 0.01,
    seeds: Annotated[
        int | None, Option(help="Runs at each resolution; by default as needed.")
    ] = None,
    numerics: Numerics = None,
    refinements: Refinements = 2,
    changes: Changes = None,
    catalog: CatalogOption = None,
    backend: Backend = "auto",
    overwrite: Overwrite = False,
    scheduler: Scheduler = None,
    workers: Workers = None,
    progress: Progress = None,
    picture: Picture = None,
    as_json: AsJson = False,
) -> None:
    """Find whether a recipe blows up by its t_end, when and where."""
    _answer(
        xsipf.blowup,
        options.recipe_of(recipe, changes),
        scheduler,
        picture,
        as_json,
        rtol=rtol,
        seeds=seeds,
        numerics=options.changes_of(numerics),
        refinements=refinements,
        catalog=catalog,
        backend=backend,
        progress=progress,
        overwrite=overwrite,
        workers=workers,
    )


def critical_mass(
    recipe: RecipeArgument,
    bracket: Annotated[
        tuple[float, float] | None, Option(metavar="LOW HIGH", help="Masses around the threshold.")
    ] = None,
    rtol: HalfWidth = 0.01,
    along: Along = None,
    time_limit: TimeLimit = None,
    seeds: Seeds = 8,
    solver: Solver = "particles",
    numerics: Numerics = None,
    refinements: Refinements = 2,
    changes: Changes = None,
    catalog: CatalogOption = None,
    backend: Backend = "auto",
    overwrite: Overwrite = False,
    scheduler: Scheduler = None,
    workers: Workers = None,
    progress: Progress = None,
    picture: Picture = None,
    as_json: AsJson = False,
) -> None:
    """Find the mass above which a recipe blows up by its t_end."""
    _answer(
        xsipf.critical_mass,
        options.recipe_of(recipe, changes),
        scheduler,
        picture,
        as_json,
        bracket=bracket,
        along=options.grid_of(along) if along else None,
        time_limit=time_limit,
        solver=solver,
        rtol=rtol,
        seeds=seeds,
        numerics=options.changes_of(numerics),
        refinements=refinements,
        catalog=catalog,
        backend=backend,
        progress=progress,
        overwrite=overwrite,
        workers=workers,
    )


def threshold(
    recipe: RecipeArgument,
    bracket: Annotated[
        tuple[float, float], Option(metavar="LOW HIGH", help="Values of which just one blows up.")
    ],
    field: Annotated[
        str | None, Argument(help="The field to vary, such as chi or parameters.A.")
    ] = None,
    over: Annotated[str | None, Option(help="The same, as an option.")] = None,
    rtol: HalfWidth = 0.01,
    along: Along = None,
    time_limit: TimeLimit = None,
    seeds: Seeds = 8,
    solver: Solver = "particles",
    numerics: Numerics = None,
    refinements: Refinements = 2,
    changes: Changes = None,
    catalog: CatalogOption = None,
    backend: Backend = "auto",
    overwrite: Overwrite = False,
    scheduler: Scheduler = None,
    workers: Workers = None,
    progress: Progress = None,
    picture: Picture = None,
    as_json: AsJson = False,
) -> None:
    """Find the value of any number in a recipe at which it begins to blow up by its t_end."""
    if (field is None) == (over is None):
        raise xsipf.RecipeError("name the field to vary once, as in --over chi")
    _answer(
        xsipf.threshold,
        options.recipe_of(recipe, changes),
        scheduler,
        picture,
        as_json,
        over=over or field,
        bracket=bracket,
        along=options.grid_of(along) if along else None,
        time_limit=time_limit,
        solver=solver,
        rtol=rtol,
        seeds=seeds,
        numerics=options.changes_of(numerics),
        refinements=refinements,
        catalog=catalog,
        backend=backend,
        progress=progress,
        overwrite=overwrite,
        workers=workers,
    )
