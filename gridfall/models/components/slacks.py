"""Penalised slacks, which turn "infeasible" into a list of the limits that stand in the way."""

import pyomo.environ as pyo

from gridfall.models.components.per_unit import Expr
from gridfall.powerflow.security.limits import VOLTAGE_WEIGHT

# Against 1 for an overload: any limit is broken before a bus is left unbalanced, and reactive
# power, which is the usual lack, is left unbalanced before active power.
_ACTIVE_WEIGHT, _REACTIVE_WEIGHT = 1000.0, 100.0
_VOLTAGE_PU = 0.7, 1.3  # the hard limits that remain, which keep off collapsed solutions


def relax(block: pyo.Block, rows: pyo.Constraint) -> Expr:
    """Add `<rows>_added` and take `<rows>_taken` from the body of each row. Return their total."""
    added = pyo.Var(list(rows), bounds=(0, None), initialize=0, doc="Slack below the limit, pu")
    taken = pyo.Var(list(rows), bounds=(0, None), initialize=0, doc="Slack above the limit, pu")
    block.add_component(f"{rows.local_name}_added", added)
    block.add_component(f"{rows.local_name}_taken", taken)
    for key, row in rows.items():
        lower, body, upper = row.to_bounded_expression()
        row.set_value((lower, body + added[key] - taken[key], upper))
    return pyo.quicksum(added.values()) + pyo.quicksum(taken.values())


def minimise_violation(model: pyo.Block) -> None:
    """Make an OPF seek the point that breaks its network's limits least."""
    excess = relax(model, model.thermal_limit) + relax(model, model.angle_limit)
    excess += _ACTIVE_WEIGHT * relax(model, model.p_balance)
    if model.component("voltage") is not None:
        model.voltage_limit = pyo.Constraint(model.buses, doc="Vmin <= voltage <= Vmax")
        for i, voltage in model.voltage.items():
            model.voltage_limit[i] = pyo.inequality(voltage.lb, voltage, voltage.ub)
            voltage.bounds = min(_VOLTAGE_PU[0], voltage.lb), max(_VOLTAGE_PU[1], voltage.ub or 0)
        excess += VOLTAGE_WEIGHT * relax(model, model.voltage_limit)
        excess += _REACTIVE_WEIGHT * relax(model, model.q_balance)
    model.objective.set_value(excess)
