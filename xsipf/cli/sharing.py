"""The commands that turn runs into pictures, files and sites."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Option

from ..archive.catalog import open_catalog, run_id_of, run_to_draw
from ..errors import XsipfError
from ..recipe.base import suggestion
from ..system import collector
from . import options, output
from .options import AsJson, CatalogOption, Criteria, Progress, RunArgument, path_option

_OF_A_FRAME = "particles", "fields", "concentration", "profile"
_PLOTS = "summary", *_OF_A_FRAME, "blowup", "max_c", "animate", "zoom"


@collector.paused()  # one picture leaves little garbage, and imports much that lasts
def plot(
    key: RunArgument,
    kind: Annotated[str, Option(help=", ".join(_PLOTS) + ".")] = "summary",
    path: Annotated[
        Path | None, path_option("--output", "-o", help="By default ID-KIND.png.")
    ] = None,
    time: Annotated[float | None, Option(help="The frame to draw; by default the last.")] = None,
    catalog: CatalogOption = None,
) -> None:
    """Save a picture of a run."""
    if (kind := kind.replace("-", "_")) not in _PLOTS:
        raise XsipfError(f"--kind: unknown value {kind!r}; {suggestion(kind, _PLOTS)}")
    if time is not None and kind not in _OF_A_FRAME:
        raise XsipfError(f"--time goes with --kind {', '.join(_OF_A_FRAME)}")
    runs, is_moving = open_catalog(catalog), kind == "animate"
    path = path or Path(f"{run_id_of(runs, key)}-{kind}.{'gif' if is_moving else 'png'}")
    output.check_picture(path, is_moving)
    draw = getattr(run_to_draw(runs, key).sipf.plot, kind)
    output.save_picture(draw() if time is None else draw(time), path)
    output.say(str(path))


def combine(
    path: Annotated[Path, path_option("--output", "-o", help="The netCDF file to write.")],
    criteria: Criteria = None,
    catalog: CatalogOption = None,
    as_json: AsJson = False,
) -> None:
    """Write the runs that meet the criteria to one netCDF file."""
    ds = open_catalog(catalog).search(**options.criteria_of(criteria)).combine()
    from ..exports.export import write_file

    write_file(ds, path, ".nc", overwrite=False)
    output.report({"file": str(path), "sizes": ds.sizes}, str(path), as_json)


def export(
    key: RunArgument,
    path: Annotated[Path, path_option("--output", "-o", help="A .pvd, .nc or .csv file.")],
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the file.")] = False,
    catalog: CatalogOption = None,
    as_json: AsJson = False,
) -> None:
    """Write a run for ParaView, or as netCDF or CSV, by the file's suffix."""
    written = open_catalog(catalog)[key].sipf.export(path, overwrite=overwrite)
    output.report({"file": str(written)}, str(written), as_json)


def gallery(
    criteria: Criteria = None,
    site: Annotated[Path, path_option("--output", "-o", help="The site's folder.")] = Path(
        "gallery"
    ),
    thumbnails: Annotated[bool, Option(help="Draw the runs, which takes seconds each.")] = True,
    catalog: CatalogOption = None,
    progress: Progress = None,
    as_json: AsJson = False,
) -> None:
    """Write a site of the runs, or of those that meet the criteria, which opens from disk."""
    runs = open_catalog(catalog).search(**options.criteria_of(criteria))
    output.draw_without_a_screen()
    index = runs.gallery(site, thumbnails=thumbnails, progress=progress)
    output.report({"file": str(index), "runs": len(runs)}, str(index), as_json)
