import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

from gridfall.options import names

settings.register_profile(
    "quick",
    derandomize=True,
    max_examples=25,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def forget_registered_formulations():
    formulations, models = dict(names.FORMULATIONS), list(names.MODEL_NAMES)
    yield
    names.FORMULATIONS.clear()
    names.FORMULATIONS.update(formulations)
    names.MODEL_NAMES[:] = models
