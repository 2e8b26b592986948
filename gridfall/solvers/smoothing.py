"""Solve a model whose reactive limits are smoothed, by continuation towards the true kinks."""

import math
from itertools import pairwise

import pyomo.environ as pyo

from gridfall.solvers.backends.ipopt_options import NEARBY
from gridfall.solvers.backends.solver import Solution, Solver

_WIDTHS = (1e-2, 1e-3, 1e-4)  # per unit, over which a kink is rounded off
_FINE_WIDTHS = (1e-2, 3e-3, 1e-3, 3e-4, 1e-4)  # Under hard limits, longer steps lose their way.


def solve_by_continuation(
    model: pyo.ConcreteModel, solver: Solver, deadline: float = math.inf
) -> Solution:
    """Solve at each width in turn, from the last point. If one fails, the last answer stands."""
    last = None
    for width in _WIDTHS:
        model.smoothing.set_value(width)
        solver.patient = last is None
        solution = solver.solve(deadline, warm=False)  # Old duals slow it several times over.
        if not solution.is_optimal:
            return last or solution
        last = solution
    return solution


def narrow_smoothing(model: pyo.ConcreteModel, solver: Solver, deadline: float) -> Solution:
    """Solve a model with hard limits, such as `sc_ac_opf`, from each answer and its duals.

    The model is left at the narrowest width that was solved.
    """
    model.smoothing = _FINE_WIDTHS[0]
    solution = solver.solve(deadline)
    if not solution.is_optimal:
        model.smoothing = _FINE_WIDTHS[-1]
        return solution
    for last, narrower in pairwise(_FINE_WIDTHS):
        model.smoothing = narrower
        attempt = solver.solve(deadline, for_ipopt=NEARBY)
        if not attempt.is_optimal:
            model.smoothing = last
            break
        solution = attempt
    return solution
