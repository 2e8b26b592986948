"""A commitment reports its gap, and takes the solver, its options and the time limit."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import gridfall as gf
from gridfall.grid.costs import PolynomialCost
from gridfall.solvers.backends import external
from gridfall.solvers.commitment import milp, rounding, routing

from support import cli
from support.grids import tiny

DC = gf.DispatchOptions(model="dcopf", margin=0.2)


def many_units(seed=0, count=40):
    """Units with a high cost of running, whose choice is a knapsack that presolve cannot close."""
    rng = np.random.default_rng(seed)
    sizes = rng.uniform(20, 100, count)
    units = [(1, 0, 0.4 * size, size, 0) for size in sizes]
    grid = tiny({1: 0, 2: 0.4 * sizes.sum()}, units, [(1, 2, 0.001, 0)] * 2)
    costs = zip(rng.uniform(10, 30, count), rng.uniform(200, 900, count), strict=True)
    return grid.with_generators(cost=tuple(map(PolynomialCost, costs)))


def least_cost(grid):
    model = gf.models.unit_commitment(grid, DC)
    assert gf.solve_model(model, gf.DispatchOptions(solver_options={"mip_rel_gap": 0})).is_optimal
    return model.cost()


@pytest.mark.parametrize("solver", [None, "highs"])
def test_the_gap_is_true_and_follows_the_option(solver):
    grid = many_units()
    least = least_cost(grid)
    loose, exact = (
        gf.dispatch(grid, replace(DC, solver=solver, solver_options={"mip_rel_gap": gap}))
        for gap in (0.5, 0)
    )
    assert (exact.cost, exact.commitment_gap) == pytest.approx((least, 0), abs=1e-3)
    assert 1e-3 < loose.commitment_gap <= 0.5
    assert loose.cost * (1 - loose.commitment_gap) <= least + 1e-3
    assert loose.status == "optimal"


@pytest.mark.parametrize(("seed", "dense"), [(0, 0), (1, 1e9)])
def test_a_search_near_the_relaxation_is_within_its_gap_of_the_whole_one(seed, dense, monkeypatch):
    grid, search, found = many_units(seed), milp.near_relaxation, []
    monkeypatch.setattr(milp, "_MANY_UNITS", 10)
    monkeypatch.setattr(rounding, "_DENSE", dense)
    monkeypatch.setattr(milp, "near_relaxation", lambda *x: found.append(search(*x)) or found[-1])
    result, least = gf.dispatch(grid, DC), least_cost(grid)
    assert found[0].bound <= least + 1e-6 <= found[0].objective + 2e-6
    assert result.commitment_gap <= 0.005
    assert result.cost * (1 - result.commitment_gap) <= least + 1e-3 <= result.cost + 2e-3


def test_a_time_limit_gives_the_best_schedule_so_far_with_its_gap():
    grid = many_units()
    result = gf.dispatch(grid, replace(DC, time_limit_s=1e-9))
    assert (result.status, result.is_feasible) == ("time_limit", True)
    assert "commitment ran out of time" in result.message
    assert result.commitment_gap is None or (
        result.cost * (1 - result.commitment_gap) <= least_cost(grid) + 1e-3
    )


def test_a_named_solver_that_is_out_of_time_still_gives_a_schedule():
    result = gf.dispatch(many_units(), replace(DC, solver="appsi_highs", time_limit_s=1e-9))
    assert (result.status, result.is_feasible) == ("time_limit", True)


def test_a_milp_solver_commits_the_units_and_ipopt_dispatches_them(monkeypatch, caplog):
    search, searched = milp.search_external, []
    monkeypatch.setattr(milp, "search_external", lambda *x: searched.append(x) or search(*x))
    grid, options = gf.load_case("case9"), gf.DispatchOptions(model="acopf", margin=0.5)
    settings = {"mip_rel_gap": 0.01, "tol": 1e-8}
    result = gf.dispatch(grid, replace(options, solver="appsi_highs", solver_options=settings))
    assert result.cost == pytest.approx(gf.dispatch(grid, options).cost)
    assert searched[-1][1:3] == ("appsi_highs", {"mip_rel_gap": 0.01})
    assert "cannot solve this OPF, so Ipopt does" in caplog.text
    assert "left out" not in caplog.text


def test_a_solver_that_relaxes_integers_gets_only_the_opf(monkeypatch, caplog):
    """Ipopt's own program does that, and calls the result optimal."""
    given, require = [], external.require_solver

    class Relaxing:
        def solve(self, model, options, **more):
            given.append(options)
            for x in model.component_data_objects(pyo.Var):
                x.domain = pyo.Reals
            return require("appsi_highs").solve(model, **more)

    for module in (external, routing):
        monkeypatch.setattr(module, "require_solver", lambda _: Relaxing())
    grid, settings = many_units(), {"mip_rel_gap": 0, "tol": 1e-8}
    result = gf.dispatch(grid, replace(DC, solver="relaxing", solver_options=settings))
    assert result.cost == pytest.approx(least_cost(grid))
    assert given[-1] == {"tol": 1e-8}
    assert "relaxing solves no MILP, so HiGHS commits the units" in caplog.text


def test_each_option_goes_to_its_own_solver_and_an_unknown_one_is_refused():
    grid, options = gf.load_case("case9"), gf.DispatchOptions(model="acopf", margin=0.5)
    assert gf.dispatch(grid, replace(options, solver_options={"mip_rel_gap": 0.01})).is_feasible
    starved = replace(options, solver_options={"mip_rel_gap": 0.01, "max_iter": 1})
    assert gf.dispatch(grid, starved).status == "failed"
    with pytest.raises(gf.InputError, match="colour"):
        gf.dispatch(grid, replace(options, solver_options={"colour": "red"}))
    with pytest.raises(gf.InputError, match="no solver called 'nonesuch'"):
        gf.dispatch(grid, replace(options, solver="nonesuch"))


def test_only_a_commitment_has_a_gap():
    flags = "dispatch", "case5", "--model", "dcopf"
    assert cli.as_json(*flags)["commitment_gap"] is None
    assert 0 <= cli.as_json(*flags, "--margin", "0.3")["commitment_gap"] <= 1e-3


def test_a_plan_takes_the_option_and_the_time_limit_and_keeps_its_gap(tmp_path):
    grid = many_units(count=20)
    (tmp_path / "load.csv").write_text(f"hour,load\n1,{grid.load_mw}\n2,{1.3 * grid.load_mw}\n")
    day = gf.DayOptions(profile=tmp_path / "load.csv")
    loose = replace(DC, solver_options={"mip_rel_gap": 0.9})
    first, resumed = (
        gf.plan_day(grid, day, loose, run=gf.RunOptions(workers=1, out=tmp_path / "plan"))
        for _ in range(2)
    )
    assert 0.005 < first.commitment_gap <= 0.9
    assert resumed.summary()["commitment_gap"] == first.commitment_gap

    hurried = gf.plan_day(grid, day, replace(DC, time_limit_s=1e-9), run=gf.RunOptions(workers=1))
    assert set(hurried.hours["status"]) == {"time_limit"}
    assert "commitment ran out of time" in hurried.notes[-1]


def test_a_time_limit_reaches_the_extensive_form():
    options = gf.DispatchOptions(algorithm="extensive", time_limit_s=1e-9)
    result = gf.dispatch(gf.load_case("case9"), options)
    assert (result.status, result.is_feasible) == ("time_limit", True)
    assert result.cost == pytest.approx(5296.69, abs=0.01)  # MATPOWER's plain OPF
