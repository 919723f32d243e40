"""The shapes that the particles can start in, as data. `geometry.py` gives them meaning."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, model_validator

from .base import (
    AS_SEQUENCE,
    AS_WORD,
    Model,
    Point,
    Positive,
    build_shape,
    normal_key,
    refuse,
)
from .data import DataField
from .terms import Expression

Array = NDArray[np.float64]

Center = Point | None  # None is the origin, in either dimension


class Centered(Model):
    """A shape with a `center` field."""

    def _content(self) -> dict[str, Any]:
        content = super()._content()
        if not any(content.get("center", ())):
            content.pop("center", None)
        return content


class Ball(Centered):
    """A uniform ball; a disc in 2D."""

    shape: Annotated[Literal["ball"], AS_WORD] = "ball"
    radius: Positive = 1.0
    center: Center = None


class Gaussian(Centered):
    """A normal distribution with standard deviation `sigma` along each axis."""

    shape: Annotated[Literal["gaussian"], AS_WORD] = "gaussian"
    sigma: Positive = 0.5
    center: Center = None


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


class FormulaDensity(Model):
    """A formula in x, y, z and r, restricted to the box and scaled to the mass."""

    shape: Annotated[Literal["formula"], AS_WORD] = "formula"
    expression: Expression


class Gridded(Model):
    """A shape with `values` on a grid over the box."""

    @model_validator(mode="before")
    @classmethod
    def _accept_a_file(cls, data: Any) -> Any:
        return rename_file_key(data, "values")

    @model_validator(mode="after")
    def _is_a_grid(self) -> Self:
        array = getattr(self, "values").array  # noqa: B009  (declared after each shape's name)
        if array.ndim not in (1, 2, 3) or array.size == 0:
            raise refuse("values", f"must have 1, 2 or 3 axes, not the shape {array.shape}")
        return self


class GridDensity(Gridded):
    """The density in equal cells that fill the box, scaled to the mass: an array, or a file."""

    shape: Annotated[Literal["grid"], AS_WORD] = "grid"
    values: DataField

    @model_validator(mode="after")
    def _is_a_density(self) -> Self:
        if (array := self.values.array).min() < 0:
            where = np.argwhere(array < 0)[0].tolist()
            raise refuse("values", f"the value at index {where} is negative; a density cannot be")
        if not array.any():
            raise refuse("values", "is zero everywhere; give it some mass")
        return self


def rename_file_key(data: Any, field: str) -> Any:
    """Let `file` and `path` stand for the field that holds an array."""
    if not isinstance(data, Mapping):
        return data
    keys = [key for key in data if normal_key(key) in ("file", "path", "values", field)]
    if len(keys) > 1:
        raise refuse(str(keys[1]), f"repeats {keys[0]!r}; keep one")
    return {field if key in keys else key: value for key, value in data.items()}


def _build(value: Any) -> Any:
    if hasattr(value, "__array__") and np.ndim(value) > 0:
        is_grid = np.ndim(value) == 1 or set(getattr(value, "dims", "?")) <= set("xyz")
        return SHAPES["grid" if is_grid else "points"](value)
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

    def _content(self) -> dict[str, Any]:
        return super()._content() | {"weights": shares_of(self).tolist()}


def shares_of(mixture: Mixture) -> Array:
    """Rounded, so that weights in the same proportion give the same id."""
    weights = np.array(mixture.weights or [1.0] * len(mixture.parts))
    weights /= weights.max()
    return np.asarray(np.round(weights / weights.sum(), 14))


Density = Annotated[
    Ball | Gaussian | Torus | Mixture | Points | FormulaDensity | GridDensity,
    BeforeValidator(_build),
]
SHAPES: dict[str, type[Model]] = {
    "ball": Ball,
    "gaussian": Gaussian,
    "torus": Torus,
    "mixture": Mixture,
    "points": Points,
    "formula": FormulaDensity,
    "grid": GridDensity,
}
Mixture.model_rebuild()
