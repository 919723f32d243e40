"""Places, as users spell them."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import xsipf
from tests.support.commands import xsipf_command
from tests.support.marks import slow


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "my home"))
    (tmp_path / "my home").mkdir()
    return tmp_path / "my home"


@pytest.mark.parametrize("start", ["~", *slow("{url}", "file://{home}")])
def test_every_argument_and_option(home, small, capsys, start):
    start = start.format(home=home, url=home.as_uri())
    small.replace(name="a").save(f"{start}/a.yaml")
    for arguments in [
        ["run", f"{start}/a.yaml"],
        ["plot", "a", "--kind=max_c", f"--output={start}/a.png"],
        ["export", "a", f"--output={start}/a.csv"],
        ["combine", f"--output={start}/a.nc"],
        ["diff", "a", f"{start}/a.yaml"],
        ["gallery", "--no-thumbnails", f"--output={start}/site"],
    ]:
        assert xsipf_command(capsys, *arguments, f"--catalog={start}/runs")[0] == 0
    written = [path.name for path in home.glob("[!.]*")]  # matplotlib may add its .cache
    assert sorted(written) == ["a.csv", "a.nc", "a.png", "a.yaml", "runs", "site"]
    assert os.listdir() == ["my home"]
    assert list(xsipf.open_catalog(f"{start}/runs/catalog.yaml")) == [small.id]


def test_the_catalogs_own_file(small, monkeypatch):
    xsipf.run(small)
    monkeypatch.chdir("xsipf-runs")
    assert (
        len(xsipf.open_catalog("catalog.yaml"))
        == len(xsipf.open_catalog(Path("catalog.yaml")))
        == 1
    )


@pytest.mark.parametrize("command", [["ls"], ["verify"], ["gallery"], ["show", "a"]])
def test_a_folder_that_is_not_there(capsys, command):
    code, _, err = xsipf_command(capsys, *command, "--catalog", "nowhere")
    assert (code, os.listdir()) == (1, [])
    assert "nowhere does not exist" in err


def test_the_command_plots_whatever_the_backend(small):
    xsipf.run(small)
    arguments = [sys.executable, "-m", "xsipf", "plot", small.id, "--kind=max_c", "-o", "a.png"]
    subprocess.run(arguments, env=os.environ | {"MPLBACKEND": "no such backend"}, check=True)
    assert Path("a.png").exists()
