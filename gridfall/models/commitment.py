"""Unit commitment to a generation margin: eq. 6-7 of Dai et al.

The network enters only through the flows that turn out to matter, each as a row of shift factors:
with an angle per bus the MILP is far slower.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from gridfall.arrays import Flags
from gridfall.grid.data import Grid
from gridfall.models.components.generators import add_active_outputs
from gridfall.models.components.per_unit import Expr, PerUnit, per_unit

_BEYOND = 20.0  # A MW of margin past the tolerance costs this many of the dearest MW.
_REACH = 1.5  # of all that a grid can draw: enough for an unlimited source to cover losses too


class Margin(NamedTuple):
    """Per unit. The margin must be within `tolerance` below the target, and aims for `aim`."""

    target: float
    tolerance: float
    aim: float


def unlimited_sources(grid: Grid) -> Flags:
    """For each unit, whether it runs and has no real Pmax. One such unit meets any margin."""
    units = grid.generators
    return units.in_service & replace(units, min_mw=np.zeros(len(units))).unlimited


def commitment_data(grid: Grid) -> PerUnit:
    """The grid with finite limits, which the switches and the cost curves' chords need."""
    data, units = per_unit(grid), grid.generators
    drawn_mw = (
        np.abs(grid.dc_demand_mw).sum() - units.min_mw[units.is_load & ~units.unlimited].sum()
    )
    reach, sources = _REACH * float(drawn_mw) / grid.base_mva, unlimited_sources(grid)
    for g in np.flatnonzero(units.unlimited & units.in_service).tolist():
        unit = data.units[g + 1]
        low = max(unit.p_min, -reach)
        high = min(unit.p_max, max(reach, low)) if sources[g] else unit.p_max
        data.units[g + 1] = unit._replace(
            p_min=low, p_max=high, p=min(max(unit.p, low), high), stays_on=bool(sources[g])
        )
    return data


def commitment_master(
    data: PerUnit, island_of: Mapping[int, int], demand: Mapping[int, float], margin: Margin
) -> pyo.ConcreteModel:
    """Least-cost choice among the units of `data`. `demand` is by island, with its losses."""
    model = pyo.ConcreteModel("Commitment")
    add_active_outputs(model, data)
    add_switches(model, data)
    add_island_balance(model, island_of, demand)
    add_margin(model, data, margin)
    add_monitored_flows(model)
    minimise_running_cost(model, data)
    return model


def add_switches(model: pyo.ConcreteModel, data: PerUnit) -> None:
    """on * Pmin <= p <= on * Pmax. Condensers, loads and unlimited sources stay on."""
    model.on = pyo.Var(list(data.units), domain=pyo.Binary, initialize=1)
    for g, unit in data.units.items():
        model.p[g].setlb(min(0.0, unit.p_min))
        if unit.p_max <= 0 or unit.stays_on:
            model.on[g].fix(1)
    model.at_least_min = pyo.Constraint(
        list(data.units), rule=lambda m, g: m.p[g] >= data.units[g].p_min * m.on[g]
    )
    model.at_most_max = pyo.Constraint(
        list(data.units), rule=lambda m, g: m.p[g] <= data.units[g].p_max * m.on[g]
    )


def add_island_balance(
    model: pyo.ConcreteModel, island_of: Mapping[int, int], demand: Mapping[int, float]
) -> None:
    def balance(m: pyo.Block, island: int) -> Expr:
        return sum(m.p[g] for g in m.p if island_of[g] == island) == demand[island]

    model.p_balance = pyo.Constraint(sorted(set(island_of.values())), rule=balance)


def add_margin(model: pyo.ConcreteModel, data: PerUnit, margin: Margin) -> None:
    """Eq. 6-7. Too little margin is forbidden; too much only costs, as it may be unavoidable."""
    producers = [g for g, unit in data.units.items() if unit.p_max > 0]
    model.margin = pyo.Expression(
        expr=sum(data.units[g].p_max * model.on[g] - model.p[g] for g in producers)
    )
    lowest, low = (max(0.0, margin.target - width) for width in (margin.tolerance, margin.aim))
    model.margin_short = pyo.Var(bounds=(0, low - lowest), initialize=0)
    model.margin_long = pyo.Var(bounds=(0, margin.tolerance - margin.aim), initialize=0)
    model.margin_beyond = pyo.Var(bounds=(0, None), initialize=0)
    aimed = model.margin + model.margin_short - model.margin_long - model.margin_beyond
    model.margin_band = pyo.Constraint(expr=(low, aimed, margin.target + margin.aim))
    if any(unit.stays_on for unit in data.units.values()):
        model.margin_band.deactivate()


def add_monitored_flows(model: pyo.ConcreteModel) -> None:
    """Empty until `monitor` adds a branch."""
    model.p_from = pyo.Var(pyo.Any, dense=False)
    model.flow_definition = pyo.ConstraintList()


def monitor(
    model: pyo.ConcreteModel, line: int, shift_factors: Mapping[int, float], idle_flow: float
) -> None:
    """flow = the flow with every unit at zero + sum(shift factor * p)."""
    flow = idle_flow + sum(factor * model.p[g] for g, factor in shift_factors.items())
    model.flow_definition.add(model.p_from[line] == flow)


def add_running_cost(model: pyo.ConcreteModel, data: PerUnit) -> float:
    """A unit's cost lies above each line of its curve, and is zero when it is off.

    Returns the largest $/MWh, of either sign, from which penalties are set.
    """
    base = data.base_mva
    model.unit_cost = pyo.Var(list(data.units), initialize=0)  # in $/h over the MVA base
    model.cost_segment = pyo.ConstraintList()
    dearest = 1.0
    for g, unit in data.units.items():
        curve = data.cost(g)
        for slope, intercept in curve.lines(base * unit.p_min, base * unit.p_max):
            cost = slope * model.p[g] + intercept / base * model.on[g]
            model.cost_segment.add(model.unit_cost[g] >= cost)
            dearest = max(dearest, abs(slope))
    return dearest


def minimise_running_cost(model: pyo.ConcreteModel, data: PerUnit) -> None:
    dearest = add_running_cost(model, data)
    off_target = dearest * (model.margin_short + model.margin_long + _BEYOND * model.margin_beyond)
    model.objective = pyo.Objective(
        expr=data.base_mva * (pyo.quicksum(model.unit_cost.values()) + off_target)
    )
