"""A solved dispatch is solved again, against closed forms and solves from scratch."""

import pickle
from dataclasses import replace

import cloudpickle
import pyomo.environ as pyo
import pytest
from hypothesis import given

import gridfall as gf
from gridfall.models.components.security import shifted
from gridfall.parallel import SERIAL
from gridfall.scenarios.dispatch.result import describe
from gridfall.solvers.benders.master import Extension
from gridfall.solvers.benders.outcome import StoppingRule

from support.grids import random_grid, seeds, tiny

BOTH = pytest.mark.parametrize("model", ["sc-dcopf", "sc-acopf"])
STOP = StoppingRule(30)


def corridor(model, **options):
    """Security holds the imports, at 10 $/MWh against 30, to 100 of the 180 MW."""
    units = [(1, 0, 0, 400, 10), (2, 0, 0, 200, 30)]
    grid = tiny({1: 0, 2: 180}, units, [(1, 2, 0.02, 100)] * 2)
    return gf.dispatch(grid, gf.DispatchOptions(model=model, **options))


def imports_mw(solved):
    return solved.point.generators.output_mw[0]


def deficit_at(dollars_per_mwh):
    """Prices what would be lost with both lines, beyond 40 MW of reserve."""

    def add(block):
        block.deficit = pyo.Var(bounds=(0, None))
        block.cut = pyo.Constraint(expr=block.deficit >= block.model().p[1] - 0.4)
        return 100 * dollars_per_mwh * block.deficit

    return add


@BOTH
def test_limits_replace_earlier_ones_and_leave_the_first_solution_as_it_is(model):
    first = corridor(model)
    tight = first.solved.solve_again(STOP, SERIAL, flow_limits_mw={1: 20.0})
    loose = tight.solve_again(STOP, SERIAL, flow_limits_mw={2: 30.0})
    free = loose.solve_again(STOP, SERIAL, flow_limits_mw={})
    assert list(map(imports_mw, (tight, loose, free))) == pytest.approx([40, 60, 100], abs=0.1)
    assert 100 * first.model.p[1].value == imports_mw(first.solved) == pytest.approx(100, abs=0.1)
    assert not first.model.security.flow_limit


@BOTH
@pytest.mark.parametrize(("price", "expected_mw"), [(15, 100), (25, 40)])
def test_an_extension_is_weighed_against_the_cost(model, price, expected_mw):
    # A MW less import costs 20 $/h.
    solved = corridor(model).solved.solve_again(
        STOP, SERIAL, extension=Extension(deficit_at(price))
    )
    result = describe(solved, SERIAL)
    assert (result.status, result.secure) == ("optimal", True)
    assert imports_mw(solved) == pytest.approx(expected_mw, abs=0.1)
    assert result.model.risk_weighted.deficit.value == pytest.approx(
        expected_mw / 100 - 0.4, abs=1e-3
    )
    assert pyo.value(result.model.objective) == pytest.approx(result.cost)


@BOTH
def test_a_budget_holds_and_leaves_the_prices_in_dollars(model):
    first = corridor(model)
    extension = Extension(deficit_at(1000), most_cost=first.cost + 500, security_weight=50)
    solved = first.solved.solve_again(STOP, SERIAL, extension=extension)
    assert imports_mw(solved) == pytest.approx(100 - 500 / 20, abs=0.1)
    # The extension holds the cheap unit, so the dear one serves more load at either bus.
    assert describe(solved, SERIAL).buses["price"].tolist() == pytest.approx([30, 30], rel=1e-3)
    without = solved.solve_again(STOP, SERIAL, flow_limits_mw={})
    assert imports_mw(without) == pytest.approx(100, abs=0.1)


@BOTH
def test_an_objective_that_breaks_new_limits_gets_new_cuts(model):
    units = [(1, 0, 0, 400, 30), (2, 0, 0, 200, 10)]
    grid = tiny({1: 0, 2: 180}, units, [(1, 2, 0.02, 100)] * 2)
    first = gf.dispatch(grid, gf.DispatchOptions(model=model))
    assert not first.model.security.cut
    subsidy = Extension(lambda block: -100 * 50 * block.model().p[1])
    solved = first.solved.solve_again(STOP, SERIAL, extension=subsidy)
    assert not solved.outcome.violations
    assert imports_mw(solved) == pytest.approx(100, abs=0.1)


def test_a_limit_that_cannot_be_met_keeps_slack_and_a_budget_leaves_no_solution():
    grid = corridor("sc-dcopf").grid
    first = gf.dispatch(
        grid.with_generators(max_mw=grid.generators.max_mw / 2), gf.DispatchOptions(model="dcopf")
    ).solved
    limited = first.solve_again(STOP, SERIAL, flow_limits_mw={1: 10.0})
    assert limited.outcome.slack[shifted(0)] == pytest.approx((80 / 2 - 10) / 100)
    broke = first.solve_again(STOP, SERIAL, extension=Extension(deficit_at(1), most_cost=1.0))
    assert (broke.outcome.ending, broke.has_solution) == ("infeasible", False)


@BOTH
def test_with_no_change_the_search_resumes(model):
    stopped = corridor(model, max_iterations=1)
    assert not stopped.secure
    resumed = stopped.solved.solve_again(STOP, SERIAL)
    assert (resumed.outcome.ending, resumed.outcome.violations) == ("converged", [])
    assert imports_mw(resumed) == pytest.approx(100, abs=0.1)


@pytest.mark.slow
@given(seeds)
def test_the_reused_copy_gives_what_a_new_one_gives_also_after_pickling(seed):
    first = gf.dispatch(random_grid(seed), gf.DispatchOptions(model="sc-dcopf"))
    packed = pickle.loads(cloudpickle.dumps(first.solved.packed()))
    for row in first.branches.nlargest(3, "flow_mva").itertuples():
        limits = {row.branch: 0.9 * row.flow_mva}
        quick = packed.solve_again(STOP, SERIAL, flow_limits_mw=limits, keep_model=False)
        plain = first.solved.solve_again(STOP, SERIAL, flow_limits_mw=limits)
        assert quick.master is None
        assert quick.cost == pytest.approx(plain.cost, rel=1e-6)


def test_a_dispatch_without_its_model_is_whole_but_cannot_be_mitigated():
    first = corridor("sc-dcopf")
    kept = pickle.loads(pickle.dumps(replace(first, solved=None)))
    assert (kept.model, kept.summary()) == (None, first.summary())
    with pytest.raises(gf.InputError, match="no model to solve again"):
        gf.mitigate(kept)
