"""Compiling the kernels with NVRTC, which needs no GPU. It prints the table in docs/gpu.md."""

import os
import re
from importlib.util import find_spec
from typing import NamedTuple

from xsipf.solver.backends.cuda.source import (
    FOR_NESTED_GRIDS,
    FOR_THE_PAPER,
    OPTIONS,
    TRANSFORMS,
    source,
)

ARCHITECTURES = "sm_60", "sm_70", "sm_75", "sm_80", "sm_90"
VARIANTS = [
    (dim, single, width)
    for dim in (2, 3)
    for single in (True, False)
    for width in ((5, 8) if single else (5, 8, 14))
]


class Usage(NamedTuple):
    registers: int
    spills: int
    shared: int


def is_available():
    """CI must not skip these tests."""
    return bool(os.environ.get("CI") or (find_spec("cuda") and find_spec("cuda.bindings")))


def variant_source(dim, single, width):
    """Only the transforms depend on the window's width, so the rest is compiled for one width."""
    files = list(dict.fromkeys([*FOR_THE_PAPER, *FOR_NESTED_GRIDS])) if width == 8 else TRANSFORMS
    return source(dim, single, files, width, width + 2)


def kernel_names(width=8):
    return set(re.findall(r"^KERNEL (\w+)", variant_source(3, True, width), re.M))


def resource_usage(architecture, dim, single, width):
    return usage_of(variant_source(dim, single, width), architecture, is_whole=width == 8)


def usage_of(code, architecture, is_whole=True):
    """A part of the source may warn of what it does not use."""
    os.environ["CUDA_CACHE_DISABLE"] = "1"  # a cached compilation reports nothing
    from cuda.bindings import nvrtc

    _, program = nvrtc.nvrtcCreateProgram(code.encode(), b"xsipf.cu", 0, [], [])
    # CuPy adds -ftz=true to every compilation.
    options = [*OPTIONS, "-ftz=true", f"-arch={architecture}", "--ptxas-options=-v"]
    (status,) = nvrtc.nvrtcCompileProgram(program, len(options), [o.encode() for o in options])
    log = b" " * nvrtc.nvrtcGetProgramLogSize(program)[1]
    nvrtc.nvrtcGetProgramLog(program, log)
    assert status == nvrtc.nvrtcResult.NVRTC_SUCCESS, log.decode()
    warnings = re.findall(r"warning(?!.*Architectures prior to).*", log.decode())
    assert not (is_whole and warnings), log.decode()
    assert nvrtc.nvrtcGetCUBINSize(program)[1] > 0
    nvrtc.nvrtcDestroyProgram(program)
    usage = {}
    for part in log.decode().split("Compiling entry function '")[1:]:
        patterns = r"(\d+) registers", r"(\d+) bytes spill stores", r"(\d+) bytes smem"
        numbers = [sum(map(int, re.findall(pattern, part))) for pattern in patterns]
        usage[part.partition("'")[0]] = Usage(*numbers)
    return usage


if __name__ == "__main__":
    found = {
        single: [resource_usage(a, *v) for a in ARCHITECTURES for v in VARIANTS if v[1] == single]
        for single in (True, False)
    }
    print("| Kernel | Registers | Spilled bytes | Shared bytes |\n|---|---|---|---|")
    for name in sorted(kernel_names()):
        worst = [[max(u[name][i] for u in found[s] if name in u) for s in found] for i in range(3)]
        print(f"| `{name}` | " + " | ".join(f"{a} / {b}" for a, b in worst) + " |")
