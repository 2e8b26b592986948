"""Solve a Pyomo model as it stands, with no loop around it."""

import math
import time
from dataclasses import replace

import pyomo.environ as pyo

from gridfall.errors import InputError
from gridfall.models.components.parameters import stock_component
from gridfall.models.outage import SMOOTHING
from gridfall.options import DispatchOptions
from gridfall.solvers.backends.solver import Solution, Solver
from gridfall.solvers.smoothing import narrow_smoothing


def solve_model(model: pyo.ConcreteModel, options: DispatchOptions = DispatchOptions()) -> Solution:
    """Solve a Pyomo model as it stands: by HiGHS if it is linear, and else by Ipopt.

    It takes any model of smooth expressions, with or without integers. The solve starts from the
    variables' values, so after a change to a parameter, call it again. It checks no outages and
    makes no tables: `dispatch` does.

    A model with AC outages is solved several times, as its `smoothing` narrows from 0.01 to 0.0001.
    If it ends short of that, the status is "stopped", and the model is left at the last answer.

    Parameters
    ----------
    model : pyomo.environ.ConcreteModel
        One of `gridfall.models`, with any changes, or a model of your own.
    options : DispatchOptions, optional
        `ipopt`, `solver` and `solver_options` are read. So is `time_limit_s`, unless `solver` is.

    Returns
    -------
    Solution
        If it is optimal, the variables hold the point. They also hold the best point of a search
        over integers that was stopped, and the message gives its gap. A `Suffix` called `dual`
        gets the duals too.

    Raises
    ------
    InputError
        If a part of the model cannot be solved, such as a `Disjunction` or a NaN.

    Examples
    --------
    >>> import gridfall
    >>> model = gridfall.models.ac_opf(gridfall.load_case("case9"))
    >>> gridfall.solve_model(model).status, round(model.cost())
    ('optimal', 5297)
    >>> model.p_demand[5] = 1.2  # 120 MW, in place of 90
    >>> gridfall.solve_model(model).status, round(model.cost())
    ('optimal', 6083)
    """
    if not isinstance(model, pyo.Block):
        raise InputError(f"solve_model takes a Pyomo model, such as dc_opf(grid), not {model!r}")
    deadline = time.monotonic() + (options.time_limit_s or math.inf)
    solver = Solver(model, options)
    solver.patient, solver.search_deadline = True, deadline
    if stock_component(model, "smoothing") is None:
        solution = solver.solve(deadline)
    else:
        solution = narrow_smoothing(model, solver, deadline)
        if solution.is_optimal and model.smoothing.value > SMOOTHING:
            reached = f"Solved at a smoothing of {model.smoothing.value:g}, but not {SMOOTHING:g}"
            solution = replace(solution, status="stopped", message=f"{reached}: it may be insecure")
    if isinstance(model.component("dual"), pyo.Suffix):  # where Pyomo's own solvers put them
        model.dual.clear()
        model.dual.update(solution.duals)
    if solver.gap:
        return replace(solution, status="stopped", message=f"The gap is {solver.gap:.2%}")
    return solution
