"""The grid as a `Simulation`.

Its steps depend on neither the output times nor `t_end`. An output is reached by steps to the side,
which the solution then does not go on from.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...recipe.methods import cells_of, schedule_of
from ...recipe.model import Recipe
from ...recipe.particles import noise_of
from ...recipe.starts import start_of
from ...recipe.system import system_of
from ..kernels import GridKernels
from ..problem import Array
from ..simulation import Moment, Readings, Series
from ..variables import NotFinite
from . import monitors
from .control import Controller, March
from .implicit import Implicit
from .mesh import Mesh
from .model import Model
from .stabilised import Stabilised
from .stepping import Stepper


def model_of(recipe: Recipe, kernels: GridKernels) -> Model:
    system, cells = system_of(recipe), cells_of(recipe)
    mesh = Mesh.filling(system.space, cells)
    noise = noise_of(recipe, system)
    start = [start_of(system, equation, mesh.shape, noise) for equation in system.equations]
    return Model(system, mesh, kernels, np.array(start))


class GridSimulation:
    monitor_batch = 16

    def __init__(self, recipe: Recipe, kernels: GridKernels) -> None:
        self.kernels, self._schedule = kernels, schedule_of(recipe)
        self._model = model = model_of(recipe, kernels)
        self._stepper: Stepper = (
            Implicit(model) if recipe.dim == 1 else Stabilised(model, recipe.tolerance)
        )
        self._controller = Controller(model, self._stepper, recipe.tolerance)
        self.facts = {"method": "grid", "precision": "double", "cells": cells_of(recipe)}
        self._rows: list[dict[str, Array]] = []

    def _moment(self, whole_steps: int, is_whole: bool) -> Moment:
        time, march = self._shown.time, self._march
        return Moment(time, march.steps, whole_steps, is_whole, evaluations=march.evaluations)

    def _resumed(self, checkpoint: Mapping[str, Array]) -> March:
        point = self._stepper.point(float(checkpoint["time"]), checkpoint["values"])
        counts = int(checkpoint["steps"]), int(checkpoint["evaluations"])
        return March(point, float(checkpoint["dt"]), *counts)

    def _outputs_from(self, time: float) -> Iterator[int]:
        schedule = self._schedule
        for step in range(max(int(time / schedule.dt) - 1, 0), schedule.steps + 1):
            if schedule.time(step) >= time and (schedule.saves(step) or schedule.monitors(step)):
                yield step

    def moments(self, checkpoint: Mapping[str, Array] | None) -> Iterator[Moment]:
        controller, march = self._controller, None
        reached = 0.0 if checkpoint is None else self.time_of(checkpoint)
        try:
            self._march = march = self._resumed(checkpoint) if checkpoint else controller.begin()
            for step in self._outputs_from(reached):
                goal = self._schedule.time(step)
                while march.point.time + march.dt < goal:
                    self._march = march = controller.step(march)
                    if march.point.time > reached:
                        self._shown, reached = march.point, march.point.time
                        yield self._moment(step - 1, is_whole=False)
                self._shown, reached = controller.reach(march, goal).point, goal
                yield self._moment(step, is_whole=True)
        except NotFinite as fault:
            yield Moment(reached, march.steps if march else 0, 0, failure=str(fault))

    def observe(self) -> None:
        model, values, time = self._model, self._stepper.to_host(self._shown), self._shown.time
        model.check_balances(values, time)
        self._rows.append(monitors.observe(model.system, model.mesh, model.fields(values, time)))

    def collect(self) -> Readings:
        rows, self._rows = self._rows, []
        return Readings.of(rows)

    def frame(self, *kept: Any) -> dict[str, Array]:
        """A grid is never thinned."""
        return self._model.fields(self._stepper.to_host(self._shown), self._shown.time)

    def checkpoint(self) -> dict[str, Array]:
        march = self._march
        numbers = {"time": march.point.time, "dt": march.dt, "reached": self._shown.time}
        numbers |= {"steps": march.steps, "evaluations": march.evaluations}
        arrays = {name: np.array(number) for name, number in numbers.items()}
        return arrays | {"values": self._stepper.to_host(march.point)}

    def time_of(self, checkpoint: Mapping[str, Array]) -> float:
        return float(checkpoint["reached"])

    def blowup_time(self, monitors: Series) -> float:
        """No grid can tell one."""
        return math.nan

    def has_collapsed(self, monitors: Series) -> bool:
        return False
