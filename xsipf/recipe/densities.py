"""The shapes that the particles can start in.

Each maps points of the unit cube to positions, so that random and Sobol sampling share one path.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, model_validator

from .base import (
    AS_SEQUENCE,
    AS_WORD,
    FieldError,
    Model,
    Point,
    Positive,
    build_shape,
    normal_key,
    refuse,
)
from .data import DataField

Array = NDArray[np.float64]
_GAUSSIAN_REACH = 3  # standard deviations that must fit in the box

Center = Point | None  # None is the origin, in either dimension


class Centered(Model):
    """A shape with a `center` field."""

    def _origin(self, dim: int) -> Array:
        center = getattr(self, "center")  # noqa: B009  (declared last in each shape)
        if center is not None and len(center) != dim:
            raise refuse("center", f"has {len(center)} coordinates, but dim is {dim}")
        return np.zeros(dim) if center is None else np.array(center)

    def _content(self) -> dict[str, Any]:
        content = super()._content()
        if not any(content.get("center", ())):
            content.pop("center", None)
        return content


def _directions(unit: Array, dim: int) -> Array:
    angle = 2 * np.pi * unit[:, 0]
    if dim == 2:
        return np.column_stack([np.cos(angle), np.sin(angle)])
    height = 2 * unit[:, 1] - 1
    ring = np.sqrt(1 - height**2)
    return np.column_stack([ring * np.cos(angle), ring * np.sin(angle), height])


def _ball_volume(radius: float, dim: int) -> float:
    return math.pi * radius**dim * (4 / 3 if dim == 3 else 1)


class Ball(Centered):
    """A uniform ball; a disc in 2D."""

    shape: Annotated[Literal["ball"], AS_WORD] = "ball"
    radius: Positive = 1.0
    center: Center = None

    def _reach(self, dim: int) -> Array:
        """How far the shape extends from the box's centre along each axis."""
        return np.abs(self._origin(dim)) + self.radius

    def _width(self) -> float:
        """The half-width of its narrowest feature."""
        return self.radius

    def _volume(self, dim: int) -> float:
        """The mass over the largest density."""
        return _ball_volume(self.radius, dim)

    def _place(self, unit: Array, dim: int) -> Array:
        radii = self.radius * unit[:, :1] ** (1 / dim)
        return self._origin(dim) + radii * _directions(unit[:, 1:], dim)

    def _mass_within(self, r: Array, dim: int) -> Array:
        return np.minimum(r / self.radius, 1.0) ** dim


class Gaussian(Centered):
    """A normal distribution with standard deviation `sigma` along each axis."""

    shape: Annotated[Literal["gaussian"], AS_WORD] = "gaussian"
    sigma: Positive = 0.5
    center: Center = None

    def _reach(self, dim: int) -> Array:
        return np.abs(self._origin(dim)) + _GAUSSIAN_REACH * self.sigma

    def _width(self) -> float:
        return 2 * self.sigma

    def _volume(self, dim: int) -> float:
        return (math.sqrt(2 * math.pi) * self.sigma) ** dim

    def _place(self, unit: Array, dim: int) -> Array:
        from scipy.special import gammaincinv

        radii = self.sigma * np.sqrt(2 * gammaincinv(dim / 2, unit[:, :1]))
        return self._origin(dim) + radii * _directions(unit[:, 1:], dim)

    def _mass_within(self, r: Array, dim: int) -> Array:
        from scipy.special import gammainc

        return np.asarray(gammainc(dim / 2, r**2 / (2 * self.sigma**2)))


class Torus(Centered):
    """A uniform ring about the z axis, of `radius` and half-thickness `tube`; an annulus in 2D."""

    shape: Annotated[Literal["torus"], AS_WORD] = "torus"
    radius: Positive = 1.0
    tube: Positive = 0.4
    center: Center = None

    @model_validator(mode="after")
    def _has_a_hole(self) -> Self:
        if self.tube > self.radius:
            raise refuse("tube", f"must be at most the radius, {self.radius:g}")
        return self

    def _reach(self, dim: int) -> Array:
        return np.abs(self._origin(dim)) + self.tube + np.array([self.radius, self.radius, 0])[:dim]

    def _width(self) -> float:
        return self.tube

    def _volume(self, dim: int) -> float:
        return 2 * math.pi * self.radius * (math.pi * self.tube**2 if dim == 3 else 2 * self.tube)

    def _place(self, unit: Array, dim: int) -> Array:
        around, inner = _directions(unit[:, 1:], 2), self.radius - self.tube
        if dim == 2:
            radii = np.sqrt(inner**2 + 4 * self.radius * self.tube * unit[:, :1])
            return self._origin(dim) + radii * around
        # The tube's outer side holds more volume. Invert that distribution of the angle across it.
        angle = np.linspace(np.pi, 0, 4097)
        cos, sin = np.cos(angle), np.sin(angle)
        share = 1 - (angle - sin * cos + 2 / 3 * self.tube / self.radius * sin**3) / np.pi
        across = np.interp(unit[:, :1], share, angle)
        height = self.tube * np.sin(across) * (2 * unit[:, 2:3] - 1)
        flat = (self.radius + self.tube * np.cos(across)) * around
        return self._origin(dim) + np.column_stack([flat, height])

    def _mass_within(self, r: Array, dim: int) -> Array:
        return np.clip(
            (r**2 - (self.radius - self.tube) ** 2) / (4 * self.radius * self.tube), 0, 1
        )


