import os
import sys

import pytest
from hypothesis import HealthCheck, settings

# Small matrices gain nothing from BLAS threads, and parallel workers would fight over them.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Many tests start the real program, which would otherwise compile itself each time.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

# Seeded by default. `pytest --hypothesis-profile explore` looks further, at random.
_patient = {"deadline": None, "suppress_health_check": [HealthCheck.too_slow]}
settings.register_profile("seeded", derandomize=True, max_examples=40, database=None, **_patient)
settings.register_profile("explore", derandomize=False, max_examples=1000, **_patient)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def forget_users_modules(tmp_path_factory):
    """Equipment files import their siblings by name, and tests reuse the names."""
    path, known = sys.path.copy(), set(sys.modules)
    yield
    scratch = str(tmp_path_factory.getbasetemp())
    sys.path[:] = [each for each in sys.path if each in path or not each.startswith(scratch)]
    for name in set(sys.modules) - known:
        if str(getattr(sys.modules[name], "__file__", "")).startswith(scratch):
            del sys.modules[name]
