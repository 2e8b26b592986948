"""Solve the extensive form, and check its answer as any other."""

import time

import pyomo.environ as pyo

from gridfall.models.secure_opf import add_all_outages
from gridfall.solvers.backends.solver import Solution
from gridfall.solvers.benders.loop import Benders, exact_check
from gridfall.solvers.benders.master import Master, redispatch_mw
from gridfall.solvers.benders.outcome import ENDINGS, Ending, Outcome, Round
from gridfall.solvers.penalty import ANY_GAIN, CLEAR_GAIN, MOST_RISES, higher_price
from gridfall.solvers.smoothing import solve_ever_sharper


def solve_extensive(loop: Benders) -> Outcome:
    """The loop lends its master, its outages and its check; it adds no cuts."""
    master, options, started = loop.master, loop.master.options, time.monotonic()
    solution = master.solve()  # The plain OPF: a start for every outage, and the price of slack.
    if solution.is_optimal:
        moves = add_all_outages(master.model, master.point(), loop.outages, options)
        solution = _solve_penalised(master)
    if not solution.is_optimal:
        return Outcome(ENDINGS[solution.status], solution.message)
    solved, point = time.monotonic(), master.point()
    redispatch = redispatch_mw(moves, master.grid)
    check = exact_check(point, redispatch, options)
    violations, objective = check.scan(loop.outages, loop.run), float(pyo.value(master.objective))
    times = solved - started, time.monotonic() - solved, 0.0
    rounds = [Round.of(check.name, objective, violations, 0, times)]
    gap = master.solver.gap
    ending: Ending = "unproven" if gap else "converged"
    return Outcome(ending, "", point, objective, violations, redispatch, rounds=rounds, gap=gap)


def _solve_penalised(master: Master) -> Solution:
    """Minimise the cost and the priced excess, at a higher price for as long as that helps."""
    model, solver, is_ac = master.model, master.solver, master.options.is_ac
    cost, excess = int(master.objective.sense) * master.objective.expr, model.outages.excess
    model.outages.objective = objective = pyo.Objective(expr=cost)
    master.objective.deactivate()
    try:
        for _ in range(1 + MOST_RISES):
            objective.expr = cost + master.price * excess
            solution = solve_ever_sharper(model, solver) if is_ac else solver.solve(warm=False)
            if not solution.is_optimal:
                break
            least_gain = CLEAR_GAIN if is_ac else ANY_GAIN
            price = higher_price(solver, objective, cost, excess, master.price, least_gain)
            if price is None:
                break
            master.price = price
    finally:
        master.objective.activate()
        objective.deactivate()
    return solution
