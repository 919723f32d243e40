import gc
import os
import shutil
import signal
import sys

import matplotlib
import pytest
from hypothesis import settings

import xsipf
from tests.support import standin
from xsipf.solver import backend_choice
from xsipf.solver.backends.cuda import device

matplotlib.use("Agg")
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts deaf to it
if "PYTEST_XDIST_WORKER" in os.environ:  # the other cores are taken
    os.environ.setdefault("NUMBA_NUM_THREADS", "1")
if os.access("/dev/shm", os.W_OK) and shutil.disk_usage("/dev/shm").free > 2**31:
    os.environ.setdefault("PYTEST_DEBUG_TEMPROOT", "/dev/shm")  # the tests write many small files
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Searching all that the libraries hold for garbage again and again slows every test."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(autouse=True)
def _isolated(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("XSIPF_CATALOG", raising=False)
    # Publish every frame at once, so that no test depends on the speed of the disk.
    if not request.node.get_closest_marker("benchmark"):
        monkeypatch.setattr("xsipf.runs.archiving._SYNC_ALLOWANCE_SECONDS", 60.0)
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture
def machine(monkeypatch):
    """Puts the stand-in in CuPy's place, and returns its pretended hardware."""
    if not shutil.which("g++") or sys.platform != "linux":
        assert not os.environ.get("CI"), "CI must run the CUDA kernels; install g++"
        pytest.skip("running the CUDA kernels on the host needs g++ on Linux")
    monkeypatch.setitem(sys.modules, "cupy", standin)
    monkeypatch.setitem(sys.modules, "cupyx.scipy.special", standin._special)
    monkeypatch.setattr(standin, "machine", standin.Machine())
    backend_choice._fault_of.cache_clear()
    yield standin.machine
    backend_choice._fault_of.cache_clear()


def _backend(request):
    if request.param == "shim":
        request.getfixturevalue("machine")
    elif request.param == "gpu" and (missing := device.what_is_missing()):
        pytest.skip(missing)
    return "cpu" if request.param == "cpu" else "cuda"


_GPU = pytest.param("gpu", marks=pytest.mark.gpu)


@pytest.fixture(params=["cpu", "shim", _GPU])
def backend(request):
    """For small problems: the CPU, the CUDA kernels on the host, and a real device."""
    return _backend(request)


@pytest.fixture(params=["cpu", _GPU])
def fast_backend(request):
    """For problems too large for the CUDA kernels on the host."""
    return _backend(request)


@pytest.fixture
def small():
    return xsipf.Recipe(mass=30, t_end=0.004, dt=2e-4, particles=200, modes=8)
