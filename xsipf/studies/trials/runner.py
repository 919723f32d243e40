"""Where a study's work is done, and the options that all studies check alike."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

from ...errors import RecipeError, XsipfError, XsipfWarning
from ...recipe.base import normal_key, plain, whole_number
from ...recipe.model import Recipe
from ...runs.execution import Job
from ..options import SearchOptions, job_of
from ..parallel.cases import check_cases
from ..parallel.tasks import Failure, Task, check_options, run_all, start_workers


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the best interval so far as its argument."""


def _deadline(time_limit: Any) -> float:
    if time_limit is None:
        return math.inf
    if not (isinstance(seconds := plain(time_limit), Real) and float(seconds) >= 0):
        raise RecipeError(f"time_limit must be a number of seconds, not {time_limit!r}")
    return time.time() + float(seconds)


@dataclass(frozen=True)
class Runner:
    job: Job
    client: Any = None
    workers: int | None = None

    def __post_init__(self) -> None:
        check_options(self.client, self.workers)

    @classmethod
    def of(cls, options: SearchOptions) -> Runner:
        job = replace(job_of(options), deadline=_deadline(options["time_limit"]))
        return cls(job, options["client"], options["workers"])

    def check(self, recipe: Recipe) -> None:
        check_cases([recipe], self.job, is_local=self.client is None)

    def can_run(self, recipe: Recipe) -> bool:
        try:
            self.check(recipe)
        except RecipeError:
            return False
        return True

    def expect(self, tasks: int, example: Recipe) -> None:
        """Start the workers for so many tasks at once, while a pilot runs."""
        if self.client is None:
            start_workers(self.job, example, tasks, self.workers)

    def each(
        self, task: Task, items: Sequence[Any], largest: Recipe, on_result: Callable[[Any], object]
    ) -> list[Any]:
        def report(result: Any) -> None:
            if not isinstance(result, Failure):
                on_result(result)

        results = run_all(task, items, self.job, largest, self.client, self.workers, report)
        for result in results:
            if isinstance(result, Failure):
                raise XsipfError(f"the search failed: {result.reason}")
        return results


def checked_rtol(rtol: Any) -> float:
    if not (isinstance(rtol := plain(rtol), Real) and 1e-5 <= float(rtol) <= 0.5):
        raise RecipeError(f"rtol must be a number from 1e-5 to 0.5, not {rtol!r}")
    return float(rtol)


def checked_seeds(seeds: Any, first: int) -> list[int]:
    if isinstance(seeds := plain(seeds), Integral):
        seeds = range(first, first + int(seeds))
    listed = [plain(seed) for seed in seeds] if isinstance(seeds, Iterable) else []
    if not all(isinstance(s, Real) for s in listed) or len(set(listed)) < max(len(listed), 2):
        raise RecipeError(
            "seeds must be at least 2, or a list of distinct ones, to measure the noise"
        )
    return listed


def checked_numerics(options: SearchOptions, varied: Iterable[str]) -> dict[str, Any]:
    """Without the fields that the study varies itself."""
    whole_number("refinements", options["refinements"], 0)
    numerics = {} if options["numerics"] is None else options["numerics"]
    if not (isinstance(numerics, Mapping) and all(isinstance(key, str) for key in numerics)):
        raise RecipeError(f"numerics must map fields to values, not {numerics!r}")
    fixed = {normal_key(key): value for key, value in numerics.items()}
    for name in fixed.keys() & set(varied):
        message = (
            f"numerics: {name} is ignored, as the search varies it; use "
            f"{'seeds' if name == 'seed' else 'bracket'}"
        )
        warnings.warn(message, XsipfWarning, stacklevel=5)
        del fixed[name]
    return fixed


def doubts_worth_passing_on(notes: Iterable[str]) -> list[str]:
    """One of each kind. A study chooses how deep its runs go, and answers for that itself."""
    kinds = {note[:20]: note for note in notes if not note.startswith("the zoom is shallow")}
    return list(kinds.values())
