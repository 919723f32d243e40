"""The blow-up time, from how the peak density has grown.

In a collapse, each tenfold growth takes a nearly fixed share of the time of the one before,
whatever the model. The steps still to come are summed as a geometric series (Aitken's
extrapolation).
"""

from __future__ import annotations

import math

import numpy as np

from ..problem import Array

MONITORS_IN_A_DECADE, FRAMES_IN_A_DECADE = 16, 2
# The time of a growth by q falls as q^-1 in a self-similar collapse, and about as q^-0.7 in 2D. It
# does not fall at all for exponential growth, which never blows up.
_LEAST_QUICKENING = 0.2


def rung(growth: float, in_a_decade: int) -> int:
    """How many of the marks at which a run is recorded this growth has passed."""
    return math.floor(math.log10(max(growth, 1.0)) * in_a_decade)


def passing_times(time: Array, peak: Array, heights: Array) -> Array:
    """When the peak last passed each height. Its inverse is nearly linear in time."""
    floor = np.minimum.accumulate(peak[::-1])[::-1]
    rising = np.flatnonzero(floor == peak)
    return np.asarray(np.interp(-1 / heights, -1 / peak[rising], time[rising] - time[-1]))


def time_left(time: Array, peak: Array) -> float:
    """From the last of these times to the blow-up. NaN if the growth is not quickening."""
    if len(peak) < 3 or not (growth := peak[-1] / peak.min()) > 1.5:
        return math.nan
    factor = min(10.0, growth ** (1 / 3))
    earlier, later = np.diff(passing_times(time, peak, peak[-1] / factor ** np.arange(2.0, -1, -1)))
    if not 0 <= later < earlier * factor**-_LEAST_QUICKENING:
        return math.nan
    return float(later * later / (earlier - later))


def singular_time(time: Array, growth: Array, zoom: float) -> float:
    """NaN unless the peak has grown by `zoom`, and ever more quickly."""
    if not len(growth) or not growth[-1] >= zoom:
        return math.nan
    return float(time[-1]) + time_left(time, growth)
