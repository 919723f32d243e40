"""The intervals and the refinements, on a made-up solver whose errors are known."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest

import xsipf
from tests.support.commands import xsipf_command
from xsipf import BracketError, Recipe, XsipfWarning
from xsipf.studies.blowup.pilot import PILOT_TOLERANCE
from xsipf.studies.threshold.pilot import Pilot
from xsipf.studies.trials import trial

TRUTH = 50.0
BALL = Recipe(mass=50, t_end=1)
HERE = {"catalog": False, "workers": 1}


@pytest.fixture
def pretend(monkeypatch):
    """T = (50 mu / (chi mass))^steepness, with `error` at a tolerance of 1e-3 and `scatter`."""

    def install(
        error=0.0, power=1, scatter=0.0, steepness=1, most_runs=math.inf, ending=KeyboardInterrupt
    ):
        runs = []

        def attempt(run, job, cells, with_history):
            if len(runs) >= most_runs:
                raise ending
            runs.append(run)
            noise = scatter * np.random.default_rng([run.seed, run.particles]).normal()
            missed = (
                error * (run.tolerance / 1e-3) ** power + noise * (2**14 / run.particles) ** 0.5
            )
            load = run.mass * run.chi / run.mu / TRUTH / (1 + missed)
            when = load**-steepness if load > 1e-6 else 1e9
            peaks = np.geomspace(
                1, run.zoom if when < run.t_end else when / (when - run.t_end + 1e-9), 99
            )
            times, reason = when * (1 - 1 / peaks), ("zoom" if when < run.t_end else "t_end")
            outcome = when if when < run.t_end else math.nan, times[-1], reason, peaks[-1], []
            history = (times, peaks, peaks[None], np.zeros(3)) if with_history else ()
            return trial.Trial(run, run.id, *outcome, *history)

        monkeypatch.setattr(trial, "_attempt", attempt)
        return runs

    return install


@pytest.mark.parametrize("steepness", [1, 20])
def test_an_error_of_the_expected_order_is_taken_out(pretend, steepness):
    pretend(0.002, steepness=steepness)
    found = xsipf.critical_mass(BALL, (30, 70), **HERE)
    assert found.estimate == pytest.approx(TRUTH, rel=0.002)
    assert found.thresholds["coarse"].mean() > 1.01 * TRUTH
    assert found.interval[0] < TRUTH < found.interval[1] < 1.01 * found.estimate


@pytest.mark.parametrize(("error", "power"), [(0.003, 0.8), (0.001, 1.3), (-0.003, 1)])
def test_an_error_of_another_order_is_still_covered(pretend, error, power):
    pretend(error, power)
    low, high = xsipf.critical_mass(BALL, (30, 70), **HERE).interval
    assert low < TRUTH < high
    low, high = xsipf.blowup(BALL.replace(mass=100), **HERE).interval
    assert low < 0.5 < high < low + 0.01 * 0.5


@pytest.mark.parametrize("steepness", [2, 5], ids=["runs on both sides", "runs above"])
@pytest.mark.parametrize("tilt", [0.65, 1.35])
def test_a_wrong_slope_that_all_seeds_share_is_covered(pretend, monkeypatch, steepness, tilt):
    pretend(steepness=steepness)
    plan_of = Pilot.plan

    def tilted(pilot):
        return replace(plan := plan_of(pilot), slope=tilt * plan.slope)

    monkeypatch.setattr(Pilot, "plan", tilted)
    low, high = xsipf.critical_mass(BALL, (30, 70), rtol=0.05, **HERE).interval
    assert low < TRUTH < high < 1.05 * low


@pytest.mark.parametrize("numerics", [{}, {"zoom": 1000}], ids=["own depth", "fixed depth"])
def test_an_error_of_depth_that_the_pilot_does_not_show_is_covered(pretend, monkeypatch, numerics):
    """A hundredth of the time is left at a zoom of 1000, and all but the pilot add a quarter."""
    pretend()
    exact = trial._attempt

    def attempt(run, job, cells, with_history):
        found = exact(run, job, cells, with_history)
        times = found.blowup_time * (1 - np.minimum(10 / found.growth, 1))
        late = 0 if run.tolerance == PILOT_TOLERANCE else (found.blowup_time - times[-1]) / 4
        return replace(
            found, times=times, t_reached=times[-1], blowup_time=found.blowup_time + late
        )

    monkeypatch.setattr(trial, "_attempt", attempt)
    found = xsipf.blowup(BALL.replace(mass=100), 0.008, numerics=numerics, **HERE)
    assert found.interval[0] < 0.5 < found.interval[1]
    assert found.recipe.zoom == (1000 if numerics else 10000)  # 0.4 rtol is left at 3125


def test_the_noise_is_covered_as_often_as_is_said(pretend):
    pretend(scatter=0.02)
    found = [
        xsipf.blowup(
            BALL.replace(mass=100), 0.1, seeds=range(6 * i, 6 * i + 6), refinements=0, **HERE
        )
        for i in range(30)
    ]
    errors = np.array([(own.time - 0.5) / own.noise for own in found])
    assert (np.abs(errors) > 1).sum() <= 2  # of 30, at 1% each
    assert errors.std() > 0.15  # and no wider than it need be: Student's t gives about 0.35


def test_refinements_are_limited_and_leave_chosen_numerics_alone(pretend):
    pretend(0.012)
    with pytest.warns(XsipfWarning, match="more refinements"):
        rough = xsipf.critical_mass(BALL, (30, 70), refinements=0, numerics={"modes": 40}, **HERE)
    fine = xsipf.critical_mass(BALL, (30, 70), numerics={"modes": 40}, **HERE)
    assert fine.bias < 0.01 * TRUTH < rough.bias
    assert fine.recipe.modes == rough.recipe.modes == 40


def test_the_bracket_is_judged_by_the_refined_estimate(pretend):
    pretend(0.002)
    assert xsipf.critical_mass(BALL, (30, 50.5), **HERE).estimate < 50.5
    with pytest.raises(BracketError, match="45 does not blow up"):
        xsipf.critical_mass(BALL, (30, 45), **HERE)
    with pytest.raises(BracketError, match="neither end blows"):
        xsipf.threshold(BALL, "chi", (0, 0.5), **HERE)


def test_numerics_that_the_search_sets_itself(pretend):
    pretend()
    with pytest.warns(XsipfWarning, match="seed is ignored"):
        xsipf.critical_mass(BALL, numerics={"seed": 3}, **HERE)


@pytest.mark.parametrize(
    ("over", "bracket", "wanted", "side"),
    [("chi", (0, 9), 0.5, "above"), ("mu", (0.1, 9), 2, "below")],
)
def test_any_number_on_either_side(pretend, over, bracket, wanted, side):
    pretend(0.001)
    found = xsipf.threshold(BALL.replace(mass=100), over, bracket, **HERE)
    assert found.interval[0] < wanted < found.interval[1] < 1.01 * found.estimate
    assert pickle.loads(pickle.dumps(found)).side == side


def test_a_curve(pretend):
    pretend()
    with pytest.warns(XsipfWarning, match="no threshold"):
        curve = xsipf.critical_mass(BALL, (20, 70), along={"chi": [0.1, 1, 2]}, **HERE)
    assert curve.estimate.sel(chi=[1, 2]).values == pytest.approx([50, 25], rel=0.01)
    assert np.isnan(curve.estimate.sel(chi=0.1))
    assert pickle.loads(pickle.dumps(curve)).plot().get_xlabel() == "chi"


def test_ctrl_c_prints_the_best_so_far(pretend, capsys):
    pretend(most_runs=9)
    code, out, _ = xsipf_command(capsys, "critical-mass", "unit-ball", "--workers", 1)
    assert (code, out[:21]) == (130, "so far: critical mass")


def test_what_blowup_cannot_decide_it_says(pretend):
    pretend(scatter=0.002)
    assert xsipf.blowup(BALL.replace(mass=20), **HERE).decided
    with pytest.warns(XsipfWarning, match="too close to t_end"):
        assert not xsipf.blowup(BALL, **HERE).decided


def test_a_blow_up_search_that_is_cut_short_gives_the_best_so_far(pretend):
    found = {}
    for runs in 0, 1, 5, 9, 99:
        pretend(0.001, scatter=0.002, most_runs=runs, ending=trial.OutOfTime)
        found[runs] = xsipf.blowup(BALL.replace(mass=100), **HERE)
    assert [own.finished for own in found.values()] == [False] * 4 + [True]
    assert [own.decided for own in found.values()] == [False, False, True, True, True]
    assert [len(own.runs) for own in found.values()][:4] == [0, 1, 5, 9]
    assert (str(found[0]), found[0].doubts[0][-19:]) == (
        "so far: undecided, as no run has ended",
        "call again to go on",
    )
    assert found[0].plot().get_title() == str(found[0])
    assert all(own.interval[0] < 0.5 < own.interval[1] for own in list(found.values())[1:])
    assert found[99].noise < found[9].noise < found[5].noise


def test_ctrl_c_prints_the_blow_up_so_far(pretend, capsys):
    pretend(most_runs=5)
    arguments = "unit-ball", "--set", "mass=100", "--workers", 1, "--progress"
    code, out, err = xsipf_command(capsys, "blowup", *arguments)
    assert (code, out[:27]) == (130, "so far: blows up at t = 0.5")
    assert "T = 0.5 +- " in err
