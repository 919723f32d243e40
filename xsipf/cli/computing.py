"""The commands that compute."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Annotated, Any, Unpack

import pandas as pd
from typer import Argument, Exit, Option

import xsipf

from ..archive.catalog import open_catalog
from ..errors import RecipeError, XsipfWarning
from ..recipe.base import suggestion
from ..recipe.study import plan
from ..runs import selfcheck
from ..studies.options import SearchOptions, StudyOptions
from ..studies.sweep import axes_of, run_study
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
    RunArgument,
    Scheduler,
    path_option,
)
from .shared import passes_on


def _present(ds: Any, picture: Path | None, as_json: bool) -> None:
    data, text = output.describe(ds)
    if picture and ds.sizes["time"]:
        output.save_picture(ds.sipf.plot.summary(), picture)
        data, text = data | {"picture": str(picture)}, f"{text}\npicture  {picture}"
    output.report(data, text, as_json)
    if ds.attrs["status"] != "complete":
        raise Exit(1)


def run(
    recipe: RecipeArgument,
    changes: Changes = None,
    catalog: CatalogOption = None,
    backend: Backend = "auto",
    overwrite: Overwrite = False,
    progress: Progress = None,
    picture: Picture = None,
    as_json: AsJson = False,
) -> None:
    """Run a recipe, or resume it, and print the verdict."""
    chosen = options.recipe_of(recipe, changes)
    output.check_picture(picture)
    ds = xsipf.run(chosen, catalog=catalog, backend=backend, progress=progress, overwrite=overwrite)
    _present(ds, picture, as_json)


def extend(
    key: RunArgument,
    t_end: Annotated[float, Argument(help="The new final time.")],
    catalog: CatalogOption = None,
    backend: Backend = "auto",
    progress: Progress = None,
    as_json: AsJson = False,
) -> None:
    """Continue a finished run to a later time, as a new run."""
    runs = open_catalog(catalog)
    ds = xsipf.extend(runs[key], t_end, catalog=runs, backend=backend, progress=progress)
    _present(ds, None, as_json)


def radial(
    recipe: RecipeArgument,
    changes: Changes = None,
    catalog: CatalogOption = None,
    overwrite: Overwrite = False,
    picture: Picture = None,
    as_json: AsJson = False,
) -> None:
    """Solve the radial PDE for a radially symmetric recipe."""
    chosen = options.recipe_of(recipe, changes)
    output.check_picture(picture)
    _present(xsipf.radial(chosen, catalog=catalog, overwrite=overwrite), picture, as_json)


@passes_on(SearchOptions)
def solve(
    recipe: RecipeArgument,
    rtol: Annotated[float, Option(help="The relative error to aim for.")] = 0.01,
    changes: Changes = None,
    picture: Picture = None,
    as_json: AsJson = False,
    **shared: Unpack[SearchOptions],
) -> None:
    """Solve a model to a relative error, with numerics that are chosen and refined for it."""
    chosen = options.recipe_of(recipe, changes)
    output.check_picture(picture)
    _present(xsipf.solve(chosen, rtol, **shared), picture, as_json)


@passes_on(StudyOptions)
def sweep(
    recipe: RecipeArgument,
    over: Annotated[
        list[str] | None,
        Argument(help="FIELD=A,B,C or FIELD=START:STOP:STEP (ends included), or a sweep file."),
    ] = None,
    changes: Changes = None,
    as_json: AsJson = False,
    **shared: Unpack[StudyOptions],
) -> None:
    """Run a recipe over a grid or a list of cases. Exits with 1 if any run failed."""
    cases: Any = None
    if over:
        cases = over[0] if len(over) == 1 and "=" not in over[0] else options.grid_of(over)
    study = plan(recipe, cases, options.changes_of(changes))
    runs = run_study(study, shared)
    times = runs.sipf.blowup_time().to_dataframe().reset_index()
    table: pd.DataFrame = times[[*axes_of(study), "run_id", "status", "blowup_time", "error"]]
    shown = table if table["error"].any() else table.drop(columns="error")
    output.report(table.to_dict("records"), output.as_table(shown), as_json)
    if (table["status"] != "complete").any():
        raise Exit(1)


def reproduce(
    names: Annotated[
        list[str] | None, Argument(metavar="[NAME]...", help="By default, all.")
    ] = None,
    quick: Annotated[
        bool, Option("--quick", help="Low resolution: a few minutes for all.")
    ] = False,
    thin: Annotated[bool, Option("--thin", help="Save 2,000 particles and 16 modes.")] = False,
    folder: Annotated[Path, path_option("--output", help="For figures and results.")] = Path(
        "figures"
    ),
    list_names: Annotated[bool, Option("--list", help="Only list the experiments.")] = False,
    catalog: CatalogOption = None,
    backend: Backend = "auto",
    scheduler: Scheduler = None,
    progress: Progress = None,
) -> None:
    """Run the paper's experiments and draw their figures. Resumes where it was stopped."""
    output.draw_without_a_screen()
    import matplotlib.pyplot as plt

    from ..studies.reproduce import EXPERIMENTS, Bench

    if list_names:
        output.say("\n".join(EXPERIMENTS))
        return
    for name in names or []:
        if name not in EXPERIMENTS:
            raise RecipeError(f"no experiment {name!r}; {suggestion(name, EXPERIMENTS)}")
    output.check_picture(folder / "any.png")
    with options.client_of(scheduler) as client, warnings.catch_warnings():
        if quick:
            output.say("at this low resolution the figures are only sketches", to_stderr=True)
            warnings.simplefilter("ignore", XsipfWarning)
        bench = Bench(
            quick, thin, {"catalog": catalog, "backend": backend, "progress": progress}, client
        )
        for name in names or EXPERIMENTS:
            figure = plt.figure(figsize=(10, 4), layout="constrained")
            results = EXPERIMENTS[name](name, bench, figure)
            output.save_picture(figure, folder / f"{name}.png")
            plt.close(figure)
            (folder / f"{name}.json").write_text(output.as_json(results) + "\n")
            output.say(f"{folder / name}.png, .json")


def check(
    particles: Annotated[int, Option(min=2, help="The size of the trial.")] = 10_000,
    as_json: AsJson = False,
) -> None:
    """Report versions, threads and devices, and test each usable backend against the CPU."""
    found = selfcheck.report(particles)
    lines = [
        "versions " + ", ".join(f"{name} {version}" for name, version in found["versions"].items()),
        f"threads  {found['threads']} on {found['processor']}",
        f"devices  {', '.join(found['devices']) or 'none: ' + found['cuda_missing']}",
    ]
    for name, trial in found["backends"].items():
        outcome = trial.get("failure") or (
            f"error {trial['error']:.1e} against the CPU in double precision, "
            f"{trial['seconds_per_step'] * 1e3:.3g} ms a step ({particles:,} particles, direct sum)"
        )
        lines.append(f"{name:8} {'ok' if trial['ok'] else 'FAILED'}: {outcome}")
        for kind, error in trial.get("kinds", {}).items():
            lines.append(f"{'':8} {kind}: error {error:.1e} against the CPU")
    output.report(found, "\n".join(lines), as_json)
    if not all(trial["ok"] for trial in found["backends"].values()):
        raise Exit(1)
