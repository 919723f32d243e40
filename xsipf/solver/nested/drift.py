"""What moves the particles of one species: its taxis, the flow, and the gradient of its diffusion.

A step is Euler's, and at second order it is corrected to the trapezoid rule once the drift at its
end is known. That takes one field solve a step, and holds for steps of any length. One pass over a
level reads the fields, evaluates the formulas and makes the correction.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence, Set
from functools import cached_property
from typing import Any

import numpy as np

from ...recipe.formula import slope_of
from ..kernels import GridKernels, Kernel
from ..problem import Array
from ..program import Recorder, Sums, record, sampling
from ..variables import Formulas, InKernel, OnHost, Variables
from .diffusion import diffusion_of
from .grid import mixed
from .growth import Growth
from .level import Level
from .problem import NestedProblem, Species, Taxis
from .senses import Senses, felt_on_host
from .swarm import motion_rows, plain_rows

# A CPU compiles formulas in seconds, which so many particles repay. A zoom takes more steps.
_REPAYING_PARTICLES, _REPAYING_IN_A_ZOOM = 2**17, 2**15
_REPAYING_STEPS = 2**24  # of one particle: fewer particles have by then lost about those seconds
_POTENTIAL = "the potential"  # no field can have this name


def _added(vectors: Sequence[Any]) -> list[Any]:
    return [sum(along[1:], along[0]) for along in zip(*vectors, strict=True)]


class Drift:
    def __init__(
        self, problem: NestedProblem, kernels: GridKernels, species: Species, non_negative: Set[str]
    ) -> None:
        self._problem, self._kernels, self.species = problem, kernels, species
        self._non_negative, self._flow = non_negative, problem.system.flow or ()
        self.diffusion = diffusion_of(problem, species)
        self.rows = (
            plain_rows(problem.dim) + self.diffusion.rows + Growth.ROWS * bool(species.growth)
        )
        self.growth = Growth(problem, kernels, species, self.rows) if species.growth else None
        self._potential, self._taxes = self._with_one_potential()
        enough = _REPAYING_IN_A_ZOOM if problem.zoom else _REPAYING_PARTICLES
        has_formulas = (
            species.formulas or self._flow or any(map(species.feels, problem.system.given))
        )
        self._program = record(self._write_update, problem.real)
        self._update = kernels.compile(
            self._program, not has_formulas or problem.particles >= enough
        )
        self._sample = kernels.compile(sampling(problem.dim, problem.real))

    @cached_property
    def _compiled_update(self) -> Kernel:
        return self._kernels.compile(self._program)

    def _with_one_potential(self) -> tuple[dict[str, float], list[Taxis]]:
        """Chemicals that only pull, and at constant rates, are added on the nodes and read once."""
        species, system = self.species, self._problem.system
        plain = {
            taxis.field: taxis.scale
            for taxis in species.taxes
            if taxis.sensitivity is None
            and any(taxis.field == own.name for own in system.solved_chemicals)
            and not species.felt & {taxis.field, slope_of(taxis.field)}
        }
        if len(plain) < 2:
            return {}, list(species.taxes)
        others = [taxis for taxis in species.taxes if taxis.field not in plain]
        return plain, [Taxis(_POTENTIAL, _POTENTIAL, 1.0, None, 1.0), *others]

    def sensitivity(self, taxis: Taxis, formulas: Formulas, variables: Variables) -> Any:
        formula = taxis.sensitivity
        return formulas.checked(taxis.key, formula, variables) if formula else 1.0

    def _velocities(
        self,
        formulas: Formulas,
        variables: Variables,
        taxes: Sequence[Taxis],
        scaled_gradient: Callable[[Taxis], Any],
    ) -> list[list[Any]]:
        velocities = []
        for taxis in taxes:
            pull = list(scaled_gradient(taxis))
            if taxis.sensitivity:
                sensitivity = self.sensitivity(taxis, formulas, variables)
                pull = [along * sensitivity for along in pull]
            velocities.append(pull)
        flow = [
            formulas.checked(f"the flow along {axis}", formula, variables)
            for axis, formula in zip("xyz", self._flow, strict=False)
        ]
        return [*velocities, flow] if flow else velocities

    def on_host(self, variables: Variables, gradients: Mapping[str, Array]) -> Array:
        """(axis, particle), for a constant diffusion."""
        velocities = self._velocities(
            OnHost(), variables, self.species.taxes, lambda own: gradients[own.field] * own.scale
        )
        return np.array(_added([np.zeros((self._problem.dim, len(variables["x"]))), *velocities]))

    def _write_update(self, p: Recorder) -> None:
        problem, swarm = self._problem, p.rows("swarm", self.rows)
        places, drifts, handed = motion_rows(problem.dim)
        self._formulas = formulas = InKernel(p)
        self._senses = senses = Senses(
            formulas, problem, self.species, swarm[places], self._non_negative
        )
        variables = senses.variables(self.species.felt.union(*(own.names for own in self._flow)))
        velocities = self._velocities(
            formulas, variables, self._taxes, lambda own: senses.gradient(own.field, own.key)
        )
        if self.growth:
            self.growth.write_rate(formulas, swarm, swarm[handed], variables)
        felt = self.diffusion.write_feeling(formulas, swarm, senses, variables)
        drift = _added([*velocities, *(felt or ())[:1]] or [[0.0] * problem.dim])
        corrections = zip(swarm[drifts], drift, p.numbers("correction", problem.dim), strict=True)
        shifts = [(new - old) * (swarm[handed] * own) for old, new, own in corrections]
        if felt:
            in_cells = zip(felt[1], p.numbers("1 per cell", problem.dim), strict=True)
            shifts = _added([shifts, [shift * own for shift, own in in_cells]])
        swarm[places], swarm[drifts] = _added([swarm[places], shifts]), drift
        swarm[handed] = self.diffusion.write_debt(p, shifts)

    def update(self, level: Level, means: Mapping[str, float]) -> Callable[[], Sums]:
        """Take the drift at the end of a step, and correct the step by it. `check` the result."""
        swarm, grids = level.swarms[self.species.name], level.fields
        if self._potential:
            grids = grids | {_POTENTIAL: mixed(grids, self._potential)}
        arguments = self._senses.arguments(level, grids, means)
        arguments |= self._senses.scales(level, {own.key: own.scale for own in self._taxes})
        arguments |= self.diffusion.arguments(level.grid, 1)
        arguments |= self._formulas.arguments(float(level.time))
        correction = (self._problem.order - 1) / 2 / level.grid.spacings
        # By the steps so far, and not those to come, so that an extended run is the same run.
        has_lasted = level.steps * self._problem.particles >= _REPAYING_STEPS
        kernel = self._compiled_update if has_lasted else self._update
        return kernel(swarm.count, swarm=swarm.columns, correction=correction, **arguments)

    def check(self, sums: Callable[[], Sums], time: float) -> None:
        """A drift that is not finite for any other reason than a formula stops the next move."""
        self._formulas.check(sums)
        if self.species.varying_diffusion:
            self.diffusion.check(sums(), time)

    def samples(
        self, level: Level, count: int, means: Mapping[str, float], peaks: Mapping[str, float]
    ) -> dict[str, Array]:
        """On the host: the variables at some particles, with densities from `peaks` downwards."""
        kernels, grid, swarm = self._kernels, level.grid, level.swarms[self.species.name]
        chosen = np.random.default_rng(level.steps).integers(swarm.count, size=count)
        place, chemicals = kernels.pick(swarm.position, kernels.to_device(chosen)), {}
        growth = self.species.growth
        for name in means:
            if growth and growth.names & {name, slope_of(name)}:
                out = kernels.xp.empty((len(grid.axes) + 1, count), dtype=self._problem.real)
                self._sample(
                    count, place=place, grid=level.fields[name], layout=grid.layout, out=out
                )
                value, *slopes = kernels.to_host(out).astype(float)
                chemicals[name] = np.vstack([value + means[name], slopes / grid.spacings[:, None]])
        position = grid.to_space(kernels.to_host(place).T.astype(float)).T
        samples, _ = felt_on_host(
            self._problem, position, float(level.time), chemicals, grid.spacing
        )
        del samples["t"]
        for name, peak in peaks.items():
            samples |= {name: peak * np.geomspace(1, 1e-3, count), slope_of(name): np.zeros(count)}
        return samples
