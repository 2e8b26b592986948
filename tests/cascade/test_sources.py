"""Unlimited sources, embedded generation, DC lines and reactances that cancel, in all simulators.

The right losses are arithmetic on grids of a few buses.
"""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings

import gridfall as gf
from gridfall.cascade.dc.screen import Screen
from gridfall.cascade.dc_grid import DcGrid
from gridfall.cascade.result import Losses
from gridfall.grid.data import DcLines
from gridfall.grid.topology import bridges, islands
from gridfall.powerflow.balance import balanced
from gridfall.scenarios.load import adjusted

from support import plain
from support.grids import random_grid, seeds, tiny


def opa(grid):
    return gf.Opa(grid, gf.OpaOptions(gamma=1, p1=0))


STEADY = [gf.Relay, gf.Static, opa, gf.Ac]
ALL = [*STEADY, gf.Dynamic]


def lines(*ends, rating=500):
    return [(start, end, 0.02, rating) for start, end in ends]


def with_embedded(grid, mw):
    """mw: by bus position."""
    mw = np.array(mw, float)
    return replace(grid.with_buses(load_mw=grid.buses.load_mw - mw), embedded_mva=mw + 0j)


def with_dc_lines(grid, *rows):
    """rows: (from bus, to bus, MW sent, MW received)."""
    start, end, sent, received = np.array(rows, float).T
    ends = (grid.bus_positions(buses.astype(int)) for buses in (start, end))
    on, rest = np.ones(len(rows), bool), np.zeros((len(rows), 12))
    return replace(grid, dc_lines=DcLines(*ends, on, sent, received, rest))


def reloaded(grid, tmp_path, **options):
    gf.save_case(grid, tmp_path / "saved.m")
    return gf.load_case(tmp_path / "saved.m", gf.GridOptions(**options))


@pytest.mark.parametrize("simulator", ALL)
@pytest.mark.parametrize(
    ("low", "high"), [(-np.inf, np.inf), (0, np.inf), (-np.inf, 2500), (-9999, 9999), (0, 1e9)]
)
def test_an_unlimited_source_follows_its_load_down(simulator, low, high):
    grid = tiny(
        {1: 0, 2: 1600, 3: 400}, [(1, 2000, low, high, 10)], [(1, 2, 0.002, 0), (1, 3, 0.002, 0)]
    )
    built = simulator(grid)
    for outages, lost in (([1], 1600), ([2], 400), ([1, 2], 2000)):
        cascade = built.run(outages)
        assert cascade.lost_mw == pytest.approx(lost)
        assert not cascade.generator_trips


@pytest.mark.parametrize("simulator", ALL)
def test_an_unlimited_source_covers_a_lost_unit(simulator):
    units = [(1, 10, -np.inf, np.inf, 10), (3, 90, 0, 100, 10)]
    grid = tiny({1: 0, 2: 100, 3: 0}, units, lines((1, 2), (1, 3)))
    assert simulator(grid).run([2]).lost_mw == 0


@pytest.mark.parametrize("simulator", ALL)
@pytest.mark.parametrize(
    ("embedded", "outages", "lost"),
    [
        ([0, 0, 100], [1], 100),
        ([0, 0, 100], [2], 0),
        ([0, 0, 100], [1, 2], 100),
        ([0, 60, 0], [1], 100),
        ([0, 100, 0], [1], 100),
        ([0, 130, 0], [1], 100),
    ],
)
def test_generation_never_cancels_lost_load(simulator, embedded, outages, lost, tmp_path):
    source = (1, 100 - sum(embedded), -np.inf, np.inf, 10)
    grid = with_embedded(tiny({1: 0, 2: 100, 3: 0}, [source], lines((1, 2), (1, 3))), embedded)
    assert simulator(reloaded(grid, tmp_path)).run(outages).lost_mw == pytest.approx(lost)


@pytest.mark.parametrize("simulator", ALL)
def test_embedded_generation_is_curtailed_before_a_unit_trips(simulator):
    grid = tiny({1: 30, 2: 100, 3: 0}, [(1, 10, 0, 300, 10)], lines((1, 2), (1, 3)))
    cascade = simulator(with_embedded(grid, [0, 0, 120])).run([1])
    assert (cascade.lost_mw, cascade.generator_trips) == (pytest.approx(100), ())


