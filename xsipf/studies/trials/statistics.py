"""From the results of several seeds at two resolutions to an estimate and its uncertainty."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .numerics import COARSENING

_CONFIDENCE = 0.99
# Richardson's correction is itself in doubt. On the reference cases, it was off by up to a third.
_DOUBTED_SHARE = 0.5


@dataclass(frozen=True)
class Estimate:
    value: float
    noise: float
    bias: float

    @property
    def half_width(self) -> float:
        return self.noise + self.bias


def _student(variances: list[float], counts: list[int]) -> float:
    """The half-width for a sum of independent means, by Welch's degrees of freedom."""
    from scipy.special import stdtrit

    if not (total := sum(variances)) > 0:
        return 0.0
    freedom = total**2 / sum(v**2 / (n - 1) for v, n in zip(variances, counts, strict=True))
    return float(stdtrit(freedom, (1 + _CONFIDENCE) / 2)) * math.sqrt(total)


def mean_of(samples: ArrayLike, bias: float) -> Estimate:
    values = np.asarray(samples, float)
    return Estimate(
        float(values.mean()), _student([values.var(ddof=1) / len(values)], [len(values)]), bias
    )


def extrapolated(fine: ArrayLike, coarse: ArrayLike, coarsening: float = COARSENING) -> Estimate:
    """To no error, if that of the coarse results is `coarsening` times that of the fine ones."""
    samples, gain = [np.asarray(own, float) for own in (fine, coarse)], 1 / (coarsening - 1)
    correction = gain * float(samples[0].mean() - samples[1].mean())
    variances = [
        f**2 * own.var(ddof=1) / len(own) for f, own in zip([1 + gain, gain], samples, strict=True)
    ]
    noise = _student(variances, [len(own) for own in samples])
    return Estimate(float(samples[0].mean()) + correction, noise, _DOUBTED_SHARE * abs(correction))
