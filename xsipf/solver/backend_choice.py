"""Choosing a backend, and checking a device against the CPU before trusting it."""

from __future__ import annotations

import warnings
from functools import cache

from ..errors import BackendError, RecipeError, XsipfWarning
from ..recipe.base import suggestion
from ..recipe.methods import beyond_the_paper, uses_grid
from ..recipe.model import Recipe
from . import setup
from .backends.cuda import device
from .trials import AGREEMENT, Kind, disagreement

BACKENDS = "auto", "cpu", "cuda"


@cache
def _fault_of(device_number: int, kind: Kind) -> str | None:
    """Why the device cannot be trusted with this kind of run. Checked once in each process."""
    try:
        error = disagreement(kind, "cuda")
    except Exception as failure:  # CuPy has no common base for compiler, driver and library errors
        return f"the CUDA kernels failed to run ({type(failure).__name__}: {failure})"
    if error > AGREEMENT:
        return f"the GPU's results differ from the CPU's by {error:.1e}, a mismatch"
    return None


def check_name(backend: str) -> None:
    if backend not in BACKENDS:
        raise RecipeError(f"backend: unknown value {backend!r}; {suggestion(backend, BACKENDS)}")


def stays_on_cpu(recipe: Recipe, backend: str) -> bool:
    """Whether the CPU takes it even where there is a GPU."""
    needs_tree = recipe.method == "tree" or setup.outgrows_direct_sum(recipe)
    return backend == "cpu" or (backend == "auto" and (needs_tree or recipe.dim == 1))


def check_cuda_is_there(recipe: Recipe) -> None:
    """All that can be told without a context on the device."""
    if missing := device.what_is_missing():
        raise BackendError(f"backend 'cuda' is not available: {missing}")
    if not (uses_grid(recipe) or beyond_the_paper(recipe)):
        setup.problem_of(recipe, "cuda")


def choose(recipe: Recipe, backend: str) -> str:
    """`cpu` or `cuda`."""
    check_name(backend)
    if backend == "cuda":
        check_cuda_is_there(recipe)
    elif stays_on_cpu(recipe, backend) or device.what_is_missing():
        return "cpu"
    fault = _fault_of(device.current(), Kind.of(recipe))
    if fault is None:
        return "cuda"
    if backend == "cuda":
        raise BackendError(f"{fault}; run `xsipf check`, or use backend='cpu'")
    warnings.warn(f"{fault}; using the CPU. Run `xsipf check`.", XsipfWarning, stacklevel=2)
    return "cpu"
