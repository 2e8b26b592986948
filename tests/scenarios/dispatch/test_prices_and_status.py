"""Security never depends on prices, and every status is earned."""

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.optimize import linprog

import gridfall as gf
from gridfall.grid.costs import PiecewiseCost, PolynomialCost
from gridfall.grid.topology import meshed_branches
from gridfall.solvers.benders import bundle
from gridfall.solvers.commitment import cut_loop

from support.grids import binding_grid, random_grid, seeds, tiny

SECURE = pytest.mark.parametrize("model", ["sc-dcopf", "sc-acopf"])
ALGORITHMS = pytest.mark.parametrize("algorithm", ["benders", "extensive"])


def solve(grid, model="sc-acopf", **options):
    return gf.dispatch(grid, gf.DispatchOptions(model=model, **options))


def corridor(far, near):
    """Only 100 of the 180 MW may come from the far unit, if either line is to carry it alone."""
    units = [(1, 0, 0, 400, far), (2, 0, 0, 200, near)]
    return tiny({1: 0, 2: 180}, units, [(1, 2, 0.02, 100)] * 2)


def with_odd_costs(grid, rng):
    """Free, negative, and spread over nine orders of magnitude."""
    count = len(grid.generators)
    slopes = rng.choice([0, 0, -1, 1, 1], count) * 10 ** rng.uniform(-3, 6, count)
    return grid.with_generators(cost=tuple(PolynomialCost((slope, 0.0)) for slope in slopes))


def plain_lp(grid):
    """The least cost with a set of angles for the intact grid and for each outage, or None."""
    units, branches, buses = grid.generators, grid.branches, len(grid.buses)
    states = [None, *meshed_branches(grid)]
    incidence = np.eye(buses)[branches.from_bus] - np.eye(buses)[branches.to_bus]
    at_bus = np.eye(buses)[units.bus].T
    balance, demand, flow, most = [], [], [], []
    for n, outage in enumerate(states):
        closed = branches.in_service & (np.arange(len(branches)) != outage)
        b = closed * grid.base_mva / (branches.reactance_pu * branches.tap)
        shifted = b * np.radians(branches.shift_deg)
        by_angle = np.kron(np.eye(len(states))[n], b[:, None] * incidence)
        rating = branches.normal_mva if outage is None else grid.emergency_mva
        balance.append(np.hstack([at_bus, -incidence.T @ by_angle]))
        demand.append(grid.dc_demand_mw - incidence.T @ shifted)
        for sign in (1, -1):
            flow.append(np.hstack([np.zeros((len(branches), len(units))), sign * by_angle]))
            most.append(rating + sign * shifted)
    angles = buses * len(states)
    first_at_zero = [(0, 0), *[(None, None)] * (buses - 1)]
    limits = zip(units.min_mw * units.in_service, units.max_mw * units.in_service, strict=True)
    found = linprog(
        [curve(1.0) for curve in units.cost] + [0] * angles,
        *(np.concatenate(each) for each in (flow, most, balance, demand)),
        bounds=[*limits, *first_at_zero * len(states)],
    )
    assert found.status in (0, 2)
    return found.fun


@pytest.mark.slow
@settings(max_examples=80)
@given(seeds)
def test_a_dc_dispatch_is_secure_exactly_when_the_lp_of_all_outages_is_feasible(seed):
    rng = np.random.default_rng(seed)
    grid = with_odd_costs(random_grid(seed), rng)
    grid = grid.with_branches(
        normal_mva=2 * grid.emergency_mva, rate_b_mva=rng.uniform(0.9, 1.2) * grid.emergency_mva
    )
    result, least_cost = solve(grid, "sc-dcopf"), plain_lp(grid)
    assert result.secure == (least_cost is not None)
    if result.secure:
        assert result.status == "optimal"
        assert result.cost == pytest.approx(least_cost, rel=1e-6, abs=1e-4)


@SECURE
@ALGORITHMS
@pytest.mark.parametrize("costs", [(0, 30), (-50, 0), (0, 1e-6), (1e-3, 1e6), (-1e4, 1e4)])
def test_the_corridor_is_secured_at_any_costs(model, algorithm, costs):
    result = solve(corridor(*costs), model, algorithm=algorithm)
    assert (result.status, result.secure) == ("optimal", True)
    if costs[1] - costs[0] > 1e-3:
        assert result.generators["output_mw"].tolist() == pytest.approx([100, 80], abs=0.1)


@SECURE
@ALGORITHMS
def test_a_dear_segment_that_the_first_solve_does_not_see_is_paid_for(model, algorithm):
    steep = PiecewiseCost(((0.0, 0.0), (10.0, 0.01), (200.0, 1.9e7)))
    grid = corridor(0, 0).with_generators(cost=(PolynomialCost((0.0, 0.0)), steep))
    result = solve(grid, model, algorithm=algorithm)
    assert (result.status, result.secure) == ("optimal", True)
    assert result.cost == pytest.approx(7e6, rel=2e-3)


