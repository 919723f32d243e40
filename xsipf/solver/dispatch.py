"""From a recipe to its scheme, on a backend's kernels."""

from __future__ import annotations

from ..recipe.model import Recipe, beyond_the_paper
from . import setup
from .kernels import Kernels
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


def prepare(recipe: Recipe, backend: str, threads: int | None = None) -> Scheme:
    problem = setup.problem_of(recipe, backend)
    kernels = make_kernels(problem, backend, threads)
    return Scheme(problem, kernels, setup.starts_in_equilibrium(recipe))


def simulation_of(recipe: Recipe, backend: str, threads: int | None = None) -> Simulation:
    if not beyond_the_paper(recipe):
        return PaperSimulation(recipe, prepare(recipe, backend, threads))
    from .nested.simulation import NestedSimulation

    problem = setup.problem_of(recipe, backend)
    if backend == "cuda":
        from .backends.cuda.splines import CudaGridKernels

        return NestedSimulation(recipe, problem, CudaGridKernels(problem))
    from .backends.cpu.splines import CpuGridKernels

    return NestedSimulation(recipe, problem, CpuGridKernels(problem, threads))
