"""The Recipe."""

from __future__ import annotations

import hashlib
import io
import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ..errors import RecipeError
from ..system import files
from ..system.places import local_path
from .base import (
    AS_NUMBER,
    AS_WORD,
    FieldError,
    Model,
    NonNegative,
    Positive,
    normal_key,
    refuse,
    without_residue,
)
from .cells import values_at
from .concentrations import Concentration, FormulaField, GaussianField, GridField, Zero
from .data import Data, sources
from .densities import Ball, Density, Points
from .documents import check_suffix, read_document, write_document
from .geometry import center_of, geometry_of
from .schedule import MAX_STEPS, schedule_of, whole_multiple
from .shipped import locate
from .spellings import spelt_out
from .terms import Flow, Parameters, Term, bind, terms_of

LABELS = "name", "description", "tags"
STUDY_KEYS = "sweep", "cases"
# The last decade of a deeper zoom would pass in less time than a float64 can tell apart.
MAX_ZOOM = 1e12


def _as_text(value: Any) -> Any:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return str(value)
    if isinstance(value, str) and "\0" in value:
        raise ValueError("must not hold a NUL character, which netCDF cannot store")
    return "" if value is None else value


def _as_tags(value: Any) -> Any:
    if isinstance(value, set | frozenset):
        return sorted(value, key=str)
    return () if value is None else [value] if isinstance(value, str) else value


Text = Annotated[str, Field(max_length=10_000), BeforeValidator(_as_text)]
Tags = Annotated[
    tuple[Text, ...],
    Field(max_length=1000),
    BeforeValidator(_as_tags),
    AfterValidator(lambda tags: tuple(dict.fromkeys(tags))),
]
Count = Annotated[int, Field(ge=1, lt=2**31), AS_NUMBER]
ModeCount = Annotated[int, Field(ge=2, le=2**14), AS_NUMBER]


