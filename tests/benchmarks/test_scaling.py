"""Many particles, more threads, and memory."""

import pytest

from tests.benchmarks import measure
from tests.benchmarks.measure import say
from xsipf import Recipe

pytestmark = pytest.mark.benchmark
FIELDS = {"tree": {}, "mesh": {"modes": 64}, "batch": {}}


def recipe(method, particles):
    return Recipe(mass=80, t_end=1, method=method, particles=particles, **FIELDS[method])


@pytest.mark.parametrize("method", FIELDS)
def test_ten_times_the_particles(fast_backend, method):
    if (method, fast_backend) == ("tree", "cuda"):
        pytest.skip("the tree runs on the CPU")
    steppers = [measure.stepper(recipe(method, count), fast_backend) for count in (10**5, 10**6)]
    if fast_backend == "cpu":
        steppers.append(measure.stepper(recipe(method, 10**6), threads=1))
    before = measure.yardstick()
    few, many, *alone = (
        time / 5 for time in measure.in_turns(steppers, 1 if method == "tree" else 5)
    )
    unit = (before + measure.yardstick()) / 2
    say(f"{method}, {fast_backend}: {few * 1e3:.0f} ms a step at 1e5, {many * 1e3:.0f} ms at 1e6")
    say(f"  ({many / few:.1f} times; {many / unit:.1f} yardsticks)")
    if alone:
        say(f"  all threads against one, at 1e6: {alone[0] / many:.2f}")


@pytest.mark.parametrize("method", ["direct", "tree"])
def test_threads_on_the_papers_run(method):
    paper = Recipe(mass=80, t_end=1, method=method)
    one, every = measure.in_turns([measure.stepper(paper, threads=n) for n in (1, None)], 12)
    say(f"{method} at 1e4, all threads against one: {one / every:.2f}")


@pytest.mark.parametrize("method", FIELDS)
def test_memory_for_each_particle(method):
    fields = {"mass": 80, "t_end": 2e-4, "method": method, **FIELDS[method]}
    few, many = (measure.peak_bytes(particles=count, **fields) for count in (10**4, 10**6))
    say(f"{method}: {(many - few) / (10**6 - 10**4):.0f} bytes a particle")


def test_the_finest_mesh(fast_backend):
    steps = measure.stepper(recipe("mesh", 10**6).replace(modes=256), fast_backend)
    say(f"mesh, {fast_backend}, 1e6 particles, H = 256: {measure.seconds(steps) / 5:.2f} s a step")


def test_the_models(fast_backend):
    plain = Recipe(mass=80, t_end=1, method="mesh", particles=10**6)
    cells = ["sin(pi*x/4)*cos(pi*y/4)", "-cos(pi*x/4)*sin(pi*y/4)", "0"]
    stirred = plain.replace(boundary="walls", flow=cells)
    living = stirred.replace(sensitivity="1/(1 + 0.01*rho)", growth="1 - 0.1*rho")
    steppers = [measure.simulator(own, fast_backend) for own in (plain, stirred, living)]
    before, (first, *others) = measure.yardstick(), measure.in_turns(steppers, 8)
    unit = (before + measure.yardstick()) / 2
    say(f"mesh, 1e6 particles, 24 modes: {first * 200:.0f} ms, {first / 5 / unit:.1f} yardsticks")
    for name, time in zip(["walls and a flow", "sensitivity and growth too"], others, strict=True):
        say(f"  with {name}: {time / first:.2f} times")


@pytest.mark.parametrize("method", ["mesh", "tree"])
def test_ten_million_particles(method):
    peak = measure.peak_bytes(mass=80, t_end=1e-4, method=method, particles=10**7)
    say(f"{method}, 1e7 particles: {peak / 1e9:.2f} GB")
