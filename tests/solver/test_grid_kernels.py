"""The nested scheme's kernels against literal versions, and errors planted in their CUDA source."""

import itertools

import numpy as np
import pytest
from scipy.interpolate import BSpline

from tests.support import standin
from tests.support.clouds import grid_kernels
from tests.support.marks import slow
from xsipf.solver.kernels import Batch
from xsipf.solver.numerics.pairing import key_bits
from xsipf.solver.numerics.smoothing import gaussian_weights
from xsipf.solver.program import record, sampling

SPLINE = BSpline.basis_element(np.arange(-2, 3), extrapolate=False)


class Case:
    """A grid of random numbers, and particles in and about it."""

    def __init__(self, backend, dim):
        self.kernels, self.dim = grid_kernels(backend, dim=dim), dim
        self.random, self.cells = np.random.default_rng(dim), np.array([6, 9, 18][-dim:])
        self.grid = np.zeros((*self.cells[:-1] + 3, 32), np.float32)
        self.grid[..., :21] = self.random.random((*self.cells[:-1] + 3, 21))
        self.place = np.float32(self.random.uniform(-0.1, 1.1, (dim, 203)) * self.cells[:, None])

    def on_device(self, *arrays):
        return [self.kernels.to_device(np.array(array)) for array in arrays]

    def splines(self, place, slope_along=None):
        """For each axis, (particle, node)."""
        return [
            np.nan_to_num(SPLINE(x[:, None] - np.arange(-1, nodes - 1), int(axis == slope_along)))
            for axis, (x, nodes) in enumerate(zip(place, self.grid.shape, strict=True))
        ]

    def summed(self, rows):
        axes = "ijk"[: self.dim]
        return np.einsum(f"{axes},{','.join(f'p{a}' for a in axes)}->p", self.grid, *rows)

    def expect(self, found, wanted):
        np.testing.assert_allclose(self.kernels.to_host(found), wanted, rtol=1e-5, atol=1e-5)


def check_sample(case):
    out = case.kernels.xp.empty((case.dim + 1, 203), dtype=np.float32)
    place, grid = case.on_device(case.place, case.grid)
    kernel = case.kernels.compile(sampling(case.dim, case.grid.dtype))
    kernel(203, place=place, grid=grid, layout=(*case.cells, 32), out=out)
    inside = case.place.clip(0, case.cells[:, None])
    case.expect(out, [case.summed(case.splines(inside, a)) for a in (None, *range(case.dim))])


def check_deposit(case):
    ends, axes = case.cells[:, None], "ijk"[: case.dim]
    mirrored = case.splines(ends - np.abs(ends - np.abs(case.place)))
    wanted = 0.5 * np.einsum(f"{','.join(f'p{a}' for a in axes)}->{axes}", *mirrored)
    for _ in range(2):  # nothing is left from the first
        (place,) = case.on_device(case.place)
        case.expect(case.kernels.deposit(place, 0.5, case.cells, case.grid.shape), wanted)


def check_contract(case):
    lengths = zip([11, 5, 48][-case.dim :], case.grid.shape, strict=True)
    matrices = [np.float32(case.random.random(shape) / 4) for shape in lengths]
    matrices = [np.triu(np.tril(matrix, 4), -6) for matrix in matrices]  # whose zeros are skipped
    wanted = case.grid
    for matrix in matrices:
        wanted = np.tensordot(wanted, matrix.astype(float), (0, 1))
    grid, *operator = case.on_device(case.grid, *matrices[:-1], matrices[-1].T)
    case.expect(found := case.kernels.contract(grid, operator), wanted)
    case.kernels.contract(grid, operator, add_to=found)
    case.expect(found, 2 * wanted)


def check_views(case):
    """Derivatives are checked by differences."""
    at, stencils = (
        np.array([0.7, 8.3, 17.5][-case.dim :]),
        [[0, 1, 0], [-500, 0, 500], [1e6, -2e6, 1e6]],
    )
    orders = itertools.product(range(3), repeat=case.dim)
    table = np.array([[0.1 * i, 0.8, *own] for i, own in enumerate(orders)], float)
    for is_periodic in True, False:
        rows = [np.zeros((len(table), nodes)) for nodes in case.grid.shape]
        for view, axis in np.ndindex(len(table), case.dim):
            cells, variance = case.cells[axis], max(table[view, 0] * 4, 0.8)
            near = gaussian_weights(cells, is_periodic, at[axis] + [-1e-3, 0, 1e-3], variance)
            rows[axis][view, : cells + 3] = stencils[int(table[view, 2 + axis])] @ near
        grid, views = case.on_device(case.grid, table)
        found = case.kernels.views(grid, case.cells, np.full(len(at), is_periodic), views, at, 2.0)
        np.testing.assert_allclose(case.kernels.to_host(found), case.summed(rows), atol=3e-5)


