"""The verdict of `blowup`."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import xarray as xr

from ...recipe.model import Recipe
from ...recipe.space import space_of
from ...solver.problem import Array


@dataclass(frozen=True, eq=False)
class Blowup:
    """Whether the recipe blows up by its `t_end`, when and where.

    Attributes:
        blew_up: The verdict, or the better guess if it is not `decided`.
        decided: False if the runs could not settle it; `doubts` then says why.
        time: The blow-up time, extrapolated from two resolutions. NaN if there is none.
        noise: The half-width of its 99% confidence interval over seeds.
        bias: A bound on what the extrapolations, in resolution and in depth, leave over.
        location: Along `axis`. NaN if there is no blow-up.
        highest_peak: The highest density that the finest runs reached by `t_end`.
        doubts: Each was also given as a warning.
        recipe: That of the finest runs, with the first seed.
        runs: A row for each run, with its `run_id` in the catalog.
        finished: False if the search was cut short, and this is the best answer so far.
        peaks: The highest density of each species, by its name.
    """

    blew_up: bool
    decided: bool
    time: float
    noise: float
    bias: float
    t_end: float
    highest_peak: float
    location: xr.DataArray = field(repr=False)
    doubts: list[str] = field(repr=False)
    recipe: Recipe = field(repr=False)
    runs: pd.DataFrame = field(repr=False)
    _histories: list[tuple[Array, Array]] = field(repr=False)
    finished: bool = True
    peaks: dict[str, float] = field(default_factory=dict, repr=False)

    @property
    def species(self) -> str | None:
        """The one with the highest peak."""
        return max(self.peaks, key=self.peaks.__getitem__, default=None)

    @property
    def interval(self) -> tuple[float, float]:
        return self.time - self.noise - self.bias, self.time + self.noise + self.bias

    def __str__(self) -> str:
        if not self.finished and not len(self.runs):
            return "so far: undecided, as no run has ended"
        start = "" if self.finished else "so far: "
        start += "" if self.decided else "undecided: probably "
        if not self.blew_up:
            return (
                f"{start}no blow-up by t = {self.t_end:g}; the highest peak is "
                f"{self.highest_peak:.3g}{f', of {self.species}' * (len(self.peaks) > 1)}"
            )
        start += f"{self.species} " * (len(self.peaks) > 1)
        side = max(space_of(self.recipe).sides)
        (low, high), unit = self.interval, 10.0 ** math.floor(math.log10(side) - 2)
        place = ", ".join(f"{round(x / unit) * unit + 0.0:g}" for x in self.location.values)
        return f"{start}blows up at t = {self.time:.5g}, in [{low:.5g}, {high:.5g}], at ({place})"

    def plot(self, *, ax: Any = None) -> Any:
        """The peak of each run against time, with the interval. Returns the Axes."""
        from ...plots import studies

        return studies.peaks(
            self._histories, list(self.runs["level"]), self.interval, str(self), ax
        )
