"""The box and its boundary: how a recipe may write them, and the one form that they then take."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Protocol

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PlainValidator, TypeAdapter

from .base import AS_WORD, Point, Positive, normal_key, plain, refuse
from .frozen import Frozen

AXES = "x", "y", "z"
WALLS = tuple(f"{axis}_{end}" for axis in AXES for end in ("low", "high"))
_LEAST_SIDE, _MOST_SIDE = 1e-12, 1e12
_MOST_OFFSET = 1e6  # sides, from the origin; farther off, places in a cell would round together

_side: Callable[[Any], float] = TypeAdapter(
    Annotated[Positive, Field(ge=_LEAST_SIDE, le=_MOST_SIDE)]
).validate_python
_ends = TypeAdapter(dict[str, Point]).validate_python
_kind: Callable[[Any], str] = TypeAdapter(
    Annotated[Literal["periodic", "free", "walls", "torus"], AS_WORD]
).validate_python

Ends = tuple[tuple[float, float], ...]


def _by_axis(given: Mapping[Any, Any]) -> dict[str, Any]:
    named = {normal_key(key): value for key, value in given.items()}
    if len(named) < len(given) or not named or not set(named) <= set(AXES):
        raise ValueError(f"must name some of x, y and z, each once, not {list(given)}")
    return dict(sorted(named.items()))


def _read_box(value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.ndarray) else plain(value)
    if isinstance(value, list | tuple) and 0 < len(value) <= len(AXES):
        pairs = value if isinstance(value[0], list | tuple) else [value]
        value = dict(zip(AXES, pairs, strict=False))
    if not isinstance(value, Mapping):
        return _side(value)
    box = _ends(_by_axis(value))
    for axis, ends in box.items():
        if len(ends) != 2 or not _LEAST_SIDE <= ends[1] - ends[0] <= _MOST_SIDE:
            raise refuse(axis, "must be its two ends, the lower first, as in [0, 10]")
        if abs(ends[0]) > _MOST_OFFSET * (ends[1] - ends[0]):
            raise refuse(axis, "is too short for its distance from 0; move the origin there")
    return Frozen(box)


def _read_boundary(value: Any) -> Any:
    if not isinstance(value, Mapping):
        return _kind(value)
    kinds = {axis: str(kind).strip().lower() for axis, kind in _by_axis(value).items()}
    for axis, kind in kinds.items():
        if kind not in ("walls", "torus"):
            raise refuse(axis, f"must be walls, or torus for an axis that wraps, not {kind!r}")
    return Frozen(kinds)


# A number and a word, or else mappings by axis. `space_of` reads either.
Box = Annotated[Any, PlainValidator(_read_box)]
Boundary = Annotated[Any, PlainValidator(_read_boundary)]


@dataclass(frozen=True)
class Space:
    ends: Ends
    wraps: tuple[bool, ...]
    is_open: bool  # the box only holds the start, and its sides are no part of the model

    @property
    def dim(self) -> int:
        return len(self.ends)

    @property
    def axes(self) -> tuple[str, ...]:
        return AXES[: self.dim]

    @property
    def sides(self) -> list[float]:
        return [high - low for low, high in self.ends]

    @property
    def volume(self) -> float:
        return math.prod(self.sides)

    @property
    def lows(self) -> NDArray[np.float64]:
        return np.array([low for low, _ in self.ends], float)

    @property
    def middle(self) -> NDArray[np.float64]:
        return np.array([(low + high) / 2 for low, high in self.ends])

    @property
    def is_periodic(self) -> tuple[bool, ...]:
        """Whether the particles' series is, along each axis. Between walls it is of cosines."""
        return tuple(wraps or self.is_open for wraps in self.wraps)

    @property
    def kind(self) -> str:
        """Of a closed box, in one word."""
        return "torus" if all(self.wraps) else "walls"

    def wrapped(self, places: NDArray[np.float64], axis: int) -> NDArray[np.float64]:
        """Into the box, if that axis wraps."""
        if not self.wraps[axis]:
            return places
        return places - np.rint((places - self.middle[axis]) / self.sides[axis]) * self.sides[axis]

    def scattered(self, count: int) -> NDArray[np.float64]:
        """(axis, place): the same random places each time."""
        shares = np.random.default_rng(0).random((self.dim, count))
        return self.lows[:, None] + np.array(self.sides)[:, None] * shares

    def modes(self, longest: int) -> tuple[int, ...]:
        """An even number along each axis, for nearly the same shortest wave."""
        shares = (side / max(self.sides) for side in self.sides)
        return tuple(max(2 * round(longest * share / 2), min(longest, 4)) for share in shares)

    def counts(self, cells: int) -> tuple[int, ...]:
        """Of nearly square cells along each axis, with so many along the longest."""
        return tuple(max(round(cells * side / max(self.sides)), 2) for side in self.sides)

    def centres(self, counts: tuple[int, ...]) -> list[NDArray[np.float64]]:
        return [
            low + (np.arange(count) + 0.5) * ((high - low) / count)
            for (low, high), count in zip(self.ends, counts, strict=True)
        ]


class Placed(Protocol):
    dim: Any
    box: Any
    boundary: Any


def cube(side: float, dim: int) -> Ends:
    return ((-side / 2, side / 2),) * dim


def needs_sides(recipe: Placed) -> bool:
    """Whether its box cannot stand for open space."""
    return recipe.dim == 1 or isinstance(recipe.box, Mapping)


def space_of(recipe: Placed) -> Space:
    axes, box, boundary = AXES[: recipe.dim], recipe.box, recipe.boundary
    if isinstance(box, Mapping) and tuple(box) != axes:
        raise refuse("box", f"has ends for {', '.join(box)}, but dim is {recipe.dim}")
    if isinstance(boundary, Mapping) and not set(boundary) <= set(axes):
        raise refuse("boundary", f"names {', '.join(boundary)}, but dim is {recipe.dim}")
    is_open = boundary in ("periodic", "free")
    if is_open and needs_sides(recipe):
        raise refuse(
            "boundary",
            f"{boundary!r} stands for open space, which a line or a box with ends is not; "
            "use 'torus' to wrap it, or 'walls'",
        )
    kinds = boundary if isinstance(boundary, Mapping) else dict.fromkeys(axes, boundary)
    ends = tuple(box.values()) if isinstance(box, Mapping) else cube(box, recipe.dim)
    return Space(ends, tuple(kinds.get(axis) == "torus" for axis in axes), is_open)
