"""The search for one threshold: a pilot, and then rounds of seeds until the interval meets rtol."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..trials.runner import Runner, doubts_worth_passing_on
from ..trials.statistics import Estimate
from ..trials.trial import OutOfTime
from . import estimate
from .pilot import Pilot, Plan
from .request import Request
from .result import CriticalMass
from .rounds import SCOUTS, Round
from .seeds import Probe, Run, probe

_COST = {"pilot": 1, "coarse": 2, "fine": 6}  # of a pilot's run and of a seed's search, for the bar
_PILOT_RUNS = 8


class Search:
    """It can give its best `result` at any moment."""

    def __init__(self, request: Request, runner: Runner, shown: Any) -> None:
        self._runner, self._shown = runner, shown
        self._pilot = Pilot(request, self._run_probe)
        self._plan: Plan | None = None
        self._rounds: list[Round] = []
        self._is_finished = self._could_refine = False
        self._cost_of_a_round = len(request.seeds) * (_COST["coarse"] + _COST["fine"])
        shown.total = _PILOT_RUNS + self._cost_of_a_round

    @property
    def _request(self) -> Request:
        return self._pilot.request  # which knows the side that blows up

    def run(self) -> None:
        """Returns early if the time is up."""
        try:
            self._plan = self._pilot.plan()
            self._show(max(0, _PILOT_RUNS - len(self._pilot.runs)))
            self._run_rounds(self._plan)
        except OutOfTime:
            return
        scale, value = self._request.scale, self._best()[0].value
        if not scale.is_logarithmic or value > 0:
            self._request.check_inside(scale.position(value), scale.ends())
        self._is_finished = True

    def _run_probe(self, asked: Probe) -> Run:
        example = self._request.example(asked.level, asked.position)
        run: Run | None = self._runner.each(probe, [asked], example, lambda _: None)[0]
        if run is None:
            raise OutOfTime
        if not self._pilot.runs:
            self._runner.expect(min(len(self._request.seeds), SCOUTS), example)
        self._show(int(len(self._pilot.runs) < _PILOT_RUNS))
        return run

    def _run_rounds(self, plan: Plan) -> None:
        request, guess = self._request, plan.guess
        seeds = Round(request, plan.quality, estimate.first_bracket_share(request.rtol))
        while True:
            self._rounds.append(seeds)
            guess = seeds.run(guess, plan.slope, self._runner, lambda name: self._show(_COST[name]))
            finer = estimate.finer_round(seeds, self._best()[0])
            self._could_refine = finer is not None and self._is_possible(finer, seeds, guess)
            if finer is None or not self._could_refine or len(self._rounds) > request.refinements:
                return
            seeds = finer
            self._shown.total += self._cost_of_a_round

    def _is_possible(self, finer: Round, last: Round, guess: float) -> bool:
        """Whether its runs differ from the last, which fixed numerics may forbid, and fit here."""
        request = self._request
        position = float(np.clip(guess, *request.scale.ends()))
        new, old = (
            request.example(request.level("fine", r.quality), position) for r in (finer, last)
        )
        return new != old and self._runner.can_run(new)

    def _best(self) -> tuple[Estimate, Round]:
        """The estimate, and the round behind it. A refinement counts only once it is whole."""
        for seeds in reversed(self._rounds):
            assert self._plan is not None
            is_usable = seeds is self._rounds[0] or seeds.thresholds()["fine"].notna().all()
            if is_usable and (found := estimate.of_a_round(seeds, self._plan)):
                return found, seeds
        begun = self._rounds[0] if self._rounds else Round(self._request, self._pilot.quality, 0.0)
        return estimate.of_the_pilot(self._pilot.scores, self._request.scale), begun

    def _show(self, cost: int) -> None:
        found, over = self._best()[0], self._request.scale.over
        label = f"{over} {found.value:.4g} +- {found.half_width:.2g}"
        self._shown.set_description(label, refresh=False)
        self._shown.update(cost)

    def _table_of_runs(self) -> pd.DataFrame:
        over, earlier = self._request.scale.over, self._rounds[:-1]
        runs = [
            *self._pilot.runs,
            *(replace(r, level="pilot") for own in earlier for r in own.runs),
        ]
        runs += self._rounds[-1].runs if self._rounds else []
        runs += [replace(r, level="pilot", trial=own) for r in runs for own in r.trial.too_shallow]
        columns = ["run_id", "level", "seed", over]
        columns += ["blew_up", "blowup_time", "t_reached", "highest_peak"]
        table = pd.DataFrame([run.row(over) for run in runs], columns=columns)
        order = table["level"].map(list(_COST).index)
        return table.iloc[np.lexsort([table["seed"] * (order > 0), order])].reset_index(drop=True)

    def result(self) -> CriticalMass:
        request, scale, (found, seeds) = self._request, self._request.scale, self._best()
        level = request.level("fine", replace(seeds.quality, horizon=1))
        inside = min(max(found.value, scale.bracket[0]), scale.bracket[1])
        return CriticalMass(
            estimate=found.value,
            noise=found.noise,
            bias=found.bias,
            thresholds=seeds.thresholds(),
            runs=self._table_of_runs(),
            recipe=level.recipe_at(inside, request.seeds[0]),
            over=scale.over,
            side="above" if scale.sign > 0 else "below",
            finished=self._is_finished,
        )

    def doubts(self) -> list[str]:
        found, seeds = self._best()
        fine = [run.trial for run in seeds.runs if run.level == "fine"]
        doubts = doubts_worth_passing_on(
            note for t in fine if t.blew_up or not t.is_decided for note in t.warnings
        )
        width = found.half_width / self._request.scale.size(found.value)
        if not self._is_finished:
            cut_short = f"the time was up with the interval at +-{width:.2%}; call again to go on"
            return [cut_short, *doubts]
        if width <= self._request.rtol:
            return doubts
        if self._could_refine:
            mend = "more refinements, which continue from these runs"
        elif found.noise > found.bias:
            mend = "more seeds"
        else:
            mend = "numerics with a lower tolerance and a smaller dt"
        return [f"the interval is +-{width:.2%}, wider than rtol; try {mend}", *doubts]