class Points(Model):
    """Given positions, one a row: an array, or a .npy or .csv file."""

    shape: Annotated[Literal["points"], AS_WORD] = "points"
    points: DataField

    @model_validator(mode="before")
    @classmethod
    def _accept_a_file(cls, data: Any) -> Any:
        return rename_file_key(data, "points")

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        shape = self.points.array.shape
        if len(shape) != 2 or shape[0] == 0 or shape[1] not in (2, 3):
            raise refuse(
                "points",
                f"must have a row for each point and 2 or 3 columns, not the shape {shape}",
            )
        return self

    def _reach(self, dim: int) -> Array:
        if (columns := self.points.array.shape[1]) != dim:
            raise refuse("points", f"has {columns} columns, but dim is {dim}")
        return np.asarray(np.abs(self.points.array).max(axis=0))

    def _width(self) -> float:
        return 2 * math.sqrt(self.points.array.var(axis=0).mean())

    def _volume(self, dim: int) -> float:
        return _ball_volume(self._width(), dim)

    def _place(self, unit: Array, dim: int) -> Array:
        """Every point as often as fits, in order, and a random choice of them for the rest."""
        points = self.points.array
        repeats, rest = divmod(len(unit), len(points))
        chooser = np.random.default_rng(int(unit[0, 0] * 2**53))
        chosen = np.sort(chooser.choice(len(points), rest, replace=False))
        return np.concatenate([np.tile(points, (repeats, 1)), points[chosen]])


def rename_file_key(data: Any, field: str) -> Any:
    """Let `file` and `path` stand for the field that holds an array."""
    if not isinstance(data, Mapping):
        return data
    keys = [key for key in data if normal_key(key) in ("file", "path", "values", field)]
    if len(keys) > 1:
        raise refuse(str(keys[1]), f"repeats {keys[0]!r}; keep one")
    return {field if key in keys else key: value for key, value in data.items()}


def _build(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return SHAPES["points"](value)
    return build_shape(value, SHAPES, "ball")


class Mixture(Model):
    """Several densities, which share the mass in proportion to `weights` (equally by default)."""

    shape: Annotated[Literal["mixture"], AS_WORD] = "mixture"
    parts: Annotated[tuple[Density, ...], Field(min_length=1, max_length=10_000)]
    weights: Annotated[tuple[Positive, ...] | None, AS_SEQUENCE] = None

    @model_validator(mode="after")
    def _has_a_weight_for_each(self) -> Self:
        if self.weights is not None and len(self.weights) != len(self.parts):
            raise refuse("weights", f"needs {len(self.parts)} values, one for each part")
        return self

    def _shares(self) -> Array:
        weights = np.array(self.weights or [1.0] * len(self.parts))
        weights /= weights.max()
        return np.asarray(np.round(weights / weights.sum(), 14))

    def _content(self) -> dict[str, Any]:
        return super()._content() | {"weights": self._shares().tolist()}

    def _reach(self, dim: int) -> Array:
        reaches = []
        for index, part in enumerate(self.parts):
            try:
                reaches.append(part._reach(dim))
            except FieldError as error:
                raise error.within(f"parts.{index}") from None
        return np.asarray(np.max(reaches, axis=0))

    def _width(self) -> float:
        return min(part._width() for part in self.parts)

    def _volume(self, dim: int) -> float:
        pieces = zip(self.parts, self._shares(), strict=True)
        return float(min(part._volume(dim) / share for part, share in pieces if share))

    def _place(self, unit: Array, dim: int) -> Array:
        """Each part gets its exact share of the particles: chance would only add noise."""
        ends = np.rint(self._shares().cumsum()[:-1] * len(unit)).astype(int)
        pieces = zip(self.parts, np.split(unit, ends), strict=True)
        return np.concatenate([part._place(piece, dim) for part, piece in pieces if len(piece)])


Density = Annotated[Ball | Gaussian | Torus | Mixture | Points, BeforeValidator(_build)]
SHAPES: dict[str, type[Model]] = {
    "ball": Ball,
    "gaussian": Gaussian,
    "torus": Torus,
    "mixture": Mixture,
    "points": Points,
}
Mixture.model_rebuild()
