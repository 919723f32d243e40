"""Consuming the solver's frames: monitors, saved frames, checkpoints and stopping."""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from dataclasses import fields

import numpy as np
import xarray as xr

from ..dataset import attributes, layout
from ..dataset.attributes import Attributes
from ..dataset.sinks import Arrays, Log, Sink
from ..errors import RecipeError
from ..recipe.model import Recipe
from ..recipe.schedule import schedule_of
from ..solver import criterion, footprint, monitors
from ..solver.criterion import core_of
from ..solver.scheme import Frame, Scheme, State
from .doubts import doubts_after, doubts_before

_STATUS = {"non-finite": "diverged", "interrupt": "interrupted"}


def capacity_of(recipe: Recipe) -> dict[str, int]:
    schedule = schedule_of(recipe)
    return {"time": schedule.frame_count, "monitor_time": schedule.monitor_count}


def checkpoint_seconds() -> float:
    text = os.environ.get("XSIPF_CHECKPOINT_SECONDS") or "30"
    try:
        return float(text)
    except ValueError:
        raise RecipeError(f"XSIPF_CHECKPOINT_SECONDS must be a number, not {text!r}") from None


class Recorder:
    def __init__(
        self, recipe: Recipe, scheme: Scheme, template: xr.Dataset, sink: Sink, attrs: Attributes
    ) -> None:
        self._recipe, self._scheme, self._template, self._sink = recipe, scheme, template, sink
        self._schedule, self._kernels, self._attrs = schedule_of(recipe), scheme.kernels, attrs
        self._started = time.perf_counter() - attrs["wall_time"]
        self._queued: list[int] = []
        self._is_finite, self._core = True, core_of(scheme.problem)
        self.log = Log(template, capacity_of(recipe))

    def adopt(self, earlier: xr.Dataset, checkpoint: Arrays, copy_frames: bool) -> State:
        """Take over what an earlier run recorded before its checkpoint, and return that state."""
        step, schedule = int(checkpoint["step"]), self._schedule
        for dim, wanted in ("time", schedule.saves), ("monitor_time", schedule.monitors):
            steps = np.rint(earlier[dim].values / schedule.dt).astype(int)
            kept = [index for index, own in enumerate(steps) if own < step and wanted(own)]
            self.log.append(dim, {name: earlier[name].values[kept] for name in self.log.names(dim)})
            if dim == "time" and copy_frames:
                for index, source in enumerate(kept):
                    frame = {name: earlier[name][source].values for name in ("position", "c_hat")}
                    self._sink.write_frame(index, frame)
        arrays = {key: self._kernels.to_device(v) for key, v in checkpoint.items() if key != "step"}
        return State(step, **arrays)

    def follow(
        self, state: State, should_stop: Callable[[], bool], on_step: Callable[[], object]
    ) -> Attributes:
        """Run from `state` until something ends the run, and return its final attributes."""
        recipe, schedule, interval = self._recipe, self._schedule, checkpoint_seconds()
        may_stop = recipe.stop_on_blowup or recipe.stop_on_dispersal
        batch = 1 if may_stop else self._kernels.monitor_batch
        committed, is_owed = time.perf_counter(), False  # owed: a frame is not yet published
        for frame in self._scheme.frames(state):
            step = frame.state.step
            if schedule.monitors(step):
                self._kernels.observe(frame.state.position, frame.field, frame.drift)
                self._queued.append(step)
            interrupted = should_stop()
            is_owed = is_owed or schedule.saves(step)
            is_due = time.perf_counter() > committed + interval or (
                is_owed and self._sink.is_ready()
            )
            if is_due or interrupted or schedule.saves(step) or len(self._queued) >= batch:
                is_whole = self._collect(step)
                reason = self._reason_to_stop(step)
                if is_whole and (schedule.saves(step) or reason in ("blowup", "dispersal")):
                    self._save(frame)
                reason = reason if self._is_finite else "non-finite"
                if reason or interrupted:
                    return self._finish(frame, reason or "interrupt")
                if is_due:
                    self._commit(step, {}, frame.state)
                    committed, is_owed = time.perf_counter(), False
            on_step()
        raise AssertionError("the scheme never runs out of frames")

    def _collect(self, step: int) -> bool:
        """Log the queued monitors that are finite. Returns whether this step's positions are."""
        rows, failed_step = self._kernels.collect()
        steps, self._queued = np.array(self._queued, int), []
        is_good = np.isfinite(rows).all(axis=1) & (steps < (failed_step or step + 1))
        good = len(steps) if is_good.all() else int(is_good.argmin())
        times = np.array([self._schedule.time(int(own)) for own in steps[:good]])
        derived = monitors.derive(self._scheme.problem, rows[:good])
        self.log.append("monitor_time", {"monitor_time": times, **derived})
        self._is_finite = good == len(steps) and not failed_step
        return not failed_step

    def _save(self, frame: Frame) -> None:
        to_host = self._kernels.to_host
        values = layout.frame_values(
            self._template, to_host(frame.state.position), to_host(frame.field)
        )
        if not np.isfinite(values["c_hat"]).all():
            self._is_finite = False
            return
        self._sink.write_frame(self.log.counts["time"], values)
        self.log.append("time", {"time": np.array([self._schedule.time(frame.state.step)])})

    def _reason_to_stop(self, step: int) -> str | None:
        recipe, log = self._recipe, self.log
        if step == self._schedule.steps:
            return "t_end"
        if not (self._is_finite and self._schedule.monitors(step)):
            return None
        if recipe.stop_on_blowup and log["core_mass"][-1] >= self._core.limit:
            load = log["core_mass"] / self._core.limit
            if criterion.onset(log["monitor_time"], load, self._core.time, False) is not None:
                return "blowup"
        if recipe.stop_on_dispersal:
            height = log["c_max"][:, -1] - log["c_total"] / recipe.box**recipe.dim
            if criterion.has_dispersed(recipe.chi / recipe.mu * height):
                return "dispersal"
        return None

    def _blowup_time(self) -> float:
        load = self.log["core_mass"] / self._core.limit
        return criterion.crossing_time(self.log["monitor_time"], load, self._core.time)

    def attributes(self, step: int) -> Attributes:
        wall_time = round(time.perf_counter() - self._started, 3)
        reached = {"wall_time": wall_time, "t_reached": self._schedule.time(step)}
        return self._attrs | reached | attributes.verdict(self._blowup_time())

    def _commit(self, step: int, changes: Attributes, state: State | None) -> Attributes:
        checkpoint = None
        if state is not None and self._sink.keeps_checkpoints:
            arrays = {field.name: getattr(state, field.name) for field in fields(state)[1:]}
            checkpoint = {k: self._kernels.to_host(v) for k, v in arrays.items() if v is not None}
            checkpoint["step"] = np.array(step)
        attrs = self.attributes(step) | changes
        self._sink.commit(self.log.series(), attrs, checkpoint)
        return attrs

    def _finish(self, frame: Frame, reason: str) -> Attributes:
        recipe, problem, step = self._recipe, self._scheme.problem, frame.state.step
        doubts = doubts_before(recipe)
        doubts += doubts_after(recipe, problem, self.log, self._blowup_time())
        changes = {"status": _STATUS.get(reason, "complete"), "stop_reason": reason}
        state: State | None = frame.state
        if reason == "non-finite":
            changes["error"] = (
                f"the run turned non-finite by t = {self._schedule.time(step):g} and was stopped; "
                "its earlier frames are kept. Lower dt, mass or chi, or use precision 'double'"
            )
            doubts, state = [changes["error"]], None
        elif reason != "interrupt" and footprint.is_thinned(recipe):
            state = None  # the whole state would undo the thinning
        return self._commit(step, changes | {"warnings": "\n".join(doubts)}, state)
