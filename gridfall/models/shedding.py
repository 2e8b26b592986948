"""The least load shedding that gives an island an AC power flow again."""

from collections.abc import Mapping

import pyomo.environ as pyo

from gridfall.models.components import ac_network as ac
from gridfall.models.components.dc_network import add_bus_angles
from gridfall.models.components.generators import add_active_outputs, add_reactive_outputs
from gridfall.models.components.parameters import add_sets
from gridfall.models.components.per_unit import Expr, PerUnit
from gridfall.options import DispatchOptions

# The least shedding lands on the nose of the PV curve, where Newton's method is singular. So the
# network must carry this multiple of what is asked of it.
_OFF_THE_NOSE = 1.002
_MOVEMENT, _SAG = 1e-2, 1e-4  # penalties, against 1 for shedding


def least_shedding(data: PerUnit, present: Mapping[int, float]) -> pyo.ConcreteModel:
    """The limits of `data` say how far units may move, and cap plants at their set points."""
    model = pyo.ConcreteModel("Least shedding")
    add_sets(model, data)
    add_active_outputs(model, data)
    add_reactive_outputs(model, data)
    add_bus_angles(model, data)
    ac.add_bus_voltages(model, data)
    ac.add_network_controls(model, data, DispatchOptions())
    ac.add_ac_branch_flows(model, data)
    add_balance_with_shedding(model, data)
    minimise_shedding(model, data, present)
    return model


def add_balance_with_shedding(model: pyo.ConcreteModel, data: PerUnit) -> None:
    """At each bus, generation - served demand = outflow. Each load keeps its power factor."""
    loads = [i for i, bus in data.buses.items() if bus.demand]
    model.served = pyo.Var(loads, bounds=(0, 1), initialize=0.9, doc="The share of a bus's demand")

    @model.Constraint(model.buses, doc="Active power balance")
    def p_balance(m: pyo.Block, i: int) -> Expr:
        generation = sum(m.p[g] for g in data.buses[i].units)
        load = data.buses[i].demand.real * m.served[i] if i in m.served else 0
        return _OFF_THE_NOSE * (generation - load) == ac.active_outflow(m, data, i)

    @model.Constraint(model.buses, doc="Reactive power balance")
    def q_balance(m: pyo.Block, i: int) -> Expr:
        generation = sum(m.q[g] for g in data.buses[i].units)
        load = data.buses[i].demand.imag * m.served[i] if i in m.served else 0
        return generation - _OFF_THE_NOSE * load == ac.reactive_outflow(m, data, i)


def minimise_shedding(model: pyo.Block, data: PerUnit, present: Mapping[int, float]) -> None:
    """Shedding >> movement >> low voltage. The last picks the upper of two solutions."""
    model.moved = pyo.Var(model.generators, bounds=(0, None), initialize=0, doc="Either way, pu")

    @model.Constraint(model.generators, [1, -1], doc="|p - present output| <= moved")
    def movement(m: pyo.Block, g: int, direction: int) -> Expr:
        return direction * (m.p[g] - present[g]) <= m.moved[g]

    size = {i: abs(data.buses[i].demand.real) or abs(data.buses[i].demand) for i in model.served}
    shed = pyo.quicksum(size[i] * (1 - share) for i, share in model.served.items())
    moved = _MOVEMENT * pyo.quicksum(model.moved.values())
    height = _SAG * pyo.quicksum(model.voltage.values()) / len(data.buses)
    model.objective = pyo.Objective(expr=shed + moved - height, doc="Least shedding")
