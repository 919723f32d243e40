"""The time step, written once for every backend."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...recipe.linear import Linear
from ..kernels import DeviceArray, Kernels
from ..numerics.images import ImagePush
from ..numerics.pairing import PairedNoise
from ..numerics.series import squared_wavenumbers
from ..problem import Array, Problem


@dataclass(frozen=True)
class State:
    """All that step n needs. The noise needs no state: it is a function of (seed, n, particle)."""

    step: int
    position: DeviceArray  # X(n)
    field: DeviceArray  # a(n-1); c0 at step 0
    older_field: DeviceArray | None = None  # a(n-2), at second order
    older_drift: DeviceArray | None = None  # drift(n-1), at second order


@dataclass(frozen=True)
class Frame:
    """The solution at one step, and the state from which a run would reach it again."""

    state: State
    field: DeviceArray
    drift: DeviceArray


def _inverse(symbol: Array) -> Array:
    """Where the operator vanishes, the mean mode is a free constant: it is taken to be 0."""
    return np.divide(1.0, symbol, out=np.zeros_like(symbol), where=symbol > 0)


class Scheme:
    def __init__(self, problem: Problem, kernels: Kernels, starts_in_equilibrium: bool) -> None:
        self.problem, self.kernels = problem, kernels
        green = self._green(problem.screening)
        self._decay = kernels.to_device(green * problem.inertia)
        self._gain = kernels.to_device(green * self._particle_density)
        self._push = self._images(starts_in_equilibrium) if problem.free_space else None
        self._pairs = PairedNoise(problem, kernels) if problem.is_paired else None

    def _images(self, starts_in_equilibrium: bool) -> ImagePush:
        problem, is_steady = self.problem, starts_in_equilibrium or self.problem.epsilon == 0
        chemical = Linear("c", problem.epsilon, problem.k**2, {"rho": 1.0}, 0.0, is_steady)
        screening = math.inf if problem.method == "mesh" else problem.screening
        return ImagePush(chemical, problem.dim, problem.box, screening)

    @property
    def _particle_density(self) -> float:
        return self.problem.mass / self.problem.particles / self.problem.box**self.problem.dim

    def _green(self, screening: float) -> Array:
        problem = self.problem
        w2 = squared_wavenumbers(problem.modes, problem.box, problem.dim)
        return _inverse(w2 + screening * screening)

    def _sum_of_waves(self, position: DeviceArray) -> DeviceArray:
        waves = self.kernels.to_modes(position)
        waves[self.problem.mean_mode] = self.problem.particles  # exact, so the integral of c is too
        return waves

    def density_waves(self, position: DeviceArray) -> Array:
        """The density's coefficients, on the host."""
        return self.kernels.to_host(self._sum_of_waves(position)) * self._particle_density

    def start(self, position: Array, field: Array | None) -> State:
        """The state at step 0. Without `field`, c starts in equilibrium with the particles."""
        to_device = self.kernels.to_device
        x = to_device(np.ascontiguousarray(position, self.problem.real))
        if field is not None:
            return State(0, x, to_device(field))
        gain = to_device(self._green(self.problem.k) * self._particle_density)
        return State(0, x, gain * self._sum_of_waves(x))

    def _solve(self, state: State) -> tuple[DeviceArray, DeviceArray]:
        """The field a(n) and the drift at step n."""
        problem, kernels, x = self.problem, self.kernels, state.position
        if state.step == 0 and problem.epsilon > 0 and problem.order == 1:
            return state.field, kernels.gradient(state.field, x)
        history = state.field
        if state.older_field is not None:
            history = state.field * (4 / 3) - state.older_field * (1 / 3)

        memory = self._decay * history

        def on_the_grid() -> tuple[DeviceArray, DeviceArray]:
            field = memory + self._gain * self._sum_of_waves(x)
            if problem.method == "mesh":
                return field, kernels.gradient(field, x)
            return field, kernels.gradient(memory, x) if problem.epsilon > 0 else 0.0

        if problem.method == "mesh":
            field, drift = on_the_grid()
        else:
            pairs = partial(kernels.pair_sum, x, state.step)
            pull, (field, drift) = kernels.side_by_side([pairs, on_the_grid], 4 * x.size)
            drift = pull + drift

        if self._push is not None:
            # Step 0 stands for the whole first interval, within which a fast chemical arrives.
            rate = problem.mass * self._push.rate_at(max(state.step, 0.5) * problem.dt)
            drift = drift - (x - x.mean(axis=1, keepdims=True)) * rate
        return field, drift

    def _move(self, state: State, drift: DeviceArray) -> DeviceArray:
        if self._pairs is None:
            return self.kernels.move(state.position, drift, state.step)
        # By itself, a small drift would be lost in the rounding of the position.
        stride = self._pairs.drawn(state.position, state.step)
        stride += drift * self.problem.move_scales[0]
        return self.kernels.move(state.position + stride, drift * 0.0, state.step)

    def frames(self, state: State) -> Iterator[Frame]:
        """Every step from `state` on, for as long as the caller asks."""
        problem, has_memory = self.problem, self.problem.epsilon > 0
        while True:
            solved, drift = self._solve(state)
            field = state.field if state.step == 0 and has_memory else solved
            yield Frame(state, field, drift)

            step_drift, older_field, older_drift = drift, None, None
            if problem.order == 2:
                older_drift = drift
                if state.older_drift is not None:  # Adams-Bashforth
                    step_drift = drift * 1.5 - state.older_drift * 0.5
                if has_memory:
                    # At step 0, `solved` is c0 + (2/3) dt c_t, and gives BDF2 its missing a(-1).
                    older_field = state.field if state.step else field * 2.5 - solved * 1.5
            position = self._move(state, step_drift)
            state = State(state.step + 1, position, field, older_field, older_drift)
