"""The experiments of Wang, Xin and Zhang (arXiv 2309.13554), and a few beyond them.

Each runs shipped recipes, draws on the figure that it is given, and returns what it measured.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..diagnostics import frames
from ..plots import fields, history, zoom
from ..plots.common import ACCENT, INK, MUTED
from ..recipe.methods import cells_of, uses_grid
from ..recipe.model import Recipe
from ..recipe.study import plan, value_at
from ..runs.radial import radial
from ..runs.run import run
from .convergence import convergence
from .sweep import sweep
from .threshold.functions import critical_mass

Figure = Any
Results = dict[str, Any]


@dataclass(frozen=True)
class Bench:
    """Runs shipped recipes at the chosen resolution. `options` are those of `run`."""

    quick: bool
    thin: bool
    options: dict[str, Any]
    client: Any = None

    @property
    def accuracy(self) -> dict[str, Any]:
        """For a search."""
        return {"rtol": 0.2, "seeds": 3, "refinements": 0} if self.quick else {}

    def adapt(self, recipe: Recipe) -> Recipe:
        if uses_grid(recipe):
            return self._adapt_cells(recipe)
        if self.quick:
            dt = max(recipe.dt, min(recipe.t_end / 200, 1e-3))
            name = f"{recipe.name}-quick"  # so that the plain name still finds one run
            recipe = recipe.replace(particles=min(recipe.particles, 1500), dt=dt, name=name)
            recipe = recipe.replace(zoom=recipe.zoom and 1e3)
        return recipe.replace(save_particles=2000, save_modes=16) if self.thin else recipe

    def _adapt_cells(self, recipe: Recipe) -> Recipe:
        if self.quick:
            numerics = {"cells": cells_of(recipe) // 2, "tolerance": 0.01}
            recipe = recipe.replace(name=f"{recipe.name}-quick", **numerics)
        return recipe.replace(save_every=recipe.t_end / 2) if self.thin else recipe

    def run(self, name: str) -> xr.Dataset:
        return run(self.adapt(Recipe.load(name)), **self.options)

    def study(self, name: str) -> tuple[Recipe, str, list[Any]]:
        """The base recipe, the field that is swept and its values."""
        study = plan(name)
        (key,) = study.keys
        return self.adapt(study.recipes[0]), key, [value_at(case, key) for case in study.recipes]

    def sweep(self, name: str) -> xr.Dataset:
        base, key, values = self.study(name)
        return sweep(base, {key: values}, client=self.client, **self.options)

    def pde(self, ds: xr.Dataset) -> xr.Dataset:
        """It stays in memory, so that each name in the catalog means a particle run."""
        return radial(ds.sipf.recipe, catalog=False, progress=False)


def _outcome(ds: xr.Dataset) -> Results:
    return {
        "blowup_time": float(ds.sipf.blowup_time()),
        "second_moment": float(ds["second_moment"].dropna("monitor_time")[-1]),
        "ratio": float(ds.sipf.blowup_ratio().dropna("time")[-1]),
    }


def _beside_pde(bench: Bench, ds: xr.Dataset) -> Results:
    return _outcome(ds) | {"pde_blowup_time": float(bench.pde(ds).sipf.blowup_time())}


def _by_mass(runs: xr.Dataset, measure: Callable[[xr.Dataset], Results]) -> Results:
    return {f"mass {mass:g}": measure(runs.sel(mass=mass)) for mass in runs["mass"].values}


def one_ball(name: str, bench: Bench, figure: Figure) -> Results:
    ds = bench.run(name)
    figure.set_size_inches(12.3, 3.7)
    left, middle, right = figure.subplots(1, 3)
    ds.sipf.plot.particles(ax=left)
    ds.sipf.plot.concentration(ax=middle)
    pde = bench.pde(ds)
    history.lines(ds, ds["second_moment"].rename(monitor_time="time"), right, label="particles")
    right.plot(pde["monitor_time"], pde["second_moment"], "--", color=ACCENT, label="radial PDE")
    right.set_ylabel("mean square radius")
    right.legend()
    halfway = {"monitor_time": float(ds["time"][-1]) / 2}
    moments = {"particles": ds, "pde": pde}
    return _beside_pde(bench, ds) | {
        "halfway_second_moment": {
            k: float(v["second_moment"].interp(halfway)) for k, v in moments.items()
        }
    }


def max_c_in_time(name: str, bench: Bench, figure: Figure) -> Results:
    runs = bench.sweep(name)
    for mass, ax in zip(runs["mass"].values, figure.subplots(1, 2), strict=True):
        runs.sel(mass=mass).sipf.plot.max_c(ax=ax).set_title(f"mass {mass:g}")
    return _by_mass(runs, _outcome)


def max_c_in_modes(name: str, bench: Bench, figure: Figure) -> Results:
    ds = bench.run(name)
    peaks, kind = ds["c_max"].isel(monitor_time=-1).compute(), ds.sipf.blowup_type()
    figure.set_size_inches(5.5, 4)
    ax, modes = figure.subplots(), peaks["resolution"]
    line = np.polyval(np.polyfit(modes, peaks, 1), modes)
    ax.plot(modes, line, color=MUTED, linewidth=1)
    ax.plot(modes, peaks, "o", color=INK)
    ax.set(xlabel="H", ylabel="max |c|", xticks=modes, title=f"t = 1: {kind.item()}")
    fit = {key: float(kind[key]) for key in ("exponent", "exponent_error", "slope")}
    return {"type": kind.item(), **fit, "c_max": peaks.values.tolist()}


def order_of(name: str, bench: Bench, figure: Figure) -> Results:
    base, over, values = bench.study(name)
    reference = {"dt": base.t_end / 2048, "particles": 10_000, "modes": 24}[over]  # the paper's
    seeds = (2 if bench.quick else 4) if over == "particles" else 1
    found = convergence(
        base.replace(save_every=base.t_end, monitor_every=base.t_end / 4),
        over,
        values,
        reference=reference,
        seeds=seeds,
        client=bench.client,
        **bench.options,
    )
    figure.set_size_inches(5.5, 4)
    found.plot(ax=figure.subplots())
    errors = found.errors.values.tolist()
    return {"values": values, "errors": errors, "order": found.order, "error": found.order_error}


def mass_scan(name: str, bench: Bench, figure: Figure) -> Results:
    runs = bench.sweep(name)
    left, right = figure.subplots(1, 2)
    runs.sipf.plot.blowup(ax=left)
    history.core(runs, right)
    return _by_mass(runs, partial(_beside_pde, bench))


def threshold(name: str, bench: Bench, figure: Figure) -> Results:
    recipe = Recipe.load(name)
    bracket = recipe.mass * 0.7, recipe.mass * 1.4
    found = critical_mass(recipe, bracket, client=bench.client, **bench.accuracy, **bench.options)
    pde = critical_mass(recipe, bracket, solver="radial", **bench.options).estimate
    figure.set_size_inches(6, 4)
    ax = found.plot(ax=figure.subplots())
    ax.axvline(pde, color=ACCENT, linestyle="--", linewidth=1)
    ax.set_title(f"{ax.get_title()} (dashed: radial PDE, {pde:.4g})")
    measured = {key: getattr(found, key) for key in ("estimate", "interval", "noise", "bias")}
    return measured | {"pde": pde, "runs": len(found.runs)}


def snapshots(name: str, bench: Bench, figure: Figure) -> Results:
    ds = bench.run(name)
    figure.set_size_inches(13, 6.6)
    grid, times = figure.add_gridspec(2, 4), ds["time"].values
    for column, time in enumerate(np.linspace(0, 0.8 * times[-1], 4)):
        # Transparent, or each would cover its neighbour's z label.
        ax = figure.add_subplot(grid[0, column], projection="3d", facecolor="none")
        ds.sipf.plot.particles(time, ax=ax)
    ratio = history.ratio(ds, ax=figure.add_subplot(grid[1, :2])).lines[0].get_ydata()
    history.core(ds, figure.add_subplot(grid[1, 2:]))
    risen = np.flatnonzero(np.asarray(ratio) < 1.1)[-1] + 1
    return _outcome(ds) | {
        "location": ds.sipf.blowup_location().values.tolist(),
        "ratio_passes_1.1": float(np.append(ds["monitor_time"], math.nan)[risen]),
    }


def slow_chemical(name: str, bench: Bench, figure: Figure) -> Results:
    runs = bench.sweep(name)
    figure.set_size_inches(12.3, 3.7)
    *clouds, spreading = figure.subplots(1, 3)
    for mass, ax in zip(runs["mass"].values, clouds, strict=True):
        runs.sel(mass=mass).sipf.plot.particles(ax=ax)
        ax.set_title(f"mass {mass:g}: {ax.get_title()}")
    light = runs.isel(mass=0)
    pde = bench.pde(light)
    for ds, style, label in (light, "-", "particles"), (pde, "--", "radial PDE"):
        moment = ds["second_moment"].dropna("monitor_time")
        spreading.plot(moment["monitor_time"], moment, style, label=label)
    spreading.set(xlabel="time", ylabel="mean square radius", title="mass 40")
    spreading.legend()
    return _by_mass(runs, partial(_beside_pde, bench)) | {
        "diffusivity": float(light.sipf.diffusivity()),
        "pde_diffusivity": float(pde.sipf.diffusivity()),
        "second_moment_at_0.5": float(light["second_moment"].sel(monitor_time=0.5)),
    }


def plane(name: str, bench: Bench, figure: Figure) -> Results:
    runs = bench.sweep(name)
    left, right = figure.subplots(1, 2)
    moment = runs["second_moment"].rename(monitor_time="time").compute()
    history.lines(runs, moment, left).set_ylabel("mean square radius (dotted: exact)")
    exact = moment.isel(time=0, drop=True) + (4 - runs["mass"] / (2 * np.pi)) * moment["time"]
    left.plot(moment["time"], exact.where(exact > 0).transpose("time", ...), ":", color="black")
    history.core(runs, right)
    return _by_mass(runs, partial(_beside_pde, bench))


def zoomed(name: str, bench: Bench, figure: Figure) -> Results:
    ds = bench.run(name)
    zoom.zoom(ds, figure=figure)
    kind = frames.leader_of(ds).sipf.blowup_type().item()
    return {"blowup_time": float(ds.sipf.blowup_time()), "type": kind}


def model(name: str, bench: Bench, figure: Figure) -> Results:
    ds = bench.run(name)
    figure.set_size_inches(12.3, 3.1)
    *views, last = figure.subplots(1, 5)
    for time, ax in zip(np.array([0, 0.2, 0.5, 0.95]) * float(ds["time"][-1]), views, strict=True):
        frame = ds.sel(time=time, method="nearest")
        rho = frame.sipf.density(64, axes="xy").transpose("y", "x")
        ax.pcolormesh(rho["x"], rho["y"], np.sqrt(rho), cmap="magma", vmin=0)
        ax.set(title=f"t = {float(frame['time']):.3g}", aspect="equal", xticks=[], yticks=[])
    history.peak(ds, last).set_box_aspect(1)
    place = ds.sipf.blowup_location().values.tolist()
    return {
        "blowup_time": float(ds.sipf.blowup_time()),
        "location": place,
        "mass": float(ds["current_mass"][-1]),
    }


def system(name: str, bench: Bench, figure: Figure) -> Results:
    ds = bench.run(name)
    fields.onto(figure, ds)
    last = ds.isel(monitor_time=-1, species=0)
    return {"mass": float(last["current_mass"]), "peak": float(last["rho_max"])}


_SYSTEMS = (
    *("labyrinth", "hexagons", "soil", "cylinder", "angiogenesis", "pulse"),
    *("tumour", "foraging"),
)
_THRESHOLDS = (
    *("unit-ball", "small-ball", "lower-mu", "lower-chi", "lower-epsilon", "lower-k"),
    *("elliptic", "shifted-ball", "slow-small-ball", "unit-disc"),
)
EXPERIMENTS: dict[str, Callable[[str, Bench, Figure], Results]] = {
    "collapse": one_ball,
    "diffusion": one_ball,
    "max-c-time": max_c_in_time,
    "max-c-modes": max_c_in_modes,
    **dict.fromkeys(["convergence-dt", "convergence-particles", "convergence-modes"], order_of),
    "mass-scan": mass_scan,
    "four-clusters": snapshots,
    "slow-chemical": slow_chemical,
    "ring": snapshots,
    "plane": plane,
    **dict.fromkeys(_THRESHOLDS, threshold),
    **dict.fromkeys(["zoom", "li-shu-yang", "two-species", "repulsion"], zoomed),
    **dict.fromkeys(["corner", "shear", "abc-flow", "spots"], model),
    **dict.fromkeys(_SYSTEMS, system),
}
