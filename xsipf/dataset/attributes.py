"""A run's attributes: flat, and of types that both netCDF and JSON keep."""

from __future__ import annotations

import json
import math
import platform
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from typing import Any

import xarray as xr

from .._version import __version__
from ..errors import DiagnosticError
from ..recipe.model import Recipe, from_json
from ..solver import NUMERICS_VERSION

FORMAT_VERSION = 1
FINISHED = "complete", "diverged"  # running these again would give the same

Attributes = dict[str, Any]


@cache
def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba", "xarray", "zarr")}
    return {"xsipf": __version__, "python": platform.python_version(), **libraries}


def labels_of(recipe: Recipe) -> Attributes:
    return {
        "recipe": recipe.model_dump_json(),
        "name": recipe.name,
        "description": recipe.description,
        "tags": json.dumps(recipe.tags, ensure_ascii=False),
    }


def opening(recipe: Recipe, run_id: str, solver: str) -> Attributes:
    return {
        "run_id": run_id,
        **labels_of(recipe),
        "solver": solver,
        "status": "running",
        "format_version": FORMAT_VERSION,
        "numerics_version": NUMERICS_VERSION,
        "versions": json.dumps(versions()),
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "wall_time": 0.0,
    }


def verdict(blowup_time: float) -> Attributes:
    """JSON has no NaN, so a run that did not blow up has no `blowup_time`."""
    return {"blew_up": 0} if math.isnan(blowup_time) else {"blew_up": 1, "blowup_time": blowup_time}


def recipe_of(ds: xr.Dataset) -> Recipe:
    text = ds.attrs.get("recipe")
    if "recipe" in ds.variables:
        if ds["recipe"].size != 1:
            dims = ", ".join(map(str, ds["recipe"].dims))
            raise DiagnosticError(f"this Dataset holds several runs; select one along {dims}")
        text = ds["recipe"].values.item()
    if not text:
        raise DiagnosticError("this Dataset has no recipe; it is not a run, or lost its attributes")
    return from_json(text, {str(name): variable for name, variable in ds.variables.items()})
