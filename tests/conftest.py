import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from fidelity_gym import models

ROOT = Path(__file__).parents[1]

# The machine code of the tests' own kernels and models stays out of the user's folder.
os.environ["FIDELITY_GYM_CACHE_DIR"] = str(ROOT / ".pytest_cache")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=200,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_collection_finish():
    # Numba's compiler makes millions of objects, and a tenth of its time went on collecting them.
    gc.freeze()
    gc.set_threshold(100_000, 20, 100)


@pytest.fixture(autouse=True)
def _forget_models_that_a_test_registers():
    before = set(models.MODELS)
    yield
    for name in models.MODELS.keys() - before:
        models.unregister(name)