@pytest.mark.slow
@settings(max_examples=20)
@given(seeds)
def test_a_grid_that_is_secured_in_ac_is_secured_at_any_costs(seed):
    grid = binding_grid(["case5", "case9", 5, 14][seed % 4])
    assert solve(with_odd_costs(grid, np.random.default_rng(seed))).secure


def with_a_dear_start():
    """The far units can meet the demand and any margin alone; the near one costs 1e8 $/h to run."""
    units = [(1, 0, 0, 216, 0), (2, 0, 0, 100, 0)]
    grid = tiny({1: 0, 2: 180}, units, [(1, 2, 0.02, 100)] * 2)
    return grid.with_generators(cost=(PolynomialCost((1.0, 0.0)), PolynomialCost((1.0, 1e8))))


def test_a_commitment_starts_the_unit_that_security_needs_whatever_it_costs():
    assert solve(with_a_dear_start(), "sc-dcopf", margin=0.2).secure


def plan(grid, tmp_path, **options):
    (tmp_path / "load.csv").write_text("hour,load\n1,90\n2,180\n")
    day = gf.DayOptions(profile=tmp_path / "load.csv")
    return gf.plan_day(grid, day, gf.DispatchOptions(**options))


def test_a_day_starts_the_unit_that_security_needs_whatever_it_costs(tmp_path):
    day = plan(with_a_dear_start(), tmp_path, model="sc-dcopf")
    assert day.hours["secure"].all()
    assert day.hours["units"].tolist() == [1, 2]


def test_a_solver_that_fails_in_a_plan_is_not_called_infeasible(tmp_path):
    day = plan(corridor(10, 30), tmp_path, model="acopf", solver_options={"max_iter": 1})
    assert day.hours["status"].tolist() == ["failed", "failed"]
    assert "solver failed" in day.notes[0]


def test_a_commitment_that_runs_out_of_rounds_says_so(monkeypatch, tmp_path):
    monkeypatch.setitem(cut_loop.ROUNDS, "relaxed", 0)
    monkeypatch.setitem(cut_loop.ROUNDS, "binary", 1)
    grid = with_a_dear_start()
    result = solve(grid, "sc-dcopf", margin=0.2)
    assert (result.status, result.secure) == ("iteration_limit", False)
    assert "commitment ran out of rounds" in result.message
    assert set(plan(grid, tmp_path, model="sc-dcopf").hours["status"]) == {"iteration_limit"}

    one_line = grid.with_branches(in_service=np.array([True, False]))
    result = solve(one_line, "dcopf", margin=0.2)
    assert (result.status, result.is_feasible) == ("failed", False)
    assert "commitment ran out of rounds" in result.message


def test_a_search_that_stalls_short_of_the_optimum_is_not_called_optimal(monkeypatch):
    # Steps far inside the limits are secure but dear. The search stalls at the first such point.
    update = bundle.Bundle.update

    def stalling(self, trial):
        monkeypatch.setattr(bundle, "BACK_OFF", 0.3 if trial.violations else 1e-4)
        ending = update(self, trial)
        return ending if trial.violations else "stalled"

    grid = binding_grid("case39")
    least_cost = solve(grid).cost
    monkeypatch.setattr(bundle.Bundle, "update", stalling)
    result = solve(grid)
    assert (result.status, result.secure) == ("feasible", True)
    assert result.cost > 1.005 * least_cost
    assert "stalled" in result.message


def test_an_ac_price_is_what_more_load_costs_also_where_security_binds():
    grid = binding_grid("case5")
    result = solve(grid)
    for bus in (1, 3):
        more, less = (
            solve(grid.with_buses(load_mw=grid.buses.load_mw + mw * np.eye(5)[bus])).cost
            for mw in (10, -10)
        )
        assert result.buses["price"][bus] == pytest.approx((more - less) / 20, rel=0.02)


def test_a_mitigation_starts_from_a_point_that_the_dc_cuts_gave():
    """On the IEEE RTS the best point is the first in AC, so its cuts are still those of eq. 8."""
    result = solve(gf.load_case("case24_ieee_rts"), max_iterations=2)
    plan = gf.mitigate(result, gf.MitigationOptions(candidates=2))
    assert plan.risk_after.risk_mw <= plan.risk_before.risk_mw


def test_the_action_of_an_insecure_hour_says_that_it_is_not_secure(tmp_path):
    grid = corridor(10, 30).with_generators(max_mw=np.array([400.0, 50]))
    hours = plan(grid, tmp_path, model="sc-dcopf").hours
    assert hours["secure"].tolist() == [True, False]
    assert [action.endswith("not secure.") for action in hours["action"]] == [False, True]
