import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import xsipf
from tests.support.clouds import cloud
from xsipf import Recipe, RecipeError
from xsipf.recipe.study import plan

WANTED = Recipe(mass=80, t_end=0.1, dt=2e-4, seed=10, name="né", density={"radius": 0.8})
TEXTS = {
    "yaml": "mass: 80\nT_End: '0.1'\ndt: 2e-4\nseed: 010\nname: né\n"
    "density:\n  Shape: BALL\n  radius: .8\n",
    "toml": 'mass = "80"\nt-end = 0.1\ndt = 2e-4\nseed = 10\nname = "né"\n'
    "[density]\nradius = 0.8\n",
    "JSON": '{"Mass": 80,\n"t_end": 1E-1, "dt": "2e-4", "seed": 10, "name": "né",\n'
    '"density": {"radius": 0.8}}',
}


def written(name, text, encoding="utf-8"):
    Path(name).write_bytes(text.encode(encoding))
    return name


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
@pytest.mark.parametrize("suffix", TEXTS)
def test_recipes_as_people_save_them(suffix, encoding, newline):
    assert (
        Recipe.load(written(f"r.{suffix}", TEXTS[suffix].replace("\n", newline), encoding))
        == WANTED
    )


@pytest.mark.parametrize("suffix", ["yaml", "toml", "json"])
@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    text=st.text(st.characters(codec="utf-8", exclude_characters="\0"))
    | st.sampled_from(["null", "no", "1e3", "~"]),
    mass=st.floats(1e-9, 1e20),
)
def test_save_and_load(suffix, text, mass):
    recipe = WANTED.replace(name=text, tags=[text], mass=mass, softening=0)
    assert Recipe.load(recipe.save(f"r.{suffix}")) == recipe


@pytest.mark.parametrize("count", [5, 5000])
def test_arrays_travel_with_the_recipe(tmp_path, count):
    recipe = WANTED.replace(
        density=xsipf.Mixture([cloud("ball", count), "ball"]), concentration=np.ones((9, 9, 9))
    )
    recipe.save("here/r.toml")
    Path("here").rename("there")
    assert Recipe.load(tmp_path / "there/r.toml") == recipe


