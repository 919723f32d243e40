"""The variables of a run, and how the solver's arrays become them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..recipe.model import Recipe, external_arrays
from ..solver import footprint, monitors, series
from ..solver.criterion import core_of
from ..solver.problem import Array, Problem

AXES = "x", "y", "z"
MODE_DIMS = "mode_x", "mode_y", "mode_z"
TIME_DIMS = "time", "monitor_time"

# The model is nondimensional, so units name the scale that a quantity is measured in.
_DESCRIPTIONS = {
    "time": ("time", "time"),
    "monitor_time": ("time", "time"),
    "particle": ("particle number", "1"),
    "axis": ("axis", "1"),
    "resolution": ("modes H at which the series is cut", "1"),
    "r": ("distance from the centre", "length"),
    **{axis: (axis, "length") for axis in AXES},
    **{dim: (f"mode number along {dim[-1]}", "1") for dim in MODE_DIMS},
    "position": ("particle position", "length"),
    "c_hat": ("Fourier coefficient of c", "concentration"),
    "c_max": ("maximum of |c|", "concentration"),
    "c_total": ("integral of c", "concentration length^{d}"),
    "center_of_mass": ("centre of mass", "length"),
    "second_moment": ("mean square distance from the centre of mass", "length^2"),
    "core_center": ("centre of the densest core", "length"),
    "core_mass": ("mass within core_radius of core_center", "mass"),
    "wall_fraction": ("fraction of the particles beside the wall", "1"),
    "rms_drift": ("root mean square drift speed", "length time^-1"),
    "total_mass": ("total mass M", "mass"),
    "box_length": ("side of the box L", "length"),
    "series_modes": ("modes H of the run", "1"),
    "core_radius": ("radius of the core", "length"),
    "core_limit": ("core mass that counts as a collapse", "mass"),
    "core_time": ("time for which a collapse must last", "time"),
    "rho": ("density", "mass length^-{d}"),
    "c": ("concentration", "concentration"),
    "rho_max": ("maximum of the density", "mass length^-{d}"),
    "shell_volume": ("volume of the cell", "length^{d}"),
    "singular_time": ("time at which the density passed the blow-up level", "time"),
}


def described(name: str, dims: Any, values: Any, dim: int = 3) -> xr.Variable:
    long_name, units = _DESCRIPTIONS[name]
    return xr.Variable(dims, values, {"long_name": long_name, "units": units.format(d=dim)})


def assemble(recipe: Recipe, contents: Mapping[str, tuple[Any, Any]]) -> xr.Dataset:
    """A Dataset from (dims, values) by name, with the arrays that the recipe's text only names."""
    variables = {name: described(name, *entry, recipe.dim) for name, entry in contents.items()}
    for data in external_arrays(recipe):
        dims = [f"{data.variable}_{axis}" for axis in range(data.array.ndim)]
        attrs = {"long_name": "array given in the recipe", "units": "1"}
        variables[data.variable] = xr.Variable(dims, data.array, attrs)
    return xr.Dataset(variables)


def axis_labels(dim: int) -> Array:
    return np.array(AXES[:dim], dtype=object)


def _kept_particles(recipe: Recipe) -> Array:
    """A random subset: a regular one would follow the pattern of a Sobol sequence."""
    count, kept = recipe.particles, footprint.saved_particles(recipe)
    if kept == count:
        return np.arange(count, dtype=np.int32)
    return np.sort(np.random.default_rng(0).choice(count, kept, replace=False)).astype(np.int32)


def empty_run(recipe: Recipe, problem: Problem) -> xr.Dataset:
    """Every variable of a run, with no times yet."""
    dim, modes = recipe.dim, series.mode_numbers(footprint.saved_modes(recipe))
    particles, complex_type = _kept_particles(recipe), np.result_type(problem.real, np.complex64)
    contents: dict[str, tuple[Any, Any]] = {
        **{name: (name, np.empty(0)) for name in TIME_DIMS},
        "particle": ("particle", particles),
        "axis": ("axis", axis_labels(dim)),
        **{name: (name, modes) for name in MODE_DIMS[:dim]},
        "resolution": ("resolution", np.array(monitors.resolutions(recipe.modes))),
        "position": (
            ("time", "particle", "axis"),
            np.empty((0, len(particles), dim), problem.real),
        ),
        "c_hat": (("time", *MODE_DIMS[:dim]), np.empty((0, *[len(modes)] * dim), complex_type)),
    }
    no_rows = np.empty((0, monitors.row_length(recipe.modes)))
    for name, values in monitors.derive(problem, no_rows).items():
        dims = "monitor_time", "resolution" if name == "c_max" else "axis"
        contents[name] = dims[: values.ndim], values
    core = core_of(problem)
    constants = {
        "total_mass": recipe.mass,
        "box_length": recipe.box,
        "series_modes": recipe.modes,
        "core_radius": core.radius,
        "core_limit": core.limit,
        "core_time": core.time,
    }
    return assemble(recipe, contents | {name: ((), value) for name, value in constants.items()})


def frame_values(template: xr.Dataset, position: Array, field: Array) -> dict[str, Array]:
    kept = series.truncate(field, template.sizes["mode_x"] - 1)
    return {
        "position": position.T[template["particle"].values],
        "c_hat": series.to_complex(kept).astype(template["c_hat"].dtype),
    }


def is_frame(variable: xr.Variable) -> bool:
    """Whether it is large, and so written one time at a time."""
    return variable.ndim > 1 and variable.dims[0] == "time"


def is_series(variable: xr.Variable) -> bool:
    return variable.ndim > 0 and variable.dims[0] in TIME_DIMS and not is_frame(variable)
