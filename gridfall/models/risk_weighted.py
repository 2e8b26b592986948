"""Spend a budget on the overloads that start blackouts, each weighted by its risk."""

from collections.abc import Sequence

import pyomo.environ as pyo

from gridfall.grid.rows import row_of
from gridfall.models.components.per_unit import Expr
from gridfall.powerflow.security.overloads import Overload

_BUDGET_SIZE = 1000.0  # of the budget's row, whatever the cost: the solvers' tolerance is absolute


def add_risk_weighted_overloads(
    block: pyo.Block, overloads: Sequence[Overload], prices: Sequence[float]
) -> Expr:
    """sum(outage factor flow) - excess <= rating, per unit. Return sum(price excess)."""
    block.excess = pyo.Var(range(len(overloads)), bounds=(0, None), initialize=0, doc="Overload")

    @block.Constraint(range(len(overloads)), doc="A flow after outages, against its rating")
    def overload(b: pyo.Block, n: int) -> Expr:
        branches, factors, rating = overloads[n]
        terms = zip(row_of(branches).tolist(), factors.tolist(), strict=True)
        return sum(factor * b.model().p_from[k] for k, factor in terms) - b.excess[n] <= rating

    return pyo.quicksum(price * block.excess[n] for n, price in enumerate(prices))


def add_budget(block: pyo.Block, most_cost: float) -> None:
    """Keep cost <= most_cost, in $/h."""
    block.scale = pyo.Param(initialize=max(abs(most_cost), 1.0) / _BUDGET_SIZE, doc="$/h")
    within = block.model().cost / block.scale <= most_cost / block.scale
    block.budget = pyo.Constraint(expr=within, doc="The cost is within the budget")
