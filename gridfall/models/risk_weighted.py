"""Spend a budget on the overloads that start blackouts, each weighted by its risk."""

from collections.abc import Sequence

import pyomo.environ as pyo

from gridfall.models.components.per_unit import Expr
from gridfall.powerflow.security.overloads import Overload


def add_risk_weighted_overloads(
    model: pyo.ConcreteModel,
    overloads: Sequence[Overload],
    prices: Sequence[float],
    most_cost: float,
) -> Expr:
    """The block `risk_weighted`, and the term that it adds to the cost. All is per unit."""
    model.risk_weighted = block = pyo.Block()
    block.excess = pyo.Var(range(len(overloads)), bounds=(0, None), initialize=0)

    def overload(b: pyo.Block, n: int) -> Expr:
        branches, factors, rating = overloads[n]
        terms = zip(branches.tolist(), factors.tolist(), strict=True)
        return sum(factor * model.p_from[k + 1] for k, factor in terms) - b.excess[n] <= rating

    block.overload = pyo.Constraint(range(len(overloads)), rule=overload)
    block.scale = pyo.Param(initialize=max(abs(most_cost), 1.0) / 1000)
    block.budget = pyo.Constraint(expr=model.cost / block.scale <= most_cost / block.scale)
    return pyo.quicksum(price * block.excess[n] for n, price in enumerate(prices))
