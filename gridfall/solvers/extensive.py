"""Solve the extensive form, and check its answer as any other."""

import time

import pyomo.environ as pyo

from gridfall.options import RunOptions
from gridfall.solvers.benders.loop import Benders
from gridfall.solvers.benders.master import redispatch_mw
from gridfall.solvers.benders.outcome import ENDINGS, Ending, Outcome, Round


def solve_extensive(loop: Benders, run: RunOptions) -> Outcome:
    """Put the equations of the loop's outages into its master, in place of cuts."""
    started = time.monotonic()
    master, formulation = loop.master, loop.master.formulation
    solution = master.solve()  # The plain OPF: a start for every outage, and the price of slack.
    if solution.is_optimal:
        moves = formulation.add_outages(master.model, master.point(), loop.outages)
        solution = master.solve_with_outages()
    if not solution.is_optimal:
        return Outcome(ENDINGS[solution.status], solution.message)
    solved = time.monotonic()
    check = formulation.outage_check(master.point(), redispatch_mw(moves, master.grid))
    violations = check.scan(loop.outages, run)
    objective, gap = float(pyo.value(master.objective)), master.solver.gap
    times = solved - started, time.monotonic() - solved, 0.0
    rounds = [Round.of(check.name, objective, violations, 0, times)]
    end: Ending = "unproven" if gap else "converged"
    return Outcome(end, "", check.grid, objective, violations, check.redispatch, rounds, gap)
