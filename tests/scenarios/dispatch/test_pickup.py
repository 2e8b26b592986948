"""After a lost unit, only units with headroom pick up."""

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.optimize import linprog

import gridfall as gf
from gridfall.grid.contingency import Contingency
from gridfall.grid.costs import PolynomialCost
from gridfall.grid.topology import meshed_branches
from gridfall.powerflow.security.pickup import outputs_after

from support import plain
from support.grids import random_grid, seeds, tiny

ALL = pytest.mark.parametrize("model", ["sc-dcopf", "sc-acopf"])
EITHER = pytest.mark.parametrize("algorithm", ["benders", "extensive"])


def solve(grid, model="sc-dcopf", **options):
    return gf.dispatch(grid, gf.DispatchOptions(model=model, generator_outages=True, **options))


def one_plant(*units):
    load = sum(unit[0] for unit in units)
    rows = [(1, mw, low, high, 10 + n) for n, (mw, low, high) in enumerate(units)]
    return tiny({1: 0, 2: load}, rows, [(1, 2, 0.01, 0)] * 2)


@pytest.mark.parametrize(
    ("units", "after"),
    [
        ([(60, 0, 100), (0, 0, 100), (0, 0, 200)], [0, 20, 40]),
        ([(60, 0, 100), (95, 0, 100), (0, 0, 200)], [0, 100, 55]),
        ([(60, 0, 100), (95, 0, 100), (190, 0, 200)], [0, 100, 200]),
        ([(60, 0, 100), (50, 0, 50), (10, -np.inf, np.inf)], [0, 50, 70]),
        ([(-60, -60, 60), (55, 50, 100), (90, 0, 100)], [0, 50, 35]),
        ([(60, 0, 100), (-20, -20, 0), (0, 0, 100)], [0, -20, 60]),
    ],
)
def test_units_share_by_capacity_each_up_to_its_limit(units, after):
    assert outputs_after(one_plant(*units), Contingency((), (0,))) == pytest.approx(after)


@pytest.mark.parametrize("model", ["proportional", "dcopf", "acopf"])
def test_a_full_unit_does_not_make_a_dispatch_insecure(model):
    assert solve(one_plant((100, 0, 100), (50, 0, 100), (0, 0, 100)), model).secure


@ALL
@EITHER
def test_reserve_is_held_where_the_network_can_deliver_it(model, algorithm):
    units = [(1, 0, 0, 400, 10), (2, 0, 0, 100, 20), (2, 0, 0, 70, 40)]
    grid = tiny({1: 0, 2: 160}, units, [(1, 2, 0.01, 100)])
    result = solve(grid, model, algorithm=algorithm)
    assert (result.status, result.secure) == ("optimal", True)
    assert list(result.generators["output_mw"]) == pytest.approx([100, 60, 0], abs=0.2)
    moves = result.redispatch.query("outage == 'G2'").set_index("generator")["change_mw"]
    assert moves[3] == pytest.approx(60, abs=0.2)


@ALL
@EITHER
def test_an_island_that_loses_its_only_unit_is_insecure(model, algorithm):
    grid = tiny({1: 0, 2: 80}, [(1, 0, 0, 100, 10)], [(1, 2, 0.01, 100)] * 2)
    result = solve(grid, model, algorithm=algorithm)
    assert result.status == "insecure"
    assert list(result.violations["value"]) == pytest.approx([80])
    assert "after outage G1, no unit takes up 80.00 MW" in result.message


def least_cost_by_plain_lp(grid):
    """The outputs of the intact grid, then those after each lost unit. None if infeasible."""
    units, closed = grid.generators, grid.branches.in_service
    running = np.flatnonzero(units.in_service)
    size = len(running)
    at_bus = np.eye(len(grid.buses))[units.bus[running]]
    state = np.eye(size * (size + 1)).reshape(size + 1, size, -1)
    rows, bounds = [], []

    def limit_flows(closed, outputs, rating):
        idle = plain.flows(grid, closed, -grid.dc_demand_mw)
        factors = [plain.flows(grid, closed, one - grid.dc_demand_mw) - idle for one in at_bus]
        for sign in (1, -1):
            rows.extend(sign * np.transpose(factors) @ outputs)
            bounds.extend(rating - sign * idle)

    limit_flows(closed, state[0], grid.branches.normal_mva)
    for branch in meshed_branches(grid):
        limit_flows(closed & (np.arange(len(closed)) != branch), state[0], grid.emergency_mva)
    ranges = np.tile(np.column_stack([units.min_mw, units.max_mw])[running], (size + 1, 1, 1))
    for lost in range(size):
        limit_flows(closed, state[lost + 1], grid.emergency_mva)
        ranges[lost + 1, lost] = 0
        rows.extend(np.delete(state[0] - state[lost + 1], lost, axis=0))  # No unit goes down.
        bounds.extend(np.zeros(size - 1))
    price = np.array([units.cost[g].coefficients[0] for g in running])
    demand = np.full(size + 1, grid.dc_demand_mw.sum())
    return linprog(
        price @ state[0], rows, bounds, state.sum(axis=1), demand, ranges.reshape(-1, 2)
    ).fun


@pytest.mark.slow
@settings(max_examples=20)
@given(seeds)
def test_both_algorithms_agree_with_a_plain_lp(seed):
    grid = random_grid(seed)
    prices = np.random.default_rng(seed).uniform(10, 40, len(grid.generators))
    grid = grid.with_generators(cost=tuple(PolynomialCost((price, 0.0)) for price in prices))
    grid = grid.with_branches(rate_b_mva=(1 + seed % 4) * grid.emergency_mva)
    cost = least_cost_by_plain_lp(grid)
    cuts, whole = solve(grid), solve(grid, algorithm="extensive")
    assert cuts.status == whole.status == ("insecure" if cost is None else "optimal")
    if cost is not None:
        assert [cuts.cost, whole.cost] == pytest.approx([cost, cost], rel=1e-6)


def test_a_commitment_starts_units_to_cover_the_largest():
    grid = one_plant((100, 10, 100), *[(0, 10, 30)] * 5)
    result = solve(grid, margin=0.1)
    assert result.secure
    running = result.generators.query("running")
    assert running["max_mw"].sum() - running["max_mw"].max() >= 100


def test_no_wind_farm_of_activsg200_is_asked_for_more_than_it_has():
    result = solve(gf.load_case("ACTIVSg200", gf.GridOptions(demand=1.4)), margin=0.2)
    assert result.secure
    for unit in np.flatnonzero(result.grid.generators.in_service):
        outage = Contingency((), (int(unit),))
        after = outputs_after(result.grid, outage)
        assert (after <= result.grid.generators.max_mw + 1e-6).all()
        assert after.sum() == pytest.approx(result.grid.load_mw)