def check_gather(case):
    columns = np.vstack([case.place, case.place + 50])
    order = case.random.permutation(203)
    keys, own = case.on_device(order + (np.arange(203) << 8), columns)
    batches = [
        Batch(own, keys[:0], 5, 9, 9),
        Batch(own, keys, 0, 100, 100),
        Batch(own, keys, 100, 60, 15, 0.6, 0.5, (1.0, 2.0, 3.0)),
        Batch(own, keys, 160, 43, 86, 0.6, 2.0, (-4.0, -4.0, -4.0), (12.0,) * 3),
    ]
    merged, split = columns[:, order[102:160:4]], columns[:, order[160:].repeat(2)]
    merged[: case.dim] = merged[: case.dim] / 2 + np.arange(1, case.dim + 1)[:, None]
    split[: case.dim] = (2 * split[: case.dim] - 4) % 12
    case.kernels.gather(
        batches, out := case.kernels.xp.empty((2 * case.dim, 210), dtype=np.float32)
    )
    case.expect(out, np.hstack([columns[:, 5:14], columns[:, order[:100]], merged, split]))


def check_gather_of_a_power_of_two(case):
    """The CPU copies those in blocks."""
    columns, order = np.float32(case.random.random((7, 2048))), case.random.permutation(2048)
    keys, own = case.on_device(order + (np.arange(2048) << 11), columns)
    batches = [
        Batch(own, keys[:0], 5, 9, 9),
        Batch(own, keys, 0, 1300, 1300),
        Batch(own, keys, 1300, 700, 1400, 0.6, 2.0, (-4.0, -4.0, -4.0)),
    ]
    split = columns[:, order[1300:2000].repeat(2)]
    split[: case.dim] = 2 * split[: case.dim] - 4
    case.kernels.gather(batches, out := case.kernels.xp.empty((7, 2709), dtype=np.float32))
    case.expect(out, np.hstack([columns[:, 5:14], columns[:, order[:1300]], split]))


def check_draw(case):
    shares = np.float32(case.random.random(203) ** 4)
    ends = shares.astype(float).cumsum()
    wanted = np.searchsorted(ends / ends[-1], (np.arange(203) + 0.3) / 203)
    case.expect(case.kernels.draw(*case.on_device(shares), 203, 0.3), wanted)


def check_keys(case):
    """Hilbert's curve goes from each cell to one that shares a face, at any size of cell."""

    def write(p):
        p.curve_key("keys", p.rows("group")[0], p.rows("place", case.dim)[:])

    kernel, count = case.kernels.compile(record(write, case.grid.dtype)), 8**case.dim
    cells = case.random.permutation(np.indices([8] * case.dim).reshape(case.dim, -1), axis=1)
    for side, corner, groups in (1, 0, 1), (1 / 64, 43 / 64, 1), (1, 0, 3):
        group, keys = np.arange(count) % groups, case.kernels.xp.empty(count, dtype=np.int64)
        place, own = case.on_device(
            np.float32(corner + side * (cells + 0.5) / 8), np.float32(group)
        )
        kernel(count, place=place, group=own, keys=keys, key_bits=key_bits(case.dim, count))
        order = np.sort(case.kernels.to_host(keys)) % count
        assert sorted(order) == list(range(count))
        assert (np.diff(group[order]) >= 0).all()
        assert groups > 1 or (np.abs(np.diff(cells[:, order])).sum(axis=0) == 1).all()


def check_noise(case):
    """As the paper's scheme draws it, which is tested against Philox's published values."""
    numbers = np.int32(case.random.permutation(203))
    for is_paired in True, False:
        kernels = grid_kernels("cpu", dim=case.dim, noise="paired" if is_paired else "independent")
        wanted = kernels.normals(np.int32(np.arange(203) // 2) if is_paired else numbers, 5, 3, 1)

        def write(p, is_paired=is_paired):
            p.rows("out", case.dim)[:] = p.normals(case.dim, is_paired, "numbers")

        out = case.kernels.xp.empty((case.dim, 203), dtype=np.float32)
        kernel = case.kernels.compile(record(write, case.grid.dtype))
        kernel(203, out=out, numbers=case.on_device(numbers)[0], clock=(0, 5, 3))
        case.expect(out, wanted * (-1) ** (np.arange(203) * is_paired))


PLANTED = [
    (check_sample, "term == axis + 1 ?", "term == DIM - axis ?"),
    (check_deposit, "  sums[node] = 0;", ""),
    (check_deposit, "cells[axis] - magnitude(x[", "cells[axis] - (x["),
    (check_contract, "__syncthreads();  // the slice is complete", ""),
    (check_contract, "adds ? out[slot] + sum : sum", "sum"),
    (check_views, "__syncthreads();  // the weights are complete", ""),
    (check_views, "bell *= sign * gap", "bell *= gap"),
    (check_gather, "(slot + offset)", "(slot + 0.)"),
    (check_gather, "  if (slot >= count) return;\n  int64 drawn", "  int64 drawn"),
    (check_keys, "x[0] ^= bit - 1;", ";"),
    (check_noise, "column % 2 ? -1 : 1", "1"),
]
CHECKS = [*dict.fromkeys(own[0] for own in PLANTED), check_gather_of_a_power_of_two, check_draw]


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("check", CHECKS)
def test_a_kernel(backend, check, dim):
    check(Case(backend, dim))


@pytest.mark.parametrize(("check", "old", "new"), [*PLANTED[::2], *slow(*PLANTED[1::2])])
def test_a_planted_error_is_caught(machine, check, old, new):
    machine.edit_source = lambda code: code.replace(old, new)
    with pytest.raises((AssertionError, standin.DeviceFault)):
        check(Case("cuda", 3))
