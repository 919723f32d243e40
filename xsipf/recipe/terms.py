"""The fields of a recipe that hold formulas, and the variables that each may use."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Protocol

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, Field

from .base import Number, as_number, items_of, refuse
from .formula import Formula, check_name, constant_value, parse
from .frozen import Frozen, by_name

FORMULA_FIELDS = (
    *("expression", "flow", "sensitivity", "growth"),
    *("diffusion", "taxis", "source", "fixed", "given", "epsilon", "decay"),
)


def spelling(value: Any) -> str:
    return parse(value if isinstance(value, str) else repr(as_number(value))).text


def number_or_spelling(value: Any) -> float | str:
    """A formula with no names but pi is its value, so that every way to write 1 is the default."""
    text = spelling(value)
    return text if parse(text).names - {"pi"} else constant_value(text) + 0.0


def _components(value: Any) -> Any:
    if isinstance(value, str | int | float | Mapping):
        raise ValueError('must be a list with a formula for each axis, such as ["sin(y)", "0"]')
    return value.tolist() if isinstance(value, np.ndarray) else value


FrozenParameters = Frozen  # the name under which earlier releases pickled it


def _frozen(parameters: dict[str, float] | None) -> Frozen[float] | None:
    return by_name(parameters or {}, check_name) or None


Expression = Annotated[str, BeforeValidator(spelling)]
Term = Annotated[float | str, BeforeValidator(number_or_spelling)]
Flow = Annotated[tuple[Term, ...] | None, BeforeValidator(_components)]
Parameters = Annotated[
    Annotated[dict[str, Number], Field(max_length=100)] | None, AfterValidator(_frozen)
]


class Setting(Protocol):
    """The fields of a Recipe that give a formula its meaning."""

    dim: Any
    parameters: dict[str, float] | None


class _Modelled(Setting, Protocol):
    flow: tuple[float | str, ...] | None
    sensitivity: float | str
    growth: float | str


def bind(
    field: str, term: float | str, setting: Setting, *, space: bool, others: str = ""
) -> Formula:
    variables = [*("xyz"[: setting.dim] + "r" if space else ""), *others.split()]
    try:
        return parse(str(term)).bound(variables, setting.parameters)
    except ValueError as error:
        raise refuse(field, str(error)) from None


@dataclass(frozen=True)
class Terms:
    """What a recipe adds to the plain equations. None stands for the plain term."""

    flow: tuple[Formula, ...] | None = None
    sensitivity: Formula | None = None
    growth: Formula | None = None


def terms_of(recipe: _Modelled) -> Terms:
    flow = sensitivity = growth = None
    if recipe.flow is not None:
        if len(recipe.flow) != recipe.dim:
            raise refuse("flow", f"has {len(recipe.flow)} formulas, but dim is {recipe.dim}")
        flow = tuple(
            bind(f"flow.{axis}", term, recipe, space=True, others="t")
            for axis, term in enumerate(recipe.flow)
        )
    if recipe.sensitivity != 1:
        sensitivity = bind("sensitivity", recipe.sensitivity, recipe, space=False, others="rho c")
    if recipe.growth != 0:
        growth = bind("growth", recipe.growth, recipe, space=True, others="rho c t")
    return Terms(flow, sensitivity, growth)


def formulas_in(recipe: Any) -> Iterator[Formula]:
    """Every formula of a recipe and of its parts, with its parameters still as names."""
    for field, value in recipe:
        for item in items_of(value):
            if isinstance(item, BaseModel):
                yield from formulas_in(item)
            elif isinstance(item, str) and field in FORMULA_FIELDS:
                yield parse(item)


def flow_on_grid(flow: Sequence[Formula], ends: Sequence[tuple[float, float]], t_end: float) -> Any:
    """(component, time, x, y, z), from side to side of the box, at a few uneven times."""
    along = [t_end * np.array([0, 0.37, 0.71, 1]), *(np.linspace(*own, 33) for own in ends)]
    values, shape = dict(zip("txyz", np.ix_(*along), strict=False)), list(map(len, along))
    return np.array([np.broadcast_to(part.evaluate(np, values), shape) for part in flow])
