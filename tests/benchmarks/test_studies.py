"""Large catalogs, sweeps and searches."""

import itertools
import json
from pathlib import Path

import intake
import pytest

import xsipf
from tests.benchmarks import measure
from tests.benchmarks.measure import say
from xsipf.studies.parallel import local_pool

pytestmark = pytest.mark.benchmark


def filled(name, count, recipe):
    """A catalog of stores that have only their root, which is all that listing looks at."""
    root = json.loads(
        Path(xsipf.run(recipe, catalog=name).encoding["source"], "zarr.json").read_text()
    )
    for index in range(count - 1):
        other = recipe.replace(mass=1 + index / 50, seed=10**6)
        root["attributes"] |= {"run_id": other.id, "recipe": other.model_dump_json()}
        Path(name, f"{other.id}.zarr").mkdir()
        Path(name, f"{other.id}.zarr/zarr.json").write_text(json.dumps(root))
    assert xsipf.open_catalog(name).reindex() == count
    return name


def test_five_thousand_runs(small):
    recipe, seeds = small.replace(t_end=small.dt, particles=16), itertools.count(1)
    few, many = filled("few", 50, recipe), filled("many", 5000, recipe)
    ours = measure.seconds(lambda: xsipf.open_catalog(many).search(mass=(45, 80)).table())
    theirs = measure.seconds(lambda: intake.open_catalog(f"{many}/catalog.yaml"))
    say(f"5,000 runs: open and search {ours:.2f} s, Intake {theirs:.1f} s: {ours / theirs:.4f}")
    adders = [
        lambda name=name: xsipf.run(recipe.replace(seed=next(seeds)), catalog=name)
        for name in (few, many)
    ]
    at_few, at_many = measure.in_turns(adders, 15)
    say(f"a one-step run: {at_few * 1e3:.0f} ms among 50, and")
    say(f"  {at_many * 1e3:.0f} ms among 5,000: {at_many / at_few:.2f} times")


def test_sixteen_small_runs():
    recipe, seeds = xsipf.Recipe(mass=80, t_end=0.025, particles=2000), itertools.count()
    xsipf.run(recipe.replace(t_end=3e-4), backend="cpu")

    def sweep(workers):
        over = {"seed": list(itertools.islice(seeds, 16))}
        assert (
            xsipf.sweep(recipe, over, workers=workers, backend="cpu").status == "complete"
        ).all()

    local_pool.close()
    cold, one, warm = (measure.seconds(lambda n=n: sweep(n)) for n in (2, 1, 2))
    say(f"16 runs: {one:.1f} s on one core; on two, {one / cold:.2f} times as fast with the start")
    say(f"  of the workers, and {one / warm:.2f} times without")


@pytest.mark.parametrize("solver", ["radial", "particles"])
def test_critical_mass(fast_backend, solver):
    found, options = [], {"solver": solver, "backend": fast_backend}
    elapsed, unit = measure.beside_yardstick(
        lambda: found.append(xsipf.critical_mass("unit-ball", (30, 70), **options))
    )
    say(f"{solver}: {found[0]} in {elapsed:.1f} s, {elapsed / unit:,.0f} yardsticks")
    assert found[0].estimate == pytest.approx(48.07, rel=0.005)
