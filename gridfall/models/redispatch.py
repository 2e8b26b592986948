"""Redispatch and load shedding after outages: the LP of the OPA model and of Dai et al., III-A.

Everything that a cascade changes is a bound on a variable, so one compiled form serves all its
stages. As built, it describes the intact grid with nothing allowed to move.
"""

from collections.abc import Sequence

import pyomo.environ as pyo

from gridfall.models.components.dc_network import add_bus_angles, dc_flow, net_outflow
from gridfall.models.components.per_unit import Expr, PerUnit

MOVEMENT, CURTAILMENT, SHEDDING, OVERLOAD = 1.0, 1.5, 1e3, 1e6

# Penalties rise by this share from a table's first row to its last. That breaks the LP's many ties
# by a fixed rule: earlier rows move, shed and overload first.
_TIE_BREAK = 0.01


def redispatch_lp(
    data: PerUnit, loads: Sequence[int] | None = None, injections: Sequence[int] | None = None
) -> pyo.ConcreteModel:
    """`loads` and `injections` are the buses that may shed and curtail, as a bus may do both.

    By default they are those with a net demand above and below zero.
    """
    demand = {i: bus.demand.real + bus.shunt.real for i, bus in data.buses.items()}
    if loads is None:
        loads = [i for i in demand if demand[i] > 0]
    if injections is None:
        injections = [i for i in demand if demand[i] < 0]
    model = pyo.ConcreteModel("Redispatch")
    add_bus_angles(model, data)
    add_flows_with_soft_limits(model, data)
    add_switchable_flow_law(model, data)
    add_relief(model, data, loads, injections)
    add_balance(model, data)
    minimise_penalties(model)
    return model


def add_flows_with_soft_limits(model: pyo.ConcreteModel, data: PerUnit) -> None:
    """A flow is a part within the emergency rating, and an overload in either direction."""
    rating = {k: branch.emergency_rating for k, branch in data.branches.items()}
    model.allowed = pyo.Var(list(rating), bounds=lambda _, k: (-rating[k], rating[k]))
    model.over = pyo.Var(list(rating), bounds=(0, None))
    model.under = pyo.Var(list(rating), bounds=(0, None))
    model.p_from = pyo.Expression(
        list(rating), rule=lambda m, k: m.allowed[k] + m.over[k] - m.under[k]
    )


def add_switchable_flow_law(model: pyo.ConcreteModel, data: PerUnit) -> None:
    """flow = b (angle_from - angle_to - shift) + gap. To open a branch: flow 0, gap free."""
    model.gap = pyo.Var(list(data.branches), bounds=(0, 0))
    model.flow_law = pyo.Constraint(
        list(data.branches), rule=lambda m, k: m.p_from[k] == dc_flow(m, data, k) + m.gap[k]
    )


def add_relief(
    model: pyo.ConcreteModel, data: PerUnit, loads: Sequence[int], injections: Sequence[int]
) -> None:
    """Units move up or down within their ramps; loads are shed; other injections are curtailed."""
    model.up = pyo.Var(list(data.units), bounds=(0, 0))
    model.down = pyo.Var(list(data.units), bounds=(0, 0))
    model.shed = pyo.Var(loads, bounds=(0, 0))
    model.curtailed = pyo.Var(injections, bounds=(0, 0))
    model.injection = pyo.Var(list(data.buses), bounds=(0, 0))  # before the relief


def add_balance(model: pyo.ConcreteModel, data: PerUnit) -> None:
    def balance(m: pyo.Block, i: int) -> Expr:
        relief = sum(m.up[g] - m.down[g] for g in data.buses[i].units)
        relief += (m.shed[i] if i in m.shed else 0) - (m.curtailed[i] if i in m.curtailed else 0)
        return m.injection[i] + relief - net_outflow(m, data, i) == 0

    model.p_balance = pyo.Constraint(list(data.buses), rule=balance)


def minimise_penalties(model: pyo.ConcreteModel) -> None:
    """Overload >> shedding >> movement."""

    def total(amounts: Expr) -> Expr:
        rows = enumerate(amounts.values())
        return pyo.quicksum((1 + _TIE_BREAK * row / len(amounts)) * x for row, x in rows)

    model.objective = pyo.Objective(
        expr=OVERLOAD * (total(model.over) + total(model.under))
        + SHEDDING * total(model.shed)
        + CURTAILMENT * total(model.curtailed)
        + MOVEMENT * (total(model.up) + total(model.down))
    )