@pytest.mark.parametrize("simulator", [gf.Static, opa])
def test_relief_sheds_a_share_of_the_load_itself(simulator):
    """Bus 2 sends 20 MW and bus 3 draws 60. With one of its lines, bus 3 gets 55."""
    branches = [*lines((1, 2)), *lines((2, 3), (2, 3), rating=55)]
    grid = tiny({1: 0, 2: 50, 3: 100}, [(1, 40, 0, 300, 10)], branches)
    cascade = simulator(with_embedded(grid, [0, 70, 40])).run([2])
    assert (cascade.lost_mw, cascade.trips) == (pytest.approx(5), ())


def test_demand_scales_load_and_not_generation(tmp_path):
    grid = tiny({1: 0, 2: 100}, [(1, 40, 0, 300, 10)], lines((1, 2)))
    scaled = reloaded(with_embedded(grid, [0, 60]), tmp_path, demand=1.5)
    assert scaled.load_mw == 150
    assert gf.dc_power_flow(scaled).branches["from_mw"][0] == pytest.approx(90)
    assert gf.Relay(scaled).run([1]).lost_mw == pytest.approx(150)


@pytest.mark.parametrize("simulator", [gf.Relay, gf.Static, gf.Ac])
def test_a_dispatchable_load_gives_way_before_firm_load(simulator):
    units = [(1, 50, 0, 50, 10), (2, -40, -40, 0, 50), (3, 40, 0, 50, 10)]
    grid = tiny({1: 0, 2: 50, 3: 0}, units, lines((1, 2), (1, 3)))
    assert simulator(grid).run([2]).lost_mw == 0


def test_a_dispatchable_load_keeps_its_power_factor_in_ac():
    """So it draws what a firm load of the same MVA does."""
    grid = tiny({1: 0, 2: 10}, [(1, 70, 0, 300, 10), (2, -60, -80, 0, 50)], lines((1, 2), (1, 2)))
    grid = grid.with_generators(min_mvar=np.array([-999, -40.0]), max_mvar=np.array([999, 0.0]))
    firm = tiny({1: 0, 2: 70}, [(1, 70, 0, 300, 10)], lines((1, 2), (1, 2)))
    firm = firm.with_buses(load_mvar=np.array([0, 30.0]))
    ours, theirs = (gf.Ac(each).trace([1]).steps[-1] for each in (grid, firm))
    assert ours.voltage_pu == pytest.approx(theirs.voltage_pu, abs=1e-6)


def fed_island(line=(2, 3, 40, 40)):
    """Bus 4 hangs on bus 3, which only a DC line from bus 2 feeds."""
    grid = tiny({1: 0, 2: 50, 3: 0, 4: 40}, [(1, 90, 0, 300, 10)], lines((1, 2), (1, 2), (3, 4)))
    return with_dc_lines(grid, line)


@pytest.mark.parametrize("simulator", ALL)
@pytest.mark.parametrize("line", [(2, 3, 40, 40), (2, 3, 41, 40), (3, 2, -40, -41), (2, 3, 9, 9)])
def test_an_island_that_a_dc_line_feeds(simulator, line):
    built = simulator(fed_island(line))
    assert built.trace([3]).steps[0].flow_mva[2] == pytest.approx(40, abs=0.01)
    for outages, lost in (([1], 0), ([3], 40), ([1, 2], 90), ([1, 2, 3], 90)):
        assert built.run(outages).lost_mw == pytest.approx(lost)


@pytest.mark.parametrize("simulator", ALL)
def test_the_sender_runs_back_when_its_dc_line_has_no_load(simulator):
    last = simulator(fed_island()).trace([3]).steps[-1]
    assert last.output_mw[0] == pytest.approx(50, abs=0.5)


@pytest.mark.parametrize("simulator", ALL)
def test_what_a_dc_line_draws_is_not_load(simulator):
    units = [(1, 40, 0, 300, 10), (3, 10, 0, 2000, 10)]
    grid = with_dc_lines(tiny({1: 0, 2: 0, 3: 50}, units, lines((1, 2))), (2, 3, 40, 40))
    assert simulator(grid).run([1]).lost_mw == 0


@pytest.mark.parametrize("simulator", STEADY)
def test_a_deficit_at_the_sending_end_reaches_the_island(simulator):
    units = [(1, 45, 0, 45, 10), (5, 45, 0, 45, 10)]
    grid = tiny({1: 0, 2: 50, 3: 0, 4: 40, 5: 0}, units, lines((1, 2), (5, 2), (3, 4)))
    trace = simulator(with_dc_lines(grid, (2, 3, 40, 40))).trace([2])
    assert trace.steps[-1].load_mva.real == pytest.approx([0, 25, 0, 20, 0], abs=1e-3)


