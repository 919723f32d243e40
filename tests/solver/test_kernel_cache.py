"""The kernel cache is never the reason that a run fails or is wrong."""

import importlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import xsipf
from xsipf.solver.backends.cpu import cache, jit

PACKAGE = Path(xsipf.__file__).parent


@pytest.fixture
def compiled(monkeypatch, tmp_path):
    """Imports a small kernel anew, and returns its result and whether it came from the cache."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    Path("toy").mkdir()
    Path("toy/far.py").write_text("STEP = 1")
    Path("toy/near.py").write_text("from . import (\n    far,\n)\nSTEP = far.STEP")
    Path("toy/sums.py").write_text(
        "from xsipf.solver.backends.cpu.jit import kernel\nfrom .near import STEP\n"
        "@kernel()\ndef add(x):\n    return x + STEP\n"
    )

    def load(argument=1):
        for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
            del sys.modules[name]
        importlib.invalidate_caches()
        cache.source_digest.cache_clear()
        cache._read_module.cache_clear()
        add = importlib.import_module("toy.sums").add
        return add(argument), bool(add.stats.cache_hits)

    return load


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:900] + bytes(200) + b[1100:]],
    ids=["empty", "cut short", "zeroed within"],
)
def test_a_damaged_file_is_made_again(compiled, damage):
    assert [compiled(), compiled()] == [(2, False), (2, True)]
    (file,) = Path("cache").rglob("*.nb*")
    file.write_bytes(damage(file.read_bytes()))
    assert [compiled(), compiled()] == [(2, False), (2, True)]


def test_swapped_files_are_not_trusted(compiled):
    compiled(1), compiled(0.5)
    first, second = Path("cache").rglob("*.nb*")
    contents = first.read_bytes(), second.read_bytes()
    second.write_bytes(contents[0]), first.write_bytes(contents[1])
    assert [compiled(1), compiled(0.5)] == [(2, False), (1.5, False)]


def test_a_full_disk_costs_only_time(compiled, monkeypatch):
    def full(*arguments):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "replace", full)
    assert [compiled(), compiled()] == [(2, False)] * 2
    assert not [path for path in Path("cache").rglob("*") if path.is_file()]


def test_each_kind_of_processor_has_its_own_files(compiled, monkeypatch):
    compiled()
    with monkeypatch.context() as other_node:
        codegen = type(jit.cpu_target.target_context.codegen())
        other_node.setattr(codegen, "magic_tuple", lambda self: ("x86_64", "znver2", "+avx2"))
        assert [compiled(), compiled()] == [(2, False), (2, True)]
    assert compiled() == (2, True)
    assert len(list(Path("cache").rglob("*.nb*"))) == 2


def test_an_edit_two_imports_away_is_noticed(compiled):
    compiled()
    Path("toy/far.py").write_text("STEP = 5")
    assert compiled() == (6, False)


@pytest.mark.parametrize(
    ("edited", "user"),
    [("numerics/polynomials", "backends/cpu/direct"), ("numerics/shuffle", "backends/cpu/batch")],
)
def test_so_is_one_in_our_own_helpers(edited, user):
    shutil.copytree(PACKAGE, "copy", ignore=shutil.ignore_patterns("__pycache__"))
    with open(f"copy/solver/{edited}.py", "a") as file:
        file.write("# edited\n")
    digests = {
        cache.source_digest(top / f"solver/{user}.py") for top in (PACKAGE, Path.cwd() / "copy")
    }
    assert len(digests) == 2


def test_without_the_compiler_the_variable_is_named(small):
    command = [sys.executable, "-m", "xsipf", "run", small.save("r.yaml"), "--backend=cpu"]
    env = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(command, env=env, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (
        1,
        "error: xsipf's kernels only run compiled; unset NUMBA_DISABLE_JIT\n",
    )
