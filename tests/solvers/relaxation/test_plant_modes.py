"""Proofs by cases on the plants, on the IEEE RTS without its cable.

Bus 6 then hangs on one line from the plant at bus 2. Its voltage follows in closed form from that
plant's, which is at most 1.05 pu.
"""

import numpy as np
import pytest
from scipy.optimize import brentq

import gridfall as gf
from gridfall.grid.contingency import Contingency
from gridfall.parallel import SERIAL
from gridfall.powerflow.security.limits import Limit, Violation
from gridfall.scenarios.dispatch.result import describe
from gridfall.scenarios.dispatch.solve import solve_opf
from gridfall.solvers.benders.outcome import StoppingRule
from gridfall.solvers.relaxation import plant_modes
from gridfall.solvers.relaxation.proof import is_unsecurable

CABLE = Contingency((9,))
SAG = [Violation(Limit(CABLE, "low voltage", 5), 0.88, 0.9)]


def is_proven(demand, **options):
    grid = gf.load_case("case24_ieee_rts", gf.GridOptions(demand=demand))
    options = gf.DispatchOptions(corrective_switching=True, **options)
    return is_unsecurable(grid, CABLE, SAG, options, thorough=True)


def sending_voltage(demand):
    """What bus 2 needs for 0.9 pu at bus 6, with the reactor off."""
    current = np.conj(demand * (1.36 + 0.28j) / 0.9) + 0.5j * 0.052 * 0.9
    return abs(0.9 + (0.0497 + 0.192j) * current)


def test_the_cases_prove_what_the_line_alone_rules_out(monkeypatch):
    most_demand = brentq(lambda demand: sending_voltage(demand) - 1.05, 0.5, 1)
    assert is_proven(most_demand + 0.005)
    monkeypatch.setattr(plant_modes, "_MOST_PLANTS", 0)
    assert not is_proven(most_demand + 0.005)


@pytest.mark.parametrize("margin", [None, 0.2])
def test_they_prove_nothing_where_a_secure_dispatch_exists(margin):
    """See `tests/scenarios/dispatch/test_switching.py`, in which bus 6 ends at its limit."""
    assert not is_proven(0.88, margin=margin)


@pytest.mark.slow
def test_an_hour_of_a_plan_says_what_is_proven_for_its_units():
    grid = gf.load_case("case24_ieee_rts", gf.GridOptions(demand=0.93))
    is_moved = np.arange(len(grid.generators)) == 0  # An idle unit at bus 6 would help.
    grid = grid.with_generators(
        bus=np.where(is_moved, 5, grid.generators.bus), in_service=~is_moved
    )
    options = gf.DispatchOptions(corrective_switching=True, contingencies=[10], margin=0.2)
    result = describe(solve_opf(grid, options, SERIAL, StoppingRule(6)), SERIAL)
    assert list(result.unsecurable["outage"]) == ["10"]
    assert result.unsecurable["reason"][0] == "proven for these units"
    assert "committed units survives outage 10: that is proven" in result.message
