"""From a recipe to its scheme, on a backend's kernels."""

from __future__ import annotations

import numpy as np

from ..recipe.methods import beyond_the_paper, uses_grid
from ..recipe.model import Recipe
from . import setup
from .kernels import GridKernels, Kernels
from .paper.scheme import Scheme
from .paper.simulation import PaperSimulation
from .problem import Problem, Variant
from .simulation import Simulation


def make_kernels(problem: Problem, backend: str, threads: int | None = None) -> Kernels:
    if backend == "cuda":
        from .backends.cuda.backend import CudaKernels

        return CudaKernels(problem)
    from .backends.cpu.backend import CpuKernels

    return CpuKernels(problem, threads)


def make_grid_kernels(variant: Variant, backend: str, threads: int | None = None) -> GridKernels:
    if backend == "cuda":
        from .backends.cuda.nested import CudaGridKernels

        return CudaGridKernels(variant)
    from .backends.cpu.nested import CpuGridKernels

    return CpuGridKernels(variant, threads)


def kernels_for_cells(dim: int, backend: str, threads: int | None = None) -> GridKernels:
    """A line uses none of the kernels that depend on the dimension."""
    variant = Variant(max(dim, 2), np.dtype(np.float64), seed=0, is_paired=False)
    return make_grid_kernels(variant, backend, threads)


def prepare(recipe: Recipe, backend: str, threads: int | None = None) -> Scheme:
    problem = setup.problem_of(recipe, backend)
    kernels = make_kernels(problem, backend, threads)
    return Scheme(problem, kernels, setup.starts_in_equilibrium(recipe))


def simulation_of(recipe: Recipe, backend: str, threads: int | None = None) -> Simulation:
    if uses_grid(recipe):
        from .grid.simulation import GridSimulation

        return GridSimulation(recipe, kernels_for_cells(recipe.dim, backend, threads))
    if not beyond_the_paper(recipe):
        return PaperSimulation(recipe, prepare(recipe, backend, threads))
    from .nested.problem import nested_problem_of
    from .nested.simulation import NestedSimulation

    problem = nested_problem_of(recipe)
    for_cells = kernels_for_cells(recipe.dim, backend, threads) if problem.nodal else None
    return NestedSimulation(
        recipe, problem, make_grid_kernels(problem, backend, threads), for_cells
    )