@pytest.mark.parametrize("simulator", ALL)
def test_a_dc_line_holds_up_an_island_that_an_outage_makes(simulator):
    grid = tiny({1: 20, 2: 40}, [(1, 60, 0, 300, 10)], lines((1, 2)))
    assert simulator(with_dc_lines(grid, (1, 2, 40, 40))).run([1]).lost_mw == 0


def test_a_dc_line_from_an_island_with_no_supply_delivers_nothing(tmp_path):
    grid = tiny({1: 0, 2: 50, 3: 0}, [(1, 20, 0, 300, 10)], lines((1, 2)))
    grid = reloaded(with_dc_lines(grid, (3, 2, 30, 30)), tmp_path)
    assert any("switched off" in warning for warning in grid.warnings)
    assert gf.dc_power_flow(grid).branches["from_mw"][0] == pytest.approx(50)


@pytest.mark.parametrize("demand", [1, 1.2])
@pytest.mark.parametrize(
    ("model", "margin"), [("sc-dcopf", None), ("sc-acopf", None), ("dcopf", 0.1)]
)
def test_flows_and_dispatch_reach_such_an_island(model, margin, demand, tmp_path):
    grid = reloaded(fed_island(), tmp_path, demand=demand)
    flows = pytest.approx(demand * np.array([45, 45, 40]), abs=1e-3)
    assert gf.dc_power_flow(grid).branches["from_mw"].to_numpy() == flows
    assert gf.ac_power_flow(grid).branches["from_mw"].to_numpy() == flows
    result = gf.dispatch(grid, gf.DispatchOptions(model=model, margin=margin))
    assert (result.status, result.secure) == ("optimal", True)
    assert result.cost == pytest.approx(900 * demand, rel=1e-5)
    assert result.branches["from_mw"].to_numpy() == flows


@pytest.mark.parametrize("model", ["sc-dcopf", "sc-acopf"])
def test_a_schedule_that_covers_the_losses_of_such_an_island_is_kept(model, tmp_path):
    grid = reloaded(fed_island((2, 3, 43, 42)), tmp_path)
    result = gf.dispatch(grid, gf.DispatchOptions(model=model))
    assert (result.status, result.cost) == ("optimal", pytest.approx(930, rel=1e-5))


def cancelling(rating):
    """Without branch 1 or 2, a bus hangs on two reactances that cancel."""
    branches = [(1, 2, 0.1, 0), (1, 3, 0.1, 0), (2, 3, 0.1, rating), (2, 3, -0.1, rating)]
    return tiny({1: 0, 2: 50, 3: 40}, [(1, 90, 0, 3000, 10)], branches)


@pytest.mark.parametrize("simulator", [gf.Relay, gf.Static, opa])
@pytest.mark.parametrize("rating", [0, 200])
def test_reactances_that_cancel_trip_in_resonance(simulator, rating):
    cascade = simulator(cancelling(rating)).run([1])
    assert [trip[1:] for trip in cascade.trips] == [(3, "resonance"), (4, "resonance")]
    assert cascade.lost_mw == pytest.approx(50)


@pytest.mark.parametrize("simulator", [gf.Ac, gf.Dynamic])
@pytest.mark.parametrize("rating", [0, 200])
def test_no_load_is_served_across_reactances_that_cancel(simulator, rating):
    assert 50 - 1e-6 <= simulator(cancelling(rating)).run([1]).lost_mw <= 90 + 1e-6


def test_a_grid_that_is_singular_from_the_start_is_refused():
    grid = cancelling(200).with_branches(in_service=np.array([False, True, True, True]))
    with pytest.raises(gf.InputError, match="reactances cancel at branch 3"):
        gf.Relay(grid)


def odd_grid(seed, buses):
    """With embedded generation and DC lines, and for odd seeds an unlimited source."""
    rng, grid = np.random.default_rng(seed), random_grid(seed, buses)
    grid = with_embedded(grid, rng.uniform(0, 25, buses) * (rng.random(buses) < 0.3))
    ends = [rng.choice(grid.buses.number, 2, replace=False) for _ in range(2)]
    grid = with_dc_lines(grid, (*ends[0], 12, 11.5), (*ends[1], -6, -6.2))
    if seed % 2:
        first = np.arange(len(grid.generators)) == 0
        low, high = grid.generators.min_mw, grid.generators.max_mw
        low = np.where(first & (seed % 4 == 1), -np.inf, low)
        grid = grid.with_generators(min_mw=low, max_mw=np.where(first, np.inf, high))
    return grid


