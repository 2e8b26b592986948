"""Redispatch and load shedding after outages: the LP of the OPA model and of Dai et al., III-A.

Everything that a cascade changes is a bound on a variable, so one compiled `relief_lp` serves all
its stages. `redispatch_lp` is that model with the bounds of one stage.
"""

from collections.abc import Iterable, Sequence

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import NPV_MaxExpression

from gridfall.errors import InputError
from gridfall.grid.contingency import Contingency
from gridfall.grid.data import Grid
from gridfall.grid.rows import position_of
from gridfall.grid.topology import reference_buses
from gridfall.models.components import parameters
from gridfall.models.components.dc_network import add_bus_angles, dc_flow, net_outflow
from gridfall.models.components.per_unit import Expr, PerUnit, per_unit

# For each per unit: so far apart that no flow is overloaded to save load, nor load shed to spare
# a unit from moving.
PENALTIES = {"overload": 1e6, "shedding": 1e3, "curtailment": 1.5, "movement": 1.0}

# Penalties rise by this share from a table's first row to its last. That breaks the LP's many ties
# by a fixed rule: earlier rows move, shed and overload first.
_TIE_BREAK = 0.01


def redispatch_lp(
    grid: Grid, outages: Sequence[int] = (), ramp: float | None = None, shed_limit: float = 1.0
) -> pyo.ConcreteModel:
    """Build the least redispatch and load shedding that relieves a grid after outages.

    ::

        minimise    1e6 overload + 1e3 shedding + 1.5 curtailment + movement
        subject to  output_i + up_i - down_i + shed_i - curtailed_i - outflow_i = demand_i
                    flow_k = b_k (angle_from - angle_to - shift_k), or 0 if k is out
                    |flow_k| <= emergency_rating_k + overload_k

    Parameters
    ----------
    grid : Grid
        The grid, at the outputs from which its units move. Any imbalance is made up too.
    outages : sequence of int, optional
        The rows of the branches that are out. They may split the grid.
    ramp : float, optional
        The share of its Pmax that a unit may move, between its Pmin and Pmax, as in the static
        simulator. By default units move freely between zero and Pmax, as in OPA.
    shed_limit : float, optional
        The share of each bus's demand that may be shed.

    Returns
    -------
    pyomo.environ.ConcreteModel
        An LP. With a ramp or a limit on shedding, an island may have no balance, and the LP no
        solution. Its mutable parameters are `p_demand`, `emergency_rating` and `penalty`.

    Raises
    ------
    InputError
        If an outage is no branch in service, or a share is out of range.

    Examples
    --------
    >>> import gridfall
    >>> model = gridfall.models.redispatch_lp(gridfall.load_case("case9"), outages=[2, 3])
    >>> gridfall.solve_model(model).status
    'optimal'
    >>> round(100 * model.shed[5].value)  # MW, at the bus that is cut off
    90
    """
    if not (0 <= shed_limit <= 1 and (ramp is None or ramp >= 0)):
        raise InputError(f"ramp and shed_limit are shares such as 0.1, not {ramp} and {shed_limit}")
    data = per_unit(grid)
    model = relief_lp(data, data.buses, data.buses)
    parameters.add_active_demand(model, data)
    parameters.add_emergency_ratings(model, data)
    for k, rating in model.emergency_rating.items():
        model.allowed[k].bounds = -rating, rating
    open_branches(model, grid, Contingency(tuple(grid.closed_positions(outages).tolist())))
    allow_moves(model, grid, ramp)
    output = grid.per_bus(grid.generators.output_mw) / grid.base_mva
    for i, bus in data.buses.items():
        demand = parameters.demand(model.p_demand[i], bus.demand.real + bus.shunt.real)
        injection = float(output[grid.bus_positions(np.array(i))]) - demand
        model.injection[i].bounds = injection, injection
        model.shed[i].setub(shed_limit * NPV_MaxExpression((demand, 0)))
        model.curtailed[i].setub(NPV_MaxExpression((-demand, 0)))
    return model


def open_branches(model: pyo.ConcreteModel, grid: Grid, outage: Contingency) -> None:
    """An open branch has no flow and any angle across it. Each island keeps one angle fixed."""
    for k in model.branches:
        if position_of(k) in outage.branches:
            model.allowed[k].bounds = model.over[k].bounds = model.under[k].bounds = 0, 0
            model.gap[k].bounds = None, None
    references = grid.buses.number[reference_buses(outage.applied_to(grid))].tolist()
    for i, angle in model.angle.items():
        angle.fixed = i in references


