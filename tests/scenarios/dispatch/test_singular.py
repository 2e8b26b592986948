"""Networks whose reactances cancel, before or after an outage."""

import numpy as np
import pytest

import gridfall as gf
from gridfall.powerflow.dc import singular_outages
from gridfall.scenarios.load import adjusted

from support.grids import tiny

UNIT = [(1, 90, 0, 300, 10)]
MODELS = ["proportional", "dcopf", "acopf", "sc-dcopf", "sc-acopf"]


def cancelling(*reactances, units=UNIT, rating=200):
    """Buses 2 and 3 each hang on one line: the branches between them add up to nothing."""
    between = [(2, 3, x, 200) for x in reactances or (0.1, -0.1)]
    return tiny({1: 0, 2: 50, 3: 40}, units, [(1, 2, 0.1, rating), (1, 3, 0.1, 200), *between])


def without_power_flow(result):
    return sorted(result.violations.query("limit == 'no power flow'")["outage"])


@pytest.mark.parametrize(
    "options",
    [{"model": model} for model in MODELS]
    + [
        {"model": model, **more}
        for model in ("sc-dcopf", "sc-acopf")
        for more in ({"algorithm": "extensive"}, {"margin": 0.1}, {"corrective": 0.1})
    ]
    + [{"subproblems": "ipopt"}],
    ids=str,
)
def test_every_model_names_the_outages_with_no_power_flow(options):
    result = gf.dispatch(cancelling(), gf.DispatchOptions(**options))
    assert result.cost == pytest.approx(900)
    assert not result.secure
    assert {"1", "2"} <= set(without_power_flow(result))
    if result.options.is_secured:
        assert result.status == "insecure"
        assert result.iterations < 10


def test_reactances_that_cancel_only_to_round_off_are_found():
    grid = cancelling(0.3, 0.7, -0.21)
    assert list(singular_outages(grid)) == [0, 1]
    assert without_power_flow(gf.dispatch(grid, gf.DispatchOptions(model="dcopf"))) == ["1", "2"]


@pytest.mark.parametrize("algorithm", ["benders", "extensive"])
def test_the_other_outages_are_still_secured(algorithm):
    grid = cancelling(0.1, -0.1, 0.1, units=[*UNIT, (2, 0, 0, 300, 30)], rating=60)
    options = gf.DispatchOptions(model="sc-dcopf", algorithm=algorithm, contingencies=("2", "1,5"))
    result = gf.dispatch(grid, options)
    assert list(result.violations["outage"]) == ["1,5"]
    assert list(result.generators["output_mw"]) == pytest.approx([60, 30])


@pytest.mark.parametrize("reactances", [(0.1, -0.1), (0.3, 0.7, -0.21)])
@pytest.mark.parametrize("model", [None, "proportional", "dcopf", "sc-dcopf"])
def test_an_intact_singular_network_is_refused_by_its_branch(reactances, model):
    grid = tiny({1: 0, 2: 90}, UNIT, [(1, 2, x, 0) for x in reactances])
    with pytest.raises(gf.InputError, match=f"negative reactance of branch {len(reactances)}"):
        gf.dispatch(grid, gf.DispatchOptions(model=model)) if model else gf.dc_power_flow(grid)


def test_a_branch_of_zero_reactance_is_no_singularity():
    grid = tiny({1: 0, 2: 90}, UNIT, [(1, 2, 0, 200), (1, 2, 5.0, 80), (1, 2, -50.0, 80)])
    result = gf.dispatch(grid, gf.DispatchOptions(model="dcopf"))
    assert list(result.violations["limit"]) == ["flow"]
    assert result.violations["value"][0] == pytest.approx(100)


def test_admittances_that_cancel_at_one_bus_leave_an_ac_power_flow():
    lines = [(1, 2, 0.1, 0), (2, 3, -0.1, 0), (3, 4, 0.05, 0), (4, 5, 0.1, 0), (5, 1, 0.1, 0)]
    for load_bus in (3, 4, 5):
        loads = {bus: 90.0 * (bus == load_bus) for bus in (2, 1, 3, 4, 5)}
        flow = gf.ac_power_flow(tiny(loads, UNIT, lines))
        assert np.abs(flow.branches["from_mw"][[0, 4]]).sum() == pytest.approx(90)


def test_raised_ratings_leave_out_the_outages_with_no_power_flow():
    grid = adjusted(cancelling(0.3, 0.7, -0.21, rating=10), gf.GridOptions(raise_ratings=True))
    assert grid.emergency_mva.max() < 300
    assert "but for outages 1, 2, which have no power flow" in grid.changes[-1]
