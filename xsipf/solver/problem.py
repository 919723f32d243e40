"""The numbers that define a run, as the kernels need them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass(frozen=True)
class Problem:
    dim: int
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
    real: np.dtype[Any]
    seed: int
    softening: float | None
    tolerance: float
    batch_size: int
    order: int
    free_space: bool
    noise_substeps: int
    start_density: float  # about the largest density at the start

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
        wall = self.real.type(self.box / 2)
        if float(wall) > self.box / 2:
            wall = np.nextafter(wall, self.real.type(0))
        with np.errstate(over="ignore"):
            return self.real.type(self.chi * self.dt), self.real.type(noise), wall

    @property
    def mean_mode(self) -> tuple[int, ...]:
        return (self.modes // 2,) * self.dim

    def _critical_mass_within(self, radius: float) -> float:
        """In 3D, what the self-similar blow-up holds at every radius; in 2D, most of 8 pi."""
        return 8 * math.pi * self.mu / self.chi * (2 * radius if self.dim == 3 else 0.7)

    @property
    def _least_core_mass(self) -> float:
        """Enough particles to rise above the noise."""
        return min(30 / self.particles, 0.5) * self.mass

    @property
    def core_radius(self) -> float:
        """The smallest radius at which these numerics can tell a collapse; see docs/method.md."""
        limits = [5 * math.sqrt(self.mu * self.dt)]
        if self.method != "mesh":
            limits.append(2 * self.softening_length)
        if self.chi > 0:
            # A critical core of this radius is ten times as dense as the start.
            dense = math.sqrt(
                (1.2 if self.dim == 3 else 0.56) * self.mu / self.chi / self.start_density
            )
            spacing = self.box / self.modes
            low, high = (0.25, 0.5) if self.dim == 3 else (0.5, 0.75)
            cutoff2 = (math.pi / spacing) ** 2
            in_series = 1 if self.method == "mesh" else self.inertia / (cutoff2 + self.screening**2)
            limits.append(in_series * min(max(dense, low * spacing), high * spacing))
            if self.dim == 3:
                # With few particles, a wider core holds enough of them. There is no use in going
                # past the speck that a collapse ends in, whose particles overshoot it in a step.
                speck = (self.chi * self.mass * self.dt / self.sphere_area) ** (1 / 3)
                counted = self._least_core_mass / self._critical_mass_within(1)
                limits += [speck / 2, min(counted, max(dense, speck))]
        return min(max(limits), self.box / 2)

    @property
    def core_volume(self) -> float:
        return self.sphere_area * self.core_radius**self.dim / self.dim

    @property
    def core_time(self) -> float:
        """How long a core that is not held together takes to diffuse away."""
        return self.core_radius**2 / self.mu

    @property
    def core_limit(self) -> float:
        """The mass within `core_radius` that counts as a collapse."""
        if self.chi == 0:
            return math.inf
        if self.dim == 2 and self.mass < (eight_pi := 8 * math.pi * self.mu / self.chi):
            return eight_pi  # no smaller mass blows up, however compact it is
        at_start = self.start_density * self.core_volume
        grown = min(8 * at_start, self.mass / 2)  # a heavy start is not yet a collapse
        return max(self._critical_mass_within(self.core_radius), self._least_core_mass, grown)
