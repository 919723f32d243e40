"""Timing helpers. Ratios are taken within one run, because machines drift."""

import os
import statistics
import subprocess
import sys
import time

from tests.support.clouds import cloud, kernels_for
from xsipf import Recipe
from xsipf.solver import dispatch
from xsipf.solver.paper.simulation import first_state


def seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def clock(patch, spent, owner, names, wait=lambda: None):
    for name in names:

        def timed(*arguments, name=name, function=getattr(owner, name), **keywords):  # noqa: B008
            start = time.perf_counter()
            result = function(*arguments, **keywords)
            wait()
            spent[name] += time.perf_counter() - start
            return result

        patch.setattr(owner, name, timed)


def in_turns(functions, rounds):
    """Each function's median time, from rounds in which they alternate."""
    times = [[seconds(function) for function in functions] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def pair_sum_seconds():
    kernels, place = kernels_for(Recipe(mass=80, t_end=1, method="direct"))
    x = place(cloud("ball", 10_000))
    return min(seconds(lambda: kernels.pair_sum(x, 0)) for _ in range(30))


def yardstick():
    """Seconds for all pair forces among 10,000 particles: by the program named, or by xsipf."""
    if program := os.environ.get("XSIPF_YARDSTICK"):
        return float(subprocess.run([program, "10000"], capture_output=True, check=True).stdout)
    return pair_sum_seconds()


def beside_yardstick(function):
    """The function's time, and the mean of the yardstick just before and just after."""
    before, elapsed = yardstick(), seconds(function)
    return elapsed, (before + yardstick()) / 2


def cost_of(function, *arguments, **keywords):
    """Its result, and its time in words."""
    found = []
    elapsed, unit = beside_yardstick(lambda: found.append(function(*arguments, **keywords)))
    return found[0], f"{elapsed:.1f} s, {elapsed / unit:,.0f} yardsticks of {unit * 1e3:.0f} ms"


def simulator(recipe, backend="cpu"):
    """As `stepper`, for any model."""
    simulation = dispatch.simulation_of(recipe, backend)
    moments = simulation.moments(None)

    def five_steps():
        for _ in range(5):
            next(moments)
        simulation.observe()
        simulation.collect()

    five_steps()
    return five_steps


def stepper(recipe, backend="cpu", threads=None):
    """A function that takes five whole steps and observes once, as a default run does."""
    scheme = dispatch.prepare(recipe, backend, threads)
    frames, kernels = scheme.frames(first_state(scheme, recipe)), scheme.kernels

    def five_steps():
        for _ in range(5):
            frame = next(frames)
        kernels.observe(frame.state.position, frame.field, frame.drift)
        assert kernels.collect()[1] == 0

    five_steps()
    five_steps.kernels = kernels
    return five_steps


def peak_bytes(**fields):
    """The peak resident memory of a new process that archives this run."""
    code = (
        f"import xsipf; xsipf.run({fields!r}, backend='cpu', overwrite=True)\n"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    return 1024 * int(subprocess.check_output([sys.executable, "-W", "ignore", "-c", code]))


def say(text):
    print(f"\n{text}", end=" ", flush=True)
