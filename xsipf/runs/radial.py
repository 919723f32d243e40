"""`radial`: the radial PDE from the same recipe."""

from __future__ import annotations

import math
import time
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ..archive.catalog import CatalogLike, workspace_of
from ..dataset import attributes, layout
from ..dataset.attributes import Attributes
from ..dataset.rounding import forgiving
from ..errors import RecipeError, XsipfWarning
from ..recipe.base import whole_number
from ..recipe.concentrations import Equilibrium, FormulaField, GaussianField, GridField
from ..recipe.geometry import Round, center_of, geometry_of, is_round
from ..recipe.model import Recipe, RecipeLike, as_recipe
from ..recipe.schedule import schedule_of
from ..recipe.terms import bind, terms_of
from ..solver import setup
from ..solver.numerics.extrapolation import time_left
from ..solver.problem import Array
from ..solver.simulation import Moment
from ..system.limits import memory_limit
from ..system.progress import run_bar
from . import archiving
from .archiving import ArchiveSink
from .doubts.formulas import of_the_model
from .doubts.outlook import beyond_the_peak
from .doubts.verdicts import not_quickening
from .execution import Job, attrs_of
from .timetable import Timetable

if TYPE_CHECKING:
    from ..solver.grid.radial import RadialSolution, Shells

CELLS = 800
_BLOWN_DENSITY = 1e6  # in units of mu / (chi width^2)
_LEAST_GROWTH = 1e6  # the extrapolation from there is good to 0.02% on the validation cases
_INNER = 0.02  # widths within which the cells are even: that density then has a dozen in its core


def _round_parts(recipe: Recipe) -> list[tuple[float, Round]]:
    if (parts := geometry_of(recipe).round_parts()) is None:
        shape = recipe.density.shape
        what = "a part of the mixture" if shape == "mixture" else f"the shape {shape!r}"
        raise RecipeError(f"density: {what} is not radially symmetric; use xsipf.run")
    return parts


def centre_of_symmetry(recipe: Recipe) -> Array:
    """The centre of symmetry. Refuses a recipe that has none."""
    if recipe.flow is not None:
        raise RecipeError("flow: the radial solver has none; use xsipf.run")
    if recipe.boundary in ("walls", "torus"):
        raise RecipeError("boundary: the radial solver works in open space; use xsipf.run")
    centres = [part.center for _, part in _round_parts(recipe)]
    start, mend = recipe.concentration, "so it is not radially symmetric; use xsipf.run"
    if np.ptp(centres, axis=0).any():
        raise RecipeError(f"density: its parts have different centres, {mend}")
    if isinstance(start, GridField):
        raise RecipeError(f"concentration: it is given on a grid, {mend}")
    if isinstance(start, GaussianField) and (center_of(start, recipe.dim) != centres[0]).any():
        raise RecipeError(f"concentration: its centre is not the density's, {mend}")
    if isinstance(start, FormulaField):
        formula = bind("concentration.expression", start.expression, recipe, space=True)
        if formula.names and (centres[0].any() or not is_round(formula, recipe.dim, recipe.box)):
            raise RecipeError(
                f"concentration: it is no function of r about the density's centre, {mend}"
            )
    names = growth.names if (growth := terms_of(recipe).growth) else frozenset()
    if names & set("xyzr" if centres[0].any() else "xyz"):
        raise RecipeError(
            f"growth: it may depend on place only through r about the density's centre, {mend}"
        )
    return centres[0]


def _first_concentration(recipe: Recipe, r: Array) -> Array | None:
    start = recipe.concentration
    if isinstance(start, Equilibrium) or recipe.epsilon == 0:
        return None
    if isinstance(start, GaussianField):
        return start.amplitude * np.exp(-(r**2) / (2 * start.sigma**2))
    if isinstance(start, FormulaField):
        places = [r, *[np.zeros(1)] * (recipe.dim - 1)]
        return setup.concentration_on(recipe, places).ravel()
    return np.zeros(len(r))


def _begin(recipe: Recipe, cells: int) -> tuple[Shells, RadialSolution, float]:
    """The cells, the solution at time 0, and the growth of its peak at which the run ends."""
    from ..solver.grid.radial import RadialSolution, Shells

    geometry, problem = geometry_of(recipe), setup.problem_of(recipe)
    reach = float((geometry.reach - np.abs(centre_of_symmetry(recipe))).max())
    outer = max(60 * reach, 20 * math.sqrt(recipe.mu * recipe.t_end))
    usual = _BLOWN_DENSITY * recipe.mu / recipe.chi / geometry.width**2 if recipe.chi else 1e300
    growth = recipe.zoom or max(usual / problem.start_density, _LEAST_GROWTH)
    inner = _INNER * geometry.width * min(1.0, math.sqrt(usual / problem.start_density / growth))
    shells = Shells.stretched(cells, inner, outer, recipe.dim)
    within = sum(share * part.mass_within(shells.faces) for share, part in _round_parts(recipe))
    density = recipe.mass * np.diff(within) / shells.volumes
    tolerance = 3e-5 * (CELLS / cells) ** 2  # so that both errors fall as 1 / cells^2
    c0 = _first_concentration(recipe, shells.centres)
    return shells, RadialSolution(shells, problem, density, c0, tolerance), growth


