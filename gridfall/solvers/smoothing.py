"""Solve a model whose reactive limits are smoothed, with the kinks ever less rounded."""

from gridfall.models.data import Model
from gridfall.solvers.solver import Solution, Solver

_WIDTHS = (3e-2, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4)


def solve_ever_sharper(model: Model, solver: Solver) -> Solution:
    """Each solve starts from the last. If one fails, the last answer stands."""
    model.smoothing.set_value(_WIDTHS[0])
    solver.patient = True
    best = solver.solve()
    solver.patient = False
    for width in _WIDTHS[1:] if best.is_optimal else ():
        model.smoothing.set_value(width)
        if not (solution := solver.solve()).is_optimal:
            break
        best = solution
    return best