class Recipe(Model):
    """A run of the Keller-Segel system: the model, the start, the numerics and what to keep.

    Only `mass` and `t_end` are required. The rest default to the paper's base case, and are
    described in docs/recipes.md.
    """

    # A default is part of every id that leaves its field out, so it can never change.
    mass: Positive
    t_end: Positive
    density: Density = Ball()
    concentration: Concentration = Zero()
    mu: Positive = 1.0
    chi: NonNegative = 1.0
    epsilon: NonNegative = 1e-4
    k: Annotated[NonNegative, Field(le=1e12)] = 0.1
    flow: Flow = None
    sensitivity: Term = 1.0
    growth: Term = 0.0
    parameters: Parameters = None
    dim: Annotated[Literal[2, 3], AS_NUMBER] = 3
    particles: Count = 10_000
    modes: ModeCount = 24
    box: Annotated[Positive, Field(ge=1e-12, le=1e12)] = 8.0
    dt: Positive = 1e-4
    method: Annotated[Literal["auto", "direct", "tree", "mesh", "batch"], AS_WORD] = "auto"
    tolerance: Annotated[Positive, Field(ge=1e-10, le=0.1)] = 1e-3
    batch_size: Annotated[Count, Field(ge=2, le=2**20)] = 256
    order: Annotated[Literal[1, 2], AS_NUMBER] = 1
    boundary: Annotated[Literal["periodic", "free", "walls", "torus"], AS_WORD] = "periodic"
    softening: NonNegative | None = None
    precision: Annotated[Literal["single", "double"], AS_WORD] = "single"
    sampling: Annotated[Literal["random", "sobol"], AS_WORD] = "random"
    seed: Annotated[int, Field(ge=0, lt=2**63), AS_NUMBER] = 0
    noise: Annotated[Literal["independent", "paired"], AS_WORD] = "independent"
    noise_dt: Positive | None = None
    zoom: Annotated[Positive, Field(gt=1)] | None = None
    max_steps: Count | None = None
    save_every: Positive | None = None
    monitor_every: Positive | None = None
    save_particles: Count | None = None
    save_modes: ModeCount | None = None
    stop_on_blowup: bool = False
    stop_on_dispersal: bool = False
    name: Text = ""
    description: Text = ""
    tags: Tags = ()

    _synonyms: ClassVar[dict[str, str]] = {
        "m": "mass",
        "m0": "mass",
        "t": "t_end",
        "time": "t_end",
        "p": "particles",
        "n": "particles",
        "h": "modes",
        "l": "box",
        "eps": "epsilon",
        "c0": "concentration",
        "dimension": "dim",
        "radius": "density",
    }

    def __init__(self, /, **fields: Any) -> None:
        for key, value in fields.items():
            if normal_key(key) == "softening" and str(value).lower() in ("auto", "automatic"):
                fields[key] = None
        super().__init__(**fields)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if isinstance(self.density, Points) and "particles" not in self.model_fields_set:
            self.__dict__["particles"] = len(self.density.points.array)
        for name in "modes", "save_modes":
            if (count := getattr(self, name) or 0) % 2:
                raise refuse(name, f"must be even; use {count - 1} or {count + 1}")
        if self.modes < 4:
            raise refuse("modes", "must be at least 4")
        if self.softening and self.softening > self.box:
            raise refuse("softening", f"must be at most the box, {self.box:g}")
        if self.precision == "single" and self.tolerance < 1e-5:
            raise refuse("tolerance", "single precision reaches 1e-5; set precision to double")
        self._check_model()
        self._check_steps()
        self._check_start()
        return self

    def _check_model(self) -> None:
        terms_of(self)
        if (needs := beyond_the_paper(self)) and self.method not in ("auto", "mesh"):
            raise refuse(
                "method",
                f"{self.method!r} sums the plain force between pairs in open space, and cannot "
                f"serve {needs[0]}; use 'mesh' or 'auto'",
            )
        if self.zoom and self.zoom > MAX_ZOOM:
            raise refuse("zoom", f"must be at most {MAX_ZOOM:g}; no precision holds a deeper one")

    def _check_steps(self) -> None:
        if not self.t_end / self.dt <= MAX_STEPS:
            raise refuse("dt", f"t_end / dt is past the limit of {MAX_STEPS:,} steps; raise dt")
        dt = schedule_of(self).dt
        if not self.epsilon / dt <= 1e24:
            raise refuse("epsilon", "epsilon / dt must be at most 1e24; lower epsilon or raise dt")
        if self.noise_dt and not 0 < (whole_multiple(dt, self.noise_dt) or 0) <= 2**16:
            raise refuse("noise_dt", f"must go into the step, {dt:g}, 1 to 65,536 whole times")

    def _check_start(self) -> None:
        try:
            reach = float(geometry_of(self).reach.max())
        except FieldError as error:
            raise error.within("density") from None
        if reach > self.box / 2 and (self.boundary != "torus" or isinstance(self.density, Points)):
            raise refuse(
                "density",
                f"reaches {reach:g} from the centre, outside the box, which ends at "
                f"{self.box / 2:g}; set box to more than {2 * reach:g}, or move the density",
            )
        try:
            self._check_concentration()
        except FieldError as error:
            raise error.within("concentration") from None

    def _check_concentration(self) -> None:
        start = self.concentration
        if (
            isinstance(start, GaussianField)
            and np.abs(center_of(start, self.dim)).max() > self.box / 2
        ):
            raise refuse("center", f"is outside the box, which ends at {self.box / 2:g}")
        if isinstance(start, GridField):
            if (axes := start.values.array.ndim) != self.dim:
                raise refuse("values", f"has {axes} axes, but dim is {self.dim}")
            start.values.check_coordinates(self.box, first=0)
        if isinstance(start, FormulaField):
            formula = bind("expression", start.expression, self, space=True)
            grid = np.meshgrid(*[np.linspace(-0.5, 0.5, 17) * self.box] * self.dim)
            if not np.isfinite(values_at(formula, np.stack(grid, axis=-1))).all():
                raise refuse("expression", "is not finite everywhere in the box")

    @property
    def id(self) -> str:
        """A hash of everything but the labels, which stays the same across releases."""
        content = {key: value for key, value in self._content().items() if key not in LABELS}
        return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]

    def replace(self, /, **changes: Any) -> Recipe:
        """A validated copy with these fields changed.

        A key may be dotted, as `density.radius` is, or the name of a parameter.
        """
        fields = _given(self)
        for key, value in sorted(changes.items(), key=lambda change: change[0].count(".")):
            field, *path = full_key(self, key).split(".")
            if field == "parameters" and len(path) == 1:
                fields[field] = {**(fields.get(field) or {}), path[0]: value}
            else:
                fields = _with_change(fields, [field, *path], value, key, self)
        return Recipe(**fields)

    def diff(self, other: Recipe) -> dict[str, tuple[Any, Any]]:
        """The fields that differ, by dotted name, as (here, in `other`)."""
        ours, theirs = (flatten(recipe.model_dump(mode="json")) for recipe in (self, other))
        pairs = {key: (ours.get(key), theirs.get(key)) for key in ours | theirs}
        return {
            key: pair
            for key, pair in pairs.items()
            if without_residue(pair[0]) != without_residue(pair[1])
        }

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Recipe:
        """Read a .yaml, .toml or .json file, or the shipped recipe of this name."""
        file = locate(path)
        document = read_document(file)
        if any(normal_key(key) in STUDY_KEYS for key in document):
            raise RecipeError(f"{path} describes a sweep; pass it to xsipf.sweep or `xsipf sweep`")
        return from_document(document, file)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write a .yaml, .toml or .json file. A large array goes to a .npy file beside it."""
        file = local_path(path)
        check_suffix(file)
        text = self.model_dump_json(exclude_none=True)
        try:
            file.parent.mkdir(parents=True, exist_ok=True)
            for data in external_arrays(self):
                beside = file.with_name(f"{file.stem}-{data.sha256[:12]}.npy")
                np.save(content := io.BytesIO(), data.array)
                files.write(beside, content.getvalue())
                text = text.replace(f'{{"sha256":"{data.sha256}"}}', json.dumps(beside.name))
            write_document(file, json.loads(text))
        except OSError as error:
            raise RecipeError(f"{file} cannot be written: {error.strerror}") from None
        return file

    def __repr__(self) -> str:
        return f"Recipe({', '.join(f'{name}={getattr(self, name)!r}' for name in self._content())})"

    __str__ = __repr__


def full_key(recipe: Recipe, key: object) -> str:
    """`parameters.A` for a parameter's bare name, unless a field is spelt just so."""
    name = spelt_out(str(key)).strip()
    is_parameter = name in (recipe.parameters or ()) and name not in Recipe.model_fields
    return f"parameters.{name}" if is_parameter else normal_key(key)


