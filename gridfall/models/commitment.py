"""Unit commitment to a generation margin: Dai et al., eq. 6-7.

`unit_commitment` is the whole problem. `commitment_master` is its form for large grids, where an
angle for each bus makes the MILP far slower: the network enters only through the flows that turn
out to matter, each as a row of shift factors.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from pyomo.core.expr.numeric_expr import NPV_MaxExpression

from gridfall.arrays import Flags, Floats
from gridfall.grid.data import Grid
from gridfall.grid.fuels import available
from gridfall.grid.rows import position_of, rows_where, with_rows
from gridfall.models.components import costs, generators, parameters
from gridfall.models.components import dc_network as dc
from gridfall.models.components.per_unit import Expr, PerUnit, per_unit
from gridfall.models.components.pickup import Moves
from gridfall.models.secure_opf import add_dc_outages, require_security
from gridfall.options import DispatchOptions
from gridfall.powerflow.dc import require_regular
from gridfall.powerflow.security.limits import LEAST_GRADIENT

MIN_TOLERANCE = 0.005  # of demand, on the margin: the smallest unit may have no capacity at all
_BEYOND = 20.0  # A MW of margin past the tolerance costs this many of the dearest MW.
_REACH = 1.5  # of all that a grid can draw: enough for an unlimited source to cover losses too


class Hour(NamedTuple):
    """An hour's units, and what is asked of them, per unit."""

    data: PerUnit
    island_of: Mapping[int, int]  # by unit
    demand: Mapping[int, float]  # by island, with its losses
    margin: float  # the spare capacity that is asked for


class Band(NamedTuple):
    """Eq. 7 in pu: the margin is from `least` to `most`, and is aimed between `low` and `high`."""

    least: float
    low: float
    high: float
    most: float


class SurplusPrice(NamedTuple):
    """What a commitment counts for a margin above its band."""

    per_mw: float  # $/MWh
    fixed: float  # $/h, for leaving the band at all


def unit_commitment(
    grid: Grid, options: DispatchOptions = DispatchOptions(model="dcopf")
) -> pyo.ConcreteModel:
    """Build the least-cost choice of units for one hour, under the DC power flow equations.

    It is `dc_opf` with a binary `on` for each unit::

        on_g Pmin_g <= p_g <= on_g Pmax_g
        M - tolerance <= sum(on_g (Pmax_g - p_g)) <= M + tolerance      with a margin M

    The tolerance is the smallest unit, but at least 0.5% of the load. A unit that is off costs
    nothing, and a polynomial cost is followed by chords, to 0.5% of its quadratic term.

    Parameters
    ----------
    grid : Grid
        The grid. Wind and solar may be curtailed. Units that are out of service may start, but
        not wind, solar and storage, whose output is then unknown.
    options : DispatchOptions, optional
        `margin` is M as a share of the load; by default there is none. With `margin_floor` it is
        the least margin, with no tolerance and no upper side. If `model` is an `sc-` one, the
        outages of `sc_dc_opf` are added, with hard limits.

    Returns
    -------
    pyomo.environ.ConcreteModel
        A MILP. Its mutable parameters are those of `dc_opf`, with a margin `margin_share`, and
        with outages `emergency_rating`.

    Raises
    ------
    InputError
        As `sc_dc_opf` does.

    Examples
    --------
    >>> import gridfall
    >>> options = gridfall.DispatchOptions(model="dcopf", margin=0.3)
    >>> model = gridfall.models.unit_commitment(gridfall.load_case("case5"), options)
    >>> gridfall.solve_model(model).status
    'optimal'
    >>> [g for g in model.generators if model.on[g].value > 0.5]
    [1, 2, 3, 5]
    """
    require_regular(grid)
    grid = available(grid)
    model, data = pyo.ConcreteModel("Unit commitment"), commitment_data(grid)
    parameters.add_sets(model, data)
    parameters.add_active_demand(model, data)
    parameters.add_normal_ratings(model, data)
    costs.add_costs(model, data, least_degree=2)
    generators.add_active_outputs(model, data)
    generators.add_switches(model, data)
    dc.add_dc_power_flow(model, data)
    dc.add_dc_thermal_limits(model)
    dc.add_angle_limits(model, data)
    if options.margin is not None and not unlimited_sources(grid).any():
        add_margin(model, data, options.margin, grid.load_mw / grid.base_mva, options.margin_floor)
    costs.add_running_cost(model, data.base_mva, costs.mutable_cost_lines(model, data))
    model.objective = pyo.Objective(expr=model.cost, doc="Least cost")
    if options.is_secured:
        add_switched_moves(model, data, require_security(model, grid, options, add_dc_outages))
    return model


def add_margin(
    model: pyo.ConcreteModel, data: PerUnit, share: float, load: float, is_floor: bool = False
) -> None:
    """M - tolerance <= margin <= M + tolerance: eq. 7. M and the tolerance follow the demand."""
    model.margin_share = pyo.Param(initialize=share, mutable=True, doc="M over the load")
    model.margin = pyo.Expression(expr=generators.spare_capacity(model, data), doc="Eq. 6, pu")
    load = parameters.demand(sum(model.p_demand.values()), load)
    smallest = min((unit.p_max for unit in data.units.values() if unit.p_max > 0), default=0.0)
    target = model.margin_share * load
    if is_floor:
        model.least_margin = pyo.Constraint(expr=model.margin >= target, doc="The least margin")
        return
    tolerance = NPV_MaxExpression((smallest, MIN_TOLERANCE * load))
    model.least_margin = pyo.Constraint(expr=model.margin >= target - tolerance, doc="Eq. 7, below")
    model.most_margin = pyo.Constraint(expr=model.margin <= target + tolerance, doc="Eq. 7, above")


