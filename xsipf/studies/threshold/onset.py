"""The threshold at which a uniform steady state turns unstable, by bisection."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from ...errors import BracketError
from ...recipe.model import Recipe
from ..stability.analysis import Guess, analysed
from .result import UNSTABLE, CriticalMass
from .scale import Scale

_WIDEST = 1e-6  # relative; a halving takes milliseconds, so even a loose rtol gets this
_JUMP = 1e-2  # of a field's value, across the last bracket


@dataclass(frozen=True)
class Onset:
    recipe: Recipe
    scale: Scale
    about: Guess

    def _recipe_at(self, value: float) -> Recipe:
        return self.scale.applied(self.recipe, value)

    def found(self) -> tuple[CriticalMass, list[str]]:
        """With the doubts about it."""
        scale, ends = self.scale, list(self.scale.bracket)
        at_ends = [analysed(self._recipe_at(end), self.about) for end in ends]
        is_above = at_ends[1].unstable
        if at_ends[0].unstable == is_above:
            raise BracketError(
                f"no threshold in the bracket ({ends[0]:g}, {ends[1]:g}): the steady state is "
                f"{'unstable' if is_above else 'stable'} at both ends; move the bracket"
            )
        while True:
            middle = scale.value(sum(map(scale.position, ends)) / 2)
            if ends[1] - ends[0] <= _WIDEST * scale.size(middle) or middle in ends:
                break
            there = analysed(self._recipe_at(middle), self.about)
            end = int(there.unstable == is_above)
            ends[end], at_ends[end] = middle, there
        doubts = list(at_ends[is_above].doubts)
        pairs = zip(at_ends[0].steady.values(), at_ends[1].steady.values(), strict=True)
        largest = max(abs(value) for own in at_ends for value in own.steady.values())
        if any(abs(low - high) > _JUMP * max(largest, 1e-3) for low, high in pairs):
            doubts.append(
                "the nearest steady state jumps there to another; choose one with `about`"
            )
        found = CriticalMass(
            estimate=middle,
            noise=0.0,
            bias=max(ends[1] - middle, middle - ends[0]),
            thresholds=pd.DataFrame(columns=["fine", "coarse"]),
            runs=pd.DataFrame(columns=["run_id", "level", "seed", scale.over]),
            recipe=self._recipe_at(middle),
            over=scale.over,
            side="above" if is_above else "below",
            event=UNSTABLE,
            stability=at_ends[is_above],
        )
        return found, doubts