def allow_moves(model: pyo.ConcreteModel, grid: Grid, ramp: float | None) -> None:
    """Within [Pmin, Pmax] by at most ramp Pmax or, with no ramp, anywhere from zero to Pmax."""
    units = grid.generators
    if ramp is None:
        lowest, reach = np.minimum(units.min_mw, 0), np.full(len(units), np.inf)
    else:
        lowest, reach = units.min_mw, ramp * grid.capacity_mw
    up = np.clip(units.max_mw - units.output_mw, 0, reach) / grid.base_mva
    down = np.clip(units.output_mw - lowest, 0, reach) / grid.base_mva
    for g in model.generators:
        model.up[g].setub(float(up[position_of(g)]))
        model.down[g].setub(float(down[position_of(g)]))


def relief_lp(data: PerUnit, loads: Iterable[int], injections: Iterable[int]) -> pyo.ConcreteModel:
    """The LP of the intact grid with nothing allowed to move, for its bounds to be set.

    `loads` and `injections` are the buses that may shed and curtail, as a bus may do both.
    """
    model = pyo.ConcreteModel("Redispatch")
    parameters.add_sets(model, data)
    add_bus_angles(model, data)
    add_switchable_flows(model, data)
    model.injection = pyo.Var(model.buses, bounds=(0, 0), doc="Output less demand, before, pu")
    model.up = pyo.Var(model.generators, bounds=(0, 0), doc="Rise in output, pu")
    model.down = pyo.Var(model.generators, bounds=(0, 0), doc="Fall in output, pu")
    model.shed = pyo.Var(list(loads), bounds=(0, 0), doc="Load shed, pu")
    model.curtailed = pyo.Var(list(injections), bounds=(0, 0), doc="Negative load curtailed, pu")

    @model.Constraint(model.buses, doc="Active power balance; its dual is the penalty of demand")
    def p_balance(m: pyo.Block, i: int) -> Expr:
        relief = sum(m.up[g] - m.down[g] for g in data.buses[i].units)
        relief += (m.shed[i] if i in m.shed else 0) - (m.curtailed[i] if i in m.curtailed else 0)
        return m.injection[i] + relief - net_outflow(m, data, i) == 0

    minimise_penalties(model)
    return model


def add_switchable_flows(model: pyo.ConcreteModel, data: PerUnit) -> None:
    """On each branch, flow = allowed + over - under = b (angle_from - angle_to - shift) + gap."""
    limits = {k: (-b.emergency_rating, b.emergency_rating) for k, b in data.branches.items()}
    model.allowed = pyo.Var(model.branches, bounds=limits, doc="Flow within the rating, pu")
    model.over = pyo.Var(model.branches, bounds=(0, None), doc="Overload toward the to bus, pu")
    model.under = pyo.Var(model.branches, bounds=(0, None), doc="Overload the other way, pu")
    model.gap = pyo.Var(model.branches, bounds=(0, 0), doc="Free where the branch is open, pu")
    flows = {k: model.allowed[k] + model.over[k] - model.under[k] for k in model.branches}
    model.p_from = pyo.Expression(model.branches, initialize=flows, doc="Flow at the from end, pu")

    @model.Constraint(model.branches, doc="A closed branch carries its DC flow")
    def flow_law(m: pyo.Block, k: int) -> Expr:
        return m.p_from[k] == dc_flow(m, data, k) + m.gap[k]


def minimise_penalties(model: pyo.ConcreteModel) -> None:
    """Overload >> shedding >> movement."""

    def total(amounts: pyo.Var) -> Expr:
        rows = enumerate(amounts.values())
        return pyo.quicksum((1 + _TIE_BREAK * row / len(amounts)) * x for row, x in rows)

    model.penalty = pyo.Param(list(PENALTIES), initialize=PENALTIES, mutable=True, doc="Per pu")
    model.objective = pyo.Objective(
        expr=model.penalty["overload"] * (total(model.over) + total(model.under))
        + model.penalty["shedding"] * total(model.shed)
        + model.penalty["curtailment"] * total(model.curtailed)
        + model.penalty["movement"] * (total(model.up) + total(model.down)),
        doc="Least penalty",
    )
