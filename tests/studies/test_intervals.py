"""The interval and the refinements, on a made-up solver whose errors are known."""

import numpy as np
import pytest
from xsipf.studies.critical_mass import levels
from xsipf.studies.critical_mass.numerics import fine_recipe

import xsipf
from xsipf import BracketError, Recipe, XsipfWarning

TRUTH = 50.0
BALL = Recipe(mass=50, t_end=1)


@pytest.fixture
def search(monkeypatch):
    """`error` is the relative bias at the first fine step, and `scatter` that between seeds."""

    def search(recipe, error, power, scatter=0.0, steepness=20, bracket=(30, 70), **options):
        first = fine_recipe(recipe, 0.01, options.get("numerics", {})).dt

        def execute(run, job):
            noise = scatter * np.random.default_rng(run.seed).normal()
            excess = run.mass / TRUTH / (1 + error * (run.dt / first) ** power + noise)
            outcome = {"blew_up": excess > 1, "blowup_time": run.t_end / excess**steepness}
            return {"run_id": run.id, "status": "complete", "t_reached": run.t_end, **outcome}

        monkeypatch.setattr(levels, "execute", execute)
        return xsipf.critical_mass(recipe, bracket, catalog=False, workers=1, **options)

    return search


@pytest.mark.filterwarnings("ignore:the interval is")
@pytest.mark.parametrize(
    ("error", "power", "numerics"), [(0.03, 2, {}), (0.03, 1, {"order": 1}), (-0.03, 1, {})]
)
def test_an_error_of_the_expected_order_is_taken_out(search, error, power, numerics):
    found = search(BALL, error, power, numerics=numerics, refinements=0)
    # Each threshold is within 0.2% of its own limit, and the extrapolation weighs them by 2 and 1.
    assert found.estimate == pytest.approx(TRUTH, rel=3 * 0.002)


@pytest.mark.filterwarnings("ignore:the interval is")
@pytest.mark.parametrize(("error", "power"), [(0.04, 1), (0.04, 3), (-0.04, 0.65), (-0.04, 2)])
def test_an_error_of_another_order_is_still_covered(search, error, power):
    low, high = search(BALL, error, power, refinements=0).interval
    assert low < TRUTH < high


def test_the_noise_is_a_student_interval(search):
    with pytest.warns(XsipfWarning, match="more seeds"):
        found = search(BALL, 0, 2, scatter=0.05, seeds=np.int64(5))
    drawn = [TRUTH * 0.05 * np.random.default_rng(seed).normal() for seed in range(5)]
    assert found.noise == pytest.approx(4.604 * np.std(drawn, ddof=1) / 5**0.5, rel=0.1)
    assert found.recipe.dt == 0.002  # finer numerics would not have helped


@pytest.mark.parametrize(("error", "halvings"), [(0.001, 0), (0.006, 1), (0.025, 2)])
def test_the_search_is_refined_until_it_meets_rtol(search, error, halvings):
    found = search(BALL, error, 2)
    assert found.interval[0] < TRUTH < found.interval[1] < found.estimate * 1.01
    assert (found.recipe.dt, found.recipe.modes) == (0.002 / 2**halvings, 48 * 1.5**halvings)
    fine = found.runs[found.runs["level"] == "fine"]
    last = [found.recipe.replace(mass=row.mass, seed=row.seed).id for row in fine.itertuples()]
    assert fine["run_id"].tolist() == last


def test_refinements_are_limited_and_leave_chosen_numerics_alone(search):
    with pytest.warns(XsipfWarning, match="more refinements"):
        found = search(BALL, 0.025, 2, refinements=1, numerics={"modes": 40})
    assert (found.recipe.dt, found.recipe.modes) == (0.001, 40)
    with pytest.warns(XsipfWarning, match="more modes and a smaller dt"):
        assert search(BALL, 0.025, 2, numerics={"modes": 40, "dt": 0.002}).recipe.dt == 0.002


def test_a_refinement_that_does_not_fit_keeps_the_result(search, monkeypatch):
    monkeypatch.setattr(
        "xsipf.runs.capacity.working_bytes", lambda run, _: 10**15 * (run.modes > 48)
    )
    with pytest.warns(XsipfWarning, match="wider than rtol"):
        assert search(BALL, 0.025, 2).recipe.modes == 48


def test_the_bracket_is_judged_by_the_refined_estimate(search):
    assert search(BALL, 0.025, 2, bracket=(30, 50.5)).estimate < 50.5
    with pytest.raises(BracketError, match="45 does not blow up"):
        search(BALL, 0.025, 2, bracket=(30, 45))


def test_numerics_that_the_search_sets_itself(search):
    with pytest.warns(XsipfWarning, match="seed is ignored"):
        search(BALL, 0, 2, numerics={"seed": 3})


@pytest.mark.filterwarnings("ignore:the interval is")
def test_an_early_date_that_both_resolutions_share_is_covered(search):
    """Where attraction outweighs diffusion, a core at 8 times the first density has 1/8 to go."""
    heavy = BALL.replace(chi=20, t_end=4 / 3 * np.pi / (20 * TRUTH))
    found = search(heavy, -1 / 8, 0, steepness=1, refinements=0, numerics={"dt": heavy.t_end / 10})
    assert found.bias / found.estimate == pytest.approx(1 / 8 / (7 / 8), rel=0.1)
