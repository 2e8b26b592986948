"""Plants that regulate another bus, against a closed form and PYPOWER."""

import numpy as np
import pytest
from hypothesis import given

import gridfall as gf
from gridfall.cascade.ac.ac_grid import AcGrid
from gridfall.grid.data import PV
from gridfall.powerflow import remote_control

from support import peers
from support.grids import from_rows, random_grid, seeds


def plants(*limits_mvar, shares=None, load_mvar=100):
    """A slack, a reactive load at bus 2, and plants behind 0.1 pu that hold bus 2 at 1 pu."""
    far = range(3, 3 + len(limits_mvar))
    bus = [[n, 2, 0, 0, 0, 0, 1, 1, 0, 230, 1, 1.2, 0.8] for n in (1, 2, *far)]
    bus[0][1], bus[1][1:4] = 3, (1, 1e-3, load_mvar)
    gen = [
        [n, 0, 0, mvar, -mvar, 1, 100, 1, 100, 0]
        for n, mvar in zip((1, *far), (900, *limits_mvar), strict=True)
    ]
    branch = [[n, 2, 0, 0.2 if n == 1 else 0.1, 0, 0, 0, 0, 0, 0, 1, 0, 0] for n in (1, *far)]
    grid = from_rows(bus, gen, branch, [[2, 0, 0, 2, row[0], 0] for row in gen])
    return grid.with_generators(
        regulated_bus=np.array([0] + [1] * len(far)),
        reactive_share=None if shares is None else np.array([100.0, *shares]),
    )


def test_one_plant_carries_the_whole_reactive_load():
    """A current of 1 pu through 0.1 pu puts the plant at 1.1 pu."""
    flow = gf.ac_power_flow(plants(900))
    assert list(flow.buses["voltage_pu"]) == pytest.approx([1, 1, 1.1], abs=1e-6)
    assert flow.warnings == ()


def test_plants_share_by_their_weights():
    flow = gf.ac_power_flow(plants(900, 900, shares=(75, 25)))
    first, second = flow.branches["from_mvar"][1:]
    assert (flow.buses["voltage_pu"][1], first / second) == pytest.approx((1, 3), abs=1e-5)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_others_make_up_for_a_plant_at_its_limit(sign):
    flow = gf.ac_power_flow(plants(20, 900, 900, load_mvar=sign * 100))
    limited, second, third = flow.branches["from_mvar"][1:]
    assert (limited, second) == pytest.approx((sign * 20, third), abs=1e-3)
    assert flow.buses["voltage_pu"][1] == pytest.approx(1, abs=1e-6)


def test_the_voltage_sags_once_every_plant_is_at_its_limit():
    grid = plants(20, 30)
    case = peers.of(grid)
    case["bus"][2:, 1], case["gen"][1:, 2] = 1, (20, 30)
    flow = gf.ac_power_flow(grid)
    assert list(flow.buses["voltage_pu"]) == pytest.approx(peers.ac_flow(case)["bus"][:, 7])
    assert flow.warnings == ()
    assert gf.ac_power_flow(grid, False).buses["voltage_pu"][1] == pytest.approx(1, abs=1e-6)


def test_a_plant_with_no_hold_on_its_bus_is_named():
    grid = plants(900).with_branches(to_bus=np.array([1, 0]))  # The slack stands between them.
    flow = gf.ac_power_flow(grid.with_buses(load_mvar=np.array([0, 20.0, 0])), False)
    assert "bus 2: the plants that regulate it from afar cannot" in flow.warnings[0]
    assert flow.buses["voltage_pu"][2] == pytest.approx(1)


def test_a_plant_that_may_not_leave_its_limit_again_is_named(monkeypatch):
    """Equal shares put one plant at its most and one at its least. The first must then give way."""
    grid = plants(40, 900).with_generators(min_mvar=np.array([-900.0, -40, 90]))
    free = gf.ac_power_flow(grid)
    assert (free.buses["voltage_pu"][1], free.warnings) == (pytest.approx(1, abs=1e-6), ())
    monkeypatch.setattr(remote_control, "_MOST_RELEASES", 0)
    locked = gf.ac_power_flow(grid)
    assert locked.branches["from_mvar"][1] == pytest.approx(40, abs=1e-3)
    assert locked.buses["voltage_pu"][1] > 1.005
    assert len(locked.warnings) == 1
    assert locked.warnings[0].startswith("bus 2: a plant that regulates it kept going on and off")


def test_the_simulators_start_from_it():
    ac = AcGrid(plants(20, 900))
    expected = gf.ac_power_flow(plants(20, 900)).buses["voltage_pu"]
    assert np.abs(ac.base.voltage[ac.dc.place]) == pytest.approx(expected.to_numpy(), abs=1e-5)
    voltage = gf.Dynamic(plants(20, 900)).trace([2]).steps[0].voltage_pu
    assert voltage == pytest.approx(expected.to_numpy(), abs=1e-5)


@pytest.mark.parametrize("model", ["dcopf", "acopf"])
def test_a_saved_dispatch_reproduces(tmp_path, model):
    solved = gf.dispatch(plants(900, 900), gf.DispatchOptions(model=model)).grid
    gf.save_case(solved, tmp_path / "solved.m")
    for grid in (solved, gf.load_case(tmp_path / "solved.m")):
        voltage = gf.ac_power_flow(grid).buses["voltage_pu"].to_numpy()
        if model == "acopf":
            assert voltage == pytest.approx(solved.buses.voltage_pu, abs=1e-5)
        else:
            assert voltage[1] == pytest.approx(1, abs=1e-6)


@given(seeds)
def test_regulating_a_neighbour_at_its_solved_voltage_gives_the_same_solution(seed):
    grid = random_grid(seed, odd=False)
    units, branches = grid.generators, grid.branches
    solved = peers.ac_flow(peers.of(grid))["bus"][:, 7]
    regulated, set_point = units.bus.copy(), units.voltage_pu.copy()
    for start, end in zip(branches.from_bus, branches.to_bus, strict=True):
        if grid.buses.kind[start] == PV and end not in units.bus:
            regulated[units.bus == start], set_point[units.bus == start] = end, solved[end]
            break
    remote = grid.with_generators(regulated_bus=regulated, voltage_pu=set_point)
    voltage = gf.ac_power_flow(remote, False).buses["voltage_pu"].to_numpy()
    assert voltage == pytest.approx(solved, abs=1e-5)
