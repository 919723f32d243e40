"""`radial`: the radial PDE from the same recipe."""

from __future__ import annotations

import math
import time

import numpy as np
import xarray as xr

from ..archive.catalog import CatalogLike, workspace_of
from ..dataset import attributes, layout
from ..dataset.attributes import Attributes
from ..errors import RecipeError, XsipfError
from ..recipe.base import whole_number
from ..recipe.concentrations import Equilibrium, GaussianField, GridField
from ..recipe.geometry import Round, center_of, geometry_of
from ..recipe.model import Recipe, RecipeLike, as_recipe
from ..recipe.schedule import schedule_of
from ..solver.problem import Array
from ..system.limits import memory_limit
from . import archiving
from .archiving import ArchiveSink
from .execution import Job
from .progress import bar

CELLS = 800
_BLOWN_DENSITY = 1e6  # in units of mu / (chi width^2)


def _round_parts(recipe: Recipe) -> list[tuple[float, Round]]:
    if (parts := geometry_of(recipe).round_parts()) is None:
        shape = recipe.density.shape
        what = "a part of the mixture" if shape == "mixture" else f"the shape {shape!r}"
        raise RecipeError(f"density: {what} is not radially symmetric; use xsipf.run")
    return parts


def centre_of_symmetry(recipe: Recipe) -> Array:
    """The centre of symmetry. Refuses a recipe that has none."""
    centres = [part.center for _, part in _round_parts(recipe)]
    start, mend = recipe.concentration, "so it is not radially symmetric; use xsipf.run"
    if np.ptp(centres, axis=0).any():
        raise RecipeError(f"density: its parts have different centres, {mend}")
    if isinstance(start, GridField):
        raise RecipeError(f"concentration: it is given on a grid, {mend}")
    if isinstance(start, GaussianField) and (center_of(start, recipe.dim) != centres[0]).any():
        raise RecipeError(f"concentration: its centre is not the density's, {mend}")
    return centres[0]


def _solve(recipe: Recipe, cells: int, progress: bool | None) -> xr.Dataset:
    from ..solver.radial import REACHED, STALLED, RadialSolution, Shells

    started, centre, dim = time.perf_counter(), centre_of_symmetry(recipe), recipe.dim
    width, start = geometry_of(recipe).width, recipe.concentration
    reach = float((geometry_of(recipe).reach - np.abs(centre)).max())
    outer = max(60 * reach, 20 * math.sqrt(recipe.mu * recipe.t_end))
    shells = Shells.stretched(cells, 0.02 * width, outer, dim)
    r, volumes = shells.centres, shells.volumes
    within = sum(share * part.mass_within(shells.faces) for share, part in _round_parts(recipe))
    density = recipe.mass * np.diff(within) / volumes
    c0 = None if isinstance(start, Equilibrium) or recipe.epsilon == 0 else np.zeros(cells)
    if isinstance(start, GaussianField) and c0 is not None:
        c0 = start.amplitude * np.exp(-(r**2) / (2 * start.sigma**2))
    blown = _BLOWN_DENSITY * recipe.mu / recipe.chi / width**2 if recipe.chi else math.inf
    model = recipe.mu, recipe.chi, recipe.epsilon, recipe.k
    tolerance = 3e-5 * (CELLS / cells) ** 2  # so that both errors fall as 1 / cells^2
    solution = RadialSolution(
        shells, model, density, c0, tolerance, max(blown, 1e3 * density.max())
    )

    schedule = schedule_of(recipe)
    strides = schedule.save_stride, schedule.monitor_stride
    steps = sorted({schedule.steps}.union(*(range(0, schedule.steps, s) for s in strides)))
    frames, rows = [], []
    with bar(progress, len(steps), "radial", "output") as shown:
        for step in steps:
            shown.update()
            outcome = solution.advance(schedule.time(step))
            if outcome == STALLED:
                raise XsipfError(
                    f"the radial solver stalled at t = {solution.time:g}; rescale the recipe"
                )
            rho, c = solution.density, solution.concentration
            if outcome != REACHED or schedule.saves(step):
                frames.append((solution.time, rho, c))
            if outcome != REACHED or schedule.monitors(step):
                moment = (rho * volumes * r**2).sum() / recipe.mass
                rows.append((solution.time, moment, rho.max(), np.abs(c).max()))
            if outcome != REACHED:
                break

    blowup_time = math.nan if outcome == REACHED else solution.time
    names = "monitor_time", "second_moment", "rho_max", "c_max"
    times, rhos, cs = map(np.array, zip(*frames, strict=True))
    ds = layout.assemble(
        recipe,
        {
            "time": ("time", times),
            "r": ("r", r),
            "axis": ("axis", layout.axis_labels(dim)),
            "rho": (("time", "r"), rhos),
            "c": (("time", "r"), cs),
            **{
                name: ("monitor_time", v) for name, v in zip(names, np.transpose(rows), strict=True)
            },
            "shell_volume": ("r", volumes),
            "center_of_mass": ("axis", centre),
            "total_mass": ((), recipe.mass),
            "singular_time": ((), blowup_time),
        },
    )
    ds.attrs = attributes.opening(recipe, radial_id(recipe, cells), "radial")
    ds.attrs |= {"status": "complete", "method": "radial", "backend": "cpu", "cells": cells}
    ds.attrs |= {
        "stop_reason": "t_end" if outcome == REACHED else "blowup",
        "steps": solution.steps,
    }
    ds.attrs |= {"t_reached": solution.time, "wall_time": round(time.perf_counter() - started, 3)}
    return ds.assign_attrs(attributes.verdict(blowup_time))


def radial_id(recipe: Recipe, cells: int) -> str:
    return f"radial{cells}-{recipe.id}"


def execute(recipe: Recipe, cells: int, job: Job) -> xr.Dataset | Attributes:
    """Make sure that the run exists. Returns its attributes, or all of it if it is in memory."""
    workspace, overwrite = job.workspace, job.overwrite
    if workspace is None:
        return _solve(recipe, cells, job.progress)
    run_id = radial_id(recipe, cells)
    if overwrite or (attrs := archiving.reusable(workspace, run_id)) is None:
        with archiving.claimed(workspace, run_id, job.progress):
            if overwrite or (attrs := archiving.reusable(workspace, run_id)) is None:
                ds = _solve(recipe, cells, job.progress)
                ArchiveSink(workspace, run_id, overwrite).write_whole(ds)
                return ds.attrs
    archiving.adopt_labels(workspace, recipe, attrs)
    return attrs


def radial(
    recipe: RecipeLike,
    *,
    catalog: CatalogLike = None,
    progress: bool | None = None,
    overwrite: bool = False,
    cells: int = CELLS,
) -> xr.Dataset:
    """Solve the PDE on free space for a radially symmetric recipe, with no particles.

    The result has `rho` and `c` on (`time`, `r`), and ends at a blow-up. The particle numerics in
    the recipe are ignored, except that output times are multiples of `dt`. The error falls as
    1 / `cells`^2. The other options are those of `run`.
    """
    recipe, workspace = as_recipe(recipe), workspace_of(catalog)
    centre_of_symmetry(recipe)
    cells = whole_number("cells", cells, 20, 100_000)
    schedule = schedule_of(recipe)
    if 32 * cells * schedule.frame_count + 400 * schedule.monitor_count > memory_limit():
        raise RecipeError("the output does not fit in memory; raise save_every or monitor_every")
    outcome = execute(recipe, cells, Job(workspace, "cpu", overwrite, progress))
    if isinstance(outcome, xr.Dataset):
        return outcome
    assert workspace is not None
    return workspace.store(outcome["run_id"]).open()
