"""The price of breaking a limit, which must outgrow whatever keeping the limit costs.

A penalty is exact once its price is above the limit's dual. No price chosen beforehand always is,
so a solution that keeps some excess is put to a test, as in the steering rule of penalty methods:
solve again with no regard to cost, and raise the price if that leaves less excess.
"""

import math

import pyomo.environ as pyo

from gridfall.models.components.per_unit import Expr
from gridfall.powerflow.security.limits import TOLERANCE
from gridfall.solvers.backends.solver import Solver

PENALTY = 1000.0  # At first, a unit of excess costs this many times a unit of energy.
MOST_RISES = 6  # in one solve; each is at least tenfold
# The share of the excess that a higher price must remove. Any gain counts where the cuts are exact.
# Where they are estimates, a small one may be their error, and would be paid for dearly.
ANY_GAIN, CLEAR_GAIN = 1e-4, 0.5
_RISE = 10.0  # The new price is this many times what the gain costs, to be safely above its dual.


def higher_price(
    solver: Solver,
    objective: pyo.Objective,
    cost: Expr,
    excess: Expr,
    price: float,
    least_gain: float,
    damping: Expr | None = None,
    deadline: float = math.inf,
) -> float | None:
    """Return a price at which a solved model would keep less excess, or None if there is none.

    `objective` is the active component that holds cost + price * excess, and the `damping` of a
    local search. The model is left as it was found.
    """
    cost_now, excess_now = pyo.value(cost), pyo.value(excess)
    if excess_now < TOLERANCE / 2:
        return None
    penalised = objective.expr
    with solver.trial():
        objective.expr = PENALTY * (excess if damping is None else excess + damping / price)
        try:
            solution = solver.solve(deadline, warm=False)
        finally:
            objective.expr = penalised
        if not solution.is_optimal:
            return None
        gain, extra_cost = excess_now - pyo.value(excess), pyo.value(cost) - cost_now
    if gain < max(least_gain * excess_now, TOLERANCE / 4):
        return None
    if damping is not None and extra_cost < price * gain / 2:
        return None  # It was the search's short steps that kept the excess, not its price.
    return float(_RISE * max(price, extra_cost / gain))
