import numpy as np
import pytest
from hypothesis import given, settings

import gridfall as gf
from gridfall.cascade.ac import restoration
from gridfall.grid.topology import energised, islands

from support import peers
from support.grids import random_grid, seeds, tiny


def long_lines(load=150):
    """One line of x = 0.5 brings at most 1 / (2 x) = 100 MW to a load that draws no Mvar."""
    return tiny({1: 0, 2: load}, [(1, load, 0, 400, 10)], [(1, 2, 0.5, 0)] * 2)


def check_against_pypower(grid, step):
    """Each island on its own, from the step's loads and outputs, and its plants' voltages."""
    grid = grid.with_branches(in_service=step.closed).with_buses(
        load_mw=step.load_mva.real, load_mvar=step.load_mva.imag
    )
    grid = grid.with_generators(
        in_service=step.running,
        output_mw=step.output_mw,
        voltage_pu=step.voltage_pu[grid.generators.bus],
    )
    for label in np.unique(islands(grid)[energised(grid)]):
        here, sites = islands(grid) == label, grid.generators.bus[step.running]
        if here.sum() > 1:
            kind = np.where(here, 1 + np.isin(np.arange(len(here)), sites), 4)
            kind[np.argmax(kind == 2)] = 3
            solved = peers.ac_flow(peers.of(grid.with_buses(kind=kind)))
            assert step.voltage_pu[here] == pytest.approx(solved["bus"][here, 7], abs=1e-5)
            ends = [np.hypot(*solved["branch"][:, n : n + 2].T) for n in (13, 15)]
            lines = step.closed & here[grid.branches.from_bus]
            assert step.flow_mva[lines] == pytest.approx(np.maximum(*ends)[lines], abs=2e-3)
            units = step.running & here[grid.generators.bus]
            assert step.output_mw[units].sum() == pytest.approx(
                solved["gen"][units, 1].sum(), abs=2e-3
            )


@settings(max_examples=20)
@given(seeds)
def test_every_power_flow_of_a_cascade_agrees_with_pypower(seed):
    grid = random_grid(seed, odd=False)
    for step in gf.Ac(grid).trace([1, 2]).steps:
        check_against_pypower(grid, step)


def test_a_long_cascade_on_case39_agrees_with_pypower():
    grid = gf.load_case("case39")
    trace = gf.Ac(grid).trace([35, 23])
    assert len(trace.cascade.trips) >= 3
    for step in trace.steps:
        check_against_pypower(grid, step)


def test_a_voltage_collapse_that_dc_misses_sheds_to_the_nose():
    assert [simulator(long_lines()).run([1]).lost_mw for simulator in (gf.Relay, gf.Static)] == [
        0,
        0,
    ]
    cascade = gf.Ac(long_lines(), gf.AcOptions(undervoltage_pu=0)).run([1])
    assert cascade.lost_by_cause == {"voltage collapse": pytest.approx(50, rel=0.03)}
    assert cascade.lost_mw >= 50 - 1e-3


def test_under_voltage_shedding_alone_stops_above_its_threshold():
    """V = 0.9 at P = V sqrt(1 - V^2) / x = 78.5 MW, so two steps of 9 MW are shed."""
    trace = gf.Ac(long_lines(90)).trace([1])
    assert trace.cascade.lost_by_cause == {"under-voltage": pytest.approx(18)}
    assert [step.time for step in trace.steps] == [0, 1, 4, 7]


def test_a_plant_at_its_reactive_limit_lets_its_voltage_go():
    units = [(1, 60, 0, 400, 10), (2, 0, 0, 0, 10)]
    grid = tiny({1: 0, 2: 60}, units, [(1, 2, 0.5, 0)] * 2)
    assert gf.Ac(grid).trace([1]).steps[-1].voltage_pu[1] == pytest.approx(1)
    limited = grid.with_generators(max_mvar=np.array([999.0, 0]))
    voltage = np.sqrt((1 + np.sqrt(1 - 4 * (0.6 * 0.5) ** 2)) / 2)
    assert gf.Ac(limited).trace([1]).steps[-1].voltage_pu[1] == pytest.approx(voltage)


def test_the_relay_trips_on_mva_where_mw_would_hold():
    grid = tiny({1: 0, 2: 90}, [(1, 90, 0, 400, 10)], [(1, 2, 1e-4, 100)] * 2)
    grid = grid.with_buses(load_mvar=np.array([0, 120.0]))
    assert gf.Relay(grid).run([1]).trips == ()
    assert gf.Ac(grid).run([1]).trips == ((pytest.approx(16, abs=0.02), 2, "overload"),)


def test_the_slack_is_shared_by_capacity():
    units = [(1, 50, 0, 4000, 1), (1, 50, 0, 1000, 1), (2, 10, 0, 100, 1)]
    step = gf.Ac(tiny({1: 0, 2: 110}, units, [(1, 2, 0.01, 0)])).trace([], [3]).steps[-1]
    assert step.output_mw == pytest.approx([58, 52, 0], abs=1e-3)


def test_an_island_that_cannot_be_solved_is_named_as_such(monkeypatch):
    monkeypatch.setattr(restoration, "_MORE", (0.0,))
    monkeypatch.setattr(restoration, "_EVERYWHERE", ())
    risk = gf.assess_risk(long_lines(), gf.RiskOptions(k=1), gf.Ac, gf.RunOptions(workers=1))
    assert list(risk.by_cause) == ["no solution found"]
    assert "could not be solved" in risk.notes[0]


def test_a_grid_with_no_power_flow_is_refused():
    with pytest.raises(gf.InfeasibleError, match="no AC power flow"):
        gf.Ac(long_lines(250))
