"""The large variables of the nested scheme at one moment, by the names they have in a Dataset."""

from __future__ import annotations

import numpy as np

from ...recipe.geometry import share_in_box
from ..numerics import profiles, series
from ..problem import Array
from .boundaries import BOUNDARIES
from .level import State
from .limits import fine_points, most_levels


def _weighted_sample(state: State, count: int) -> dict[str, Array]:
    """One at random from each of `count` equal stretches of the sorted particles.

    Every n-th would not do: in a Sobol sequence, those lie in a few small patches.
    """
    levels = state.levels
    ends = np.cumsum([level.swarm.count for level in levels])
    edges = np.arange(count + 1) * ends[-1] // count
    random = np.random.default_rng([state.levels[0].grid.problem.seed, state.steps])
    chosen = edges[:-1] + (random.random(count) * np.diff(edges)).astype(int)
    places, weights = [], []
    for level, end, own in zip(
        levels, ends, np.split(chosen, chosen.searchsorted(ends)), strict=False
    ):
        position = level.grid.kernels.to_host(level.swarm.position)
        along = position.take(own - (end - level.swarm.count), axis=1)
        places.append(along * np.float64(level.grid.spacing) + level.grid.corner[:, None])
        weights.append(np.full(len(own), level.swarm.mass / max(len(own), 1)))
    weight = np.concatenate(weights)
    return {"position": np.hstack(places).T, "weight": weight * (state.mass / weight.sum())}


def _particles(state: State, wanted: Array) -> dict[str, Array]:
    """Those with the `wanted` numbers. Where particles come and go, a fair sample of so many."""
    base = state.levels[0]
    problem, to_host = base.grid.problem, base.grid.kernels.to_host
    if base.swarm.numbers is None:
        found = _weighted_sample(state, len(wanted))
    else:
        rows = np.argsort(to_host(base.swarm.numbers))[wanted]
        found = {"position": base.grid.to_space(to_host(base.swarm.position).T[rows])}
    wall = float(problem.move_scales[2])  # which rounding to single precision does not pass
    inside = BOUNDARIES[problem.boundary].inside(np, found["position"], problem.box)
    return found | {"position": inside.clip(-wall, wall)}


def _coefficients(state: State, modes: int) -> Array:
    grid = state.levels[0].grid
    axis, count = grid.axes[0], grid.modes[0] + 1
    values = grid.kernels.to_host(state.levels[0].band.values)[..., :count].astype(float)
    values[grid.squared_wavenumbers == 0] = state.mean.value
    if not axis.is_periodic:
        return values[(slice(modes + 1),) * values.ndim]
    # These waves start at the box's corner, and the stored ones at its centre.
    signs = series.outer_product([(-1.0) ** series.mode_numbers(modes)] * values.ndim)
    return series.to_complex(series.truncate(values, modes) * signs)


def _finer_bands(state: State, modes: int) -> dict[str, Array]:
    """On each finer box, the sum of its band and those of the boxes around it."""
    problem = state.levels[0].grid.problem
    rows, points = most_levels(problem) - 1, fine_points(problem.dim, modes)
    found = {name: np.full((rows, problem.dim), np.nan) for name in ("level_low", "level_high")}
    found["c_fine"], total = np.full((rows, points**problem.dim), np.nan), None
    for row, level in enumerate(state.levels[1:]):
        assert level.link is not None
        grid, coarser = level.grid, total
        total = grid.synthesise(level.band.values, fading=True)
        if coarser is not None:
            level.link.add_field(total, coarser[level.link.window])
        splines = [axis.splines(np.linspace(0, axis.cells, points)) for axis in grid.axes]
        found["c_fine"][row] = grid.read(total, splines).ravel()
        found["level_low"][row], found["level_high"][row] = grid.corner, grid.to_space(grid.cells)
    return found


def _profile(state: State) -> Array:
    """From all the particles. Only the part of a shell that lies in the box counts."""
    problem, core = state.levels[0].grid.problem, state.core
    assert core is not None
    centre, unit = np.array(core.centre), profiles.core_unit(problem.mu, problem.chi, core.peak)
    masses = np.zeros(len(profiles.DISTANCES))
    for level in state.levels:
        grid = level.grid
        place = grid.kernels.to_host(level.swarm.position)
        gap = place - grid.to_cells(centre).astype(place.dtype)[:, None]
        gap = BOUNDARIES[problem.boundary].nearest(np, gap, float(problem.base_cells << grid.depth))
        edges = (profiles.EDGES * (unit / grid.spacing)) ** 2
        masses += np.histogram(np.einsum("ap,ap->p", gap, gap), edges)[0] * level.swarm.weight
    inside = share_in_box(
        profiles.DISTANCES * unit, centre * (problem.boundary != "torus"), problem.box
    )
    volumes = profiles.shell_volumes(problem.dim) * unit**problem.dim * inside
    return np.asarray(masses / volumes / core.peak)


def frame_of(state: State, particles: Array, modes: int) -> dict[str, Array]:
    frame = _particles(state, particles) | {"c_hat": _coefficients(state, modes)}
    if state.core is not None:
        frame |= _finer_bands(state, modes) | {"core_profile": _profile(state)}
    return frame
