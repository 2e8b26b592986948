"""Where a solver fails or a search is ended, nothing says `infeasible` or `optimal`."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import gridfall as gf
from gridfall.errors import SolverError
from gridfall.models import ac_opf
from gridfall.parallel import SERIAL
from gridfall.scenarios.dispatch.result import describe
from gridfall.scenarios.mitigation.evaluator import Evaluator
from gridfall.solvers.benders.loop import Benders
from gridfall.solvers.commitment.cut_loop import Commitment

from support.grids import tiny

FAILING = gf.DispatchOptions(model="acopf", solver_options={"max_iter": 1})


def corridor(rating, near_mw=20):
    units = [(1, 0, 0, 400, 10), (2, 0, 0, near_mw, 30)]
    return tiny({1: 0, 2: 180}, units, [(1, 2, 0.02, rating)] * 2)


def without_ratings():
    grid = corridor(rating=50)
    model = ac_opf(grid)
    model.thermal_limit.deactivate()
    return grid, model


def with_shedding():
    grid = corridor(rating=0).with_generators(max_mw=np.array([100.0, 20]))
    model = ac_opf(grid)
    model.shed = pyo.Var(bounds=(0, None))
    row = model.p_balance[2]
    row.set_value(row.body + model.shed == row.upper)
    return grid, model


@pytest.mark.parametrize("build", [without_ratings, with_shedding])
def test_a_model_that_eases_the_grids_limits_is_not_judged_by_them(build):
    grid, model = build()
    assert gf.dispatch(grid, FAILING, model=model).status == "failed"
    options = gf.DispatchOptions(model="acopf")
    assert gf.dispatch(grid, options, model=model).status == "optimal"
    stock, own = gf.dispatch(grid, options), gf.dispatch(grid, options, model=ac_opf(grid))
    assert (own.status, own.message) == ("infeasible", stock.message)


def test_a_commitment_that_the_solver_fails_to_mend_is_not_called_infeasible(monkeypatch):
    grid = corridor(rating=85, near_mw=200)
    solve, solves = Commitment.solve, []

    def far_unit_alone_and_then_failure(commitment):
        solves.append(commitment)
        if len(solves) > 1:
            raise SolverError("HiGHS failed on the commitment: Solve error")
        return solve(commitment)._replace(running=np.array([[True, False]]))

    monkeypatch.setattr(Commitment, "solve", far_unit_alone_and_then_failure)
    result = gf.dispatch(grid, gf.DispatchOptions(model="acopf", margin=1.0))
    assert result.status == "failed"
    assert "Solve error, so other units may do better" in result.message


def test_a_shift_that_was_ended_early_is_not_called_optimal(monkeypatch):
    start = gf.dispatch(corridor(rating=100, near_mw=200), gf.DispatchOptions(model="sc-dcopf"))
    solve = Benders.solve
    monkeypatch.setattr(
        Benders, "solve", lambda *args, **given: replace(solve(*args, **given), ending="given up")
    )
    evaluator = Evaluator(gf.RiskOptions(), gf.Relay, SERIAL, first_excess=0.0)
    result = describe(evaluator.redispatch(start.solved, {1: 40.0}), SERIAL)
    assert (result.status, result.secure) == ("feasible", True)


def test_a_sweep_does_not_count_failures_as_infeasible():
    found = gf.sweep(corridor(rating=100), {"demand": [1.0, 3.0]}, FAILING, run=SERIAL)
    assert found.points["status"].tolist() == ["failed", "infeasible"]
    assert found.finding == "None of the 2 points has a dispatch: the solver failed at 1."


def test_a_what_if_does_not_call_a_failed_base_infeasible():
    more = gf.Scenario(name="more load", demand=1.05)
    found = gf.compare_scenarios(corridor(rating=100), [more], FAILING, run=SERIAL)
    assert found.finding.startswith("The solver failed on the base")
