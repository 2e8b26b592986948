"""The least load shedding that gives an island an AC power flow again."""

from collections.abc import Mapping

import pyomo.environ as pyo

from gridfall.models.components import ac_network as ac
from gridfall.models.components import dc_network as dc
from gridfall.models.components.generators import add_active_outputs, add_reactive_outputs
from gridfall.models.components.per_unit import Expr, PerUnit
from gridfall.options import DispatchOptions

# The least shedding lands on the nose of the PV curve, where Newton's method is singular. So the
# network must carry this much more than is asked of it.
MARGIN = 1.002
_MOVEMENT, _SAG = 1e-2, 1e-4  # against 1 for shedding


def least_shedding(data: PerUnit, present: Mapping[int, float]) -> pyo.ConcreteModel:
    """The limits of `data` say how far units may move, and cap plants at their set points."""
    model = pyo.ConcreteModel("Least shedding")
    add_active_outputs(model, data)
    add_reactive_outputs(model, data)
    dc.add_bus_angles(model, data)
    ac.add_bus_voltages(model, data)
    ac.add_network_controls(model, data, DispatchOptions())
    ac.add_ac_branch_flows(model, data)
    add_balance_with_shedding(model, data)
    minimise_shedding(model, data, present)
    return model


def add_balance_with_shedding(model: pyo.ConcreteModel, data: PerUnit) -> None:
    """Each load keeps its power factor, and is served to a share from 0 to 1."""
    loads = [i for i, bus in data.buses.items() if bus.demand]
    model.served = pyo.Var(loads, bounds=(0, 1), initialize=0.9)

    def active(m: pyo.Block, i: int) -> Expr:
        bus = data.buses[i]
        load = bus.demand.real * m.served[i] if bus.demand else 0
        return MARGIN * (sum(m.p[g] for g in bus.units) - load) == ac.active_outflow(m, data, i)

    def reactive(m: pyo.Block, i: int) -> Expr:
        bus = data.buses[i]
        load = bus.demand.imag * m.served[i] if bus.demand else 0
        return sum(m.q[g] for g in bus.units) - MARGIN * load == ac.reactive_outflow(m, data, i)

    model.p_balance = pyo.Constraint(list(data.buses), rule=active)
    model.q_balance = pyo.Constraint(list(data.buses), rule=reactive)


def minimise_shedding(
    model: pyo.ConcreteModel, data: PerUnit, present: Mapping[int, float]
) -> None:
    """Shedding >> movement >> low voltage. The last picks the upper of two solutions."""
    model.moved = pyo.Var(list(data.units), bounds=(0, None), initialize=0)
    model.movement = pyo.Constraint(
        [(g, sign) for g in data.units for sign in (1, -1)],
        rule=lambda m, g, sign: sign * (m.p[g] - present[g]) <= m.moved[g],
    )
    size = {i: abs(data.buses[i].demand.real) or abs(data.buses[i].demand) for i in model.served}
    model.objective = pyo.Objective(
        expr=pyo.quicksum(size[i] * (1 - share) for i, share in model.served.items())
        + _MOVEMENT * pyo.quicksum(model.moved.values())
        - _SAG * pyo.quicksum(model.voltage.values()) / len(data.buses)
    )
