import json
import math
import pickle

import pytest

import xsipf
from tests.support.cases import COLLAPSES
from tests.support.commands import xsipf_command
from xsipf import Recipe, RecipeError
from xsipf.runs import execution

ROUGH = {"rtol": 0.2, "seeds": 3, "workers": 1}


def test_at_any_scale(monkeypatch):
    """The base case, a hundred times smaller, and off centre."""
    tiny = Recipe(mass=0.8, t_end=1e-5, k=10, density={"radius": 0.01, "center": [0.02, 0, 0]})
    with pytest.warns(xsipf.XsipfWarning, match="call again to go on"):
        assert not xsipf.blowup(tiny, time_limit=0.05, **ROUGH).finished
    found = xsipf.blowup(tiny, **ROUGH)
    assert (found.blew_up, found.decided) == (True, True)
    assert (
        found.interval[0]
        < COLLAPSES["base"][1] * 1e-4
        < found.interval[1]
        < 1.2 * found.interval[0]
    )
    assert found.location.values == pytest.approx([0.02, 0, 0], abs=5e-4)
    assert set(found.runs["run_id"]) == set(xsipf.open_catalog().search(tags="blowup"))
    assert pickle.loads(pickle.dumps(found)).plot().get_title().startswith("blows up")

    monkeypatch.setattr(execution, "_record", None)  # all is archived
    assert xsipf.blowup(tiny, time_limit=0, **ROUGH).interval == found.interval


def test_not_by_t_end_comes_with_the_highest_peak(capsys):
    arguments = "blowup", "diffusion", "--rtol", 0.2, "--workers", 1, "--json"
    code, out, err = xsipf_command(capsys, *arguments)
    found = json.loads(out)
    assert (code, err, found["blew_up"], found["decided"], found["time"]) == (
        0,
        "",
        False,
        True,
        None,
    )
    pde = xsipf.radial("diffusion", catalog=False).highest_peak
    assert found["highest_peak"] == pytest.approx(pde, rel=0.3)


@pytest.mark.parametrize(
    "options", [{"rtol": math.nan}, {"seeds": 1}, {"numerics": {"zoom": None}}]
)
def test_bad_options(options):
    with pytest.raises(RecipeError, match=next(iter(options))):
        xsipf.blowup("collapse", **options)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["base", "benchmark"])
def test_to_half_a_percent(name):
    recipe, wanted = COLLAPSES[name]
    low, high = xsipf.blowup(recipe, 0.005).interval
    assert low < wanted < high < low + 0.005 * wanted