BOMB = "a0: &a0 [1, 1]\n" + "".join(
    f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}, *a{n}]\n" for n in range(40)
)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("r.yaml", "mass: 1\nt_end: 1\nMass: 2", "line 3: the key 'Mass' is given twice"),
        ("r.json", '{"mass": 1, "t_end": 1, "mass": 2}', "'mass' is given twice"),
        ("r.toml", "mass = 1\nmass = 2\n", "twice.*line 2"),
        (
            "r.yaml",
            "mass: !!python/object/apply:os.mkdir [ran]",
            "line 1: the tag .* is not allowed",
        ),
        ("r.yaml", BOMB, "more than 200,000 values"),
        ("r.yaml", "mass: &m [*m]", "alias"),
        ("r.yaml", "mass: " + "[" * 50_000, "nest"),
        ("r.json", '{"mass": ' + "[" * 50_000, "nested more than"),
        ("r.toml", "mass = " + "[" * 50_000, "nested more than"),
        ("r.yaml", "#" * 2**21, "past the limit"),
        ("r.yaml", "mass: 1\ndensity:\n\tradius: 1", "line 3.*tabs"),
        ("r.yaml", "mass: 1\n---\nmass: 2", "single document"),
        ("r.yaml", "mass: 1:30\nt_end: 1", "mass: must be a number"),
        ("r.yaml", "", "must hold keys"),
        ("r.json", "[1]", "must hold keys"),
        ("r.ini", "mass = 1", "must end in"),
        ("r.yaml", "t_end: 1\nsweep: {mass: [1]}", "describes a sweep"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_files_are_refused_with_the_cause(name, text, message):
    with pytest.raises(RecipeError, match=f"{name}.*{message}"):
        Recipe.load(written(name, text))
    assert not Path("ran").exists()


def test_a_code_page_is_not_guessed():
    with pytest.raises(RecipeError, match=r"line 5: .*save it as UTF-8"):
        Recipe.load(written("r.yaml", TEXTS["yaml"], "cp1252"))


def test_missing_recipes():
    with pytest.raises(RecipeError, match="did you mean 'collapse'"):
        Recipe.load("colapse")
    with pytest.raises(RecipeError, match=r"none.yaml does not exist"):
        Recipe.load("none.yaml")


def test_yaml_anchors_within_reason():
    text = "mass: 1\nt_end: 1\ndensity: {shape: mixture, parts: "
    text += "[&b {radius: 0.5}, {<<: *b, center: [1, 0, 0]}]}"
    assert Recipe.load(written("r.yaml", text)).density.parts[1] == xsipf.Ball(0.5, (1, 0, 0))


POINTS = [[0.5, -1.25, 2.0], [0.001, 0.75, -3.0]]


def points_in(text, encoding="utf-8"):
    Path("data").mkdir(exist_ok=True)
    written("data/p.csv", text, encoding)
    document = {"mass": 1, "t_end": 1, "density": {"shape": "points", "file": "p.csv"}}
    return Recipe.load(written("data/r.json", json.dumps(document))).density.points.array.tolist()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "0.5,-1.25,2\n1e-3,0.75,-3",
        "x,y,z\r\n0.5, -1.25, 2\r\n\r\n,,\r\n0.001, 0.75, -3\r\n",
        "Cells in µm, day 3\nX;Y;Z\n0,5;-1,25;2\n1,0E-03;0,75;-3\n;;\n",
        "Run 7\n\n0.5\t-1.25\t2\n0.001\t0.75\t-3\n",
        "# x y z\n  0.5  -1.25 2\n0.001 0.75   -3\n",
        "# z y x\n2 -1.25 0.5\n# and\n-3 0.75 0.001\n",
        "0,5 -1,25 2,0\n0,001 0,75 -3,0\n",
        '"x","y","z"\n"0,5","-1,25","2"\n"0,001","0,75","-3"\n',
        ",x,y,z\n0,0.5,-1.25,2\n1,0.001,0.75,-3\n",
        "z (mm),label,x (mm),y (mm)\n2,a,0.5,-1.25\n-3,b,0.001,0.75\n",
        "sep=;\n0.5;-1.25;2;\n0.001;0.75;-3;\n",
    ],
)
def test_points_as_people_save_them(text, encoding):
    assert points_in(text, encoding) == POINTS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3\n1,2\n", "line 2: 2 values where the first row has 3"),
        ("x,y,z\n1,2,3\n1,oops,3\n", "line 3: 'oops' is not a finite number"),
        ("1,2,O.5\n1,2,3\n", "line 1: 'O.5'"),
        ("1,2,3\n1,nan,3\n", "line 2: 'nan'"),
        ("1,2,3\n#DIV/0!,2,3\n", "line 2: '#DIV/0!'"),
        ("x,y,z\n#N/A,2,3\n1,2,3\n", "line 2: '#N/A'"),
        ("x,y,z\nn/a,n/a,3\n1,2,3\n", "line 2: 'n/a'"),
        ("1,2,3\n1,,3\n", "line 2: ''"),
        ("1,250;2;3\n", "line 1: .*decimals or thousands"),
        ("0,5,1,25,2,5\n", "line 1: .*decimal commas"),
        ("x,y,z\n0,5,1,25,2,5\n", "line 2: .*decimal commas"),
        ("0,1,2\n0.5,0.1,0.2\n", "line 1: .*header or a point"),
        ("x,y,z\n", "no rows"),
    ],
)
def test_unclear_points_are_refused_by_line(text, message):
    with pytest.raises(RecipeError, match=message):
        points_in(text)


def test_a_pickle_in_a_npy_file_is_not_loaded():
    np.save("p.npy", np.array([{"a": 1}]), allow_pickle=True)
    with pytest.raises(RecipeError, match=r"not a \.npy file of numbers"):
        xsipf.Points("p.npy")


def test_sweep_files():
    written("grid.yaml", "t_end: 1\nsweep:\n  mass: [1, '2']\n  density.radius: [0.5, 1]")
    assert [(r.mass, r.density.radius) for r in plan("grid.yaml").recipes] == [
        (1, 0.5),
        (1, 1),
        (2, 0.5),
        (2, 1),
    ]
    written("list.toml", "[[cases]]\nmass = 3\n[[cases]]\nseed = 1\n")
    assert [(r.mass, r.seed) for r in plan(WANTED, "list.toml").recipes] == [(3, 10), (80, 1)]
    for huge in {"seed": range(10**12)}, {"seed": range(1000), "mass": range(1, 1000)}:
        with pytest.raises(RecipeError, match="more than 100,000 cases"):
            plan(WANTED, huge)
