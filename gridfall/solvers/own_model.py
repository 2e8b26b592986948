"""A user's own Pyomo model: whether it fits the grid, and what it adds to the grid's balance."""

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import identify_variables

from gridfall.arrays import Ints
from gridfall.errors import InputError
from gridfall.grid.data import Grid
from gridfall.grid.topology import energised
from gridfall.models.components.ac_network import active_outflow, reactive_outflow
from gridfall.models.components.per_unit import Expr, per_unit
from gridfall.options import DispatchOptions, MitigationOptions
from gridfall.powerflow.result import at_voltages
from gridfall.solvers.point import bus_voltages, is_ac

_READ = ["p", "angle", "p_from", "p_balance", "thermal_limit", "angle_limit"]
_READ_IN_AC = ["q", "voltage", "shunt", "tap", "q_from", "p_to", "q_to", "q_balance"]
# The blocks that a solve writes into a model, each with a component that marks it as ours.
_WRITTEN = {"security": "trust_region", "outages": "after", "risk_weighted": "overload"}
_NOTICEABLE_MVA = 1e-3  # ten times what the solvers' tolerance leaves unbalanced at a bus


def check_own_model(model: pyo.ConcreteModel, grid: Grid, options: DispatchOptions) -> None:
    """Raise `InputError` unless the model is an OPF of this grid that can be solved whole."""
    if options.margin is not None or options.model == "proportional":
        raise InputError(
            "a model of your own is solved as it is: dispatch with the margin first, "
            "and build the model on that dispatch's grid"
        )
    builder = "ac_opf" if options.is_ac else "dc_opf"
    if not isinstance(model, pyo.Block) or is_ac(model) != options.is_ac:
        raise InputError(f"{options.model} needs a model built by {builder}")
    for name in _READ + _READ_IN_AC if options.is_ac else _READ:
        if model.component(name) is None:
            raise InputError(
                f"the model lacks {name}, which {builder} builds and the solve reads: "
                "deactivate a constraint in place of deleting it"
            )
    data = per_unit(grid)
    for name, rows in (("p", data.units), ("angle", data.buses), ("p_from", data.branches)):
        if set(model.component(name)) != set(rows):
            raise InputError(
                f"the model's {name} does not match what is in service in {grid.name}: "
                "build it on the grid that you dispatch"
            )
    _refuse_taken_names(model, options)


def _refuse_taken_names(model: pyo.ConcreteModel, options: DispatchOptions) -> None:
    """This solve replaces what has these names, so a user's component there would be lost."""
    if options.is_secured and options.algorithm == "extensive" and not _is_ours(model, "outages"):
        _refuse_name(model, "outages", "the extensive form")
        _refuse_name(model, "smoothing", "the extensive form")
    if not _is_ours(model, "security"):
        _refuse_name(model, "security", "the solve")
    else:
        names = [component.local_name for component in model.security.component_objects()]
        if names[-1] != "objective":  # which is written last
            raise InputError(
                f"each solve writes the block security afresh: move security.{names[-1]} out of it"
            )


def check_own_model_for_mitigation(model: pyo.ConcreteModel, options: MitigationOptions) -> None:
    """Raise `InputError` if the mitigation would drop a part of the model, or lack one."""
    if options.recommit:
        raise InputError("recommit builds new models, which would drop the changes in your own")
    if not _is_ours(model, "risk_weighted"):
        _refuse_name(model, "risk_weighted", "a mitigation")
    if options.budget is not None and model.component("cost") is None:
        raise InputError("a budget limits the expression model.cost, which this model lacks")


def _refuse_name(model: pyo.ConcreteModel, name: str, writer: str) -> None:
    if model.component(name) is not None:
        raise InputError(f"{writer} writes a component called {name}: rename model.{name}")


def _is_ours(model: pyo.ConcreteModel, name: str) -> bool:
    block = model.component(name)
    return isinstance(block, pyo.Block) and hasattr(block, _WRITTEN[name])


def add_own_demands(model: pyo.ConcreteModel, grid: Grid) -> Ints:
    """Give the AC cuts the demand at each bus whose balance has variables of the user's.

    Those are controls too. Returns the buses' numbers.
    """
    stock = {"p", "q", "angle", "voltage", "shunt", "tap"}
    data, own = per_unit(grid), set()
    for bus, row in [*model.p_balance.items(), *model.q_balance.items()]:
        names = {x.parent_component().name for x in identify_variables(row.body)}
        if names - stock or not (row.active and row.equality):
            own.add(bus)

    def active(m: pyo.Block, i: int) -> Expr:
        return sum(m.p[g] for g in data.buses[i].units) - active_outflow(m, data, i)

    def reactive(m: pyo.Block, i: int) -> Expr:
        return sum(m.q[g] for g in data.buses[i].units) - reactive_outflow(m, data, i)

    for name, rule in (("served_p_by_bus", active), ("served_q_by_bus", reactive)):
        model.del_component(name)
        if own:
            model.add_component(name, pyo.Expression(sorted(own), rule=rule))
    return np.array(sorted(own), np.int64)


def with_own_injections(point: Grid, model: pyo.ConcreteModel) -> Grid:
    """The point with what the model's balance rows add, such as storage or shedding, as load.

    Otherwise the check would put that power on the reference bus, and verify other flows.
    """
    units, buses, branches = point.generators, point.buses, point.branches
    left = point.per_bus(units.output_mw).astype(complex)
    if is_ac(model):
        flows = at_voltages(point, bus_voltages(point)).branches
        sent = (flows["from_mw"] + 1j * flows["from_mvar"]).to_numpy()
        received = -(flows["to_mw"] + 1j * flows["to_mvar"]).to_numpy()
        shunts = (buses.shunt_mw - 1j * buses.shunt_mvar) * buses.voltage_pu**2
        left += 1j * point.per_bus(units.output_mvar) - point.demand_mva - shunts
    else:
        sent = received = np.zeros(len(branches))
        for line, flow in model.p_from.items():
            sent[line - 1] = point.base_mva * pyo.value(flow)
        left -= point.dc_demand_mw
    np.subtract.at(left, branches.from_bus, sent)
    np.add.at(left, branches.to_bus, received)
    left[(np.abs(left) < _NOTICEABLE_MVA) | ~energised(point)] = 0
    if not left.any():
        return point
    return point.with_buses(
        load_mw=buses.load_mw + left.real, load_mvar=buses.load_mvar + left.imag
    ).noting(
        f"The model's own balance changes the load of {np.count_nonzero(left)} buses, "
        f"by {left.real.sum():+,.2f} MW in all."
    )
