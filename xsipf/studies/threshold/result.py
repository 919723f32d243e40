"""What the searches return."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...recipe.model import Recipe
from ..stability.result import Stability

BLOWS_UP, UNSTABLE = "blows up", "unstable"


@dataclass(frozen=True, eq=False)
class CriticalMass:
    """The value at which runs begin to blow up by `t_end`, or a uniform state turns unstable.

    `interval` is `estimate` +- (`noise` + `bias`).

    Attributes:
        estimate: The mean of the seeds' thresholds, extrapolated from the two resolutions.
        noise: The half-width of its 99% confidence interval over seeds.
        bias: A bound on the discretisation error, mainly from the shift between the two.
        thresholds: A row for each seed, with the columns `fine` and `coarse`.
        runs: A row for each run behind the result, with its `run_id` in the catalog.
        recipe: The fine runs' recipe, at the estimate.
        over: The field that was varied.
        side: "above" or "below": where the runs blow up.
        finished: False if the search was cut short, and this is the best interval so far.
        event: What happens on that side: "blows up", or "unstable".
        stability: With the solver "stability", the analysis just on the unstable side.
    """

    estimate: float
    noise: float
    bias: float
    thresholds: pd.DataFrame = field(repr=False)
    runs: pd.DataFrame = field(repr=False)
    recipe: Recipe = field(repr=False)
    over: str = "mass"
    side: str = "above"
    finished: bool = True
    event: str = BLOWS_UP
    stability: Stability | None = field(default=None, repr=False)

    @property
    def interval(self) -> tuple[float, float]:
        return self.estimate - self.noise - self.bias, self.estimate + self.noise + self.bias

    def __str__(self) -> str:
        if self.stability:
            return (
                f"critical {self.over} {self.estimate:.6g}; unstable {self.side} it, first at the "
                f"wavelength {self.stability.wavelength:.5g}"
            )
        low, high = self.interval
        side = "" if self.over == "mass" else f"; blows up {self.side} it"
        return (
            f"{'' if self.finished else 'so far: '}critical {self.over} {self.estimate:.5g}, in "
            f"[{low:.5g}, {high:.5g}]{side} (noise {self.noise:.2g}, bias {self.bias:.2g}; "
            f"{len(self.runs)} runs)"
        )

    def plot(self, *, ax: Any = None) -> Any:
        """Each run's verdict and the interval, or the rates at an onset. Returns the Axes."""
        from ...plots import studies

        if self.stability:
            return studies.dispersion(self.stability.rate, str(self), ax)
        return studies.threshold(self.runs, self.over, self.estimate, self.interval, ax)


Threshold = CriticalMass


@dataclass(frozen=True, eq=False)
class ThresholdCurve:
    """Thresholds along another field. They are NaN where the bracket holds none.

    Attributes:
        estimate, noise, bias, side: As for a single threshold, but labelled by that field.
        points: The result at each of its values, or None.
    """

    over: str
    estimate: xr.DataArray
    noise: xr.DataArray = field(repr=False)
    bias: xr.DataArray = field(repr=False)
    side: xr.DataArray = field(repr=False)
    points: list[CriticalMass | None] = field(repr=False)

    @classmethod
    def of(
        cls, over: str, labels: xr.Dataset, points: Sequence[CriticalMass | None]
    ) -> ThresholdCurve:
        def column(name: str, missing: Any = np.nan) -> xr.DataArray:
            values = np.reshape(
                [getattr(point, name, missing) for point in points], tuple(labels.sizes.values())
            )
            return xr.DataArray(
                values,
                labels.coords,
                tuple(labels.sizes),
                name,
                {"long_name": f"critical {over}" if name == "estimate" else name},
            )

        return cls(
            over,
            column("estimate"),
            column("noise"),
            column("bias"),
            column("side", ""),
            list(points),
        )

    @property
    def interval(self) -> tuple[xr.DataArray, xr.DataArray]:
        half_width = self.noise + self.bias
        low, high = self.estimate - half_width, self.estimate + half_width
        return low.rename("low"), high.rename("high")

    @property
    def finished(self) -> bool:
        return all(point.finished for point in self.points if point)

    @property
    def runs(self) -> pd.DataFrame:
        places = self.estimate.to_series().index.to_frame(index=False).to_dict("records")
        own = [p.runs.assign(**at) for p, at in zip(self.points, places, strict=True) if p]
        return pd.concat(own, ignore_index=True) if own else pd.DataFrame()

    def to_dataset(self) -> xr.Dataset:
        columns = self.estimate, *self.interval, self.noise, self.bias, self.side
        return xr.Dataset({column.name: column for column in columns}, attrs={"over": self.over})

    def __str__(self) -> str:
        table = self.to_dataset().to_dataframe().to_string(float_format="{:.5g}".format)
        return f"critical {self.over}\n{table}"

    def plot(self, *, ax: Any = None) -> Any:
        """The phase diagram: the curve, its band, and the side that blows up. Returns the Axes."""
        from ...plots import studies

        event = next((point.event for point in self.points if point), BLOWS_UP)
        return studies.phase_diagram(self.to_dataset(), event, ax)
