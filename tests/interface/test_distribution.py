"""What a user gets: the wheel, the shipped catalog, the tutorial and the examples in the docs."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import intake
import numpy as np
import pytest

import xsipf

ROOT = Path(__file__).parents[2]
PAPER = ROOT / "catalogs/paper"
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), ROOT / "catalogs/README.md"]


def test_the_wheel_carries_recipes_and_kernels(tmp_path):
    build = [sys.executable, "-m", "build", "--no-isolation", "--wheel", "-o", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall("site")
    code = (
        "import xsipf; from xsipf.solver.backends.cuda.source import source\n"
        "print(xsipf.__file__, xsipf.Recipe.load('collapse').mass, end=' ')\n"
        "print('KERNEL' in source(3, True, ['common.cu', 'nested.cu']))"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], cwd="site", text=True)
    assert printed == f"{tmp_path}/site/xsipf/__init__.py 80.0 True\n"


def test_the_shipped_catalog_opens_whole():
    """It was written in format 1, which every later release must read."""
    files = [path for path in PAPER.rglob("*") if path.is_file()]
    assert len(files) < 1000
    assert sum(path.stat().st_size for path in files) < 10e6
    catalog = xsipf.open_catalog(PAPER)
    assert catalog.verify() == {}
    assert set(catalog) == set(intake.open_catalog(str(PAPER / "catalog.yaml")))
    for run_id, ds in catalog.items():
        assert run_id.endswith(ds.sipf.recipe.id)
        assert ds.attrs["status"] == "complete"
        np.testing.assert_equal(float(ds.sipf.blowup_time()), ds.attrs.get("blowup_time", np.nan))
    assert float(catalog["collapse"].sipf.blowup_time()) == pytest.approx(0.0654, rel=0.1)
    assert catalog.search(name="plane").combine().sipf.blowup_time().notnull().values.tolist() == [
        False,
        False,
        True,
    ]


def test_the_catalog_of_models():
    files = [path for path in (ROOT / "catalogs").rglob("*") if path.is_file()]
    assert sum(path.stat().st_size for path in files) < 15e6
    catalog = xsipf.open_catalog(ROOT / "catalogs/models")
    assert catalog.verify() == {}
    blown = catalog.search(blew_up=True).values()
    assert {ds.attrs["name"] for ds in blown} == {"zoom", "li-shu-yang", "corner"}
    assert float(catalog["zoom"].sipf.blowup_time()) == pytest.approx(0.06542, rel=0.01)


def test_the_catalog_of_systems():
    catalog = xsipf.open_catalog(ROOT / "catalogs/systems")
    assert catalog.verify() == {}
    assert {ds.attrs["name"] for ds in catalog.search(blew_up=False).values()} == {
        "tumour",
        "foraging",
    }
    assert float(catalog["repulsion"].sipf.blowup_time()) == pytest.approx(0.050293, rel=0.01)
    assert catalog["two-species"].rho_max[-1].compute().idxmax().item() == "a"


@pytest.mark.slow
def test_the_tutorial_runs(tmp_path):
    import nbformat
    from nbclient import NotebookClient

    notebook = nbformat.read(ROOT / "docs/tutorial.ipynb", 4)
    shutil.copytree(ROOT / "catalogs", tmp_path / "catalogs")
    (tmp_path / "docs").mkdir()
    resources = {"metadata": {"path": str(tmp_path / "docs")}}
    NotebookClient(notebook, timeout=600, resources=resources).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) >= 3
    assert not [output for output in outputs if "Warning" in output.get("text", "")]


def test_the_reference_pages_are_complete(small):
    recipes, dataset, api = (
        (ROOT / f"docs/{name}.md").read_text() for name in ("recipes", "dataset", "api")
    )
    ds = xsipf.run(small)
    assert [field for field in xsipf.Recipe.model_fields if f"`{field}`" not in recipes] == []
    zoom = xsipf.open_catalog(ROOT / "catalogs/models")["zoom"]
    names = [*ds.data_vars, *ds.attrs, *zoom.data_vars, *zoom.attrs]
    names += [*xsipf.open_catalog(ROOT / "catalogs/systems")["two-species"].data_vars]
    assert [name for name in names if f"`{name}`" not in dataset] == []
    members = [name for owner in (ds.sipf, ds.sipf.plot) for name in dir(owner) if name[0] != "_"]
    assert [name for name in members if not re.search(rf"[`.]{name}\b", dataset)] == []
    assert [name for name in xsipf.__all__ if f"`{name}" not in api] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: f"{page.parent.name}/{page.name}")
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.slow
def test_the_examples_run_as_written(tmp_path, monkeypatch):
    """Every Python block and `xsipf` line, but for blocks marked as needing a cluster or hours."""
    shutil.copytree(ROOT / "catalogs", tmp_path / "catalogs")
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    for page in PAGES:
        names = {}
        for language, note, code in re.findall(r"```(\w+) ?(.*)\n((?s:.*?))```", page.read_text()):
            if language == "yaml" and note:
                Path(note).write_text(code)
            elif language == "python" and not note:
                exec(code, names)
            elif language == "sh" and not note:
                for line in re.findall(r"^xsipf .*", code, re.MULTILINE):
                    subprocess.run(shlex.split(line, comments=True), check=True)
