from itertools import combinations

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings

from gridfall import Static, StaticOptions, Trip
from gridfall.cascade.dc.relief import Relief
from gridfall.cascade.dc_grid import DcGrid
from gridfall.cascade.kernels.flows import solve_flows
from gridfall.cascade.kernels.islanding import open_branches
from gridfall.models.components.per_unit import per_unit
from gridfall.models.redispatch import relief_lp

from support import plain
from support.grids import random_grid, seeds, tiny


def corridor(rating, load=None):
    """150 MW are imported. The far unit can ramp down by 20 MW, the local one up by 5."""
    units = [(1, 150, 0, 400, 1), (2, 50, 0, 100, 1)]
    return tiny(load or {1: 0, 2: 200}, units, [(1, 2, 0.1, rating)] * 2)


@pytest.mark.parametrize(("rating", "lost"), [(150, 0), (146, 0), (140, 5), (130, 15)])
def test_ramps_come_first_and_shedding_second(rating, lost):
    cascade = Static(corridor(rating)).run([1])
    assert (cascade.lost_mw, cascade.direct_mw, cascade.trips) == (pytest.approx(lost), 0, ())


def test_a_branch_that_stays_overloaded_trips():
    # The LP gets the flow down to 130 only. Then the local unit, now at 55 MW, ramps once more.
    cascade = Static(corridor(120)).run([1])
    assert cascade.trips == (Trip(1, 2, "overload"),)
    assert cascade.lost_mw == pytest.approx(200 - 60)


def test_the_shedding_limit_and_the_relief_option():
    assert Static(corridor(140), StaticOptions(shed_limit=0.02)).run([1]).lost_mw == pytest.approx(
        140
    )
    assert Static(corridor(146), StaticOptions(relief=False)).run([1]).lost_mw == pytest.approx(145)


def test_a_negative_load_is_curtailed_and_that_is_no_loss():
    grid = tiny({1: -50, 2: 100}, [(2, 50, 0, 400, 1)], [(1, 2, 0.1, 40)] * 2)
    cascade = Static(grid).run([1])
    assert (cascade.lost_mw, cascade.trips) == (0, ())
    assert cascade.islands[0].generation_mw == pytest.approx(60)


def stressed_states(seed):
    """States after some double outages that leave an overload."""
    grid = random_grid(seed)
    grid = grid.with_branches(rate_b_mva=0.8 * grid.emergency_mva)
    dc = DcGrid(grid)
    relief = Relief(dc)
    for outages in list(combinations(np.flatnonzero(grid.branches.in_service), 2))[::7]:
        state = dc.base.copy()
        open_branches(dc.network, state, np.array(outages), 0.0)
        solve_flows(dc.network, state)
        if (np.abs(state.flow) > grid.emergency_mva + 1e-3).any():
            yield grid, dc.place, relief, state


@given(seeds)
def test_relief_conserves_power_and_keeps_to_ramps_and_shedding_limits(seed):
    for grid, place, relief, state in stressed_states(seed):
        units = grid.generators
        load, output = state.load[place], state.output.copy()
        relief.apply(state, 0.1)
        island = plain.components(grid, state.closed)[1]
        injection = np.bincount(units.bus, state.output, len(load)) - state.load[place]
        assert np.bincount(island, injection) == pytest.approx(0, abs=1e-4)
        assert (np.abs(state.output - output) <= np.maximum(1, 0.05 * units.max_mw) + 1e-9).all()
        assert (state.output <= units.max_mw + 1e-9).all()
        assert (state.output >= units.min_mw * state.running - 1e-9).all()
        change = (load - state.load[place]) * np.sign(load)
        assert (change >= 0).all()
        assert (change <= np.where(load > 0, 0.1 * load, -load) + 1e-9).all()


@settings(max_examples=20)
@given(seeds)
def test_the_compiled_lp_equals_a_plain_pyomo_solve(seed):
    for grid, place, relief, state in stressed_states(seed):
        number, demand = grid.buses.number, grid.dc_demand_mw
        model = relief_lp(per_unit(grid), number[demand > 0].tolist(), number[demand < 0].tolist())
        for name, (low, high) in relief.ranges(state, 0.1).items():
            for label, variable in model.component(name).items():
                by_bus = name in ("injection", "shed", "curtailed")
                n = place[grid.bus_positions(label)] if by_bus else label - 1
                variable.bounds = low[n] / 100, high[n] / 100
        pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(model))
        before = state.output.copy()
        shed = relief.apply(state, 0.1)
        assert shed == pytest.approx(100 * sum(x.value for x in model.shed.values()), abs=1e-4)
        moves = [100 * (model.up[g].value - model.down[g].value) for g in model.up]
        assert (state.output - before)[grid.generators.in_service] == pytest.approx(moves, abs=1e-4)


@settings(max_examples=20)
@given(seeds)
def test_cascades_balance_and_depend_on_nothing_run_before(seed):
    grid = random_grid(seed)
    pairs = [
        list(map(int, p)) for p in combinations(np.flatnonzero(grid.branches.in_service) + 1, 2)
    ]
    forward, backward = Static(grid), Static(grid)
    cascades = [forward.run(pair) for pair in pairs]
    assert cascades == [backward.run(pair) for pair in pairs[::-1]][::-1]
    for island in (island for cascade in cascades for island in cascade.islands):
        assert island.generation_mw == pytest.approx(island.load_mw, abs=1e-4)
