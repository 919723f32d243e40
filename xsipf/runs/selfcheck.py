"""What `xsipf check` measures."""

from __future__ import annotations

import itertools
import time
from typing import Any

from ..dataset.attributes import versions
from ..recipe.model import Recipe
from ..solver import dispatch, trials
from ..solver.backends.cuda import device
from ..solver.paper.simulation import first_state

_TIMED_STEPS = 10


def _seconds_per_step(recipe: Recipe, backend: str) -> float:
    scheme = dispatch.prepare(recipe, backend)
    frames, times = scheme.frames(first_state(scheme, recipe)), []
    for count in 3, _TIMED_STEPS:  # the first steps compile
        *_, last = itertools.islice(frames, count)
        scheme.kernels.to_host(last.drift)  # waits for the device
        times.append(time.perf_counter())
    return (times[1] - times[0]) / _TIMED_STEPS


def _trial(recipe: Recipe, backend: str) -> dict[str, Any]:
    """Single precision against double on the CPU; and for a device, each kind of run as well."""
    kinds = {}
    try:
        error = trials.difference(recipe, backend, recipe.replace(precision="double"))
        seconds = _seconds_per_step(recipe, backend)
        if backend != "cpu":
            kinds = {
                name: trials.disagreement(own, backend) for name, own in trials.EVERY_KIND.items()
            }
    except Exception as failure:  # reporting whatever went wrong is the purpose
        return {"ok": False, "failure": f"{type(failure).__name__}: {failure}"}
    return {
        "ok": max([error, *kinds.values()]) <= trials.AGREEMENT,
        "error": min(error, 1e300),
        "seconds_per_step": seconds,
        "kinds": {name: min(own, 1e300) for name, own in kinds.items()},
    }


def report(particles: int) -> dict[str, Any]:
    from ..solver.backends.cpu.arrays import processor_name
    from ..solver.backends.cpu.team import default_threads

    recipe = Recipe(mass=80, t_end=1, particles=particles, method="direct")
    missing = device.what_is_missing()
    return {
        "versions": versions() | ({} if missing else {"cupy": device.cupy().__version__}),
        "processor": processor_name(),
        "threads": default_threads(),
        "devices": [device.name(index) for index in range(device.count())],
        "cuda_missing": missing,
        "particles": particles,
        "backends": {
            name: _trial(recipe, name) for name in (["cpu"] if missing else ["cpu", "cuda"])
        },
    }