def beyond_the_paper(recipe: Recipe) -> list[str]:
    """What the recipe asks for that the paper's scheme cannot give."""
    asked = {
        "a zoom": recipe.zoom is not None,
        "walls": recipe.boundary == "walls",
        "a torus": recipe.boundary == "torus",
        "a flow": recipe.flow is not None,
        "a sensitivity": recipe.sensitivity != 1,
        "growth": recipe.growth != 0,
    }
    return [name for name, is_asked in asked.items() if is_asked]


def _given(model: Model) -> dict[str, Any]:
    return {
        name: getattr(model, name)
        for name in {*model.model_fields_set, "shape"} & model.__dict__.keys()
    }


def _with_change(container: Any, path: list[str], value: Any, key: str, owner: Any = None) -> Any:
    """A copy of a mapping, model or list with `value` at `path`. `owner` supplies defaults."""
    if not path:
        return value
    name = normal_key(path[0])
    if isinstance(container, Model):
        container, owner = _given(container), container
        if name == "shape" and value != container["shape"]:
            container = {}
    if isinstance(container, Mapping):
        inner = container.get(name, getattr(owner, name, {}))
        return {**container, name: _with_change(inner, path[1:], value, key)}
    if isinstance(container, list | tuple) and name.isdecimal() and int(name) < len(container):
        items = list(container)
        items[int(name)] = _with_change(items[int(name)], path[1:], value, key)
        return items
    raise refuse(key, f"there is no {path[0]!r} to set; give the whole field instead")


def flatten(mapping: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in mapping.items():
        is_nested = isinstance(value, Mapping)
        flat |= flatten(value, f"{prefix}{key}.") if is_nested else {prefix + key: value}
    return flat


def _arrays(value: Any) -> Iterator[Data]:
    if isinstance(value, Data):
        yield value
    elif isinstance(value, Model | tuple):
        for item in value.__dict__.values() if isinstance(value, Model) else value:
            yield from _arrays(item)


def external_arrays(recipe: Recipe) -> list[Data]:
    """The arrays that the recipe's JSON only names."""
    return list({data.sha256: data for data in _arrays(recipe) if not data.is_inline}.values())


def from_document(document: Mapping[str, Any], file: Path) -> Recipe:
    try:
        with sources(folder=file.parent):
            return Recipe(**document)
    except RecipeError as error:
        raise RecipeError(f"{file}: {error}") from None


def from_json(text: str, arrays: Mapping[str, Any]) -> Recipe:
    with sources(arrays=arrays):
        return Recipe(**json.loads(text))


RecipeLike = Recipe | Mapping[str, Any] | str | os.PathLike[str]


def as_recipe(source: RecipeLike) -> Recipe:
    if isinstance(source, Recipe):
        return source
    if isinstance(source, Mapping):
        return Recipe(**{str(key): value for key, value in source.items()})
    return Recipe.load(source)
