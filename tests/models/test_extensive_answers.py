"""What a solve of an extensive form says: how it ended, and what its limits cost."""

import pytest

import gridfall as gf
from gridfall import models
from gridfall.solvers.backends.solver import Solver


def test_a_solve_that_ends_at_a_wide_smoothing_is_not_optimal(monkeypatch):
    model, solve = models.sc_ac_opf(gf.load_case("case5")), Solver.solve

    def out_of_time_when_narrow(solver, deadline, **settings):
        return solve(solver, deadline if model.smoothing.value > 2e-3 else 0.0, **settings)

    monkeypatch.setattr(Solver, "solve", out_of_time_when_narrow)
    solution = gf.solve_model(model)
    assert (solution.status, model.smoothing.value) == ("stopped", 3e-3)
    assert "0.003" in solution.message


def test_a_model_with_no_secure_point_is_infeasible_after_one_solve(monkeypatch):
    grid, solves, solve = gf.load_case("case6ww"), [], Solver.solve
    assert gf.dispatch(grid).status == "insecure"
    monkeypatch.setattr(Solver, "solve", lambda *given: solves.append(given) or solve(*given))
    model = models.sc_ac_opf(grid)
    assert gf.solve_model(model).status == "infeasible"
    assert (len(solves), model.smoothing.value) == (1, 1e-4)


def test_dispatch_keeps_the_optimum_of_a_model_that_holds_its_ac_outages():
    grid = gf.load_case("case5")
    alone = models.sc_ac_opf(grid)
    assert gf.solve_model(alone).is_optimal
    result = gf.dispatch(grid, model=models.sc_ac_opf(grid))
    assert result.secure
    assert result.cost == pytest.approx(alone.cost(), rel=1e-6)


def extensive_dispatch(grid, name, is_own):
    if is_own:
        build = {"sc-dcopf": models.sc_dc_opf, "sc-acopf": models.sc_ac_opf}[name]
        return gf.dispatch(grid, gf.DispatchOptions(model=name), model=build(grid))
    return gf.dispatch(grid, gf.DispatchOptions(model=name, algorithm="extensive"))


@pytest.mark.parametrize("is_own", [False, True])
@pytest.mark.parametrize("name", ["sc-dcopf", "sc-acopf"])
def test_a_price_is_what_more_load_costs(name, is_own):
    grid = gf.load_case("case5")
    result = extensive_dispatch(grid, name, is_own)
    more = grid.with_buses(load_mw=grid.buses.load_mw + (grid.buses.number == 2))
    rise = extensive_dispatch(more, name, is_own).cost - result.cost
    assert result.buses["price"][1] == pytest.approx(rise, rel=1e-2)


@pytest.mark.parametrize("is_own", [False, True])
def test_the_limits_that_bind_after_outages_are_those_of_the_cuts(is_own):
    grid, place = gf.load_case("case5"), ["outage", "limit", "number"]
    by_cuts = gf.dispatch(grid, gf.DispatchOptions(model="sc-dcopf")).binding
    found = extensive_dispatch(grid, "sc-dcopf", is_own).binding
    assert by_cuts["outage"].any()
    assert found[place].equals(by_cuts[place])
    assert found["price"].tolist() == pytest.approx(by_cuts["price"].tolist())
