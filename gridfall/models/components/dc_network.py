"""The DC network: angles, lossless flows, and their limits."""

import math

import pyomo.environ as pyo

from gridfall.models.components.parameters import demand
from gridfall.models.components.per_unit import Expr, PerUnit


def add_dc_power_flow(block: pyo.Block, data: PerUnit) -> None:
    """The angles, the flows that they drive, and the balance at each bus."""
    add_bus_angles(block, data)
    flows = {k: dc_flow(block, data, k) for k in block.branches}
    block.p_from = pyo.Expression(block.branches, initialize=flows, doc="Flow at the from end, pu")
    add_dc_power_balance(block, data)


def add_bus_angles(block: pyo.Block, data: PerUnit) -> None:
    """An angle for each bus, fixed at each island's reference."""
    start = {i: bus.angle for i, bus in data.buses.items()}
    block.angle = pyo.Var(block.buses, initialize=start, doc="Voltage angle, rad")
    for i, bus in data.buses.items():
        if bus.is_reference:
            block.angle[i].fix()


def dc_flow(block: pyo.Block, data: PerUnit, k: int) -> Expr:
    """The flow, b (angle_from - angle_to - shift)."""
    branch = data.branches[k]
    across = block.angle[branch.from_bus] - block.angle[branch.to_bus]
    return branch.susceptance * (across - branch.shift)


def net_outflow(block: pyo.Block, data: PerUnit, i: int) -> Expr:
    """From a bus into its branches."""
    bus = data.buses[i]
    return sum(block.p_from[k] for k in bus.leaving) - sum(block.p_from[k] for k in bus.arriving)


def add_converters(block: pyo.Block, data: PerUnit, name: str) -> None:
    """A free injection at the reference of each island that a DC line alone feeds: its slack."""
    buses = [i for i, bus in data.buses.items() if bus.is_reference and not bus.units]
    block.add_component(name, pyo.Var(buses, initialize=0, doc="A converter's extra output, pu"))


def generation(outputs: pyo.Var, converters: pyo.Var, data: PerUnit, i: int) -> Expr:
    """What a bus's units make, or its converter."""
    if i in converters:
        return converters[i]
    return sum(outputs[g] for g in data.buses[i].units)


def add_dc_power_balance(block: pyo.Block, data: PerUnit) -> None:
    """At each bus, generation - outflow = demand: Dai et al., eq. 2. A shunt is a load."""
    add_converters(block, data, "converter_p")
    p_demand = block.model().p_demand

    @block.Constraint(block.buses, doc="Active power balance; its dual is the bus's price")
    def p_balance(m: pyo.Block, i: int) -> Expr:
        drawn = demand(p_demand[i], data.buses[i].demand.real + data.buses[i].shunt.real)
        return generation(m.p, m.converter_p, data, i) - net_outflow(m, data, i) == drawn


def add_dc_thermal_limits(model: pyo.Block) -> None:
    """-rating <= flow <= rating: Dai et al., eq. 3."""

    @model.Constraint(model.normal_rating.index_set(), doc="Flow is within the normal rating")
    def thermal_limit(m: pyo.Block, k: int) -> Expr:
        return pyo.inequality(-m.normal_rating[k], m.p_from[k], m.normal_rating[k])


def add_angle_limits(model: pyo.Block, data: PerUnit) -> None:
    """On each branch, angmin <= angle_from - angle_to <= angmax."""
    limited = [k for k, b in data.branches.items() if min(-b.angle_min, b.angle_max) < math.inf]

    @model.Constraint(limited, doc="The angle across a branch is within its limits")
    def angle_limit(m: pyo.Block, k: int) -> Expr:
        branch = data.branches[k]
        across = m.angle[branch.from_bus] - m.angle[branch.to_bus]
        return pyo.inequality(branch.angle_min, across, branch.angle_max)
