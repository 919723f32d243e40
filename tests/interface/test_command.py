import json
from functools import partial
from pathlib import Path

import pytest
import xarray as xr

import xsipf
from tests.support.commands import xsipf_command

SMALL = [
    f"--set={change}" for change in ("particles=100", "modes=8", "t_end=2e-3", "density.radius=1.5")
]


@pytest.fixture
def command(capsys):
    return partial(xsipf_command, capsys)


@pytest.fixture
def data(command):
    def call(*arguments):
        code, out, err = command(*arguments, "--json")
        assert (code, err) == (0, "")
        return json.loads(out)

    return call


def test_run_show_and_plot(command, data):
    code, out, err = command(
        "run", "collapse", *SMALL, "--set", "name=a: [b", "--plot", "out/a.png"
    )
    assert (code, err) == (0, "")
    assert "no blow-up by t = 0.002" in out
    shown = data("show", "a: [b")
    assert (shown["recipe"]["density"]["radius"], shown["blew_up"]) == (1.5, False)
    assert shown["run_id"] in out
    assert "density.radius: 1.5" in command("show", shown["run_id"][:5])[1]
    assert command("plot", "a: [b", "--kind", "concentration", "--time", "0")[0] == 0
    assert {path.name for path in Path().rglob("*.png")} == {
        "a.png",
        f"{shown['run_id']}-concentration.png",
    }
    assert data("extend", "a: [b", "0.004")["t_reached"] == 0.004


def test_sweep_and_tend_the_catalog(command, data):
    rows = data(
        "sweep", "collapse", "mass=10:30:10", "method=direct,mesh", *SMALL, "--workers", "1"
    )
    assert [(row["mass"], row["method"]) for row in rows][:3] == [
        (10, "direct"),
        (10, "mesh"),
        (20, "direct"),
    ]
    assert [row["mass"] for row in data("ls", "mass=15:", "method=mesh", "blew_up=false")] == [
        20,
        30,
    ]
    assert len(command("ls")[1].splitlines()) == len(command("ls", "--csv")[1].splitlines()) == 7
    first, second = rows[0]["run_id"], rows[1]["run_id"]
    assert data("diff", first, second) == {"method": ["direct", "mesh"]}
    assert data("relabel", first, "--name", "\x1b[2Jx", "--tag", "t")["tags"] == ["t"]
    assert "\x1b" not in command("ls")[1] + command("show", first)[1]
    assert data("combine", "method=mesh", "-o", "all.nc")["sizes"]["mass"] == 3
    assert xr.load_dataset("all.nc", engine="h5netcdf").sipf.blowup_time().size == 3
    assert command("rm", second, "nothing")[0] == 1
    assert data("rm", second) == {"removed": [second]}
    assert (data("reindex"), data("verify")) == ({"runs": 5}, {})
    Path(f"xsipf-runs/{first}.zarr/position/c/0/0/0").unlink()
    assert command("verify")[:2] == (1, f"{first}: chunk position/c/0/0/0 is missing\n")


@pytest.mark.slow
def test_the_radial_commands(data):
    assert data("radial", "collapse")["blowup_time"] == pytest.approx(0.0654, rel=0.01)
    found = data(
        "critical-mass", "collapse", "--bracket", 40, 90, "--solver", "radial", "--plot", "m.png"
    )
    assert (
        60 < found["interval"][0] < found["estimate"] < found["interval"][1] < 80
    )  # blow-up by 0.1
    assert Path("m.png").exists()


def test_reproduce(command):
    assert command("reproduce", "diffusion", "--quick")[0] == 0
    results = json.loads(Path("figures/diffusion.json").read_text())
    assert results["second_moment"] == pytest.approx(1.0311, rel=0.1)  # 1,500 particles: 2% noise
    assert results["blowup_time"] is results["pde_blowup_time"] is None
    assert Path("figures/diffusion.png").exists()
    assert xsipf.open_catalog().table()["name"].tolist() == ["diffusion-quick"]


def test_every_experiment_has_a_recipe(command, data):
    assert set(command("reproduce", "--list")[1].split()) == set(data("recipes"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "colapse"], "did you mean 'collapse'"),
        (["run", "collapse", "--set", "mas=3"], "did you mean 'mass'"),
        (["run", "collapse", "--set", "mass"], "FIELD=VALUE"),
        (["run", "collapse", "--set", "density={"], "density: cannot read"),
        (["run", "collapse", "--backend", "gpu"], "backend"),
        (["run", "collapse", "--plot", "a.txt"], "must end in"),
        (["run", "."], "must end in"),
        (["sweep", "collapse"], "nothing to sweep"),
        (["sweep", "collapse", "mass=1:x"], "START:STOP"),
        (["sweep", "collapse", "mass=1:2:1e-12"], "100,000 cases"),
        (["show", "nothing"], "no run 'nothing'"),
        (["ls", "mas=1"], "did you mean 'mass'"),
        (["ls", "mass=a:b"], "range needs numbers"),
        (["ls", "--catalog", "nosuchprotocol://x"], "cannot open"),
        (["radial", "ring"], "not radially symmetric"),
        (["reproduce", "figure9"], "no experiment"),
    ],
)
def test_a_mistake_gets_one_line(command, arguments, message):
    code, out, err = command(*arguments)
    assert (code, out) == (1, "")
    assert err.startswith("error: ")
    assert message in err
    assert len(err.splitlines()) == 1
    assert not xsipf.open_catalog()


def test_warnings_and_failures_show(command):
    code, out, err = command("run", "collapse", *SMALL, "--set", "mass=1e300")
    assert code == 1
    assert "diverged" in out
    assert "Traceback" not in err
