"""A state as plain arrays, and back, bit for bit."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from ..problem import Array
from .axis import Axis
from .band import Band, Mean
from .grid import Grid, Link
from .level import Core, Errors, Level, State
from .swarm import Swarm

_NUMBERS = "numbers"  # everything that is not an array, as JSON


def pack(state: State) -> dict[str, Array]:
    numbers: dict[str, Any] = {field.name: getattr(state, field.name) for field in fields(state)}
    numbers |= {"mean": asdict(state.mean), "core": state.core and asdict(state.core), "levels": []}
    numbers["errors"] = asdict(state.errors)
    packed: dict[str, Array] = {}
    for depth, level in enumerate(state.levels):
        clock = {"time": level.time, "steps": level.steps, "last_step": level.last_step}
        clock["reviewed"] = level.reviewed
        axes = [asdict(axis) for axis in level.grid.axes]
        numbers["levels"].append({"clock": clock, "mass": level.swarm.mass, "axes": axes})
        arrays = {
            "columns": level.swarm.columns,
            "who": level.swarm.numbers,
            "values": level.band.values,
            "steady": level.band.steady,
            "field": level.field,
            "older_field": level.older_field,
            "masses": level.masses if level is state.levels[-1] else None,  # for the monitors
        }
        to_host = level.grid.kernels.to_host
        packed |= {f"{name}{depth}": to_host(a) for name, a in arrays.items() if a is not None}
    return packed | {_NUMBERS: np.array(json.dumps(numbers))}


def time_of(packed: Mapping[str, Array]) -> float:
    return float(json.loads(packed[_NUMBERS].item())["time"])


def unpack(packed: Mapping[str, Array], base: Grid) -> State:
    numbers, kernels = json.loads(packed[_NUMBERS].item()), base.kernels
    levels: list[Level] = []
    for depth, own in enumerate(numbers["levels"]):

        def array(name: str, depth: int = depth) -> Any:
            key = f"{name}{depth}"
            return kernels.to_device(packed[key].copy()) if key in packed else None

        axes = [Axis(**axis | {"is_open": tuple(axis["is_open"])}) for axis in own["axes"]]
        grid = levels[-1].grid.finer(axes) if depth else base
        band = Band(grid)
        band.values, band.steady = array("values"), array("steady")
        swarm = Swarm(kernels, len(axes), array("columns"), own["mass"], array("who"))
        link = Link(levels[-1].grid, grid) if depth else None
        grids = {name: array(name) for name in ("masses", "field", "older_field")}
        levels.append(Level(grid, band, swarm, link, **own["clock"], **grids))
    core = numbers["core"] and Core(
        **numbers["core"] | {"centre": tuple(numbers["core"]["centre"])}
    )
    parts = {"mean": Mean(**numbers["mean"]), "errors": Errors(**numbers["errors"]), "core": core}
    return State(**numbers | parts | {"levels": levels})
