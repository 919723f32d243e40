"""Choosing a backend, and checking a device against the CPU before trusting it."""

from __future__ import annotations

import itertools
import math
import warnings
from dataclasses import asdict, dataclass
from functools import cache

import numpy as np

from ..errors import BackendError, RecipeError, XsipfWarning
from ..recipe.base import suggestion
from ..recipe.model import Recipe, beyond_the_paper
from . import setup
from .backends.cuda import device
from .dispatch import simulation_of
from .problem import Array

BACKENDS = "auto", "cpu", "cuda"
AGREEMENT = 1e-3  # single precision on two backends agrees a hundred times better than this


def _short_run(recipe: Recipe, backend: str) -> list[Array]:
    simulation, everyone = simulation_of(recipe, backend), np.arange(recipe.particles)
    moments = itertools.islice(simulation.moments(None), 3)
    first, *_, last = (simulation.frame(everyone, recipe.modes) for _ in moments)
    simulation.observe()
    measured = simulation.collect().monitors
    readings = (measured[name] for name in ("c_max", "second_moment", "rms_drift"))
    return [last["position"] - first["position"], last["c_hat"], *readings]


def disagreement(recipe: Recipe, backend: str, reference: Recipe | None = None) -> float:
    """The largest relative difference from the CPU after two steps."""
    pairs = zip(_short_run(recipe, backend), _short_run(reference or recipe, "cpu"), strict=True)
    errors = [np.linalg.norm(found - wanted) / np.linalg.norm(wanted) for found, wanted in pairs]
    return float(np.nan_to_num(np.max(errors), nan=math.inf))


@dataclass(frozen=True)
class _Variant:
    device: int
    dim: int
    precision: str
    method: str
    boundary: str


@cache
def _fault_of(variant: _Variant) -> str | None:
    """Why the device cannot be trusted with these kernels. Checked once in each process."""
    fields = {name: value for name, value in asdict(variant).items() if name != "device"}
    trial = Recipe(mass=40, t_end=1, dt=1e-3, particles=300, modes=8, batch_size=64, **fields)
    try:
        error = disagreement(trial, "cuda")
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
    return backend == "cpu" or (backend == "auto" and needs_tree)


def check_cuda_is_there(recipe: Recipe) -> None:
    """All that can be told without a context on the device."""
    if missing := device.what_is_missing():
        raise BackendError(f"backend 'cuda' is not available: {missing}")
    setup.problem_of(recipe, "cuda")


def choose(recipe: Recipe, backend: str) -> str:
    """`cpu` or `cuda`."""
    check_name(backend)
    if backend == "cuda":
        check_cuda_is_there(recipe)
    elif stays_on_cpu(recipe, backend) or device.what_is_missing():
        return "cpu"
    method = setup.problem_of(recipe, "cuda").method
    boundary = "walls" if beyond_the_paper(recipe) else "periodic"
    fault = _fault_of(_Variant(device.current(), recipe.dim, recipe.precision, method, boundary))
    if fault is None:
        return "cuda"
    if backend == "cuda":
        raise BackendError(f"{fault}; run `xsipf check`, or use backend='cpu'")
    warnings.warn(f"{fault}; using the CPU. Run `xsipf check`.", XsipfWarning, stacklevel=2)
    return "cpu"
