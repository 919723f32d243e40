"""A cheap run that settles whether there is a blow-up, and how deep a run must go to date it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from ..trials.numerics import Quality
from ..trials.trial import MOST_LEFT, Trial

PILOT_TOLERANCE, _PILOT_PARTICLES = 6e-3, 2**14
HORIZON = 1.25  # times t_end, to which runs go on if the blow-up is near it
_LEAST_ZOOM, _DEEPEST_ZOOM = 1e3, 1e9
_DEPTH_ERROR = 0.4  # of rtol: what a run's extrapolation may miss, as the pilot then corrects it


def run_pilot(
    run_at: Callable[[Quality], Trial], fine: Quality, t_end: float, rtol: float
) -> tuple[Trial, Quality]:
    """Its last run, and `fine` with the horizon and the depth that it calls for.

    It goes past t_end if the blow-up is near, and deeper if much time is left.
    """
    particles = min(fine.particles, _PILOT_PARTICLES)
    quality = replace(fine, tolerance=PILOT_TOLERANCE, particles=particles)
    while True:
        pilot = run_at(quality)
        may_deepen = quality.zoom < _DEEPEST_ZOOM and "zoom" not in quality.overrides
        if quality.horizon == 1 and pilot.would_blow_up_by(HORIZON):
            quality = replace(quality, horizon=HORIZON)
        elif pilot.share_left > rtol / 2 and may_deepen:
            quality = replace(quality, zoom=30 * quality.zoom)
        else:
            break
    is_near = pilot.blowup_time > t_end / HORIZON**0.5
    fine = replace(fine, horizon=HORIZON if is_near else quality.horizon)
    if pilot.blew_up:
        least = max(_LEAST_ZOOM, pilot.zoom_with_left(MOST_LEFT * rtol))
        zoom = pilot.depth_for(_DEPTH_ERROR * rtol, least)
        fine = replace(fine, zoom=zoom, span=float(f"{pilot.blowup_time:.2g}"))
    return pilot, fine
