"""Which steps a run takes and keeps. Everything is counted in whole steps."""

from __future__ import annotations

import math
from dataclasses import dataclass

MAX_STEPS = 10**9
ROUNDING = 1e-11  # numbers that differ by less, relatively, are meant to be the same
_GRID_MONITORS = 50  # by default; each output costs a grid a step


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

    @classmethod
    def of_outputs(
        cls, t_end: float, save_every: float | None, monitor_every: float | None, frames: int
    ) -> Schedule:
        """For a method that takes its own steps: a step here is the shortest time between outputs.

        The last one may be shorter.
        """
        if save_every is None and monitor_every is not None:  # the one that was asked for is kept
            ratio = t_end / frames / monitor_every
            save_every = monitor_every * (round(ratio) if ratio > 1 else 1 / round(1 / ratio))
        save_every = min(save_every or t_end / frames, t_end)
        monitor_every = min(monitor_every or t_end / max(frames, _GRID_MONITORS), t_end)
        save_stride = max(1, round(save_every / monitor_every))
        dt = save_every / save_stride
        steps = whole_multiple(t_end, dt) or math.ceil(t_end / dt)
        monitor_stride = max(1, round(monitor_every / dt)) if save_stride == 1 else 1
        return cls(t_end, steps, dt, save_stride, monitor_stride)

    def time(self, step: int) -> float:
        return as_meant(self.t_end) if step == self.steps else tidy(step * self.dt)

    def saves(self, step: int) -> bool:
        return step % self.save_stride == 0 or step == self.steps

    def monitors(self, step: int) -> bool:
        return step % self.monitor_stride == 0 or step == self.steps

    @property
    def intervals(self) -> tuple[float, float]:
        """Between frames, and between monitors."""
        return self.save_stride * self.dt, self.monitor_stride * self.dt

    @property
    def frame_count(self) -> int:
        return 1 + math.ceil(self.steps / self.save_stride)

    @property
    def monitor_count(self) -> int:
        return 1 + math.ceil(self.steps / self.monitor_stride)
