import numpy as np
import pytest
from hypothesis import given

from gridfall import InfeasibleError, ac_power_flow, dc_power_flow, load_case
from gridfall.grid.contingency import Contingency
from gridfall.grid.topology import meshed_branches
from gridfall.powerflow.ac import AcNetwork
from gridfall.powerflow.dc import DcNetwork

from support import peers
from support.grids import random_grid, seeds, tiny

# The last three have phase shifters.
CASES = ["case14", "case300", "ACTIVSg200", "case89pegase", "case1354pegase", "case2383wp"]


def assert_same_ac(ours, theirs):
    flows = ours.branches[["from_mw", "from_mvar", "to_mw", "to_mvar"]]
    assert flows.to_numpy() == pytest.approx(theirs["branch"][:, 13:17], abs=1e-4)
    assert ours.buses["voltage_pu"].to_numpy() == pytest.approx(theirs["bus"][:, 7], abs=1e-7)
    assert ours.buses["angle_deg"].to_numpy() == pytest.approx(theirs["bus"][:, 8], abs=1e-5)


@pytest.mark.parametrize("name", CASES)
def test_dc_flow_agrees_with_pypower(name):
    ours, theirs = dc_power_flow(load_case(name)), peers.dc_flow(peers.named(name))
    assert ours.branches["from_mw"].to_numpy() == pytest.approx(theirs["branch"][:, 13], abs=1e-6)
    assert ours.buses["angle_deg"].to_numpy() == pytest.approx(theirs["bus"][:, 8], abs=1e-7)


@pytest.mark.parametrize("name", CASES)
def test_ac_flow_agrees_with_pypower(name):
    ours = ac_power_flow(load_case(name), reactive_limits=False)
    assert_same_ac(ours, peers.ac_flow(peers.named(name)))


@pytest.mark.parametrize("name", ["case39", "case118", "ACTIVSg200"])
def test_reactive_limits_agree_with_pypower(name):
    grid = load_case(name)
    limited = ac_power_flow(grid)
    assert_same_ac(limited, peers.ac_flow(peers.named(name), reactive_limits=True))
    unlimited = ac_power_flow(grid, reactive_limits=False)
    assert (limited.buses["voltage_pu"] - unlimited.buses["voltage_pu"]).abs().max() > 1e-4


@given(seeds)
def test_both_flows_agree_with_pypower_on_random_grids(seed):
    grid = random_grid(seed)
    case = peers.of(grid)
    assert_same_ac(ac_power_flow(grid, reactive_limits=False), peers.ac_flow(case))
    expected = peers.dc_flow(case)["branch"][:, 13]
    assert dc_power_flow(grid).branches["from_mw"].to_numpy() == pytest.approx(expected, abs=1e-7)


@given(seeds)
def test_outage_factors_equal_a_new_power_flow(seed):
    grid = random_grid(seed)
    before, outages = dc_power_flow(grid).branches["from_mw"].to_numpy(), meshed_branches(grid)
    blocks = DcNetwork(grid).outage_factor_blocks(outages)
    rows = [factors for _, block in blocks for factors in block]
    for branch, factors in zip(outages, rows, strict=True):
        after = dc_power_flow(Contingency((branch,)).applied_to(grid)).branches["from_mw"]
        assert before + factors * before[branch] == pytest.approx(after.to_numpy(), abs=1e-6)


@given(seeds)
def test_shift_factors_equal_a_new_power_flow(seed):
    grid = random_grid(seed)
    factors = DcNetwork(grid).shift_factors(np.arange(len(grid.branches)))
    less_load = grid.with_buses(load_mw=grid.buses.load_mw - np.eye(len(grid.buses))[3])
    change = dc_power_flow(less_load).branches["from_mw"] - dc_power_flow(grid).branches["from_mw"]
    assert factors[:, 3] == pytest.approx(change.to_numpy(), abs=1e-8)


def test_warm_started_outages_equal_pypower():
    grid = load_case("case39")
    outages = meshed_branches(grid)
    states = AcNetwork(grid, reactive_limits=False).solve([Contingency((b,)) for b in outages])
    for branch, voltage in zip(outages, states.voltage, strict=True):
        theirs = peers.ac_flow(peers.of(Contingency((branch,)).applied_to(grid)))
        assert np.abs(voltage) == pytest.approx(theirs["bus"][:, 7], abs=1e-7)


def test_a_limited_plant_is_on_the_right_side_of_its_set_point():
    grid = load_case("case2383wp")
    flow, units = ac_power_flow(grid), grid.generators
    made = grid.buses.load_mvar - grid.buses.shunt_mvar * flow.buses["voltage_pu"].to_numpy() ** 2
    np.add.at(made, grid.branches.from_bus, flow.branches["from_mvar"])
    np.add.at(made, grid.branches.to_bus, flow.branches["to_mvar"])
    above = flow.buses["voltage_pu"].to_numpy()[units.bus] - units.voltage_pu
    regulating = grid.buses.kind[units.bus] == 2
    for off, limit in ((above > 1e-6, units.min_mvar), (above < -1e-6, units.max_mvar)):
        assert (off & regulating).sum() > 5
        assert made[units.bus][off & regulating] == pytest.approx(limit[off & regulating], abs=1e-4)


def test_the_flow_converges_up_to_the_closed_form_limit_and_no_further():
    # A lossless line feeding a unity-power-factor load carries at most V^2 / 2x = 500 MW.
    def feeding(mw):
        return tiny({1: 0, 2: mw}, [(1, mw, 0, 999, 10)], [(1, 2, 0.1, 0)])

    voltage = ac_power_flow(feeding(490)).buses["voltage_pu"][1]
    assert voltage == pytest.approx(np.sqrt(0.5 + np.sqrt(0.25 - 0.49**2)))
    with pytest.raises(InfeasibleError, match="does not converge"):
        ac_power_flow(feeding(510))
