"""`run` and `extend`."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..archive.catalog import CatalogLike, shelf_of
from ..archive.shelf import Shelf
from ..dataset import attributes, layout
from ..dataset.attributes import Attributes
from ..dataset.sinks import Arrays, MemorySink
from ..errors import CatalogError, RecipeError, XsipfError, XsipfWarning
from ..recipe.model import Recipe, RecipeLike, as_recipe
from ..recipe.schedule import tidy, whole_multiple
from ..solver import backends, footprint, setup
from ..solver.cuda import device
from . import filing, interrupts, trust
from .filing import Filing
from .progress import bar
from .recorder import Recorder, capacity_of
from .resources import check_fits

Earlier = tuple[xr.Dataset, Arrays]  # a run, and a checkpoint of it


@dataclass(frozen=True)
class Job:
    """How to run recipes; small enough to send to a worker."""

    shelf: Shelf | None
    backend: str = "auto"
    overwrite: bool = False
    progress: bool | None = False
    threads: int | None = None


def _record(
    recipe: Recipe,
    job: Job,
    backend: str,
    archive: Filing | None,
    parent: Earlier | None,
    should_stop: Callable[[], bool],
) -> xr.Dataset | Attributes:
    schedule, scheme = recipe._schedule(), backends.prepare(recipe, backend, job.threads)
    kernels, template = scheme.kernels, layout.empty_run(recipe, scheme.problem)
    unfinished = archive.unfinished() if archive else None
    earlier = unfinished or parent
    attrs = attributes.opening(recipe, recipe.id, "particles")
    attrs |= {"steps": schedule.steps, "dt": schedule.dt, "threads": kernels.threads}
    attrs |= {"method": scheme.problem.method, "backend": backend, "device": kernels.device}
    attrs |= {"softening": min(scheme.problem.softening_length, 1e300)}
    if earlier:
        attrs |= _inherited(earlier[0].attrs, attrs, is_same_run=earlier is unfinished)

    sink = archive or MemorySink(template, schedule.frame_count)
    if archive:
        archive.begin(template, capacity_of(recipe), resuming=unfinished is not None)
    recorder = Recorder(recipe, scheme, template, sink, attrs)
    if earlier is None:
        state = backends.first_state(scheme, recipe)
    else:
        state = recorder.adopt(*earlier, copy_frames=earlier is parent)
    if archive and unfinished:
        archive.retract(recorder.log.counts, recorder.attributes(state.step))
    with bar(job.progress, schedule.steps, f"run {recipe.id[:8]}", "step", state.step) as shown:
        attrs = recorder.follow(state, should_stop, shown.update)
    return sink.dataset() if isinstance(sink, MemorySink) else attrs


def _inherited(earlier: Attributes, own: Attributes, is_same_run: bool) -> Attributes:
    """A continued run names everything that had a hand in it."""
    kept = ("created", "wall_time", "extends") if is_same_run else ()
    attrs = {key: earlier[key] for key in kept if key in earlier}
    for key in "method", "backend", "device":
        attrs[key] = " + ".join(dict.fromkeys([*earlier[key].split(" + "), own[key]]))
    return attrs if is_same_run else attrs | {"extends": earlier["run_id"]}


def reason_of(error: BaseException) -> str:
    return str(error) if isinstance(error, XsipfError) else f"{type(error).__name__}: {error}"


def file_failure(recipe: Recipe, shelf: Shelf | None, reason: str) -> xr.Dataset:
    """Record why a run failed, keeping what it saved. The caller holds the claim."""
    failure = {"status": "failed", "error": reason.replace("\0", "")[:2000]}
    thin = recipe.replace(save_particles=1, save_modes=2)  # it may have failed for its size
    template = layout.empty_run(thin, setup.problem_of(recipe))
    template.attrs = attributes.opening(recipe, recipe.id, "particles") | failure
    if shelf is not None:
        with suppress(CatalogError):  # the catalog itself may be what failed
            attrs = shelf.store(recipe.id).attrs()
            if attrs is None:
                Filing(shelf, recipe.id, overwrite=False).write_whole(template)
            elif attrs["status"] not in attributes.FINISHED:
                shelf.store(recipe.id).update_attrs(failure)
                shelf.record(recipe.id)
    return template


def execute(
    recipe: Recipe,
    job: Job,
    parent: Earlier | None = None,
    on_start: Callable[[], None] | None = None,
) -> xr.Dataset | Attributes:
    """Make sure that the run exists. Returns its attributes, or all of it if it is in memory."""
    shelf = job.shelf
    if job.backend != "auto":  # a device that was asked for must be there, even for a stored run
        backends.choose(recipe, job.backend)

    def reused() -> Attributes | None:
        return filing.reusable(shelf, recipe.id) if shelf and not job.overwrite else None

    if (attrs := reused()) is None:
        backend = backends.choose(recipe, job.backend)
        check_fits(recipe, shelf, backend)
        if on_start:
            on_start()
        if shelf is None:
            return _guarded(recipe, job, backend, None, parent, interrupts.stop_everything.is_set)
        with filing.claimed(shelf, recipe.id, job.progress):
            if (attrs := reused()) is None:
                with interrupts.deferred() as should_stop:
                    archive = Filing(shelf, recipe.id, job.overwrite)
                    return _guarded(recipe, job, backend, archive, parent, should_stop)
    assert shelf is not None
    filing.adopt_labels(shelf, recipe, attrs)
    return attrs


def _guarded(
    recipe: Recipe,
    job: Job,
    backend: str,
    archive: Filing | None,
    parent: Earlier | None,
    should_stop: Callable[[], bool],
) -> xr.Dataset | Attributes:
    needed = footprint.working_bytes(recipe, backend)
    guard = device.memory_errors(needed) if backend == "cuda" else nullcontext()
    try:
        with guard, np.errstate(all="ignore"):  # the recorder reports non-finite values
            return _record(recipe, job, backend, archive, parent, should_stop)
    except Exception as error:
        file_failure(recipe, job.shelf, reason_of(error))
        raise


def attrs_of(outcome: xr.Dataset | Attributes) -> Attributes:
    attrs = outcome.attrs if isinstance(outcome, xr.Dataset) else outcome
    if attrs["status"] == "interrupted":  # and the signal's own handler did not end the program
        raise KeyboardInterrupt
    return attrs


def _run_and_warn(recipe: Recipe, job: Job, parent: Earlier | None = None) -> xr.Dataset:
    told: list[str] = []

    def warn_early() -> None:
        told.extend(trust.doubts_before(recipe))
        for doubt in told:
            warnings.warn(doubt, XsipfWarning, stacklevel=5)

    outcome = execute(recipe, job, parent, warn_early)
    for doubt in attrs_of(outcome)["warnings"].splitlines():
        if doubt not in told:
            warnings.warn(doubt, XsipfWarning, stacklevel=3)
    if job.shelf is not None:
        return job.shelf.store(recipe.id).open()
    assert isinstance(outcome, xr.Dataset)
    return outcome


def run(
    recipe: RecipeLike,
    *,
    catalog: CatalogLike = None,
    backend: str = "auto",
    progress: bool | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """Run a recipe, archive it, and return it as a lazy Dataset.

    A finished run is returned at once, and an interrupted one continues from its checkpoint.

    Args:
        recipe: A Recipe, a mapping, a file, or the name of a shipped recipe.
        catalog: A folder, an fsspec URL or a Catalog; by default $XSIPF_CATALOG, else
            ./xsipf-runs. False keeps the run in memory.
        backend: "cpu", "cuda", or "auto" for a GPU where one is usable.
        progress: Whether to show a bar; by default in terminals and notebooks.
        overwrite: Compute the run again. The stored one stays until the new one is finished.
    """
    return _run_and_warn(as_recipe(recipe), Job(shelf_of(catalog), backend, overwrite, progress))


def _longer(ds: xr.Dataset, t_end: float) -> Recipe:
    """The recipe of the extension: the same step, and output times that the run already has."""
    recipe = attributes.recipe_of(ds)
    before, longer = recipe._schedule(), recipe.replace(t_end=t_end)
    if longer.t_end <= ds.attrs["t_reached"]:
        raise RecipeError(
            f"t_end must be later than {ds.attrs['t_reached']:g}, where the run ended"
        )
    if whole_multiple(longer.t_end, before.dt) is None:
        nearest = tidy(math.ceil(longer.t_end / before.dt) * before.dt)
        raise RecipeError(f"t_end must be a whole number of steps of {before.dt:g}; use {nearest}")
    longer = longer.replace(dt=before.dt)
    if (reason := ds.attrs["stop_reason"]) != "t_end":
        longer = longer.replace(**{f"stop_on_{reason}": False})
    after = longer._schedule()
    for field, old, new in [
        ("save_every", before.save_stride, after.save_stride),
        ("monitor_every", before.monitor_stride, after.monitor_stride),
    ]:
        if new % old:
            longer = longer.replace(**{field: tidy(max(1, round(new / old)) * old * before.dt)})
    return longer


def extend(
    ds: xr.Dataset,
    t_end: float,
    *,
    catalog: CatalogLike = None,
    backend: str = "auto",
    progress: bool | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """Continue a finished run to a later `t_end`, as a new run that starts at time 0.

    The result is bit for bit what `run` gives for its recipe. It goes to the catalog that `ds` came
    from unless another is given. A run without a final state (one that was thinned, or kept in
    memory) is computed again from the start. The options are those of `run`.
    """
    if ds.attrs.get("status") != "complete" or ds.attrs.get("solver") != "particles":
        raise RecipeError("only one complete particle run can be extended; to resume one, run it")
    recipe, run_id = _longer(ds, t_end), ds.attrs["run_id"]
    source = ds.encoding.get("source", "")
    home = shelf_of(source[: -len(run_id) - 6]) if source.endswith(f"{run_id}.zarr") else None
    shelf = home if catalog is None and home else shelf_of(catalog)
    parent = None
    for holder in filter(None, [shelf, home]):
        with suppress(CatalogError):
            store = holder.store(run_id)
            if not parent and filing.reusable(holder, run_id) and (state := store.checkpoint()):
                parent = store.open(with_dask=False), state
    return _run_and_warn(recipe, Job(shelf, backend, overwrite, progress), parent)
