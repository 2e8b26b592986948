"""The public models on grids and in uses that they were not built on."""

import pyomo.environ as pyo
import pytest

import gridfall as gf
from gridfall import models
from gridfall.grid.costs import PolynomialCost

from support.grids import tiny


@pytest.mark.parametrize("max_mw", [120, 2000, 9000])
def test_a_commitment_follows_quadratic_costs_however_large_its_units(max_mw):
    units = [(1, 0, 0, max_mw, 10), (2, 0, 0, max_mw, 10)]
    costs = PolynomialCost((0.1, 1.0, 0.0)), PolynomialCost((0.1, 1.0, 400.0))
    grid = tiny({1: 0, 2: 100}, units, [(1, 2, 0.02, 500)]).with_generators(cost=costs)
    model = models.unit_commitment(grid)
    assert gf.solve_model(model).is_optimal
    # One unit costs 1,100 $/h, and two at 50 MW each cost 2 x 300 + 400.
    assert [round(on.value) for on in model.on.values()] == [1, 1]
    assert model.cost() == pytest.approx(1000, abs=0.005 * 500)


@pytest.mark.parametrize("build", [models.dc_opf, models.unit_commitment, models.ac_opf])
def test_a_suffix_of_duals_holds_those_of_the_last_solve(build):
    units = [(1, 0, 0, 400, 10), (2, 0, 0, 400, 30)]
    model = build(tiny({1: 0, 2: 50}, units, [(1, 2, 0.02, 100)]))
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    for load_pu, price in (0.5, 10), (1.5, 30):
        model.p_demand[2] = load_pu
        assert gf.solve_model(model).is_optimal
        assert model.dual[model.p_balance[2]] / 100 == pytest.approx(price, rel=0.02)
    model.p_demand[2] = 9.0
    assert gf.solve_model(model).status == "infeasible"
    assert not model.dual


def test_load_that_no_unit_reaches_is_infeasible_in_a_model_of_ones_own_too():
    grid = tiny({1: 0, 2: 50, 3: 20}, [(1, 0, 0, 400, 10)], [(1, 2, 0.02, 100)])
    options = gf.DispatchOptions(model="dcopf")
    stock, own = gf.dispatch(grid, options), gf.dispatch(grid, options, model=models.dc_opf(grid))
    assert (own.status, own.message) == ("infeasible", stock.message)


def test_a_dc_model_under_the_default_options_is_told_what_to_pass():
    grid = gf.load_case("case5")
    with pytest.raises(gf.InputError, match=r"DispatchOptions\(model="):
        gf.dispatch(grid, model=models.dc_opf(grid))


def test_a_solve_that_runs_out_of_time_says_so():
    model = models.ac_opf(gf.load_case("case9"))
    solution = gf.solve_model(model, gf.DispatchOptions(time_limit_s=1e-9))
    assert solution.status == "stopped"
    assert "time" in solution.message.lower()
