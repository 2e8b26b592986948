"""The cone relaxation holds every AC point, and is exact where theory says that it is."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import assume, given, settings

import gridfall
from gridfall import DispatchOptions, InputError, load_case, solve_model
from gridfall.grid.costs import PolynomialCost
from gridfall.grid.data import DcLines
from gridfall.models import ac_opf, soc_opf
from gridfall.solvers.relaxation.conic import conic_bound

from support.grids import seeds
from support.odd_grids import ac_grid, odd_grid


def optimum(model):
    assert solve_model(model).is_optimal
    return model.cost()


def move_to(relaxed, exact, grid):
    """Give the relaxation's variables the values that a solved AC model implies."""
    voltage = {i: exact.voltage[i].value * np.exp(1j * exact.angle[i].value) for i in exact.buses}
    values = [(relaxed.w[i], abs(v) ** 2) for i, v in voltage.items()]
    values += [(relaxed.shunt_q[i], b.value * abs(voltage[i]) ** 2) for i, b in exact.shunt.items()]
    for name in ("p", "q", "converter_p", "converter_q"):
        values += [(relaxed.component(name)[n], x.value) for n, x in exact.component(name).items()]
    branches, number = grid.branches, grid.buses.number
    for k in relaxed.pairs:
        v_from, v_to = (voltage[number[end[k - 1]]] for end in (branches.from_bus, branches.to_bus))
        if k in exact.tap:
            v_from *= branches.tap[k - 1] / exact.tap[k].value
            values.append((relaxed.w_tapped[k], abs(v_from) ** 2))
        product = v_from * v_to.conjugate()
        values += [(relaxed.wr[k], product.real), (relaxed.wi[k], product.imag)]
    values += [(flow, exact.component(name)[k]()) for (name, k), flow in relaxed.flow.items()]
    for g, cost in relaxed.piecewise_cost.items():
        values.append((cost, grid.generators.cost[g - 1](100 * exact.p[g].value) / 100))
    for variable, value in values:
        variable.set_value(float(value), skip_validation=True)


def worst_violation(model):
    rows = model.component_data_objects(pyo.Constraint)
    worst = max(-min(row.lslack(), row.uslack()) for row in rows)
    for x in model.component_data_objects(pyo.Var):
        low, high = x.bounds
        worst = max(worst, 0 if low is None else low - x(), 0 if high is None else x() - high)
    return worst


@settings(max_examples=8, deadline=None, derandomize=True)
@given(seeds)
def test_an_ac_point_is_a_point_of_the_relaxation_with_the_same_flows(seed):
    grid = odd_grid(seed)
    options = DispatchOptions(switched_shunts=seed % 2 == 0, tap_range=0.05 * (seed % 3))
    exact, relaxed = ac_opf(grid, options), soc_opf(grid, options)
    assume(solve_model(exact).is_optimal)
    move_to(relaxed, exact, grid)
    assert worst_violation(relaxed) < 1e-6
    for name in ("p_from", "q_from", "p_to", "q_to"):
        for k, flow in exact.component(name).items():
            assert relaxed.component(name)[k]() == pytest.approx(flow(), abs=1e-9)
    by_ipopt = optimum(relaxed)
    assert by_ipopt <= exact.cost() + 1e-3
    assert (1 - 1e-4) * by_ipopt < conic_bound(relaxed).value < by_ipopt + 1e-3


def test_it_is_exact_on_a_radial_grid():
    loads = {1: 0, 2: 40 + 10j, 3: 60 + 20j, 4: 30 + 5j}
    lines = [(1, 2, 0.02 + 0.1j, 90), (2, 3, 0.03 + 0.08j, 0), (4, 2, 0.01 + 0.05j, 0)]
    grid = ac_grid(loads, [(1, 0, 200, 10), (4, 0, 200, 30)], lines)
    assert optimum(soc_opf(grid)) == pytest.approx(optimum(ac_opf(grid)), rel=1e-6)


def test_parallel_branches_share_their_product_whichever_way_they_run():
    lines = [(1, 2, 0.01 + 0.1j, 40), (2, 1, 0.03 + 0.3j, 100)]
    grid = ac_grid({1: 0, 2: 100}, [(1, 0, 200, 10), (2, 0, 200, 30)], lines)
    model = soc_opf(grid)
    assert list(model.pairs) == [1]
    assert optimum(model) == pytest.approx(optimum(ac_opf(grid)), rel=1e-6)


def test_the_gap_of_the_pjm_case_is_the_published_one():
    grid = load_case("case5")  # PGLib's case5_pjm, whose angle limits do not bind
    gap = 1 - optimum(soc_opf(grid)) / optimum(ac_opf(grid))
    assert gap == pytest.approx(0.1455, abs=5e-4)


def test_an_island_that_a_dc_line_feeds_is_relaxed_too():
    lines = [(1, 2, 0.02 + 0.1j, 0), (3, 4, 0.02 + 0.1j, 0)]
    grid = ac_grid({1: 0, 2: 40 + 10j, 3: 0, 4: 20 + 5j}, [(1, 0, 200, 10)], lines)
    link = [np.array([x]) for x in (1, 2, True, 21.0, 20.0)]
    grid = replace(grid, dc_lines=DcLines(*link, np.zeros((1, 12))))
    model = soc_opf(grid)
    assert list(model.converter_p) == [3]
    assert optimum(model) == pytest.approx(optimum(ac_opf(grid)), rel=1e-6)


def test_a_changed_demand_gives_the_model_of_the_changed_grid():
    model = soc_opf(load_case("case9"))
    for demand in (model.p_demand, model.q_demand):
        for load in demand.values():
            load.value *= 1.2
    higher = load_case("case9", gridfall.GridOptions(demand=1.2))
    assert optimum(model) == pytest.approx(optimum(soc_opf(higher)), rel=1e-6)


def test_a_concave_cost_enters_as_its_chord_and_is_refused_without_limits():
    grid = ac_grid({1: 0, 2: 50}, [(1, 0, 100, 0)], [(1, 2, 0.1j, 0)])
    grid = grid.with_generators(cost=(PolynomialCost((-0.1, 30, 0)),))
    assert optimum(soc_opf(grid)) == pytest.approx(50 * 20)
    with pytest.raises(InputError, match="generator 1 has no limit"):
        soc_opf(grid.with_generators(max_mw=np.array([np.inf])))
