import pytest

from support.firmware import CC, can_link, make, require_compiler
from support.needs import require


@pytest.fixture(scope="session")
def build(tmp_path_factory):
    """A folder for the Makefile's output, once it is known that the host's targets can be built."""
    require_compiler()
    folder = tmp_path_factory.mktemp("firmware")
    has_sanitizers = can_link(CC, "-fsanitize=address,undefined", "int main(){return 0;}", folder)
    require(has_sanitizers, "the C compiler has no sanitizers, so the C core is not tested")
    return folder


@pytest.fixture(scope="session")
def program(build):
    """The harness, with warnings as errors and with sanitizers."""
    make("harness", build)
    return build / "harness"
