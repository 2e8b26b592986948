"""Find a dispatch: commit units if asked, solve, check, and say how it ended."""

from dataclasses import replace

import pyomo.environ as pyo

from gridfall.errors import InputError
from gridfall.grid.data import Grid
from gridfall.io.store.identity.study import study_of
from gridfall.options import DispatchOptions, RunOptions
from gridfall.powerflow.balance import balanced
from gridfall.scenarios.dispatch.commit import CommitAndDispatch
from gridfall.scenarios.dispatch.result import Dispatch, describe
from gridfall.scenarios.dispatch.solve import solve_opf
from gridfall.solvers.benders.outcome import Outcome, StoppingRule
from gridfall.solvers.diagnosis import supply_violations
from gridfall.solvers.solved import SolvedOpf


def dispatch(
    grid: Grid,
    options: DispatchOptions = DispatchOptions(),
    run: RunOptions = RunOptions(),
    *,
    model: pyo.ConcreteModel | None = None,
) -> Dispatch:
    """Find the least-cost dispatch of a grid, and check it against its outages.

    Parameters
    ----------
    grid : Grid
        The case, as `load_case` gives it.
    options : DispatchOptions
        The model, the outages to withstand, any margin for which to commit units, and the solver.
        By default the dispatch is N-1 secure under AC power flow.
    run : RunOptions
        Where the checks run. No result depends on it.
    model : pyomo.environ.ConcreteModel, optional
        An `ac_opf` or `dc_opf` of this grid, with any changes of your own, to solve in place of the
        stock one. It is left at the solution.

    Returns
    -------
    Dispatch
        An infeasible or insecure one is returned, not raised: see its `status` and `message`.

    Raises
    ------
    InputError
        If the case has no costs or no running unit, or `model` does not fit it or the options.

    Examples
    --------
    >>> import gridfall
    >>> grid = gridfall.load_case("case9")
    >>> result = gridfall.dispatch(grid, gridfall.DispatchOptions(model="sc-dcopf"))
    >>> result.status, result.secure, round(result.cost)
    ('optimal', True, 5216)
    """
    is_proportional = options.model == "proportional"
    if model is not None and (options.margin is not None or is_proportional):
        raise InputError(
            "a model of your own is solved as it is: dispatch with the margin first, "
            "and build the model on that dispatch's grid"
        )
    stop = StoppingRule.of(grid, options)
    if is_proportional:
        solved = _proportional(grid, options)
    elif options.margin is None:
        solved = solve_opf(grid, options, run, stop, model)
    else:
        solved = CommitAndDispatch(grid, options, run, stop).solve()
    study = study_of("dispatch", grid, options) if model is None else None
    return replace(describe(solved, run), study=study)


def _proportional(grid: Grid, options: DispatchOptions) -> SolvedOpf:
    """Scale the file's outputs to the demand. Units may go below their minimum outputs."""
    violations = supply_violations(grid, options.formulation)
    shortages = [violation for violation in violations if violation.limit.kind == "capacity"]
    if shortages:
        return SolvedOpf(grid, options, Outcome("infeasible", violations=shortages))
    return SolvedOpf(grid, options, Outcome("converged", grid=balanced(grid)))
