"""The fewest outages to give up, where some cannot be secured together: a least hitting set."""

from collections.abc import Sequence

import pyomo.environ as pyo

from gridfall.models.components.per_unit import Expr


def fewest_to_give_up(conflicts: Sequence[Sequence[str]]) -> pyo.ConcreteModel:
    """Minimise sum(given_up) such that each conflict has an outage that is given up."""
    model = pyo.ConcreteModel("Fewest to give up")
    outages = list(dict.fromkeys(outage for conflict in conflicts for outage in conflict))
    model.given_up = pyo.Var(outages, domain=pyo.Binary, initialize=1, doc="1 if it is given up")

    @model.Constraint(range(len(conflicts)), doc="One outage of each conflict is given up")
    def resolved(m: pyo.Block, n: int) -> Expr:
        return sum(m.given_up[outage] for outage in conflicts[n]) >= 1

    model.objective = pyo.Objective(expr=pyo.quicksum(model.given_up.values()), doc="Their number")
    return model
