"""Which steps a run takes and keeps. Everything is counted in whole steps."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol

MAX_STEPS = 10**9
ROUNDING = 1e-11  # numbers that differ by less, relatively, are meant to be the same


def whole_multiple(length: float, unit: float) -> int | None:
    """How many times `unit` goes into `length`, if that is whole but for rounding."""
    ratio = length / unit
    if not ratio < 2**53:
        return None
    return (
        round(ratio)
        if round(ratio) >= 1 and abs(ratio - round(ratio)) <= ROUNDING * ratio
        else None
    )


def tidy(time: float) -> float:
    """Without rounding residue, so that `sel(time=0.05)` works and different runs align."""
    return float(f"{time:.12g}")


def as_meant(number: float) -> float:
    """0.3 for 0.1 * 3, while a number that needs all its digits, such as 1 / 3, keeps them."""
    return tidy(number) if math.isclose(number, tidy(number), rel_tol=4e-15) else number


@dataclass(frozen=True)
class Schedule:
    t_end: float
    steps: int
    dt: float
    save_stride: int
    monitor_stride: int

    @classmethod
    def of(
        cls, t_end: float, dt: float, save_every: float | None, monitor_every: float | None
    ) -> Schedule:
        steps = whole_multiple(t_end, dt)
        if steps is None:  # shorten the step, to end exactly at t_end
            steps = max(1, math.ceil(t_end / dt))
            dt = t_end / steps

        def stride(every: float | None, per_run: int) -> int:
            return max(1, round(steps / per_run if every is None else min(every / dt, MAX_STEPS)))

        return cls(t_end, steps, dt, stride(save_every, 10), stride(monitor_every, 200))

    def time(self, step: int) -> float:
        return as_meant(self.t_end) if step == self.steps else tidy(step * self.dt)

    def saves(self, step: int) -> bool:
        return step % self.save_stride == 0 or step == self.steps

    def monitors(self, step: int) -> bool:
        return step % self.monitor_stride == 0 or step == self.steps

    @property
    def frame_count(self) -> int:
        return 1 + math.ceil(self.steps / self.save_stride)

    @property
    def monitor_count(self) -> int:
        return 1 + math.ceil(self.steps / self.monitor_stride)


class _Timed(Protocol):
    """The fields of a Recipe that set its schedule."""

    t_end: float
    dt: float
    save_every: float | None
    monitor_every: float | None


def schedule_of(recipe: _Timed) -> Schedule:
    return Schedule.of(recipe.t_end, recipe.dt, recipe.save_every, recipe.monitor_every)
