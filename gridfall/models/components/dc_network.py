"""The DC network: angles, lossless flows, and their limits."""

import math

import pyomo.environ as pyo

from gridfall.models.components.per_unit import Expr, PerUnit


def add_bus_angles(model: pyo.Block, data: PerUnit) -> None:
    model.angle = pyo.Var(
        list(data.buses), initialize={i: bus.angle for i, bus in data.buses.items()}
    )
    for i, bus in data.buses.items():
        if bus.is_reference:
            model.angle[i].fix()


def dc_flow(model: pyo.Block, data: PerUnit, line: int) -> Expr:
    """b (angle_from - angle_to - shift)."""
    branch = data.branches[line]
    across = model.angle[branch.from_bus] - model.angle[branch.to_bus]
    return branch.susceptance * (across - branch.shift)


def add_dc_branch_flows(model: pyo.Block, data: PerUnit) -> None:
    model.p_from = pyo.Expression(list(data.branches), rule=lambda m, line: dc_flow(m, data, line))


def net_outflow(model: pyo.Block, data: PerUnit, i: int) -> Expr:
    bus = data.buses[i]
    return sum(model.p_from[k] for k in bus.leaving) - sum(model.p_from[k] for k in bus.arriving)


def converter_buses(data: PerUnit) -> list[int]:
    """The references of the islands that a DC line alone feeds. The converter is their slack."""
    return [i for i, bus in data.buses.items() if bus.is_reference and not bus.units]


def add_dc_power_balance(model: pyo.Block, data: PerUnit) -> None:
    """Generation less what flows out meets demand. The dual is the nodal price."""
    model.converter_p = pyo.Var(converter_buses(data), initialize=0)

    def balance(m: pyo.Block, i: int) -> Expr:
        bus = data.buses[i]
        demand = bus.demand.real + bus.shunt.real
        made = m.converter_p[i] if i in m.converter_p else sum(m.p[g] for g in bus.units)
        return demand, made - net_outflow(m, data, i), demand

    model.p_balance = pyo.Constraint(list(data.buses), rule=balance)


def add_dc_thermal_limits(model: pyo.Block, data: PerUnit) -> None:
    """|flow| <= the normal rating."""
    rating = {k: branch.rating for k, branch in data.branches.items() if branch.rating < math.inf}
    model.thermal_limit = pyo.Constraint(
        list(rating), rule=lambda m, k: (-rating[k], m.p_from[k], rating[k])
    )


def add_angle_limits(model: pyo.Block, data: PerUnit) -> None:
    """angmin <= angle_from - angle_to <= angmax."""

    def limit(m: pyo.Block, line: int) -> Expr:
        branch = data.branches[line]
        across = m.angle[branch.from_bus] - m.angle[branch.to_bus]
        return branch.angle_min, across, branch.angle_max

    limited = [k for k, b in data.branches.items() if min(-b.angle_min, b.angle_max) < math.inf]
    model.angle_limit = pyo.Constraint(limited, rule=limit)
