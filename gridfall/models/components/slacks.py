"""Penalised slacks, which turn "infeasible" into a list of the limits that stand in the way."""

import pyomo.environ as pyo

from gridfall.models.components.per_unit import Expr
from gridfall.powerflow.security.limits import VOLTAGE_WEIGHT

_BALANCE_WEIGHT = 1000.0  # Break any limit before leaving a bus unbalanced.


def relax(block: pyo.Block, rows: pyo.Constraint) -> Expr:
    """Add `<rows>_added` and `<rows>_taken` to the body of each row. Returns their total."""
    added, taken = (pyo.Var(list(rows), bounds=(0, None), initialize=0) for _ in range(2))
    block.add_component(f"{rows.local_name}_added", added)
    block.add_component(f"{rows.local_name}_taken", taken)
    for key, row in rows.items():
        lower, body, upper = row.to_bounded_expression(True)
        row.set_value((lower, body + added[key] - taken[key], upper))
    return pyo.quicksum(added.values()) + pyo.quicksum(taken.values())


def minimise_violation(model: pyo.Block) -> None:
    """Make an OPF seek the point that breaks its network's limits least."""
    excess = relax(model, model.thermal_limit) + relax(model, model.angle_limit)
    excess += _BALANCE_WEIGHT * relax(model, model.p_balance)
    if model.component("voltage") is not None:
        model.voltage_limit = pyo.Constraint(
            list(model.voltage), rule=lambda m, i: (m.voltage[i].lb, m.voltage[i], m.voltage[i].ub)
        )
        for voltage in model.voltage.values():
            voltage.bounds = min(0.7, voltage.lb), max(1.3, voltage.ub or 0)
        excess += VOLTAGE_WEIGHT * relax(model, model.voltage_limit)
        excess += _BALANCE_WEIGHT / 10 * relax(model, model.q_balance)
    model.objective.set_value(excess)
