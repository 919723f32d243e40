"""Finding where runs begin to blow up by t_end, from how soon they do.

Positions are along a line on which larger means sooner. A run's score is t_end / T - 1, which
passes through 0 at the threshold, and is nearly linear for a heavy start. It is None without a
blow-up.
"""

from __future__ import annotations

import math
from collections.abc import Callable

Scores = dict[float, float | None]
_NEAR = 0.25  # a score from which a straight line is trusted to reach 0
APART = 0.1  # scores that differ by less would give the slope of their noise


def slope_of(scores: Scores, least_gap: float = APART) -> float | None:
    """The change of position with the score, between the runs nearest to the threshold."""
    known = sorted((abs(score), score, at) for at, score in scores.items() if score is not None)
    for _, score, at in known[1:]:
        if abs(gap := score - known[0][1]) >= least_gap and (at - known[0][2]) / gap > 0:
            return (at - known[0][2]) / gap
    return None


def bracket_of(scores: Scores) -> tuple[float, float]:
    """The last position that does not blow up, and the first that does."""
    high = min(
        (at for at, score in scores.items() if score is not None and score >= 0), default=math.inf
    )
    return max((at for at in scores if at < high), default=-math.inf), high


def reach_of(scores: Scores, found: float) -> float:
    """How far a line was followed beyond the runs, with its sign. 0 between two runs."""
    ends = [end for end in bracket_of(scores) if math.isfinite(end)]
    return found - ends[0] if len(ends) == 1 and math.isfinite(found) else 0.0


def _predicted(scores: Scores, slope: float | None) -> tuple[float, float] | None:
    """The threshold by a straight line, and the score of the run that it starts from."""
    known = [(abs(score), score, at) for at, score in scores.items() if score is not None]
    if slope is None or not known:
        return None
    _, score, at = min(known)
    return at - slope * score, score


def find(
    score_at: Callable[[float], float | None],
    scores: Scores,
    guess: float,
    stride: float,
    resolution: float,
    limits: tuple[float, float],
    slope: float | None = None,
    least_gap: float = APART,
) -> float:
    """Adds its runs to `scores`. Infinite, in that direction, if the threshold is past a limit."""
    at, widths = guess, [math.inf] * 2
    while True:
        at = min(max(at, limits[0]), limits[1])
        if at not in scores:
            scores[at] = score_at(at)
        (low, high), own_slope = bracket_of(scores), slope_of(scores, least_gap) or slope
        line, score = _predicted(scores, own_slope) or (math.nan, math.nan)
        if high <= limits[0] or low >= limits[1]:
            return -math.inf if high <= limits[0] else math.inf
        if high - low <= 1.01 * resolution:
            below, above = scores[low], scores[high]
            assert above is not None
            return (
                (low + high) / 2 if below is None else high - (high - low) * above / (above - below)
            )
        if abs(score) < _NEAR and low < line < high and abs(score * (own_slope or 0)) < resolution:
            return line
        widths.append(high - low)
        if math.isinf(high - low):
            direction, edge = (1, low) if math.isinf(high) else (-1, high)
            ahead = (line - edge) * direction
            is_trusted = abs(score) < 2 * _NEAR and 0 < ahead < 8 * stride
            at = edge + direction * (max(ahead, resolution) if is_trusted else stride)
            stride = 2 * stride
        elif low + resolution / 2 < line < high - resolution / 2 and widths[-1] < 0.6 * widths[-3]:
            at = line
        else:
            at = (low + high) / 2