def _follow(
    recipe: Recipe, solution: RadialSolution, shells: Shells, growth: float, progress: bool | None
) -> tuple[dict[str, Any], str | None]:
    """The frames and monitors by name, and why the run ended."""
    schedule = schedule_of(recipe)
    timetable = Timetable(schedule, growth)
    first_peak = solution.density.max()
    strides = schedule.save_stride, schedule.monitor_stride
    goals = iter(sorted({schedule.steps}.union(*(range(0, schedule.steps, s) for s in strides))))
    goal, frames, rows, volumes = next(goals), [], [], shells.volumes
    with run_bar(progress, schedule.steps, recipe.id) as show:
        while True:
            rho, is_whole = solution.density, solution.time == schedule.time(goal)
            whole_steps = goal if is_whole else goal - 1
            grown = rho.max() / first_peak
            moment = Moment(solution.time, solution.steps, whole_steps, is_whole, grown)
            if (entry := timetable.entry(moment)).saves:
                frames.append((solution.time, rho, solution.concentration))
            if entry.monitors:
                mass, c_max = rho @ volumes, np.abs(solution.concentration).max()
                second_moment = rho @ (volumes * shells.centres**2) / mass
                rows.append((solution.time, second_moment, rho.max(), c_max, mass))
                show(moment.whole_steps, moment.growth)
            if entry.end:
                break
            goal = next(goals) if is_whole else goal
            solution.step(schedule.time(goal))
    times, rhos, cs = map(np.array, zip(*frames, strict=True))
    names = "monitor_time", "second_moment", "rho_max", "c_max", "current_mass"
    contents = {name: ("monitor_time", v) for name, v in zip(names, np.array(rows).T, strict=True)}
    return {
        "time": ("time", times),
        "rho": (("time", "r"), rhos),
        "c": (("time", "r"), cs),
        **contents,
    }, entry.end


def _solve(recipe: Recipe, cells: int, progress: bool | None) -> xr.Dataset:
    started, (shells, solution, growth) = time.perf_counter(), _begin(recipe, cells)
    with np.errstate(all="ignore"):
        contents, reason = _follow(recipe, solution, shells, growth, progress)
    blowup_time, doubts = math.nan, []
    if reason == "zoom":  # where the growth does not quicken, its end is the best date there is
        log = {name: values for name, (_, values) in contents.items()}
        left = time_left(log["monitor_time"], log["rho_max"])
        blowup_time = solution.time + (0.0 if math.isnan(left) else left)
        centre = centre_of_symmetry(recipe)
        doubts = list(beyond_the_peak(setup.problem_of(recipe), log, centre, blowup_time))
        if math.isnan(left):
            doubts.append(not_quickening(growth))
    contents |= layout.coefficients_of(recipe) | {
        "r": ("r", shells.centres),
        "axis": ("axis", layout.axis_labels(recipe.dim)),
        "shell_volume": ("r", shells.volumes),
        "center_of_mass": ("axis", centre_of_symmetry(recipe)),
        "total_mass": ((), recipe.mass),
        "singular_time": ((), blowup_time),
    }
    ds = forgiving(layout.assemble(recipe, contents))
    ds.attrs = attributes.opening(recipe, radial_id(recipe, cells), "radial")
    ds.attrs |= {"status": "complete", "method": "radial", "backend": "cpu", "cells": cells}
    ds.attrs |= {"stop_reason": "blowup" if reason == "zoom" else "t_end", "steps": solution.steps}
    ds.attrs |= {"t_reached": solution.time, "highest_peak": float(ds["rho_max"].max())}
    ds.attrs |= {"wall_time": round(time.perf_counter() - started, 3)}
    ds.attrs |= {"warnings": "\n".join(doubts)}
    return ds.assign_attrs(attributes.verdict(blowup_time))


def radial_id(recipe: Recipe, cells: int) -> str:
    return f"radial{cells}-{recipe.id}"


def execute(recipe: Recipe, cells: int, job: Job) -> xr.Dataset | Attributes:
    """Make sure that the run exists. Returns its attributes, or all of it if it is in memory."""
    workspace, overwrite = job.workspace, job.overwrite
    if workspace is None:
        return _solve(recipe, cells, job.progress)
    run_id = radial_id(recipe, cells)
    if overwrite or (attrs := archiving.reusable(workspace, recipe, run_id)) is None:
        with archiving.claimed(workspace, run_id, job.progress):
            if overwrite or (attrs := archiving.reusable(workspace, recipe, run_id)) is None:
                ds = _solve(recipe, cells, job.progress)
                ArchiveSink(workspace, recipe, run_id, overwrite).write_whole(ds)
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
    the recipe are ignored, except that output times are multiples of `dt`, and that `zoom` sets how
    far the peak is followed. The error falls as 1 / `cells`^2. The other options are those of
    `run`.
    """
    recipe, workspace = as_recipe(recipe), workspace_of(catalog)
    centre_of_symmetry(recipe)
    cells = whole_number("cells", cells, 20, 100_000)
    schedule = schedule_of(recipe)
    if 32 * cells * schedule.frame_count + 400 * schedule.monitor_count > memory_limit():
        raise RecipeError("the output does not fit in memory; raise save_every or monitor_every")
    outcome = execute(recipe, cells, Job(workspace, "cpu", overwrite, progress))
    for doubt in [*attrs_of(outcome).get("warnings", "").splitlines(), *of_the_model(recipe)]:
        warnings.warn(doubt, XsipfWarning, stacklevel=2)
    if isinstance(outcome, xr.Dataset):
        return outcome
    assert workspace is not None
    return workspace.store(outcome["run_id"]).open()
