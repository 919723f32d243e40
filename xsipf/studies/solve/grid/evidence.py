"""What the runs of one ladder show about the finest of them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from ....dataset.cells import UNRESOLVED
from ....recipe.model import Recipe
from ....recipe.system import system_of
from ....solver.problem import Array
from ..runs import NO_SECOND_RUN, PARTED, Answer
from .comparison import Gap
from .ladder import Ladder

_STEPS_SHARE = 0.3  # of the tolerance, the least error: that of the steps may cancel in a gap
_HOPED_ORDER = 1.5  # coarse runs show a lower one than finer runs will have


@dataclass(frozen=True, eq=False)
class Evidence:
    ladder: Ladder
    recipe: Recipe
    run: xr.Dataset
    gap: Gap | None = None
    earlier_gap: Gap | None = None

    def with_run(self, recipe: Recipe, run: xr.Dataset) -> Evidence:
        equations = system_of(recipe).equations
        exact_at_first = {equation.name for equation in equations if not equation.starts_steady}
        gap = Gap.between(self.run, run, [equation.name for equation in equations], exact_at_first)
        return Evidence(self.ladder, recipe, run, gap, self.gap)

    @cached_property
    def errors(self) -> Array:
        """For each frame."""
        if self.gap is None:
            return np.full(self.run.sizes["time"], math.inf)
        errors = self.gap.errors(self.gap.orders(self.earlier_gap))
        if "tolerance" in self.ladder.fixed:  # the runs then share the error of their steps
            return errors + self.recipe.tolerance
        return np.maximum(errors, _STEPS_SHARE * self.recipe.tolerance)

    @property
    def hoped_error(self) -> float:
        """From which to foretell the cells that are needed."""
        assert self.gap is not None
        orders = np.maximum(self.gap.orders(self.earlier_gap), _HOPED_ORDER)
        return float(self.gap.errors(orders).max(initial=0))

    @cached_property
    def holds(self) -> Array:
        """Whether each frame, and all before it, can be trusted to rtol."""
        holds = self.errors <= self.ladder.rtol
        if self.gap is not None:
            holds &= self.gap.are_ripples_alike.all(axis=1)
        return np.logical_and.accumulate(holds)

    @property
    def is_enough(self) -> bool:
        return bool(self.holds.all()) and UNRESOLVED not in self.run.attrs["warnings"]

    def answer(self, mend: str) -> Answer:
        if self.gap is None:
            cause = NO_SECOND_RUN
        elif (worst := self.errors.max()) <= self.ladder.rtol:
            cause = "Then the runs differ in their faint ripples, which may grow"
        else:
            cause = f"The error reaches {worst:.2g}" if worst < 1 else PARTED
        numerics = f"{self.recipe.cells} cells"
        return Answer(self.recipe, self.run, self.errors, self.holds, numerics, f"{cause}; {mend}")
