"""The parts of the searches, each by itself, and the options that they share."""

import inspect
import math
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import typer.main

import xsipf
from xsipf import Recipe
from xsipf.cli.main import app
from xsipf.solver.nested.limits import cells_in_core, cells_in_sharp_core, step_share
from xsipf.solver.nested.problem import nested_problem_of
from xsipf.studies.blowup.estimate import Evidence
from xsipf.studies.blowup.pilot import run_pilot
from xsipf.studies.blowup.rounds import Goal
from xsipf.studies.blowup.rounds import Round as BlowupRound
from xsipf.studies.blowup.search import _first_quality
from xsipf.studies.options import SearchOptions, StudyOptions, ThresholdOptions, declared
from xsipf.studies.threshold import estimate
from xsipf.studies.threshold.pilot import Pilot, Plan
from xsipf.studies.threshold.request import Request
from xsipf.studies.threshold.rounds import Round
from xsipf.studies.threshold.scale import Scale
from xsipf.studies.threshold.seeds import Finding, Run
from xsipf.studies.trials.numerics import Quality, recipe_at
from xsipf.studies.trials.trial import Trial

BALL = Recipe(mass=50, t_end=1)
QUALITY = Quality(1e-3, 2**14, 1e6)


def collapse(when, zoom=1e6, t_end=1):
    """A run whose peak is 1 / (1 - t / when)."""
    peaks = np.geomspace(1, zoom if when < t_end else when / (when - t_end), 99)
    times, recipe = when * (1 - 1 / peaks), BALL.replace(zoom=zoom, t_end=t_end)
    outcome = (when, times[-1], "zoom") if when < t_end else (math.nan, t_end, "t_end")
    return Trial(recipe, "id", *outcome, peaks[-1], [], times, peaks, peaks[None], np.zeros(3))


@pytest.mark.parametrize(
    ("when", "horizon", "zoom"), [(0.5, 1, 1e3), (1.1, 1.25, 1e3), (3, 1, 1e6)]
)
def test_the_pilot_of_a_blow_up(when, horizon, zoom):
    _, quality = run_pilot(lambda q: collapse(when, q.zoom, q.horizon), QUALITY, 1, 0.01)
    assert (quality.horizon, quality.zoom) == (horizon, zoom)


def evidence(fine, coarse):
    return Evidence(collapse(0.5), list(map(collapse, fine)), list(map(collapse, coarse)))


def test_the_date_is_extrapolated():
    date = evidence([0.501, 0.501], [0.504, 0.504]).date()
    assert (date.value, date.noise) == pytest.approx((0.5, 0))
    assert "50% of the runs" in evidence([0.9, 9], [0.9, 9]).why_undecided(1)


def test_the_next_round_attacks_the_larger_error():
    goal, last = Goal(1, 0.01, [0, 1, 2, 3], True), BlowupRound(QUALITY, [0, 1, 2, 3], 1)
    scatter = np.array([-1, 1, -1, 1])
    assert goal.next_round(last, evidence(0.5 + 1e-5 * scatter, 0.5 + 1e-5 * scatter)) is None
    noisy = goal.next_round(last, evidence(0.5 + 1e-3 * scatter, 0.5 + 1e-3 * scatter))
    assert (len(noisy.seeds) > 4, noisy.quality) == (True, QUALITY)
    biased = evidence([0.51] * 4, [0.54] * 4)
    assert goal.next_round(last, biased).quality == replace(QUALITY, tolerance=2.5e-4)
    assert goal.next_round(replace(last, refinements=0), biased) is None


REQUEST = Request(BALL, Scale("mu", (0.1, 9)), 0.01, [0, 1, 2], False, {}, 2)


def quartic_run(asked):
    """T = (mu / 2)^4."""
    mu = asked.level.scale.value(asked.position)
    trial = collapse((mu / 2) ** 4, asked.level.quality.zoom, 1.25)
    return Run("pilot", mu, 1, trial if asked.with_history else replace(trial, times=None))


