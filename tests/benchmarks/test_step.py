"""The paper's collapse run: whole, by part, and beside the literal version."""

from collections import Counter

import numpy as np
import pytest

import xsipf
from tests.benchmarks import measure
from tests.benchmarks.measure import say
from tests.support.clouds import cloud
from tests.support.literal import Literal
from xsipf.archive.store import Store
from xsipf.runs.archiving import ArchiveSink

pytestmark = pytest.mark.benchmark
COLLAPSE = xsipf.Recipe(mass=80, t_end=0.1)


@pytest.mark.parametrize("method", ["direct", "auto"])
def test_whole_run(fast_backend, method, monkeypatch):
    recipe, spent = COLLAPSE.replace(method=method), Counter()
    xsipf.run(recipe.replace(t_end=3e-4), backend=fast_backend)
    measure.clock(
        monkeypatch,
        spent,
        ArchiveSink,
        ["__init__", "unfinished", "begin", "write_frame", "commit"],
    )
    measure.clock(monkeypatch, spent, Store, ["open"])
    elapsed, unit = measure.beside_yardstick(lambda: xsipf.run(recipe, backend=fast_backend))
    say(f"collapse, {method}, {fast_backend}: {elapsed:.1f} s")
    say(f"  a step is {elapsed / 1000 / unit:.2f} yardsticks of {unit * 1e3:.1f} ms")
    say(f"  archiving adds {spent.total() / (elapsed - spent.total()):.1%}")
    assert xsipf.open_catalog()[recipe].attrs["blew_up"]


@pytest.mark.parametrize("method", ["direct", "auto"])
def test_step_by_part(fast_backend, method, monkeypatch):
    steps, spent = measure.stepper(COLLAPSE.replace(method=method), fast_backend), Counter()
    kernels = steps.kernels
    marker = kernels.to_device(np.zeros(1))
    parts = ["pair_sum", "to_modes", "gradient", "move", "observe"]
    measure.clock(monkeypatch, spent, kernels, parts, lambda: kernels.to_host(marker))
    whole = measure.seconds(lambda: [steps() for _ in range(20)])
    shares = ", ".join(f"{name} {spent[name] * 10:.2f}" for name in parts)
    say(f"ms a step, {method}, {fast_backend}: {shares}; whole {whole * 10:.2f}")


def test_literal_step():
    literal, x = Literal(COLLAPSE), cloud("ball", 10_000)
    parts = {
        "pair_sum": lambda: literal.pair_sum(x),
        "to_modes": lambda: literal.rho_hat(x),
        "gradient": lambda: literal.gradient(literal.green, x),
        "move": lambda: literal.move(0, x, x),
    }
    say(
        "ms a step, literal: "
        + ", ".join(f"{k} {measure.seconds(f) * 1e3:.0f}" for k, f in parts.items())
    )
    say(f"xsipf's direct sum: {measure.pair_sum_seconds() / measure.yardstick():.2f} yardsticks")


def test_peak_memory():
    short, long = (measure.peak_bytes(mass=80, t_end=t_end) / 1e6 for t_end in (0.01, 0.1))
    say(f"peak memory: {short:.0f} MB after 100 steps, {long:.0f} MB after 1,000")
