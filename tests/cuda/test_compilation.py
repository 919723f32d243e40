import pytest

from tests.solver.test_programs import every_function
from tests.support import nvrtc
from tests.support.marks import slow
from xsipf import Recipe
from xsipf.solver.backends.cpu.nested import CpuGridKernels
from xsipf.solver.backends.cuda.programs import source_of
from xsipf.solver.dispatch import simulation_of
from xsipf.solver.numerics.window import Window
from xsipf.solver.program import record
from xsipf.solver.setup import problem_of

pytestmark = pytest.mark.skipif(not nvrtc.is_available(), reason="needs the test-cuda extra")


@pytest.mark.parametrize("architecture", ["sm_60", *slow(*nvrtc.ARCHITECTURES[1:])])
@pytest.mark.parametrize(
    ("dim", "single", "width"),
    [own for variant in nvrtc.VARIANTS for own in ([variant] if variant[1] else slow(variant))],
)
def test_every_variant_compiles(architecture, dim, single, width):
    usage = nvrtc.resource_usage(architecture, dim, single, width)
    assert usage.keys() == nvrtc.kernel_names(width)
    for name, used in usage.items():
        assert used.shared <= 48 * 1024
        assert used.registers * (256 if name == "contract" else 128) <= 64 * 1024
        assert not (single and used.spills), name


def test_those_are_all_the_variants():
    reached = {
        (dim, precision == "single", Window.of(problem_of(recipe, "cuda")).width)
        for dim in (2, 3)
        for precision, digits in [("single", 5), ("double", 10)]
        for method in ("direct", "mesh", "batch")
        for tolerance in (float(f"1e-{n}") for n in range(1, digits + 1))
        for recipe in [
            Recipe(
                mass=1, t_end=1, dim=dim, precision=precision, method=method, tolerance=tolerance
            )
        ]
    }
    assert reached == set(nvrtc.VARIANTS)


@pytest.mark.parametrize("architecture", ["sm_60", *slow(*nvrtc.ARCHITECTURES[1:])])
@pytest.mark.parametrize(
    ("dim", "precision", "boundary"),
    [(3, "single", "walls"), (2, "double", "torus"), *slow((3, "double", "free"))],
)
def test_the_programs_of_a_run_compile(monkeypatch, architecture, dim, precision, boundary):
    """With every function that a formula may call."""
    programs = []
    monkeypatch.setattr(CpuGridKernels, "compile", lambda self, own, *_: programs.append(own))
    terms = {"flow": ["sin(y) + t", "r", 1][:dim], "sensitivity": "1/(1 + c)", "growth": "1 - rho"}
    fields = {"dim": dim, "precision": precision, "boundary": boundary, **terms}
    problem = simulation_of(Recipe(mass=9, t_end=1, zoom=10, **fields), "cpu").problem
    programs.append(record(every_function, problem.real))
    usage = nvrtc.usage_of(source_of(programs, dim), architecture)
    assert len(usage) == len(programs) > 8
    assert not any(used.spills for used in usage.values() if precision == "single")