def test_the_pilot_of_a_threshold():
    """The threshold moves a quarter as much as the time, and lies below."""
    pilot = Pilot(REQUEST, quartic_run)
    plan = pilot.plan()
    assert (pilot.request.scale.sign, pilot.request.scale.value(plan.guess)) == pytest.approx(
        (-1, 2), rel=0.005
    )
    assert plan.sensitivity == pytest.approx(0.25, rel=0.15)


def test_a_pilot_that_extrapolates_well_by_luck_does_not_keep_the_runs_shallow():
    """The time left is 1 / zoom, and 0.4 of rtol allows a four-hundredth of it."""
    assert Pilot(replace(REQUEST, rtol=0.0015), quartic_run).plan().quality.zoom == 1000


def test_the_time_that_a_thresholds_runs_leave_counts_as_bias():
    def bias(zoom):
        seeds, runs = Round(REQUEST, QUALITY, 0.01), [Run("fine", 2, 1, collapse(0.9, zoom))]
        seeds.findings += [Finding("coarse", seed, math.log(2)) for seed in range(3)]
        seeds.findings += [Finding("fine", seed, math.log(2), runs) for seed in range(3)]
        return estimate.of_a_round(seeds, Plan(0, QUALITY, 1, 0.5, None)).bias

    assert bias(100) - bias(1e9) == pytest.approx(2 * 0.5 * 0.3 / 100)


def test_a_round_gives_an_estimate_and_the_next_round():
    seeds, plan = Round(REQUEST, QUALITY, 0.01), Plan(0, QUALITY, 1, 1, None)
    assert estimate.of_a_round(seeds, plan) is None
    for level, value in ("coarse", 2.4), ("fine", 2.1):
        seeds.findings += [Finding(level, seed, math.log(value)) for seed in range(3)]
        found = estimate.of_a_round(seeds, plan)
        assert found.value == pytest.approx(2.4 if level == "coarse" else 2)
    finer = estimate.finer_round(seeds, found)
    assert (finer.quality.tolerance, finer.findings) == (2.5e-4, [])


@pytest.mark.parametrize(
    ("name", "group"),
    [
        ("sweep", StudyOptions),
        ("blowup", SearchOptions),
        ("threshold", ThresholdOptions),
        ("critical_mass", ThresholdOptions),
    ],
)
def test_a_function_and_its_command_have_the_same_options(name, group):
    function = getattr(xsipf, name)
    command = typer.main.get_command(app).commands[name.replace("_", "-")]
    flags = {option.name: option.default for option in command.params}
    for option, (_, about) in declared(group).items():
        assert inspect.signature(function).parameters[option].default == about.default
        assert flags[option] == about.default
        assert about.help in function.__doc__
    with pytest.raises(TypeError, match="wrokers"):
        function(BALL, wrokers=1)


@pytest.mark.parametrize("rtol", [0.01, 0.05, 0.5])
def test_a_coarse_run_in_2d_is_coarser_to_its_end(rtol):
    """A slow collapse there spends its time at a high peak, and no error would show otherwise."""
    quality, disc = _first_quality(BALL.replace(dim=2), rtol, {}), BALL.replace(dim=2)
    fine, coarse = (
        step_share(nested_problem_of(recipe_at(disc, replace(quality, is_coarse=own))), growth=1e6)
        for own in (False, True)
    )
    assert coarse == pytest.approx(2 * fine)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(("rtol", "epsilon"), [(0.002, 0), (0.005, 0), (0.01, 0), (0.05, 3)])
def test_a_coarse_run_opens_its_levels_when_the_fine_one_does(dim, rtol, epsilon):
    """Otherwise its cells are by turns as small and twice as large, and extrapolation misleads."""
    start = BALL.replace(dim=dim, epsilon=epsilon)
    quality = _first_quality(start, rtol, {})
    problems = [
        nested_problem_of(recipe_at(start, replace(quality, is_coarse=own))) for own in (0, 1)
    ]
    for cells in cells_in_core, partial(cells_in_sharp_core, balance_lengths=9):
        fine, coarse = (cells(own) * own.box / own.base_cells for own in problems)
        assert coarse == pytest.approx(fine, rel=0.04)  # an even number of modes is within that
