"""The numbers that define a run, as the kernels need them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
WALL_LAYER = 0.025  # of the box's side: a particle this near to a wall counts as beside it


def rounded_inwards(low: float, high: float, real: np.dtype[Any]) -> tuple[Any, Any]:
    """The ends of an axis in this precision, so that what is held to them lies inside."""
    first, last = real.type(low), real.type(high)
    return (
        np.nextafter(first, last) if float(first) < low else first,
        np.nextafter(last, first) if float(last) > high else last,
    )


@dataclass(frozen=True)
class Variant:
    """All that a backend needs to know to supply `GridKernels`."""

    dim: int
    real: np.dtype[Any]
    seed: int
    is_paired: bool


@dataclass(frozen=True)
class Problem(Variant):
    """For the paper's scheme."""

    mass: float
    mu: float
    chi: float
    epsilon: float
    k: float
    particles: int
    modes: int
    box: float
    dt: float
    method: str
    softening: float | None
    tolerance: float
    batch_size: int
    order: int
    boundary: str
    noise_substeps: int
    start_density: float  # about the largest density at the start

    @property
    def precision(self) -> str:
        return "single" if self.real == np.float32 else "double"

    @property
    def facts(self) -> dict[str, Any]:
        softening = min(self.softening_length, 1e300)
        facts = {"method": self.method, "precision": self.precision}
        return facts | {"dt": self.dt, "softening": softening}

    @property
    def free_space(self) -> bool:
        return self.boundary == "free"

    @property
    def wall_distance(self) -> float:
        return self.box * (0.5 - WALL_LAYER)

    @property
    def ticks_in_move(self) -> int:
        """Paired noise is added before the move, which then draws none."""
        return 0 if self.is_paired else self.noise_substeps

    @property
    def sphere_area(self) -> float:
        return 2 * math.pi * (self.dim - 1)

    @property
    def inertia(self) -> float:
        """The weight of the new field in eps c_t: eps/dt for Euler's rule, 1.5 eps/dt for BDF2."""
        return self.epsilon / self.dt * (1.5 if self.order == 2 else 1.0)

    @property
    def screening(self) -> float:
        return math.hypot(self.k, math.sqrt(self.inertia))

    @property
    def pair_scale(self) -> float:
        return self.mass / self.particles / self.sphere_area

    @property
    def batches(self) -> int:
        return max(1, self.particles // self.batch_size)

    @property
    def softening_length(self) -> float:
        """By default the distance at which a pair would just meet in one step."""
        if self.softening is not None:
            return self.softening
        partner = self.pair_scale * (self.batches if self.method == "batch" else 1)
        return float((2 * self.chi * partner * self.dt) ** (1 / self.dim))

    @property
    def least_distance(self) -> float:
        """The softening, or a floor that keeps the force between coincident particles at 0."""
        return max(self.softening_length, 1e-10 if self.real == np.float32 else 1e-30)

    @property
    def move_scales(self) -> tuple[Any, ...]:
        """What multiplies the drift and the summed noise in a move, and the wall's position."""
        noise = math.sqrt(2 * self.mu * self.dt / self.noise_substeps)
        wall = rounded_inwards(-self.box / 2, self.box / 2, self.real)[1]
        with np.errstate(over="ignore"):
            return self.real.type(self.chi * self.dt), self.real.type(noise), wall

    @property
    def mean_mode(self) -> tuple[int, ...]:
        return (self.modes // 2,) * self.dim
