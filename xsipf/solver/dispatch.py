"""From a recipe to its scheme, on a backend's kernels."""

from __future__ import annotations

from ..recipe.model import Recipe, beyond_the_paper
from . import setup
from .kernels import GridKernels, Kernels
from .paper.scheme import Scheme
from .paper.simulation import PaperSimulation
from .problem import Problem
from .simulation import Simulation


def make_kernels(problem: Problem, backend: str, threads: int | None = None) -> Kernels:
    if backend == "cuda":
        from .backends.cuda.backend import CudaKernels

        return CudaKernels(problem)
    from .backends.cpu.backend import CpuKernels

    return CpuKernels(problem, threads)


def make_grid_kernels(problem: Problem, backend: str, threads: int | None = None) -> GridKernels:
    if backend == "cuda":
        from .backends.cuda.nested import CudaGridKernels

        return CudaGridKernels(problem)
    from .backends.cpu.nested import CpuGridKernels

    return CpuGridKernels(problem, threads)


def prepare(recipe: Recipe, backend: str, threads: int | None = None) -> Scheme:
    problem = setup.problem_of(recipe, backend)
    kernels = make_kernels(problem, backend, threads)
    return Scheme(problem, kernels, setup.starts_in_equilibrium(recipe))


def simulation_of(recipe: Recipe, backend: str, threads: int | None = None) -> Simulation:
    if not beyond_the_paper(recipe):
        return PaperSimulation(recipe, prepare(recipe, backend, threads))
    from .nested.simulation import NestedSimulation

    problem = setup.problem_of(recipe, backend)
    return NestedSimulation(recipe, problem, make_grid_kernels(problem, backend, threads))
