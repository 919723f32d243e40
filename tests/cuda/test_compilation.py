import pytest

from tests.support import nvrtc

pytestmark = pytest.mark.skipif(not nvrtc.is_available(), reason="needs the test-cuda extra")


@pytest.mark.parametrize("architecture", nvrtc.ARCHITECTURES)
@pytest.mark.parametrize(("dim", "single", "width"), nvrtc.VARIANTS)
def test_every_variant_compiles(architecture, dim, single, width):
    usage = nvrtc.resource_usage(architecture, dim, single, width)
    assert usage.keys() == nvrtc.kernel_names()
    for name, used in usage.items():
        assert used.shared <= 48 * 1024
        assert used.registers * (256 if name == "contract" else 128) <= 64 * 1024
        assert not (single and used.spills), name
