"""The commands that read and tend a catalog."""

from __future__ import annotations

import os
from typing import Annotated

from typer import Argument, Exit, Option

from ..archive import tables
from ..archive.catalog import Catalog, check_exists, is_missing, open_catalog, run_id_of
from ..errors import RunNotFoundError
from ..recipe.documents import read_document
from ..recipe.model import Recipe, flatten
from ..recipe.shipped import shipped_folder, shipped_names
from ..system.places import local_path
from . import options, output
from .options import AsJson, CatalogOption, Criteria, RunArgument


def ls(
    criteria: Criteria = None,
    catalog: CatalogOption = None,
    as_json: AsJson = False,
    as_csv: Annotated[bool, Option("--csv", help="Print every column as CSV.")] = False,
) -> None:
    """List the runs, or those that meet the criteria."""
    runs = open_catalog(catalog).search(**options.criteria_of(criteria))
    if is_missing(runs):  # a script may well list a catalog before its first run
        if catalog is not None and not (as_json or as_csv):
            check_exists(runs)
        output.say(f"the folder {runs.location} does not exist", to_stderr=True)
    table = runs.table()
    if as_csv:
        output.say(tables.to_csv(table).replace("\r\n", "\n").removesuffix("\n"))
        return
    empty = f"no {'such ' if criteria else ''}runs in {runs.location}"
    text = output.as_table(tables.brief(table)) if len(table) and not as_json else empty
    output.report(table.to_dict("records"), text, as_json)


def show(key: RunArgument, catalog: CatalogOption = None, as_json: AsJson = False) -> None:
    """Show a run's verdict, warnings and recipe."""
    data, text = output.describe(open_catalog(catalog)[key])
    warnings = [f"warning  {line}" for line in data.get("warnings", "").splitlines()]
    fields = [
        output.printable(f"  {name}: {value}")
        for name, value in flatten(data["recipe"]).items()
        if value not in (None, "", [])
    ]
    output.report(data, "\n".join([text, *warnings, "recipe", *fields]), as_json)


def _recipe_for(runs: Catalog, key: str) -> Recipe:
    if os.path.isfile(local_path(key)):
        return Recipe.load(key)
    try:
        recipe: Recipe = runs[key].sipf.recipe
    except RunNotFoundError:
        if key not in shipped_names():
            raise
        return Recipe.load(key)
    return recipe


def diff(
    first: Annotated[str, Argument(help="A run or a recipe.")],
    second: Annotated[str, Argument(help="Another.")],
    catalog: CatalogOption = None,
    as_json: AsJson = False,
) -> None:
    """Show the fields in which two runs or recipes differ."""
    runs = open_catalog(catalog)
    changes = _recipe_for(runs, first).diff(_recipe_for(runs, second))
    lines = [f"{key}: {old!r} -> {new!r}" for key, (old, new) in changes.items()]
    output.report(changes, "\n".join(lines) or "no differences", as_json)


def relabel(
    key: RunArgument,
    name: Annotated[str | None, Option(help="The new name.")] = None,
    description: Annotated[str | None, Option(help="The new description.")] = None,
    tags: Annotated[
        list[str] | None, Option("--tag", help="Replaces the tags; may be repeated, or empty.")
    ] = None,
    catalog: CatalogOption = None,
    as_json: AsJson = False,
) -> None:
    """Change a run's labels."""
    runs = open_catalog(catalog)
    run_id = run_id_of(runs, key)
    runs.relabel(run_id, name=name, description=description, tags=tags and list(filter(None, tags)))
    output.report(*output.describe(runs[run_id]), as_json)


def rm(
    keys: Annotated[list[str], Argument(metavar="RUN...", help="Names, ids or starts of ids.")],
    catalog: CatalogOption = None,
    as_json: AsJson = False,
) -> None:
    """Delete runs for good."""
    runs = open_catalog(catalog)
    # All must be known before any goes.
    run_ids = list(dict.fromkeys(run_id_of(runs, key) for key in keys))
    for run_id in run_ids:
        runs.remove(run_id)
    output.report({"removed": run_ids}, f"removed {', '.join(run_ids)}", as_json)


def reindex(catalog: CatalogOption = None, as_json: AsJson = False) -> None:
    """Rebuild catalog.yaml from the stores."""
    count = open_catalog(catalog).reindex()
    output.report({"runs": count}, f"indexed {count} runs", as_json)


def verify(
    key: Annotated[str | None, Argument(metavar="[RUN]", help="By default, all.")] = None,
    catalog: CatalogOption = None,
    as_json: AsJson = False,
) -> None:
    """Check every chunk. Exits with 1 if any is missing or damaged."""
    runs = open_catalog(catalog)
    check_exists(runs)
    faults = runs.verify(key)
    lines = [f"{run_id}: {fault}" for run_id, found in faults.items() for fault in found]
    output.report(
        faults, "\n".join(lines) or f"no faults in {1 if key else len(runs)} runs", as_json
    )
    if faults:
        raise Exit(1)


def recipes(as_json: AsJson = False) -> None:
    """List the shipped recipes."""
    found = {name: read_document(shipped_folder() / f"{name}.yaml") for name in shipped_names()}
    texts = {
        name: ("(sweep) " if "sweep" in own else "") + own["description"]
        for name, own in found.items()
    }
    output.report(texts, "\n".join(f"{name:22} {text}" for name, text in texts.items()), as_json)
