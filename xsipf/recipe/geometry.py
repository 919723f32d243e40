"""Where a density lies, and how to draw particles from it.

A density in a recipe is only data. `geometry_of` gives it a dimension, and with that a meaning.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .base import FieldError, refuse
from .densities import Ball, Centered, Density, Gaussian, Mixture, Points, Torus, shares_of

Array = NDArray[np.float64]
_GAUSSIAN_REACH = 3  # standard deviations that must fit in the box


def center_of(shape: Centered, dim: int) -> Array:
    center = getattr(shape, "center")  # noqa: B009  (declared last in each shape)
    if center is not None and len(center) != dim:
        raise refuse("center", f"has {len(center)} coordinates, but dim is {dim}")
    return np.zeros(dim) if center is None else np.array(center)


def _directions(unit: Array, dim: int) -> Array:
    angle = 2 * np.pi * unit[:, 0]
    if dim == 2:
        return np.column_stack([np.cos(angle), np.sin(angle)])
    height = 2 * unit[:, 1] - 1
    ring = np.sqrt(1 - height**2)
    return np.column_stack([ring * np.cos(angle), ring * np.sin(angle), height])


def _power(length: float, dim: int) -> float:
    """A length that would overflow is refused afterwards, for its reach."""
    return min(length, 1e100) ** dim


def _ball_volume(radius: float, dim: int) -> float:
    return math.pi * _power(radius, dim) * (4 / 3 if dim == 3 else 1)


class Geometry(ABC):
    dim: int
    reach: Array  # how far it extends from the box's centre, along each axis
    width: float  # the half-width of its narrowest feature
    volume: float  # the mass over the largest density

    @abstractmethod
    def place(self, unit: Array) -> Array:
        """Positions for points of the unit cube, so that random and Sobol sampling share a path."""

    def round_parts(self) -> list[tuple[float, Round]] | None:
        """Its radially symmetric parts with their shares of the mass; None if one is not."""
        return None


class Round(Geometry):
    """A shape about one centre."""

    center: Array

    @abstractmethod
    def mass_within(self, r: Array) -> Array:
        """The share of the mass within each distance of the centre."""

    def round_parts(self) -> list[tuple[float, Round]] | None:
        return [(1.0, self)]


class _Ball(Round):
    def __init__(self, ball: Ball, dim: int) -> None:
        self.dim, self.center, self._radius = dim, center_of(ball, dim), ball.radius
        self.reach = np.abs(self.center) + ball.radius
        self.width, self.volume = ball.radius, _ball_volume(ball.radius, dim)

    def place(self, unit: Array) -> Array:
        radii = self._radius * unit[:, :1] ** (1 / self.dim)
        return self.center + radii * _directions(unit[:, 1:], self.dim)

    def mass_within(self, r: Array) -> Array:
        return np.minimum(r / self._radius, 1.0) ** self.dim


class _Gaussian(Round):
    def __init__(self, bell: Gaussian, dim: int) -> None:
        self.dim, self.center, self._sigma = dim, center_of(bell, dim), bell.sigma
        self.reach = np.abs(self.center) + _GAUSSIAN_REACH * bell.sigma
        self.width, self.volume = 2 * bell.sigma, _power(math.sqrt(2 * math.pi) * bell.sigma, dim)

    def place(self, unit: Array) -> Array:
        from scipy.special import gammaincinv

        radii = self._sigma * np.sqrt(2 * gammaincinv(self.dim / 2, unit[:, :1]))
        return self.center + radii * _directions(unit[:, 1:], self.dim)

    def mass_within(self, r: Array) -> Array:
        from scipy.special import gammainc

        return np.asarray(gammainc(self.dim / 2, r**2 / (2 * self._sigma**2)))


class _Ring(Round):
    def __init__(self, ring: Torus, dim: int) -> None:
        self.dim, self.center = dim, center_of(ring, dim)
        self._radius, self._tube = radius, tube = ring.radius, ring.tube
        self.reach = np.abs(self.center) + tube + np.array([radius, radius, 0])[:dim]
        self.width = tube
        self.volume = 2 * math.pi * radius * (math.pi * _power(tube, 2) if dim == 3 else 2 * tube)

    def place(self, unit: Array) -> Array:
        radius, tube, around = self._radius, self._tube, _directions(unit[:, 1:], 2)
        if self.dim == 2:
            radii = np.sqrt((radius - tube) ** 2 + 4 * radius * tube * unit[:, :1])
            return self.center + radii * around
        # The tube's outer side holds more volume. Invert that distribution of the angle across it.
        angle = np.linspace(np.pi, 0, 4097)
        cos, sin = np.cos(angle), np.sin(angle)
        share = 1 - (angle - sin * cos + 2 / 3 * tube / radius * sin**3) / np.pi
        across = np.interp(unit[:, :1], share, angle)
        height = tube * np.sin(across) * (2 * unit[:, 2:3] - 1)
        flat = (radius + tube * np.cos(across)) * around
        return self.center + np.column_stack([flat, height])

    def mass_within(self, r: Array) -> Array:
        inner = self._radius - self._tube
        return np.clip((r**2 - inner**2) / (4 * self._radius * self._tube), 0, 1)

    def round_parts(self) -> list[tuple[float, Round]] | None:
        return super().round_parts() if self.dim == 2 else None


class _Cloud(Geometry):
    def __init__(self, given: Points, dim: int) -> None:
        self.dim, self._points = dim, given.points.array
        if (columns := self._points.shape[1]) != dim:
            raise refuse("points", f"has {columns} columns, but dim is {dim}")
        self.reach = np.abs(self._points).max(axis=0)
        with np.errstate(over="ignore"):  # such points are refused for their reach
            self.width = 2 * math.sqrt(self._points.var(axis=0).mean())
        self.volume = _ball_volume(self.width, dim)

    def place(self, unit: Array) -> Array:
        """Every point as often as fits, in order, and a random choice of them for the rest."""
        points = self._points
        repeats, rest = divmod(len(unit), len(points))
        chooser = np.random.default_rng(int(unit[0, 0] * 2**53))
        chosen = np.sort(chooser.choice(len(points), rest, replace=False))
        return np.concatenate([np.tile(points, (repeats, 1)), points[chosen]])


class _Mixed(Geometry):
    def __init__(self, mixture: Mixture, dim: int) -> None:
        self.dim, self._shares, self._parts = dim, shares_of(mixture), []
        for index, part in enumerate(mixture.parts):
            try:
                self._parts.append(geometry_of(part, dim))
            except FieldError as error:
                raise error.within(f"parts.{index}") from None
        self.reach = np.max([part.reach for part in self._parts], axis=0)
        self.width = min(part.width for part in self._parts)
        pieces = zip(self._parts, self._shares.tolist(), strict=True)
        self.volume = min(part.volume / share for part, share in pieces if share)

    def place(self, unit: Array) -> Array:
        """Each part gets its exact share of the particles: chance would only add noise."""
        ends = np.rint(self._shares.cumsum()[:-1] * len(unit)).astype(int)
        pieces = zip(self._parts, np.split(unit, ends), strict=True)
        return np.concatenate([part.place(piece) for part, piece in pieces if len(piece)])

    def round_parts(self) -> list[tuple[float, Round]] | None:
        found = []
        for share, part in zip(self._shares, self._parts, strict=True):
            if (inner := part.round_parts()) is None:
                return None
            found += [(share * own, piece) for own, piece in inner]
        return found


_GEOMETRIES: dict[str, Callable[[Any, int], Geometry]] = {
    "ball": _Ball,
    "gaussian": _Gaussian,
    "torus": _Ring,
    "points": _Cloud,
    "mixture": _Mixed,
}


def geometry_of(density: Density, dim: int) -> Geometry:
    """Refuses a density that does not suit the dimension."""
    return _GEOMETRIES[density.shape](density, dim)
