"""The noise and the biases of the finest run, from how its variants differ.

Squares add. What a variant differs by beyond its noise is the change of a bias, of which the finest
run keeps a share that its order gives.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ....recipe.linear import linear_chemicals
from ....solver.problem import Array
from ..norms import SAFETY, norms, relative, unfaded
from .numerics import RATIOS, Family

# Measured on three reference cases. It would be 1 / sqrt(5), and the order 1/2, but the waves that
# noise hides are missing from both runs.
_NOISE_IN_A_GAP, _ORDER_OF_NOISE = 0.7, 0.45
# Of the noise's gap: what two variants may differ by with no bias. Those in one box share their
# start and much of their noise. In two boxes they do not, but a second moment has little of it.
_CHANCE, _CHANCE_OF_A_CHEMICAL, _CHANCE_OF_A_MOMENT = 1.0, 1.4, 0.4
_FAINT = 0.5  # of the noise
_RINGING = 0.25  # of the modes' gap: a series that is cut rings otherwise in another box
_ORDER_OF_CELLS, _ORDER_OF_WAVES = 2, 4  # a smooth field's series converges faster still
_ORDER_OF_BOX = 3  # images' fields fall faster than this, once their bowl is removed


def _middle_of(values: Array, shape: tuple[int, ...]) -> Array:
    margins = [(count - kept) // 2 for count, kept in zip(values.shape, shape, strict=True)]
    return values[tuple(slice(m, m + kept) for m, kept in zip(margins, shape, strict=True))]


def gaps_between(family: Family, fine: xr.Dataset, other: xr.Dataset) -> Array:
    """(frame, field), relatively. Infinite where the other run has no such frame."""
    system, frames = family.system, fine.sizes["time"]
    linear = linear_chemicals(system) if system.space.is_open else {}
    found = np.full((2, frames, len(system.equations)), math.inf)
    for field, equation in enumerate(system.equations):
        is_floating = (
            equation.name in linear and equation.is_steady and not linear[equation.name].decay
        )
        for frame in range(min(frames, other.sizes["time"])):
            own, theirs = (
                run.variables[equation.name][frame].values.astype(float) for run in (fine, other)
            )
            difference = _middle_of(theirs, own.shape) - own
            difference -= difference.mean() * is_floating  # only its gradient has a meaning
            found[:, frame, field] = norms(np.stack([difference, own]))
    return relative(found[0], unfaded(found[1]))


def gaps_between_boxes(family: Family, small: xr.Dataset, large: xr.Dataset) -> Array:
    """A species' is that of its second moment: its field is filtered otherwise in each box."""
    gaps, shared = gaps_between(family, small, large), min(small.sizes["time"], large.sizes["time"])
    own, theirs = (
        run["second_moment"]
        .sel(monitor_time=run["time"][:shared], method="nearest")
        .values.reshape(shared, -1)
        for run in (small, large)
    )
    gaps[:shared, : own.shape[1]] = relative(np.abs(own - theirs), own)
    return gaps


def _by_chance(family: Family, gaps: Mapping[str, Array], source: str) -> Array:
    noise, ringing = (np.nan_to_num(gaps[own], posinf=0) for own in ("noise", "modes"))
    if source != "box":
        return np.asarray(_CHANCE * noise)
    is_species = [own.is_species for own in family.system.equations]
    share = np.where(is_species, _CHANCE_OF_A_MOMENT, _CHANCE_OF_A_CHEMICAL)
    return np.asarray(np.hypot(share * noise, _RINGING * ringing))


@dataclass(frozen=True)
class Errors:
    parts: Mapping[str, Array]  # (frame, field), by their source
    orders: Mapping[str, float]  # with which each falls

    @classmethod
    def of(cls, family: Family, gaps: Mapping[str, Array]) -> Errors:
        orders = {"noise": _ORDER_OF_NOISE, "step": family.order_in_time, "box": _ORDER_OF_BOX}
        orders["modes"] = _ORDER_OF_CELLS if family.has_fluxes else _ORDER_OF_WAVES
        parts = {"noise": _NOISE_IN_A_GAP * gaps["noise"]}
        for source in [own for own in gaps if own != "noise"]:
            change = np.sqrt(
                np.maximum(gaps[source] ** 2 - _by_chance(family, gaps, source) ** 2, 0)
            )
            shrinking = RATIOS[source] ** orders[source]
            # The box's variant is the better run, and the others are worse.
            kept = (shrinking if source == "box" else 1) / (shrinking - 1)
            parts[source] = SAFETY * change * kept
        return cls(parts, orders)

    def without_faint_biases(self, rtol: float) -> Errors:
        """Chance alone makes those. While the noise is too large anyway, they can wait."""
        noise = self.parts["noise"].max()
        least = _FAINT * noise if rtol < noise < math.inf else 0
        parts = {
            source: own * 0 if own.max() < least else own for source, own in self.parts.items()
        }
        return Errors(parts, self.orders)

    def after(self, factors: Mapping[str, float]) -> Array:
        """For each frame, if each source were refined by its factor."""
        parts = {
            name: own / factors.get(name, 1.0) ** self.orders[name]
            for name, own in self.parts.items()
        }
        noise = parts.pop("noise")
        return np.asarray(np.hypot(noise, sum(parts.values())).max(axis=1))

    @property
    def total(self) -> Array:
        return self.after({})

    @property
    def largest_source(self) -> str:
        return max(self.parts, key=lambda source: self.parts[source].max())
