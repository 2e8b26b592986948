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
def forget_registered_names():
    tables = names.FORMULATIONS, names.SIMULATORS
    copies, models = [dict(table) for table in tables], list(names.MODEL_NAMES)
    yield
    for table, copy in zip(tables, copies, strict=True):
        table.clear()
        table.update(copy)
    names.MODEL_NAMES[:] = models
