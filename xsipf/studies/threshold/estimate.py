"""From what a search has found so far to an estimate, and to the next round's numerics."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..trials.statistics import Estimate, extrapolated, mean_of
from ..trials.trial import DEPTH_DOUBT, mean_share_left
from . import crossing
from .pilot import Plan
from .rounds import Round
from .scale import Scale

_FLOOR = 8e-4  # errors that no refinement changes: of the box, which runs outlast, and the levels
_UNSEEN_BIAS = 0.04  # twice the largest seen at the coarse resolution, until a fine one shows it
# A seed's last bracket, over what the bias leaves of rtol. Half its width ends up in the noise.
_RESOLUTION = 1.35
_SLOPE_ERROR = 1 / 3  # the pilot's scores scatter by up to 0.03, and may be only 0.1 apart


def first_bracket_share(rtol: float) -> float:
    return min(_RESOLUTION * max(rtol - 2 * _FLOOR, rtol / 4), 0.04)


def of_the_pilot(scores: crossing.Scores, scale: Scale) -> Estimate:
    ends = np.clip(crossing.bracket_of(scores), *scale.ends())
    low, high = sorted(map(scale.value, ends.tolist()))
    bias = _UNSEEN_BIAS * scale.size(high) if scores else 0.0
    return Estimate((low + high) / 2, (high - low) / 2, bias)


def of_a_round(seeds: Round, plan: Plan) -> Estimate | None:
    """None while too few seeds have found their thresholds."""
    request, found = seeds.request, seeds.thresholds()
    fine, coarse = found["fine"].dropna().to_numpy(), found["coarse"].dropna().to_numpy()
    if request.is_radial and len(fine):
        shift = float(fine[0] - coarse[0])
        rounding = request.scale.size(fine[0]) * min(request.rtol / 8, 1e-4)
        return Estimate(float(fine[0]) + shift / 3, 0.0, abs(shift) + rounding)
    if len(fine) < 2:
        if len(coarse) < 3:
            return None
        return mean_of(coarse, _UNSEEN_BIAS * request.scale.size(coarse.mean()))
    size, position = request.scale.size(float(fine.mean())), request.scale.position(fine.mean())
    if zoom := request.example(request.level("fine", seeds.quality), position).zoom:
        both = extrapolated(fine, coarse)
        error = min(abs(plan.deep.error_at(zoom)), 1) if plan.deep else 0.0
        fine_trials = (run.trial for run in seeds.runs if run.level == "fine")
        error += DEPTH_DOUBT * mean_share_left(fine_trials)
        bias = both.bias + size * (_FLOOR + error * plan.sensitivity)
    else:  # the criterion's date is of first order in the step
        both = extrapolated(fine, coarse, coarsening=2)
        bias = 2 * both.bias
    bias += size * _SLOPE_ERROR * abs(seeds.mean_reach("fine")) / request.scale.step(position, 1.0)
    # Seeds that all land in like brackets show no scatter, but are not exact.
    rounding = size * seeds.bracket_share / len(fine)
    return Estimate(both.value, max(both.noise, rounding), bias)


def finer_round(seeds: Round, found: Estimate) -> Round | None:
    """One that should meet rtol. None if this one does, or if no finer one would help."""
    request, before = seeds.request, seeds.quality
    allowed, (low, high) = request.rtol * request.scale.size(found.value), request.scale.bracket
    is_in_bracket = low - found.half_width < found.value < high + found.half_width
    if request.is_radial or found.half_width <= allowed or not is_in_bracket:
        return None
    quality = before.refined(found.bias / (0.3 * allowed), found.noise / (0.5 * allowed))
    share = seeds.bracket_share / math.sqrt(quality.particles / before.particles)
    return replace(seeds, quality=quality, bracket_share=share, findings=[])
