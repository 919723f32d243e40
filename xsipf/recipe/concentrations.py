"""The initial concentration c0."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from .base import AS_WORD, Model, Number, Positive, build_shape, refuse
from .data import DataField
from .densities import Center, Centered, Gaussian, rename_file_key


class Zero(Model):
    """No chemical at the start."""

    shape: Annotated[Literal["zero"], AS_WORD] = "zero"


class Equilibrium(Model):
    """The solution of lap c - k^2 c + rho = 0 for the initial density."""

    shape: Annotated[Literal["equilibrium"], AS_WORD] = "equilibrium"


class GaussianField(Centered):
    """amplitude * exp(-|x - center|^2 / (2 sigma^2))."""

    shape: Annotated[Literal["gaussian"], AS_WORD] = "gaussian"
    amplitude: Number = 1.0
    sigma: Positive = 0.5
    center: Center = None


class GridField(Model):
    """Values at x_i = -L/2 + i L / n along each axis: an array, or a .npy file."""

    shape: Annotated[Literal["grid"], AS_WORD] = "grid"
    values: DataField

    @model_validator(mode="before")
    @classmethod
    def _accept_a_file(cls, data: Any) -> Any:
        return rename_file_key(data, "values")

    @model_validator(mode="after")
    def _is_a_grid(self) -> Self:
        array = self.values.array
        if array.ndim not in (2, 3) or array.size == 0:
            raise refuse("values", f"must have 2 or 3 axes, not the shape {array.shape}")
        return self


SHAPES: dict[str, type[Model]] = {
    "zero": Zero,
    "equilibrium": Equilibrium,
    "gaussian": GaussianField,
    "grid": GridField,
}


def _build(value: Any) -> Any:
    if hasattr(value, "__array__") and np.ndim(value) > 0:
        return SHAPES["grid"](np.asarray(value))
    if isinstance(value, Gaussian):
        return GaussianField(sigma=value.sigma, center=value.center)
    return build_shape("zero" if value in (None, 0, "0") else value, SHAPES, "gaussian")


Concentration = Annotated[Zero | Equilibrium | GaussianField | GridField, BeforeValidator(_build)]
