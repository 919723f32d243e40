"""The four numbers that `solve` chooses for particles, and the recipes that follow from them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from ....errors import RecipeError
from ....recipe.densities import Points
from ....recipe.methods import beyond_the_paper, is_open
from ....recipe.model import Recipe
from ....recipe.particles import check_particles_serve, noise_cells_of
from ....solver.nested.nodal import has_fluxes
from ...trials.numerics import SECOND_ORDER, even
from ...trials.scales import Scales
from ..runs import plain_base

# For each source of error: by what its variant differs from another run, and from which.
RATIOS = {"noise": 4, "step": 2, "modes": 1.5, "box": 1.5}
COMPARED_WITH = {"noise": "finest", "step": "noise", "modes": "noise", "box": "modes"}
_FIELDS = {"noise": "particles", "step": "dt", "modes": "modes", "box": "box"}

_FIRST_PARTICLES = 2**15
_FIRST_STEPS, _STEP = 20, 0.3  # the latter of the shortest time scale that the recipe shows
_FIRST_MODES = {2: (24, 192), 3: (18, 48)}  # least and most
_MODES_IN_A_LENGTH = 0.8
_SPREAD = 3.0  # standard deviations of diffusion, that the first box has room for
_NEAR_ENOUGH = 1.4  # times the box that is needed, up to which the recipe's own is kept
_CELLS_IN_A_MODE = {2: 6, 3: 1.5}  # of the saved fields; an integral of u^2 needs more than 1
_KEPT_PARTICLES = 20_000
_SHORTEST_FRAME = 1000  # parts of t_end
# Work is counted in steps of one particle with the method mesh; these are rough estimates.
_WORK_IN_A_NODE, _WORK_IN_A_CELL = 0.3, 1.5
_WORK_OF_PAIRS = {"tree": 16.0, "batch": 6.0}
_PAIRS_IN_A_UNIT = 400


@dataclass(frozen=True)
class Numerics:
    particles: int
    steps: int
    modes: int
    box: float  # the longest side

    def __str__(self) -> str:
        return f"{self.particles:,} particles, {self.modes} modes and {self.steps} steps"


def whole_modes(modes: float) -> int:
    """So that two thirds of them are even too."""
    return 6 * math.ceil(modes / 6 - 0.1)


class Family:
    """The runs of one recipe. The user's `fixed` numerics are those of the finest."""

    def __init__(self, recipe: Recipe, rtol: float, fixed: Mapping[str, Any]) -> None:
        if fixed.get("zoom") or fixed.get("cells"):
            raise RecipeError("numerics: solve with particles takes no zoom or cells; drop them")
        self.rtol, self._fixed = rtol, fixed
        chosen = SECOND_ORDER | {"noise_cells": noise_cells_of(recipe), "save_cells": None}
        chosen |= {"method": "mesh" if recipe.method == "auto" else recipe.method}
        chosen |= {"boundary": "free"} if is_open(recipe) else {}
        tolerance = max(min(rtol / 10, 1e-3), 1e-5)
        self.base = plain_base(recipe, **chosen, tolerance=tolerance, max_steps=None).replace(
            **fixed
        )
        check_particles_serve(self.base)
        self._scales = Scales(self.base, self.base.t_end, _SPREAD)
        self.system = self._scales.problem.system
        share = Fraction(
            min(self.base.save_every or 0.1 * recipe.t_end, recipe.t_end) / recipe.t_end
        )
        self._frame = share.limit_denominator(_SHORTEST_FRAME) or Fraction(1, _SHORTEST_FRAME)
        self._between_frames = float(self._frame * recipe.t_end)
        self.sources = [
            own for own in RATIOS if own != "box" or not self._scales.is_tied_to_its_box
        ]

    def is_free(self, source: str) -> bool:
        return _FIELDS[source] not in self._fixed

    def whole_steps(self, steps: float) -> int:
        """So that a run with half of them has the same frames."""
        unit = 2 * self._frame.denominator
        return unit * math.ceil(steps / unit - 1e-9)

    def first(self) -> Numerics:
        base, scales, problem = self.base, self._scales, self._scales.problem
        box = max(scales.space.sides)
        if not self.is_free("box") or box <= problem.box <= _NEAR_ENOUGH * box:
            box = problem.box
        (strain, change), wells = scales.flow_rates(), scales.wells(in_a_zoom=False)
        lengths = [own.start_width for own in problem.species if own.start_width > 0]
        lengths += [scales.pattern_length(strain), *(well.length for well in wells)]
        least, most = _FIRST_MODES[base.dim]
        rates = strain, change, scales.growth_rate(), *(well.pull for well in wells)
        steps = max(_FIRST_STEPS, base.t_end * max(rates) / _STEP)
        is_given = any(isinstance(own.start, Points) for own in self.system.species)
        particles = max(
            _FIRST_PARTICLES // (4 if base.method == "direct" else 1), base.particles * is_given
        )
        modes = whole_modes(min(max(_MODES_IN_A_LENGTH * box / min(lengths), least), most))
        return Numerics(
            particles if self.is_free("noise") else base.particles,
            self.whole_steps(min(steps, 1e6) if self.is_free("step") else base.t_end / base.dt),
            modes if self.is_free("modes") else base.modes,
            box,
        )

    def cells(self, fine: Numerics) -> int:
        """A multiple of 4, so that a box half as large again has the same cells in its middle."""
        wanted = self._fixed.get("save_cells") or _CELLS_IN_A_MODE[self.base.dim] * fine.modes
        return 4 * math.ceil(wanted / 4)

    def _recipe(self, numerics: Numerics, **output: Any) -> Recipe:
        base = self.base
        output |= {"box": numerics.box} if "box" in self.sources else {}
        return base.replace(
            particles=numerics.particles,
            modes=numerics.modes,
            dt=base.t_end / numerics.steps,
            save_every=self._between_frames,
            **output,
        )

    def finest(self, fine: Numerics) -> Recipe:
        return self._recipe(
            fine,
            save_cells=self.cells(fine),
            save_particles=self.base.save_particles or _KEPT_PARTICLES,
            monitor_every=self.base.monitor_every or self.base.t_end / 50,
        )

    def variant(self, fine: Numerics, source: str) -> Recipe:
        """All have a quarter of the particles, and keep little but their fields."""
        ratio, cells = RATIOS[source], self.cells(fine)
        fewer = replace(fine, particles=math.ceil(fine.particles / RATIOS["noise"]))
        numerics = {
            "noise": fewer,
            "step": replace(fewer, steps=fine.steps // 2),
            "modes": replace(fewer, modes=even(fine.modes / ratio)),
            "box": replace(fewer, box=fine.box * ratio),  # it resolves as much as that of the modes
        }[source]
        cells = round(cells * ratio) if source == "box" else cells
        thinned = {"save_particles": 500, "save_modes": 4, "monitor_every": self._between_frames}
        return self._recipe(numerics, save_cells=cells, **thinned)

    @property
    def order_in_time(self) -> int:
        """The paper's scheme has an error in its pair force that is of first order."""
        return self.base.order if beyond_the_paper(self.base) or self.base.method == "mesh" else 1

    @property
    def has_fluxes(self) -> bool:
        return has_fluxes(self._scales.problem)

    def work(self, numerics: Numerics) -> float:
        problem, method = self._scales.problem, self.base.method
        nodes = math.prod(2 * own for own in problem.space.modes(numerics.modes))
        per_node = _WORK_IN_A_NODE * len(self.system.names) + _WORK_IN_A_CELL * len(problem.nodal)
        pairs = numerics.particles / _PAIRS_IN_A_UNIT if method == "direct" else 0
        per_particle = len(problem.species) + _WORK_OF_PAIRS.get(method, pairs)
        return numerics.steps * (numerics.particles * per_particle + nodes * per_node)
