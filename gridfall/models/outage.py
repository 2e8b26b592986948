"""The state of the grid after one outage, under the controls chosen before it: eq. 4-5.

Units keep their active outputs and voltage set points. The reference bus covers the change in
losses and holds its voltage; every other plant holds its voltage within its reactive limits.
Dispatchable loads keep their power factor.
"""

import math
from collections.abc import Mapping

import pyomo.environ as pyo

from gridfall.grid.contingency import Contingency
from gridfall.grid.data import Grid
from gridfall.models.components import ac_network as ac
from gridfall.models.components import dc_network as dc
from gridfall.models.components.per_unit import Expr, PerUnit, Unit, per_unit
from gridfall.models.components.slacks import relax
from gridfall.options import DispatchOptions
from gridfall.powerflow.security.checks import outage_voltage_limits
from gridfall.powerflow.security.limits import VOLTAGE_WEIGHT

_NO_LIMIT = 1e3
_STIFFNESS = 10.0  # Any value gives the same solutions; this one is near a network's own dQ/dV.


def outage_subproblem(
    point: Grid, outage: Contingency, options: DispatchOptions, mismatch_price: float
) -> pyo.ConcreteModel:
    """The least weighted excess after an outage, with the controls held at the point's values.

    The balance has slacks too, so there is an answer where the power flow has none. The duals of
    the rows `held` are the gradient of the Benders cut.
    """
    model, data = pyo.ConcreteModel(f"Outage {outage}"), per_unit(outage.applied_to(point))
    add_held_controls(model, data, options)
    add_smoothing(model)
    model.after = pyo.Block()
    add_ac_outage_state(model.after, data, model.p, model.voltage)
    add_ac_outage_limits(model.after, data, point, options)
    mismatch = relax(model.after, model.after.p_balance) + relax(model.after, model.after.q_balance)
    model.objective = pyo.Objective(expr=model.after.excess + mismatch_price * mismatch)
    return model


def add_held_controls(model: pyo.ConcreteModel, data: PerUnit, options: DispatchOptions) -> None:
    """Copies of the master's controls, each held by a row of its own."""
    model.p = pyo.Var(list(data.units), initialize={g: unit.p for g, unit in data.units.items()})
    set_point = {i: bus.voltage for i, bus in data.buses.items() if bus.units}
    model.voltage = pyo.Var(list(set_point), initialize=set_point)
    ac.add_network_controls(model, data, options)
    controls = {
        (x.name, key): x[key] for x in (model.p, model.voltage, model.shunt, model.tap) for key in x
    }
    for control in controls.values():
        control.bounds = None, None
    model.held = pyo.Constraint(
        list(controls), rule=lambda _, *key: controls[key] == controls[key].value
    )


def add_smoothing(model: pyo.ConcreteModel) -> None:
    """How far, in per unit, the kink at a reactive limit is rounded off. Solvers shrink it."""
    model.smoothing = pyo.Param(initialize=1e-2, mutable=True)


def add_outputs_after(block: pyo.Block, data: PerUnit, outputs: Mapping[int, Expr]) -> None:
    """The given outputs, but one unit at each reference bus also covers what is missing."""
    covering = [bus.units[0] for bus in data.buses.values() if bus.is_reference and bus.units]
    block.cover = pyo.Var(covering, initialize=0)
    block.p = pyo.Expression(
        list(data.units), rule=lambda b, g: outputs[g] + (b.cover[g] if g in b.cover else 0)
    )


def add_dc_outage_state(block: pyo.Block, data: PerUnit, outputs: Mapping[int, Expr]) -> None:
    add_outputs_after(block, data, outputs)
    dc.add_bus_angles(block, data)
    dc.add_dc_branch_flows(block, data)
    dc.add_dc_power_balance(block, data)


def add_ac_outage_state(
    block: pyo.Block, data: PerUnit, outputs: Mapping[int, Expr], set_points: Mapping[int, Expr]
) -> None:
    add_outputs_after(block, data, outputs)
    dc.add_bus_angles(block, data)
    block.voltage = pyo.Var(
        list(data.buses), bounds=(0.4, 1.6), initialize=lambda _, i: data.buses[i].voltage
    )
    add_voltage_control(block, data, set_points)
    ac.add_ac_branch_flows(block, data)
    ac.add_ac_power_balance(block, data)


