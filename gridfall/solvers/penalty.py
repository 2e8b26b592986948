"""The price of breaking a limit, which must outgrow whatever keeping the limit costs.

A penalty is exact once its price is above the limit's dual. No price chosen beforehand always is,
so a solution that keeps some excess is put to a test, as in the steering rule of penalty methods:
solve again with no regard to cost, and raise the price if that leaves less excess.
"""

import math

import pyomo.environ as pyo

from gridfall.powerflow.security.limits import TOLERANCE
from gridfall.solvers.backends.solver import Solver

PENALTY = 1000.0  # At first, a unit of excess costs this many times a unit of energy.
MOST_RISES = 6  # in one solve; each is at least tenfold
# The share of the excess that a higher price must remove. Any gain counts where the cuts are exact.
# Where they are estimates, a small one may be their error, and would be paid for dearly.
ANY_GAIN, CLEAR_GAIN = 1e-4, 0.5
_RISE = 10.0  # The new price is this many times what the gain costs, to be safely above its dual.


def higher_price(
    solver: Solver, block: pyo.Block, price: float, least_gain: float, deadline: float = math.inf
) -> float | None:
    """Return a price at which a solved model would keep less excess, or None if there is none.

    The block's `objective` is the active one. It holds the block's `cost` + price * its `excess`,
    and in a local search its `damping`. The model is left as it was found.
    """
    cost, excess = pyo.value(block.cost), pyo.value(block.excess)
    if excess < TOLERANCE / 2:
        return None
    is_damped = hasattr(block, "damping") and pyo.is_potentially_variable(block.damping.expr)
    penalised, found = block.objective.expr, solver.state()
    least_excess = block.excess + block.damping / price if is_damped else block.excess
    block.objective.expr = PENALTY * least_excess
    try:
        if not solver.solve(deadline, warm=False).is_optimal:
            return None
        gain, extra_cost = excess - pyo.value(block.excess), pyo.value(block.cost) - cost
    finally:
        block.objective.expr = penalised
        solver.restore(found)
    if gain < max(least_gain * excess, TOLERANCE / 4):
        return None
    if is_damped and extra_cost < price * gain / 2:
        return None  # It was the search's short steps that kept the excess, not its price.
    return float(_RISE * max(price, extra_cost / gain))
