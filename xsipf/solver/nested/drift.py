"""What moves the particles: chi sensitivity grad c + flow.

A step is Euler's, and at second order it is corrected to the trapezoid rule once the drift at its
end is known. That takes one field solve a step, and holds for steps of any length. One pass over a
level reads the field, evaluates the formulas and makes the correction.

Where the drift balances diffusion, such steps add twice the square of each correction to the mean
square radius: their error in the virial identity. A core in 2D lives on that balance, so the next
step's noise is made smaller by as much.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..kernels import DeviceArray, GridKernels
from ..problem import Array, Problem
from ..program import Recorder, Symbol, record, sampling
from ..variables import Formulas, InKernel, Variables
from .boundaries import BOUNDARIES
from .growth import Growth
from .level import Level
from .swarm import motion_rows, plain_rows

# Of a particle's own density. A lone one stands for some mass, so log(rho) and 1/rho are finite.
_LEAST_DENSITY = 1 / 16
# A CPU compiles formulas in seconds, which so many particles repay. A zoom takes more steps.
_REPAYING_PARTICLES, _REPAYING_IN_A_ZOOM = 2**17, 2**15

Part = Callable[[Formulas, list[Any], Variables], list[Any]]


class Drift:
    def __init__(self, problem: Problem, kernels: GridKernels, order: int) -> None:
        self._problem, self._kernels, terms = problem, kernels, problem.terms
        self._boundary = BOUNDARIES[problem.boundary]
        self.growth = Growth(terms.growth, problem, kernels, order) if terms.growth else None
        self.rows = plain_rows(problem.dim) + (Growth.ROWS if self.growth else 0)
        formulas = [own for own in (*(terms.flow or ()), terms.sensitivity, terms.growth) if own]
        self._names = {name for formula in formulas for name in formula.names}
        self._correction = 0.5 if order == 2 else 0.0
        self._parts: list[Part] = [
            *([self._scale_by_sensitivity] if terms.sensitivity else []),
            *([self._add_flow] if terms.flow else []),
        ]
        enough = _REPAYING_IN_A_ZOOM if problem.zoom else _REPAYING_PARTICLES
        repays = not formulas or problem.particles >= enough
        self._update = kernels.compile(record(self._write_update, problem.real), repays)
        self._sample = kernels.compile(sampling(problem.dim, problem.real))

    def sensitivity(self, formulas: Formulas, variables: Variables) -> Any:
        formula = self._problem.terms.sensitivity
        return formulas.checked("sensitivity", formula, variables) if formula else 1.0

    def _scale_by_sensitivity(
        self, formulas: Formulas, drift: list[Any], variables: Variables
    ) -> list[Any]:
        sensitivity = self.sensitivity(formulas, variables)
        return [along * sensitivity for along in drift]

    def _add_flow(self, formulas: Formulas, drift: list[Any], variables: Variables) -> list[Any]:
        return [
            along + formulas.checked(f"the flow along {axis}", formula, variables)
            for axis, along, formula in zip(
                "xyz", drift, self._problem.terms.flow or (), strict=False
            )
        ]

    def with_formulas(self, formulas: Formulas, pull: list[Any], variables: Variables) -> list[Any]:
        """The drift along each axis, from chi grad c."""
        for part in self._parts:
            pull = part(formulas, pull, variables)
        return pull

    def _density(self, p: Recorder, place: Sequence[Symbol]) -> Symbol:
        """Of the other particles: counting itself would bias each particle's growth."""
        others = p.sample("density", place)[0] - p.number("own_density")
        return p.maximum(others, p.number("least_density"))

    def _variables(self, p: Recorder, place: Sequence[Symbol], field: Symbol) -> Variables:
        variables: Variables = {}
        if self._names & set("xyzr"):
            for axis, x, corner in zip("xyz", place, p.numbers("corner", len(place)), strict=False):
                position = x * p.number("spacing") + corner
                variables[axis] = self._boundary.inside(p, position, p.number("box"))
        if "c" in self._names:
            variables["c"] = field + p.number("mean")
        if "rho" in self._names:
            variables["rho"] = self._density(p, place)
        return variables

    def _write_update(self, p: Recorder) -> None:
        self._formulas, swarm = InKernel(p), p.rows("swarm", self.rows)
        places, drifts, handed = motion_rows(self._problem.dim)
        field, *slopes = p.sample("field", swarm[places])
        variables = self._variables(p, swarm[places], field)
        pull = [slope * p.number("chi_over_spacing") for slope in slopes]
        drift = self.with_formulas(self._formulas, pull, variables)
        if self.growth:
            self.growth.write_rate(self._formulas, swarm, swarm[handed], variables)
        weight = swarm[handed] * p.number("correction")
        shifts = [(new - old) * weight for old, new in zip(swarm[drifts], drift, strict=True)]
        swarm[places] = [x + shift for x, shift in zip(swarm[places], shifts, strict=True)]
        swarm[drifts] = drift
        swarm[handed] = sum(shift * shift for shift in shifts) * p.number("time_to_diffuse")

    def _density_arguments(self, level: Level, waves: DeviceArray) -> dict[str, Any]:
        band, weight = level.band, level.swarm.weight
        own = band.own_density(level.last_step if self._problem.is_paired else None)
        return {
            "density": level.grid.synthesise(waves * band.density_filter),
            "own_density": weight * own,
            "least_density": _LEAST_DENSITY * weight * band.own_density(None),
        }

    def update(self, levels: list[Level], waves: list[DeviceArray], mean: float) -> None:
        """Take the drift at the end of a step, and correct that step with it.

        A drift that is not finite for any other reason than a formula stops the next move.
        """
        problem, checks = self._problem, []
        for level, own in zip(levels, waves, strict=True):
            if not level.swarm.count:
                continue
            grid = level.grid
            sums = self._update(
                level.swarm.count,
                swarm=level.swarm.columns,
                field=level.field,
                layout=grid.layout,
                chi_over_spacing=problem.chi / grid.spacing,
                correction=self._correction / grid.spacing,
                time_to_diffuse=grid.spacing**2 / (problem.dim * problem.mu),
                spacing=grid.spacing,
                corner=grid.corner.tolist(),
                box=problem.box,
                mean=mean,
                **(self._density_arguments(level, own) if "rho" in self._names else {}),
                **self._formulas.arguments(float(level.time)),
            )
            checks.append(sums)
        for sums in checks:
            self._formulas.check(sums)

    def samples(self, level: Level, count: int, mean: float, peak: float) -> dict[str, Array]:
        """On the host: x, y, z and c at some particles, with densities from `peak` downwards."""
        kernels, grid = self._kernels, level.grid
        chosen = np.random.default_rng(level.steps).integers(level.swarm.count, size=count)
        place = kernels.pick(level.swarm.position, kernels.to_device(chosen))
        position = grid.to_space(kernels.to_host(place).T.astype(float))
        position = self._boundary.inside(np, position, self._problem.box)
        samples = dict(zip("xyz", position.T, strict=False))
        if "c" in self._names:
            out = kernels.xp.empty((len(grid.axes) + 1, count), dtype=self._problem.real)
            self._sample(count, place=place, grid=level.field, layout=grid.layout, out=out)
            samples["c"] = kernels.to_host(out)[0].astype(float) + mean
        return samples | {"rho": peak * np.geomspace(1, 1e-3, count)}
