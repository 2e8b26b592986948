"""A user's own Pyomo model: whether it fits the grid, and what it adds to the grid's balance."""

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import identify_variables

from gridfall.arrays import Complexes, Ints
from gridfall.errors import InputError
from gridfall.grid.data import Grid
from gridfall.grid.topology import energised
from gridfall.models.components.ac_network import active_outflow, reactive_outflow
from gridfall.models.components.generators import is_commitment
from gridfall.models.components.parameters import stock_component
from gridfall.models.components.per_unit import Expr, per_unit
from gridfall.options import DispatchOptions

_NOTICEABLE_MVA = 1e-3  # ten times what the solvers' tolerance leaves unbalanced at a bus


def check_own_model(model: pyo.ConcreteModel, grid: Grid, options: DispatchOptions) -> None:
    """Raise `InputError` unless the model is an OPF of this grid that can be solved whole."""
    formulation = options.formulation
    builder = f"{formulation.network.lower()}_opf"
    has_voltages = isinstance(model, pyo.Block) and model.component("voltage") is not None
    if not isinstance(model, pyo.Block) or has_voltages != formulation.has_voltage_controls:
        raise InputError(
            f"{options.model} needs a model built by {builder}: for another kind, "
            "pass the DispatchOptions(model=...) that names it"
        )
    if is_commitment(model):
        raise InputError("a commitment is no OPF: solve it with solve_model, or ask for a margin")
    for name in formulation.components:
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
    if options.is_secured and options.algorithm == "extensive":
        _refuse_taken_name(model, "outages", "the extensive form")
        _refuse_taken_name(model, "smoothing", "the extensive form")
    _refuse_taken_name(model, "security", "the solve")
    if model.component("security") is not None:
        *_, last = (component.local_name for component in model.security.component_objects())
        if last != "objective":  # which is written last
            raise InputError(
                f"each solve writes the block security afresh: move security.{last} out of it"
            )


def check_can_extend(model: pyo.ConcreteModel, with_budget: bool) -> None:
    """Raise `InputError` if a mitigation would drop a part of the model, or lack one."""
    _refuse_taken_name(model, "risk_weighted", "a mitigation")
    if with_budget and model.component("cost") is None:
        raise InputError("a budget limits the expression model.cost, which this model lacks")


def _refuse_taken_name(model: pyo.ConcreteModel, name: str, writer: str) -> None:
    """The writer replaces what has this name, so a user's component there would be lost."""
    if model.component(name) is not None and stock_component(model, name) is None:
        raise InputError(f"{writer} writes a component called {name}: rename model.{name}")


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


def with_own_injections(point: Grid, mismatch_mva: Complexes) -> Grid:
    """Book as load what the model's balance rows add, such as storage or shedding.

    Otherwise the check would put that power on the reference bus, and verify other flows.
    """
    is_added = (np.abs(mismatch_mva) >= _NOTICEABLE_MVA) & energised(point)
    if not is_added.any():
        return point
    added, buses = np.where(is_added, mismatch_mva, 0), point.buses
    return point.with_buses(
        load_mw=buses.load_mw + added.real, load_mvar=buses.load_mvar + added.imag
    ).noting(
        f"The model's own balance changes the load of {is_added.sum()} buses, "
        f"by {added.real.sum():+,.2f} MW in all."
    )
