"""Solve the extensive form, and check its answer as any other."""

import time

import pyomo.environ as pyo

from gridfall.models.extensive import add_all_outages
from gridfall.solvers.benders import Benders, Outcome, Round, exact_check
from gridfall.solvers.master import redispatch_mw
from gridfall.solvers.point import operating_point
from gridfall.solvers.smoothing import solve_ever_sharper


def solve_extensive(loop: Benders) -> Outcome:
    """The loop lends its master, its outages and its check; it adds no cuts."""
    master, started = loop.master, time.monotonic()
    model, options = master.model, master.options
    solution = master.solve()  # The plain OPF: a start for every outage, and the price of slack.
    if solution.is_optimal:
        moves = add_all_outages(model, operating_point(model, master.grid), loop.outages, options)
        cost = int(master.objective.sense) * master.objective.expr
        model.outages.objective = pyo.Objective(expr=cost + master.price * model.outages.excess)
        master.objective.deactivate()
        try:
            solution = (
                solve_ever_sharper(model, master.solver)
                if options.is_ac
                else master.solver.solve(warm=False)
            )
        finally:
            master.objective.activate()
            model.outages.objective.deactivate()
    if not solution.is_optimal:
        return Outcome(
            "infeasible" if solution.status == "infeasible" else "failed", solution.message
        )
    solved, point = time.monotonic(), operating_point(model, master.grid)
    redispatch = redispatch_mw(moves, master.grid)
    check = exact_check(point, redispatch, options)
    violations, objective = check.scan(loop.outages, loop.run), float(pyo.value(master.objective))
    times = solved - started, time.monotonic() - solved, 0.0
    rounds = [Round.of(check, objective, violations, 0, times)]
    return Outcome("converged", "", point, objective, violations, redispatch, rounds=rounds)
