"""Several slack buses in one island, against a closed form and PYPOWER."""

import numpy as np
import pytest
from hypothesis import given

import gridfall as gf
from gridfall.cascade.ac.ac_grid import AcGrid
from gridfall.cascade.dc_grid import DcGrid
from gridfall.grid.data import PV, REFERENCE

from support import peers
from support.grids import random_grid, seeds, tiny


def transit(least_mw=-500):
    """0.2 rad over 0.2 pu drives 100 MW from bus 1 to bus 3, and each gives half of the load."""
    units = [(1, 40, -500, 500, 10), (3, 0, least_mw, 500, 20)]
    grid = tiny({1: 0, 2: 40, 3: 0}, units, [(1, 2, 0.1, 500), (2, 3, 0.1, 500)])
    return grid.with_buses(kind=np.array([3, 1, 3]), angle_deg=np.degrees([0.3, 0, 0.1]))


def test_the_angles_drive_a_transit():
    flow = gf.dc_power_flow(transit())
    assert list(flow.branches["from_mw"]) == pytest.approx([120, 80])
    assert np.radians(flow.buses["angle_deg"].to_numpy()) == pytest.approx([0.3, 0.18, 0.1])


@pytest.mark.parametrize("least_mw", [-500, 0])
def test_the_simulators_start_with_it(least_mw):
    grid = transit(least_mw)
    assert DcGrid(grid).base.flow == pytest.approx([120, 80])
    lossy = grid.with_branches(resistance_pu=np.full(2, 0.03))
    expected = gf.ac_power_flow(lossy).branches["flow_mva"].to_numpy()
    assert AcGrid(lossy).base.state.flow == pytest.approx(expected, abs=1e-3)


def test_a_dispatch_chooses_the_transit_anew(tmp_path):
    solved = gf.dispatch(transit(0), gf.DispatchOptions(model="dcopf")).grid
    gf.save_case(solved, tmp_path / "solved.m")
    flow = gf.dc_power_flow(gf.load_case(tmp_path / "solved.m")).branches["from_mw"]
    assert list(flow) == pytest.approx([40, 0], abs=1e-6)


@given(seeds)
def test_the_flows_are_pypowers(seed):
    grid = random_grid(seed, odd=False)
    kind = np.where(grid.buses.kind == PV, REFERENCE, grid.buses.kind)
    angle = np.random.default_rng(seed).uniform(-1, 1, len(kind))
    grid = grid.with_buses(kind=kind, angle_deg=angle)
    case = peers.of(grid)
    ours = gf.ac_power_flow(grid, False).branches["from_mw"].to_numpy()
    assert ours == pytest.approx(peers.ac_flow(case)["branch"][:, 13], abs=1e-4)
    flow = gf.dc_power_flow(grid)
    is_slack = kind == REFERENCE
    assert flow.buses["angle_deg"].to_numpy()[is_slack] == pytest.approx(angle[is_slack])
    assert flow.branches["from_mw"].to_numpy() == pytest.approx(
        peers.dc_flow(case)["branch"][:, 13], abs=1e-6
    )


def test_the_transit_overloads_a_line_when_its_twin_opens():
    units = [(1, 40, -9999, 9999, 10), (3, 0, -9999, 9999, 20)]
    grid = tiny({1: 0, 2: 40, 3: 0}, units, [(1, 2, 0.2, 70), (1, 2, 0.2, 70), (2, 3, 0.1, 500)])
    grid = grid.with_buses(kind=transit().buses.kind, angle_deg=transit().buses.angle_deg)
    assert gf.Relay(grid).run([1]).trips
    assert not gf.Relay(grid.with_buses(kind=np.array([3, 1, 2]))).run([1]).trips
