"""Short runs of each kind, on which a backend must agree with the CPU."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..recipe.methods import beyond_a_cube, beyond_the_paper, cells_of, uses_grid
from ..recipe.model import Recipe
from ..recipe.terms import terms_of
from .backends.cuda.arrays import CudaArrays
from .dispatch import kernels_for_cells, simulation_of
from .nested.problem import nested_problem_of
from .problem import Array
from .setup import problem_of

AGREEMENT = 1e-3  # single precision on two backends agrees a hundred times better than this
# Rounding now and then pairs or resamples two particles otherwise. A fault shows with every seed.
_SEEDS = 3
_FORMULAS = {
    "flow": ["sin(y) + t", "where(x > 0, erf(x), 0)", "cos(x)"],
    "sensitivity": "1/(1 + c^2)",
    "growth": "exp(-r) - sqrt(rho)",
}
_ON_A_GRID: dict[str, Any] = {
    "t_end": 1e-3,
    "save_every": 5e-4,
    "box": 4,
    "boundary": {"x": "torus"},
    "cells": 8,
    "species": {"u": {"start": "max(x, 0) + rand*(x > 0)", "taxis": {"v": "3/(1 + slope(v))"}}},
    "chemicals": {"v": {"epsilon": 0, "decay": 1, "source": "u/(1 + v)"}},
}
_SYSTEM: dict[str, Any] = {
    "species": {
        "a": {"start": "8*exp(-2*r^2)", "taxis": {"v": 2, "w": -1}},
        "b": {"start": "exp(-r^2)*(1 + x^2)", "diffusion": 0.5, "taxis": {"v": "1/(1 + b)"}},
    },
    "chemicals": {
        "v": {"decay": 1, "source": "a + b"},
        "w": {"epsilon": 0, "source": "a", "decay": 2},
    },
}
_WITHOUT_A_ZOOM = {"species.b.diffusion": "0.5 + w", "chemicals.v.source": "a*exp(-v) + b"}


@dataclass(frozen=True)
class Kind:
    """All of a recipe that decides which kernels, and which of CuPy's functions, run."""

    dim: int = 3
    precision: str = "single"
    method: str = "mesh"
    boundary: str = "periodic"
    noise: str = "independent"
    has_zoom: bool = False
    formulas: tuple[str, ...] = ()
    is_system: bool = False
    by_fft: bool = False  # on the nested grids, whose small boxes take dense matrices

    @classmethod
    def of(cls, recipe: Recipe) -> Kind:
        if uses_grid(recipe):
            by_fft = recipe.dim > 1 and cells_of(recipe) > CudaArrays.dense_nodes
            return cls(recipe.dim, "double", "grid", by_fft=by_fft)
        if not beyond_the_paper(recipe):
            paper = problem_of(recipe, "cuda")
            return cls(recipe.dim, paper.precision, paper.method, recipe.boundary, recipe.noise)
        problem, is_system = nested_problem_of(recipe), bool(beyond_a_cube(recipe))
        formulas = (
            () if is_system else [name for name, own in vars(terms_of(recipe)).items() if own]
        )
        return cls(
            recipe.dim,
            problem.precision,
            "mesh",
            recipe.boundary if problem.space.is_open else problem.space.kind,
            recipe.noise,
            has_zoom=recipe.zoom is not None,
            formulas=tuple(formulas),
            is_system=is_system,
            # A zoom's finer boxes may grow past the dense matrices, whatever its modes.
            by_fft=2 * recipe.modes > CudaArrays.dense_nodes or recipe.zoom is not None,
        )

    def trial(self, seed: int) -> Recipe:
        if self.method == "grid":
            flow = _FORMULAS["flow"][: self.dim] if self.dim > 1 else ["sin(x) + t"]
            return Recipe(dim=self.dim, seed=seed, flow=flow, **_ON_A_GRID)
        fields: dict[str, Any] = {name: _FORMULAS[name] for name in self.formulas}
        if "flow" in fields:
            fields["flow"] = fields["flow"][: self.dim]
        if self.has_zoom:  # in cells so wide that a finer level opens at once
            fields |= {"zoom": 100, "tolerance": 0.01}
        for name in "dim", "precision", "method", "boundary", "noise":
            fields[name] = getattr(self, name)
        size = {"particles": 300, "modes": 8, "batch_size": 64, "box": 5}
        fields |= _SYSTEM if self.is_system else {"mass": 40}
        recipe = Recipe(t_end=1, dt=1e-3, order=2, seed=seed, **size, **fields)
        return recipe.replace(**_WITHOUT_A_ZOOM) if self.is_system and not self.has_zoom else recipe


EVERY_KIND = {
    "direct": Kind(method="direct"),
    "batch, paired noise": Kind(dim=2, method="batch", noise="paired"),
    "mesh": Kind(boundary="free"),
    "walls, formulas": Kind(dim=2, boundary="walls", formulas=tuple(_FORMULAS), by_fft=True),
    "torus": Kind(boundary="torus"),
    "zoom": Kind(dim=2, boundary="free", noise="paired", has_zoom=True, by_fft=True),
    "system": Kind(dim=2, boundary="torus", noise="paired", is_system=True),
    "grid": Kind(dim=2, precision="double", method="grid", by_fft=True),
}


def _short_run_on_a_grid(recipe: Recipe, backend: str, by_fft: bool) -> list[Array]:
    from .grid.simulation import GridSimulation

    kernels = kernels_for_cells(recipe.dim, backend)
    if by_fft:
        kernels.dense_nodes = 0
    simulation = GridSimulation(recipe, kernels)
    moments = itertools.islice(simulation.moments(None), 4)
    first, *_, last = (simulation.frame() for _ in moments)
    return [last["u"] - first["u"], last["v"]]


def _short_run(recipe: Recipe, backend: str, by_fft: bool) -> list[Array]:
    if uses_grid(recipe):
        return _short_run_on_a_grid(recipe, backend, by_fft)
    simulation = simulation_of(recipe, backend)
    if by_fft:
        simulation.kernels.dense_nodes = 0
    moments, everyone = itertools.islice(simulation.moments(None), 3), np.arange(recipe.particles)
    first, *_, last = (simulation.frame(everyone, recipe.modes) for _ in moments)
    simulation.observe()
    measured = simulation.collect().monitors
    readings = (measured[name] for name in ("c_max", "second_moment", "rms_drift"))
    return [last["position"] - first["position"], last["c_hat"], *readings]


def difference(recipe: Recipe, backend: str, reference: Recipe, by_fft: bool = False) -> float:
    """The largest, relatively, from the reference on the CPU after two steps."""
    found, wanted = _short_run(recipe, backend, by_fft), _short_run(reference, "cpu", False)
    errors = [np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in zip(found, wanted, strict=True)]
    return float(np.nan_to_num(np.max(errors), nan=math.inf))


def disagreement(kind: Kind, backend: str) -> float:
    """With dense matrices, and then with the FFT if this kind may use it."""

    def least(by_fft: bool) -> float:
        error = math.inf
        for trial in map(kind.trial, range(_SEEDS)):
            if (error := min(error, difference(trial, backend, trial, by_fft))) <= AGREEMENT:
                break
        return error

    return max(least(by_fft) for by_fft in {False, kind.by_fft})
