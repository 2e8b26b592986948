"""Find a dispatch: commit units if asked, solve, check, and say how it ended."""

import pyomo.environ as pyo

from gridfall.grid.data import Grid
from gridfall.options import DispatchOptions, RunOptions
from gridfall.powerflow.balance import balanced
from gridfall.scenarios.dispatch.commit import CommitAndDispatch
from gridfall.scenarios.dispatch.result import Dispatch, describe
from gridfall.scenarios.dispatch.solve import solve_opf
from gridfall.solvers.benders.outcome import Outcome, StoppingRule
from gridfall.solvers.diagnosis import supply_violations
from gridfall.solvers.own_model import check_own_model
from gridfall.solvers.solved import SolvedOpf


def dispatch(
    grid: Grid,
    options: DispatchOptions = DispatchOptions(),
    run: RunOptions = RunOptions(),
    *,
    model: pyo.ConcreteModel | None = None,
) -> Dispatch:
    """The dispatch that the options ask for. An infeasible or insecure one is returned, not raised.

    `model` is an `ac_opf` or `dc_opf` of this grid, with any changes of your own, to solve in
    place of the stock one.
    """
    budget = StoppingRule.of(grid, options)
    if model is not None:
        check_own_model(model, grid, options)
    if options.model == "proportional":
        solved = _proportional(grid, options)
    elif options.margin is None:
        solved = solve_opf(grid, options, run, budget, model)
    else:
        solved = CommitAndDispatch(grid, options, run, budget).solve()
    return describe(solved, run)


def _proportional(grid: Grid, options: DispatchOptions) -> SolvedOpf:
    shortages = [v for v in supply_violations(grid, lossless=True) if v.limit.kind == "capacity"]
    if shortages:
        return SolvedOpf(grid, options, Outcome("infeasible", violations=shortages))
    return SolvedOpf(grid, options, Outcome("converged", grid=balanced(grid)))