def add_switched_moves(model: pyo.ConcreteModel, data: PerUnit, moves: Moves) -> None:
    """A unit that is off does not move after an outage: on Pmin <= p + move <= on Pmax."""
    model.switched_move = pyo.ConstraintList(doc="Only a unit that runs moves after an outage")
    for move in moves.values():
        for g, change in move.items():
            model.switched_move.add(model.p[g] + change >= data.units[g].p_min * model.on[g])
            model.switched_move.add(model.p[g] + change <= data.units[g].p_max * model.on[g])


def unlimited_sources(grid: Grid) -> Flags:
    """For each unit, whether it runs and has no real Pmax. One such unit meets any margin."""
    units = grid.generators
    return units.in_service & replace(units, min_mw=np.zeros(len(units))).unlimited


def commitment_data(grid: Grid) -> PerUnit:
    """The grid with finite limits, which the switches and the cost curves' chords need."""
    data, units, sources = per_unit(grid), grid.generators, unlimited_sources(grid)
    dispatchable_mw = -units.min_mw[units.is_load & ~units.unlimited].sum()
    reach = _REACH * float(np.abs(grid.dc_demand_mw).sum() + dispatchable_mw) / grid.base_mva
    for g in rows_where(units.unlimited & units.in_service).tolist():
        unit, is_source = data.units[g], bool(sources[position_of(g)])
        low = max(unit.p_min, -reach)
        high = min(unit.p_max, max(reach, low)) if is_source else unit.p_max
        start = min(max(unit.p, low), high)
        data.units[g] = unit._replace(p_min=low, p_max=high, p=start, stays_on=is_source)
    return data


def commitment_master(
    hour: Hour, band: Band, surplus: SurplusPrice | None = None
) -> pyo.ConcreteModel:
    """Least-cost choice among an hour's units. By default it keeps to the band wherever it can."""
    data, island_of, demand, _ = hour
    model = pyo.ConcreteModel("Commitment")
    parameters.add_sets(model, data)
    generators.add_active_outputs(model, data)
    generators.add_switches(model, data)

    @model.Constraint(sorted(set(island_of.values())), doc="An island's units meet its demand")
    def p_balance(m: pyo.Block, island: int) -> Expr:
        return sum(m.p[g] for g in m.generators if island_of[g] == island) == demand[island]

    add_soft_margin(model, data, band)
    add_monitored_flows(model)
    lines = costs.cost_lines(data)
    costs.add_running_cost(model, data.base_mva, lines)
    dearest = costs.dearest_energy(lines)
    surplus = surplus or SurplusPrice(_BEYOND * dearest, 0.0)
    off_aim = dearest * (model.margin_short + model.margin_long)
    penalty = data.base_mva * (off_aim + surplus.per_mw * model.margin_beyond)
    if surplus.fixed:
        penalty += surplus.fixed * add_band_switch(model, data)
    model.objective = pyo.Objective(expr=model.cost + penalty, doc="Cost, and the margin's penalty")
    return model


def add_soft_margin(model: pyo.ConcreteModel, data: PerUnit, band: Band) -> None:
    """Eq. 7 with slacks. Too little margin is forbidden; too much may be unavoidable."""
    below, above = band.low - band.least, band.most - band.high if band.most < math.inf else 0.0
    model.margin_short = pyo.Var(bounds=(0, below), initialize=0, doc="Under the aim, pu")
    model.margin_long = pyo.Var(bounds=(0, above), initialize=0, doc="Over the aim, pu")
    model.margin_beyond = pyo.Var(bounds=(0, None), initialize=0, doc="Over the band, pu")
    spare = generators.spare_capacity(model, data)
    aimed = spare + model.margin_short - model.margin_long - model.margin_beyond
    if not any(unit.stays_on for unit in data.units.values()):
        model.margin_band = pyo.Constraint(expr=(band.low, aimed, band.high), doc="Eq. 7")


def add_band_switch(model: pyo.ConcreteModel, data: PerUnit) -> Expr:
    """Return a binary that is 1 where the margin is above its band."""
    model.is_beyond = pyo.Var(domain=pyo.Binary, initialize=1, doc="1 if over the band")
    capacity = sum(max(unit.p_max, 0) - min(unit.p_min, 0) for unit in data.units.values())
    switched = model.margin_beyond <= capacity * model.is_beyond
    model.beyond_switch = pyo.Constraint(expr=switched, doc="No surplus unless it is 1")
    return model.is_beyond


def add_monitored_flows(block: pyo.Block) -> None:
    """Empty until `monitor` adds a branch."""
    block.p_from = pyo.Var(pyo.Any, dense=False, doc="Flow on a monitored branch, pu")
    block.flow_definition = pyo.ConstraintList(doc="A monitored flow, by shift factors")


def monitor(block: pyo.Block, k: int, shift_factors: Floats, idle_flow: float) -> None:
    """Define flow = the flow with every unit at zero + sum(shift factor p), over all the units."""
    factor_of = dict(with_rows(shift_factors.tolist()))
    terms = [  # Several times faster than Pyomo's operators.
        MonomialTermExpression((factor_of[g], p))
        for g, p in block.p.items()
        if abs(factor_of[g]) > LEAST_GRADIENT
    ]
    block.flow_definition.add(block.p_from[k] == LinearExpression([idle_flow, *terms]))
