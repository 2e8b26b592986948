"""The static simulator's LP keeps a basis, so its risk could depend on how the work is shared."""

import pytest

import gridfall as gf
from gridfall import parallel

from support.grids import random_grid


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        gf.RiskOptions(method="exhaustive", k=3, blackout=0),
        gf.RiskOptions(method="sample", samples=1100, seed=3, blackout=0),
        gf.RiskOptions(
            method="chemistry", trials=201, scheme=(4, 3), exact_pairs=False, seed=3, blackout=0.1
        ),
    ],
    ids=lambda options: options.method,
)
def test_the_static_risk_does_not_depend_on_the_number_of_workers(options, monkeypatch):
    monkeypatch.setattr(parallel, "_WORTH_PROCESSES_S", 0)
    grid = random_grid(4, buses=10 if options.method == "exhaustive" else 40)
    alone, shared = (
        gf.assess_risk(grid, options, gf.Static, gf.RunOptions(workers=count)) for count in (1, 2)
    )
    assert alone.by_cause["overload relief"] > 0
    assert shared.summary() == alone.summary()
