"""Stale voltages in a file never lead to a collapsed power flow, unsaid."""

import logging

import numpy as np
import pytest
from hypothesis import given

import gridfall as gf
from gridfall.cascade.ac.ac_grid import AcGrid

from support import peers
from support.grids import random_grid, seeds, tiny


def feeder(load_mw=5.0, voltage=0.98, angle=-150.0, shift=30.0):
    grid = tiny({1: 0, 2: load_mw}, [(1, load_mw, 0, 900, 10)], [(1, 2, 0.2, 0)])
    grid = grid.with_branches(shift_deg=np.array([shift]))
    return grid.with_buses(voltage_pu=np.array([1, voltage]), angle_deg=np.array([0, angle]))


def upper_voltage(load_mw):
    """The larger root of v^4 - v^2 + (p x)^2 = 0."""
    return np.sqrt(0.5 + np.sqrt(0.25 - (0.2 * load_mw / 100) ** 2))


@pytest.mark.parametrize(
    ("load_mw", "voltage", "angle", "shift"),
    [(5, 0.98, -150, 30), (5, 1, 0, 150), (5, 0.01, -89, 0), (245, 0.63, -51, 0)],
)
def test_the_upper_solution_is_found(load_mw, voltage, angle, shift):
    flow = gf.ac_power_flow(feeder(load_mw, voltage, angle, shift))
    assert flow.buses["voltage_pu"][1] == pytest.approx(upper_voltage(load_mw))
    assert flow.warnings == ()


def test_an_angle_past_the_peak_of_the_power_curve_is_not_kept():
    grid = tiny({1: 0, 2: 50}, [(1, 50, 0, 90, 10), (2, 0, 0, 90, 10)], [(1, 2, 0.5, 0)])
    flow = gf.ac_power_flow(grid.with_buses(angle_deg=np.array([0, -165.0])))
    assert flow.buses["angle_deg"][1] == pytest.approx(-np.degrees(np.arcsin(0.25)))


@given(seeds)
def test_any_stale_voltages_give_pypowers_solution_from_a_flat_start(seed):
    grid, rng = random_grid(seed), np.random.default_rng(seed)
    expected = peers.ac_flow(peers.of(grid))["bus"][:, 7]
    size = len(grid.buses)
    stale = grid.with_buses(
        angle_deg=rng.uniform(-180, 180, size), voltage_pu=rng.uniform(0.1, 1.1, size)
    )
    flow = gf.ac_power_flow(stale, reactive_limits=False)
    assert flow.buses["voltage_pu"].to_numpy() == pytest.approx(expected, abs=1e-6)


def test_a_low_solution_that_is_the_best_one_is_said(caplog):
    grid = feeder(0, 1, 0, 0).with_buses(load_mvar=np.array([0, 120.0]))
    with caplog.at_level(logging.WARNING, logger="gridfall"):
        flow = gf.ac_power_flow(grid)
    assert flow.buses["voltage_pu"][1] == pytest.approx(0.6)
    assert "bus 2 at 0.600 pu" in flow.warnings[0]
    assert flow.warnings[0] in caplog.text


def test_the_ac_opf_does_not_start_from_stale_angles():
    grid = gf.load_case("case30")
    stale = grid.with_buses(angle_deg=np.random.default_rng(0).uniform(-180, 180, 30))
    options = gf.DispatchOptions(model="acopf")
    assert gf.dispatch(stale, options).cost == pytest.approx(gf.dispatch(grid, options).cost)


def test_a_near_short_circuit_does_not_keep_the_power_flow_from_converging():
    lines = [(1, 2, 0.1, 0), (2, 3, 3e-10, 0), (3, 4, 0.1, 0)]
    flow = gf.ac_power_flow(tiny({1: 0, 2: 0, 3: 0, 4: 100}, [(1, 100, 0, 900, 10)], lines))
    assert flow.buses["voltage_pu"][3] == pytest.approx(upper_voltage(100), abs=1e-5)


@pytest.mark.parametrize("simulator", [AcGrid, lambda grid: AcGrid(grid, False)])
def test_the_simulators_start_from_the_upper_solution(simulator):
    assert np.abs(simulator(feeder()).base.voltage).min() == pytest.approx(upper_voltage(5))