def add_voltage_control(block: pyo.Block, data: PerUnit, set_points: Mapping[int, Expr]) -> None:
    """q = clip(q + K (set point - voltage), Qmin, Qmax) for each plant, with the clip smoothed.

    So inside its limits a plant is at its set point; at Qmax it is below it, and at Qmin above.
    """
    plants: dict[int, list[int]] = {}
    for i, bus in data.buses.items():
        regulating = [g for g in bus.units if data.units[g].q_per_p is None or bus.is_reference]
        if regulating:
            plants[i] = regulating
    block.plant_q = pyo.Var(
        list(plants), initialize=lambda _, i: sum(data.units[g].q for g in plants[i])
    )
    smoothing = block.model().smoothing

    def reactive_output(b: pyo.Block, g: int) -> Expr:
        """A plant's whole output is booked to its first unit."""
        unit = data.units[g]
        plant = plants.get(unit.bus, [])
        if g not in plant:
            return unit.q_per_p * b.p[g]
        return b.plant_q[unit.bus] if g == plant[0] else 0

    def control(b: pyo.Block, i: int) -> Expr:
        if data.buses[i].is_reference:
            return b.voltage[i] == set_points[i]
        ranges = [_reactive_range(data.units[g], b.p[g], smoothing) for g in plants[i]]
        low, high = (sum(limits) for limits in zip(*ranges, strict=True))
        wanted = b.plant_q[i] + _STIFFNESS * (set_points[i] - b.voltage[i])
        above, below = _smooth_abs(wanted - low, smoothing), _smooth_abs(wanted - high, smoothing)
        return b.plant_q[i] == (low + high + above - below) / 2

    block.q = pyo.Expression(list(data.units), rule=reactive_output)
    block.voltage_control = pyo.Constraint(list(plants), rule=control)


def _reactive_range(unit: Unit, p: Expr, smoothing: Expr) -> tuple[Expr, Expr]:
    """max(Qmin, lower line) and min(Qmax, upper line), at the output p."""
    low, high = max(-_NO_LIMIT, unit.q_min), min(_NO_LIMIT, unit.q_max)
    if unit.curve is None:
        return low, high
    lower, upper = (line.at(p) for line in unit.curve)
    return (
        (low + lower + _smooth_abs(low - lower, smoothing)) / 2,
        (high + upper - _smooth_abs(high - upper, smoothing)) / 2,
    )


def _smooth_abs(x: Expr, smoothing: Expr) -> Expr:
    return pyo.sqrt(x**2 + smoothing**2)


def add_dc_outage_limits(block: pyo.Block, data: PerUnit) -> None:
    """|flow| <= the emergency rating + slack."""
    rating = _emergency_ratings(data)
    block.overload = pyo.Var(list(rating), bounds=(0, None), initialize=0)
    block.thermal_limit = pyo.Constraint(
        [(k, sign) for k in rating for sign in (1, -1)],
        rule=lambda b, k, sign: sign * b.p_from[k] <= rating[k] + b.overload[k],
    )
    block.excess = pyo.Expression(expr=pyo.quicksum(block.overload.values()))


def add_ac_outage_limits(
    block: pyo.Block, data: PerUnit, grid: Grid, options: DispatchOptions, back_off: float = 0.0
) -> None:
    """Emergency ratings at both ends and the post-outage voltage band, each with a slack."""
    rating = _emergency_ratings(data)
    block.overload = pyo.Var(list(rating), bounds=(0, None), initialize=0)
    block.thermal_limit = pyo.Constraint(
        [(k, end) for k in rating for end in ac.ENDS],
        rule=lambda b, k, end: ac.overload(b, k, end, rating[k] - back_off) <= b.overload[k],
    )
    lows, highs = outage_voltage_limits(grid, options)
    room = back_off / VOLTAGE_WEIGHT
    band = dict(
        zip(grid.buses.number.tolist(), zip(lows + room, highs - room, strict=True), strict=True)
    )
    block.voltage_limit = pyo.Constraint(
        list(data.buses), rule=lambda b, i: (band[i][0], b.voltage[i], band[i][1])
    )
    off_band = relax(block, block.voltage_limit)
    block.excess = pyo.Expression(
        expr=pyo.quicksum(block.overload.values()) + VOLTAGE_WEIGHT * off_band
    )


def _emergency_ratings(data: PerUnit) -> dict[int, float]:
    return {
        k: b.emergency_rating for k, b in data.branches.items() if b.emergency_rating < math.inf
    }
