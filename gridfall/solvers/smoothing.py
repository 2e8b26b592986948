"""Solve a model whose reactive limits are smoothed, with the kinks ever less rounded."""

import pyomo.environ as pyo

from gridfall.solvers.backends.solver import Solution, Solver

_WIDTHS = (1e-2, 1e-3, 1e-4)


def solve_ever_sharper(model: pyo.ConcreteModel, solver: Solver) -> Solution:
    """Each solve starts from the last point. If one fails, the last answer stands."""
    solutions: list[Solution] = []
    for width in _WIDTHS:
        model.smoothing.set_value(width)
        solver.patient = not solutions
        solutions.append(solver.solve(warm=False))  # The old duals slow it several times over.
        if not solutions[-1].is_optimal:
            return solutions[max(0, len(solutions) - 2)]
    return solutions[-1]
