"""The lengths and rates of a model, from which a study chooses its numerics."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...recipe.concentrations import FormulaField, GaussianField, GridField
from ...recipe.densities import FormulaDensity, GridDensity
from ...recipe.formula import Formula, slope_of
from ...recipe.geometry import Geometry, center_of
from ...recipe.model import Recipe
from ...recipe.particles import first_swarms
from ...recipe.space import Space, cube
from ...recipe.terms import flow_on_grid
from ...solver.first_chemical import FirstChemical, first_chemicals
from ...solver.nested.problem import finite_value, nested_problem_of, typical_values
from ...solver.problem import Array

_BOX_RADII = 8  # the images' field beyond a bowl is then under 0.1% of the force
_LASTING_WELL = 0.1  # chi epsilon (max c0 - min c0): a shallower one is gone before it acts


class Well(NamedTuple):
    """A chemical that the cells did not make."""

    length: float  # on which it curves
    pull: float  # the rate at which it gathers them


@lru_cache(maxsize=32)
def _radius_and_offset(geometry: Geometry, dim: int) -> tuple[float, float]:
    """Of the ball with the same second moment."""
    points = geometry.place(np.random.default_rng(0).random((2**14, dim)))
    radius = math.sqrt(points.var(axis=0).sum() * (dim + 2) / dim)
    offset = round(np.abs(points.mean(axis=0)).max() / (radius or 1), 1) * radius
    return float(f"{radius:.2g}"), offset


def _curving_length(values: Array, space: Space, depth: float) -> float:
    """The last axes of `values` go from side to side of the box."""
    bend = max(
        np.abs(np.diff(values, 2, axis)).max() * ((values.shape[axis] - 1) / side) ** 2
        for axis, side in enumerate(space.sides, -space.dim)
    )
    return math.sqrt(depth / bend) if bend > 0 else math.inf


def _rate_of_change(formulas: Sequence[Formula], space: Space, span: float, size: float) -> float:
    times = np.linspace(0, span, 1001)
    values = dict(zip("xyz", space.scattered(32)[..., None], strict=False)) | {"t": times}
    courses = [np.broadcast_to(own.evaluate(np, values), (32, 1001)) for own in formulas]
    change = np.quantile(np.nan_to_num(np.abs(np.diff(courses))), 0.99) / times[1]
    return float(change / size) if size else 0.0


class Scales:
    """For runs that last `span`, in a box that lets cells diffuse `spread` standard deviations."""

    def __init__(self, recipe: Recipe, span: float, spread: float) -> None:
        self._recipe, self._span, self.problem = recipe, span, nested_problem_of(recipe)
        self._system, self._starts = self.problem.system, first_chemicals(recipe)
        self._clouds = {name: swarm.geometry for name, swarm in first_swarms(recipe).items()}
        self.space = self.problem.space
        self.is_tied_to_its_box = self._fills_its_box()
        if not self.is_tied_to_its_box:
            self.space = replace(self.space, ends=cube(self._side(spread), recipe.dim))

    def _fills_its_box(self) -> bool:
        """Whether another box would mean another problem."""
        if not self.space.is_open:
            return True
        for given in self._starts.values():
            if isinstance(given.start, GridField) or given.noise:
                return True
            if isinstance(given.start, FormulaField):
                c0 = given.across_the_box(33)
                sides = [c0.take([0, -1], axis) for axis in range(c0.ndim)]
                if np.ptp(np.concatenate(sides, axis=None)) > 0.01 * np.ptp(c0):
                    return True
        for equation in self._system.species:
            parts = [equation.start]
            for part in parts:
                parts += getattr(part, "parts", ())
            is_cut = self._clouds[equation.name].reach.max() > 0.49 * self.problem.box
            fixing = GridDensity | FormulaDensity if is_cut else GridDensity
            if any(isinstance(part, fixing) for part in parts):
                return True
        return False

    def _side(self, spread: float) -> float:
        problem, sides = self.problem, []
        reach = max(cloud.reach.max() for cloud in self._clouds.values())
        for own in problem.species:
            radius, offset = _radius_and_offset(self._clouds[own.name], problem.dim)
            diffused = 2 * spread * math.sqrt(2 * own.mu * self._span)
            sides += [_BOX_RADII * radius + 2 * offset, 2.5 * reach, 2 * reach + diffused]
        for given in self._starts.values():
            if isinstance(start := given.start, GaussianField):
                offset = np.abs(center_of(start, problem.dim)).max()
                sides.append(2 * offset + reach + 5 * start.sigma)
            elif depth := given.depth:
                sides.append(2.5 * self._reach_of(given, depth))
        places = {*"xyzr"}
        if self._system.flow or any(own.names & places for _, own in self._system.formulas()):
            sides.append(problem.box)  # the cells may be taken anywhere in the box given
        return float(f"{max(sides):.3g}")

    def _reach_of(self, given: FirstChemical, depth: float) -> float:
        """Beyond which it is level."""
        c0 = given.across_the_box(65)
        nodes = np.argwhere(np.abs(c0 - c0.flat[0]) > 1e-4 * depth)
        return float(np.abs(nodes / 64 - 0.5).max(initial=0) + 1 / 64) * self.problem.box

    def _strongest_taxis(self, field: str, slope: float) -> float:
        """Where the field is so steep, which matters if the flux is limited."""
        values, strengths = typical_values(self._recipe) | {slope_of(field): slope}, [0.0]
        for taxis in (taxis for own in self.problem.species for taxis in own.taxes):
            if taxis.field != field:
                continue
            if taxis.sensitivity and slope_of(field) in taxis.sensitivity.names:
                strengths.append(taxis.scale * finite_value(taxis.sensitivity, values))
            else:
                strengths.append(taxis.typical)
        return max(map(abs, strengths))

    def _length_of(self, given: FirstChemical, in_a_zoom: bool) -> float:
        """Infinite if the levels that open about the density resolve it."""
        if not isinstance(start := given.start, GaussianField):
            in_the_box = replace(given, space=self.space)
            return _curving_length(in_the_box.across_the_box(65), self.space, given.depth)
        centre = center_of(start, self.problem.dim)
        is_held = in_a_zoom and all(
            start.sigma > cloud.width / 3
            and (parts := cloud.round_parts())
            and all((part.center == centre).all() for _, part in parts)
            for cloud in self._clouds.values()
        )
        return math.inf if is_held else start.sigma

    def wells(self, in_a_zoom: bool) -> list[Well]:
        wells = []
        for equation in self._system.solved_chemicals:
            if (given := self._starts.get(equation.name)) and given.depth and equation.inertia:
                length = self._length_of(given, in_a_zoom)
                depth = self._strongest_taxis(given.name, given.depth / length) * given.depth
                diffusion = (equation.diffusion and equation.diffusion.constant) or 0.0
                lasts = depth * equation.inertia > _LASTING_WELL * diffusion
                wells.append(Well(length, depth / length**2 * lasts))
        for name, formula in self._system.given.items():
            values = np.nan_to_num(
                flow_on_grid([formula], self.space.ends, self._span), posinf=0, neginf=0
            )
            length = _curving_length(values, self.space, depth := float(np.ptp(values)))
            change = _rate_of_change([formula], self.space, self._span, depth)
            pull = self._strongest_taxis(name, depth / length) * depth / length**2
            wells.append(Well(length, max(pull, change)))
        return wells

    def flow_rates(self) -> tuple[float, float]:
        """The flow's largest strain, and how quickly it changes."""
        if (formulas := self._system.flow) is None:
            return 0.0, 0.0
        flow = np.nan_to_num(
            flow_on_grid(formulas, self.space.ends, self._span), posinf=0, neginf=0
        )
        strain = max(
            np.quantile(np.abs(np.diff(flow, axis=axis)), 0.999) * (flow.shape[axis] - 1) / side
            for axis, side in enumerate(self.space.sides, 2)
        )
        return float(strain), _rate_of_change(formulas, self.space, self._span, np.abs(flow).max())

    def growth_rate(self) -> float:
        """The largest rate, or rate of return to a balance, among the densities of the start."""
        problem, values = self.problem, dict[str, object](typical_values(self._recipe))
        values |= dict.fromkeys(set(self._system.chemicals) - set(self._starts), 0.0)
        values |= zip("xyz", problem.space.scattered(256), strict=False)
        values |= {own.name: np.linspace(0, own.start_density, 256) for own in problem.species}
        values["t"] = np.random.default_rng(1).random(256) * self._recipe.t_end
        rates = [own.growth.evaluate(np, values) for own in problem.species if own.growth]
        finite = (np.nan_to_num(rate, posinf=0, neginf=0) for rate in rates)
        return max((float(np.abs(rate).max()) for rate in finite), default=0.0)

    def pattern_length(self, strain: float) -> float:
        """On which diffusion balances the flow, or the attraction at the mean densities."""
        problem, lengths = self.problem, []
        means = {own.name: own.mass / self.space.volume for own in problem.species}
        for own in problem.species:
            linear = (taxis for taxis in own.taxes if taxis.field in problem.linear)
            pull = sum(abs(t.typical * problem.linear[t.field].made_by(means)) for t in linear)
            lengths.append(math.sqrt(own.mu / max(strain, pull, 1e-300)) or math.inf)
        return min(lengths)
