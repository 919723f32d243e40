"""The grid on the stand-in and on a real device, beside the CPU."""

import pytest
import xarray as xr

import xsipf
from tests.support import nvrtc
from tests.support.marks import slow
from tests.support.spectral import every_term
from tests.support.systems import minimal
from xsipf.solver.backends.cpu.nested import CpuGridKernels
from xsipf.solver.backends.cuda import device
from xsipf.solver.backends.cuda.programs import source_of
from xsipf.solver.dispatch import simulation_of

_WALLS = {"chemicals.v.fixed": {"z_high": 2}, "boundary": {"y": "torus"}}
CASES = {
    "line": every_term(1, cells=16, t_end=0.02),
    "rectangle": every_term(2, cells=8, t_end=0.02),
    "box": minimal(dim=3, box=1, cells=5, t_end=0.002, save_every=1, monitor_every=1, **_WALLS),
}


def check(name):
    found, wanted = (xsipf.run(CASES[name], backend=b, catalog=False) for b in ("cuda", "cpu"))
    assert found.backend == "cuda"
    xr.testing.assert_allclose(found, wanted, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("name", ["line", "rectangle", *slow("box")])
def test_it_follows_the_cpu(machine, name):
    check(name)


@pytest.mark.gpu
@pytest.mark.parametrize("name", CASES)
def test_a_real_device_follows_the_cpu(name):
    if missing := device.what_is_missing():
        pytest.skip(missing)
    check(name)


@pytest.mark.skipif(not nvrtc.is_available(), reason="needs the test-cuda extra")
@pytest.mark.parametrize("name", ["rectangle", *slow("line", "box")])
def test_its_programs_compile(monkeypatch, name):
    programs = []
    monkeypatch.setattr(CpuGridKernels, "compile", lambda self, own, *_: programs.append(own))
    simulation_of(CASES[name], "cpu")
    assert len(nvrtc.usage_of(source_of(programs, 2), "sm_60")) == len(programs) > 0