def assert_batch_equals_each(built, sets):
    batch, each = built.run_batch(sets), Losses.of([built.run(s) for s in sets.tolist()])
    assert np.array_equal(batch.tripped, each.tripped)
    assert batch.lost_mw == pytest.approx(each.lost_mw, abs=1e-5)
    assert batch.direct_mw == pytest.approx(each.direct_mw, abs=1e-5)


@pytest.mark.parametrize("simulator", [gf.Relay, pytest.param(gf.Static, marks=pytest.mark.slow)])
@settings(max_examples=20)
@given(seeds)
def test_the_screen_equals_brute_force(simulator, seed):
    grid = odd_grid(seed, 16 if simulator is gf.Relay else 9)
    built, rows = simulator(grid), np.flatnonzero(grid.branches.in_service) + 1
    pairs = np.array(list(combinations(rows, 2)))
    assert_batch_equals_each(built, pairs)
    assert_batch_equals_each(built, np.insert(pairs[pairs[:, 0] > 1], 0, 1, axis=1))


@pytest.mark.parametrize("unlimited", [0, 1, 2])
def test_pairs_of_small_stubs_with_infeeds_come_out_as_by_brute_force(unlimited):
    rng, grid = np.random.default_rng(0), gf.load_case("ACTIVSg500")
    stubs = np.flatnonzero(bridges(grid))[:45]
    ends = grid.buses.number[[grid.branches.from_bus[stubs[0]], grid.branches.to_bus[stubs[9]]]]
    grid = with_dc_lines(with_embedded(grid, rng.uniform(0, 3, 500)), (*ends, 10, 9))
    sources = np.flatnonzero(grid.generators.in_service)[-2:][:unlimited]
    top = np.where(
        np.isin(np.arange(len(grid.generators)), sources), np.inf, grid.generators.max_mw
    )
    grid = adjusted(
        grid.with_generators(max_mw=top), gf.GridOptions(rating_scale=0.7, raise_ratings=True)
    )
    built, pairs = gf.Relay(grid), np.array(list(combinations(stubs, 2)))
    assert not Screen(DcGrid(grid), grid.emergency_mva)(pairs)[1].all()
    assert_batch_equals_each(built, pairs + 1)


@pytest.mark.parametrize("simulator", [gf.Relay, gf.Static])
@pytest.mark.parametrize("rating", [0, 200])
@pytest.mark.parametrize("k", [2, 3])
def test_the_screen_equals_brute_force_where_reactances_cancel(simulator, rating, k):
    branches = [(1, 2, 0.1, 0), (2, 3, 0.1, rating), (2, 3, -0.1, rating)]
    branches += lines((1, 3), (1, 4), (3, 4), (1, 4), rating=80)
    built = simulator(tiny({1: 0, 2: 50, 3: 40, 4: 5}, [(1, 95, 0, 3000, 10)], branches))
    for first in range(1, 6):
        sets = [(first, *rest) for rest in combinations(range(first + 1, 8), k - 1)]
        assert_batch_equals_each(built, np.array(sets))


@pytest.mark.parametrize("simulator", [gf.Relay, gf.Static, opa])
@settings(max_examples=20)
@given(seeds)
def test_each_island_ends_in_balance_and_the_loss_is_the_load_that_went(simulator, seed):
    grid = odd_grid(seed, 12)
    grid = grid.with_buses(load_mw=np.where(grid.gross_load_mva.real < 0, 0, grid.buses.load_mw))
    rows = np.flatnonzero(grid.branches.in_service) + 1
    trace = simulator(grid).trace(np.random.default_rng(seed).choice(rows, 6, False).tolist())
    first, last = trace.steps[0], trace.steps[-1]
    assert trace.cascade.lost_mw == pytest.approx(
        (first.load_mva - last.load_mva).real.sum(), abs=1e-4
    )
    for island in trace.cascade.islands:
        assert island.generation_mw == pytest.approx(island.load_mw, abs=1e-4)


@given(seeds)
def test_infeeds_drive_the_flows_of_a_dense_solve(seed):
    grid = balanced(odd_grid(seed, 10))
    assert islands(grid).max() == 0
    injection = grid.per_bus(grid.generators.output_mw) - grid.dc_demand_mw
    expected = np.abs(plain.flows(grid, grid.branches.in_service, injection))
    assert gf.Relay(grid).trace([1]).steps[0].flow_mva == pytest.approx(expected, abs=1e-6)
