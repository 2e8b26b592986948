"""Solve a model whose reactive limits are smoothed, by continuation towards the true kinks."""

import pyomo.environ as pyo

from gridfall.solvers.backends.solver import Solution, Solver

_WIDTHS = (1e-2, 1e-3, 1e-4)  # per unit, over which a kink is rounded off


def solve_by_continuation(model: pyo.ConcreteModel, solver: Solver) -> Solution:
    """Solve at each width in turn, from the last point. If one fails, the last answer stands."""
    last = None
    for width in _WIDTHS:
        model.smoothing.set_value(width)
        solver.patient = last is None
        solution = solver.solve(warm=False)  # The old duals slow it several times over.
        if not solution.is_optimal:
            return last or solution
        last = solution
    return solution
