"""Large catalogs, sweeps, the disk and the start of a process."""

import compileall
import io
import itertools
import json
import os
import subprocess
import sys
import tarfile
from collections import Counter
from functools import partial
from pathlib import Path

import intake
import pytest

import xsipf
from tests.benchmarks import measure
from tests.benchmarks.measure import say
from xsipf.studies.parallel import local_pool
from xsipf.system import files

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


def test_the_gallery(small):
    many = xsipf.open_catalog(filled("many", 5000, small.replace(t_end=small.dt, particles=16)))
    index = measure.seconds(lambda: many.gallery("index", thumbnails=False))
    say(f"a gallery of 5,000 runs without thumbnails: {index:.1f} s")
    xsipf.sweep(small, {"seed": range(50)})
    first = measure.seconds(lambda: xsipf.open_catalog().gallery("site"))
    xsipf.run(small.replace(seed=50))
    again = measure.seconds(lambda: xsipf.open_catalog().gallery("site"))
    say(f"50 runs in full: {first:.1f} s; again after one more: {again / first:.3f} of that")
    assert len(list(Path("site/runs").iterdir())) == 51


@pytest.mark.parametrize("runs", [1, 8], ids=["the paper's run", "a sweep of short runs"])
def test_syncing(runs, monkeypatch):
    recipe, spent = xsipf.Recipe(mass=80, t_end=0.1), Counter()
    if runs > 1:
        recipe = recipe.replace(particles=2000, t_end=0.005)
    xsipf.run(recipe.replace(t_end=3e-4), backend="cpu")
    measure.clock(monkeypatch, spent, files, ["sync"])
    whole = measure.seconds(
        lambda: [xsipf.run(recipe.replace(seed=seed), backend="cpu") for seed in range(runs)]
    )
    say(
        f"{runs} x {whole / runs:.1f} s: syncing adds {spent.total() / (whole - spent.total()):.1%}"
    )
    assert spent


def test_starting_up(tmp_path):
    """Beside the release of format 1, each in a new process."""
    root = Path(xsipf.__file__).parents[1]
    release = subprocess.run(["git", "archive", "446bf96", "xsipf"], cwd=root, capture_output=True)
    if release.returncode:
        pytest.skip("this needs the project's git history")
    with tarfile.open(fileobj=io.BytesIO(release.stdout)) as archive:
        archive.extractall("release", filter="data")
    code = "import xsipf; xsipf.run({'mass': 80, 't_end': 1e-3}, overwrite=True)"

    def ten_steps(name, source):
        places = {"PYTHONPATH": str(source), "NUMBA_CACHE_DIR": str(tmp_path / f"{name}-kernels")}
        places["XSIPF_CATALOG"] = f"{name}-runs"
        subprocess.run([sys.executable, "-c", code], env=os.environ | places, check=True)

    compileall.compile_dir("release", quiet=1)
    both = [partial(ten_steps, "now", root), partial(ten_steps, "then", tmp_path / "release")]
    for cache, rounds in ("empty", 1), ("warm", 5):
        now, then = measure.in_turns(both, rounds)
        say(f"ten steps, {cache} cache: {now:.1f} s, {now / then:.2f} of the release's")
