"""The nested scheme and paired noise on the stand-in, beside the CPU."""

import numpy as np
import pytest
import xarray as xr

import xsipf
from tests.support import standin
from tests.support.marks import slow
from tests.support.systems import COLLAPSING_SYSTEMS, MENAGERIE, on_particles
from xsipf import Recipe
from xsipf.solver import backend_choice
from xsipf.solver.backends.cuda.arrays import CudaArrays
from xsipf.solver.dispatch import simulation_of

# In double precision, so that rounding does not pair or resample the particles differently.
TINY = Recipe(mass=60, t_end=3e-3, dt=1e-3, particles=700, modes=6, order=2, precision="double")
TINY = TINY.replace(save_every=1, monitor_every=1, dim=2)
CASES = {
    "zoom": {"zoom": 100, "noise": "paired", "epsilon": 0.1, "boundary": "free"},
    "formulas": {"boundary": "walls", "growth": "1 - rho", "sensitivity": "1/(1 + c^2)", "box": 3},
    "torus": {"boundary": "torus", "flow": ["sin(y) + t", "where(x > 0, 1, 0)"], "box": 2.5},
    "paired": {"noise": "paired", "method": "direct"},
    "zoom in 3D": {"zoom": 100, "dim": 3, "tolerance": 0.01, "t_end": 1e-3},
}
CASES = {name: TINY.replace(**changes) for name, changes in CASES.items()}
FEW = {"particles": 700, "modes": 6, "precision": "double", "save_every": 1, "monitor_every": 1}
TWO = COLLAPSING_SYSTEMS["two species, 2D"][0]
CASES["every term"] = on_particles(MENAGERIE, t_end=0.03, dt=0.01, **FEW)
CASES["zoom of two species"] = on_particles(TWO, t_end=2e-4, box=1.2, zoom=100, **FEW)


def check(name):
    recipe = CASES[name]
    found, wanted = (xsipf.run(recipe, backend=b, catalog=False) for b in ("cuda", "cpu"))
    xr.testing.assert_allclose(found, wanted, rtol=1e-5, atol=1e-7)
    assert "zoom" not in name or found.levels[-1] > 1


@pytest.mark.parametrize("name", [*(own for own in CASES if "3D" not in own), *slow("zoom in 3D")])
def test_it_follows_the_cpu(machine, name):
    check(name)


@pytest.mark.gpu
@pytest.mark.parametrize("name", CASES)
def test_a_real_device_follows_the_cpu(name):
    if missing := xsipf.solver.backends.cuda.device.what_is_missing():
        pytest.skip(missing)
    check(name)


@pytest.mark.parametrize("name", ["zoom", "formulas"])
def test_large_grids_go_through_the_fft(machine, monkeypatch, name):
    monkeypatch.setattr(CudaArrays, "dense_nodes", 4)
    transforms = []
    monkeypatch.setattr(
        standin.fft, "rfft", lambda rows, f=standin.fft.rfft: transforms.append(1) or f(rows)
    )
    check(name)
    assert np.any(transforms)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("right[i][across];\n    __syncthreads();", "right[i][across];"),
        ("if (first_row + down < rows && column < columns)", ""),
        ("node < 2 ? -0.5 : 0.5", "node < 2 ? -0.5 : 0.501"),
    ],
)
def test_a_planted_fault_is_caught(machine, monkeypatch, old, new):
    monkeypatch.setattr(CudaArrays, "dense_nodes", 4)  # so that large grids' kernels run too
    machine.edit_source = lambda code: code.replace(old, new)
    with pytest.raises((AssertionError, standin.DeviceFault, xsipf.BackendError)):
        check("zoom")


def _off_by_one(values, draws, side, search=standin.searchsorted):
    return standin.maximum(search(values, draws, side=side) - 1, 0)


def _in_source(old, new):
    def plant(machine, monkeypatch):
        machine.edit_source = lambda code: code.replace(old, new)

    return plant


def _in_cupy(owner, name, wrong):
    return lambda machine, monkeypatch: monkeypatch.setattr(owner, name, wrong)


SINGLE = TINY.replace(precision="single", boundary="walls", box=3)
ONLY_MET_BY = {
    "paired noise": ({"noise": "paired"}, _in_source("particle * strides[word]", "particle")),
    "a zoom": ({"zoom": 100}, _in_source("value = value * scale +", "value = value +")),
    "a formula": ({"flow": ["sin(y)", 0]}, _in_source("= sinf(", "= cosf(")),
    "growth": ({"growth": "1 - rho"}, _in_cupy(standin, "searchsorted", _off_by_one)),
    "the FFT": (
        {"modes": 80},
        _in_cupy(standin.fft, "rfft", lambda a, f=standin.fft.rfft: f(a) * 1.01),
    ),
}


@pytest.mark.parametrize("name", ONLY_MET_BY)
def test_the_check_on_first_use_reaches(machine, monkeypatch, name):
    changes, plant = ONLY_MET_BY[name]
    plant(machine, monkeypatch)
    assert backend_choice.choose(SINGLE, "cuda") == "cuda"
    with pytest.raises(xsipf.BackendError, match="xsipf check"):
        backend_choice.choose(SINGLE.replace(**changes), "cuda")


def _traffic(machine, action):
    """Launches, waits and uploads."""
    machine.events.clear()
    before = machine.launches + machine.array_launches
    action()
    waits = sum(event in ("download", "wait") for event in machine.events)
    launches = machine.launches + machine.array_launches - before
    return launches, waits, machine.events.count("upload")


@pytest.mark.parametrize(("dim", "boundary"), [(2, "free"), (2, "torus"), *slow((3, "free"))])
def test_the_device_is_kept_busy(machine, dim, boundary):
    """A step is usual unless a level is looked over, which happens at every fourth of its own."""
    recipe = Recipe.load("zoom").replace(dim=dim, boundary=boundary, particles=4096, modes=8)
    simulation = simulation_of(recipe.replace(tolerance=0.004, dt=0.01), "cuda")
    moments, usual, monitors = simulation.moments(None), [], []
    next(moments)
    for step in range(24):
        levels = list(simulation.state.levels)
        before = [(level.steps, level.reviewed) for level in levels]
        launches, waits, uploads = _traffic(machine, lambda: next(moments))
        changes = np.subtract([(level.steps, level.reviewed) for level in levels], before)
        stepped, reviewed = np.count_nonzero(changes, axis=0)
        if not reviewed and len(simulation.state.levels) == len(levels):
            usual.append((launches / stepped, waits, uploads))
        if step % 6 == 0:
            monitors.append(_traffic(machine, simulation.observe)[1])
    assert len(usual) >= 12
    assert len(simulation.state.levels) > 2
    assert (np.max(usual, axis=0) <= [15, 2, 0]).all()
    assert max(monitors) <= 3
