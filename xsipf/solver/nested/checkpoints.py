"""A state as plain arrays, and back, bit for bit."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from ..grid.driven import DrivenState
from ..kernels import DeviceArray
from ..problem import Array
from .axis import Axis
from .band import Mean
from .grid import Grid, Link
from .level import Core, Errors, Level, State

_NUMBERS = "numbers"  # everything that is not an array, as JSON
_CLOCK = "time", "steps", "last_step", "reviewed"


def _arrays_of(level: Level) -> dict[str, Mapping[str, DeviceArray]]:
    """By their kind, and then by the name of a field."""
    return {
        "columns": {name: swarm.columns for name, swarm in level.swarms.items()},
        "who": {name: swarm.numbers for name, swarm in level.swarms.items()},
        "values": {name: band.values for name, band in level.bands.items()},
        "steady": {name: band.steady for name, band in level.bands.items()},
        "field": level.fields,
        "older": level.older_fields,
        "masses": level.masses,
    }


def pack(state: State) -> dict[str, Array]:
    base, packed = state.levels[0].grid, {}
    numbers: dict[str, Any] = {field.name: getattr(state, field.name) for field in fields(state)}
    numbers |= {"core": state.core and asdict(state.core), "levels": []}
    for part in "means", "errors":
        numbers[part] = {name: asdict(own) for name, own in numbers[part].items()}
    if state.nodal:
        numbers["nodal"] = vars(state.nodal) | {"values": None}
        packed["nodal"] = base.kernels.to_host(state.nodal.values)
    for depth, level in enumerate(state.levels):
        own: dict[str, Any] = {name: getattr(level, name) for name in _CLOCK}
        own["mass"] = {name: swarm.mass for name, swarm in level.swarms.items()}
        numbers["levels"].append(own | {"axes": [asdict(axis) for axis in level.grid.axes]})
        for kind, arrays in _arrays_of(level).items():
            for name, array in arrays.items():
                if array is not None:  # by its number, as some disks ignore the case of a name
                    key = f"{kind}{depth}_{base.problem.system.names.index(name)}"
                    packed[key] = base.kernels.to_host(array)
    return packed | {_NUMBERS: np.array(json.dumps(numbers))}


def time_of(packed: Mapping[str, Array]) -> float:
    return float(json.loads(packed[_NUMBERS].item())["time"])


def _level(
    packed: Mapping[str, Array], own: dict[str, Any], grid: Grid, link: Link | None
) -> Level:
    def arrays(kind: str) -> dict[str, DeviceArray]:
        names = enumerate(grid.problem.system.names)
        keys = {name: f"{kind}{grid.depth}_{number}" for number, name in names}
        to_device = grid.kernels.to_device
        return {name: to_device(packed[key].copy()) for name, key in keys.items() if key in packed}

    columns, who, values, steady = map(arrays, ["columns", "who", "values", "steady"])
    level = Level.empty(grid, {name: own.shape[0] for name, own in columns.items()}, link, 0.0)
    for name in _CLOCK:
        setattr(level, name, own[name])
    for name, swarm in level.swarms.items():
        swarm.columns, swarm.mass, swarm.numbers = columns[name], own["mass"][name], who.get(name)
    for name, band in level.bands.items():
        band.values, band.steady = values[name], steady[name]
    level.fields, level.older_fields, level.masses = map(arrays, ["field", "older", "masses"])
    return level


def unpack(packed: Mapping[str, Array], base: Grid) -> State:
    numbers = json.loads(packed[_NUMBERS].item())
    levels = [_level(packed, numbers["levels"][0], base, None)]
    for own in numbers["levels"][1:]:
        axes = [Axis(**axis | {"is_open": tuple(axis["is_open"])}) for axis in own["axes"]]
        grid = levels[-1].grid.finer(axes)
        levels.append(_level(packed, own, grid, Link(levels[-1].grid, grid)))
    numbers["means"] = {name: Mean(**own) for name, own in numbers["means"].items()}
    numbers["errors"] = {name: Errors(**own) for name, own in numbers["errors"].items()}
    if core := numbers["core"]:
        numbers["core"] = Core(**core | {"centre": tuple(core["centre"])})
    if nodal := numbers["nodal"]:
        values = base.kernels.to_device(packed["nodal"].copy())
        numbers["nodal"] = DrivenState(**nodal | {"values": values})
    return State(**numbers | {"levels": levels})
