"""The state of the grid after one outage, under the controls chosen before it.

These are g_n(x_n, u_0) = 0 and h_n(x_n, u_0) <= 0 of Dai et al., eq. 4-5. Units keep their active
outputs and voltage set points. The reference bus covers the change in losses and holds its voltage;
every other plant holds its voltage within its reactive limits. Dispatchable loads keep their power
factor. Shunts and taps keep their positions, unless the outage is one after which they may switch.
"""

from collections.abc import Mapping

import numpy as np
import pyomo.environ as pyo

from gridfall.arrays import Ints
from gridfall.grid.contingency import Contingency
from gridfall.grid.data import Grid
from gridfall.grid.rows import row_of
from gridfall.models.components import ac_network as ac
from gridfall.models.components import dc_network as dc
from gridfall.models.components import parameters
from gridfall.models.components.per_unit import Expr, PerUnit, Unit, per_unit
from gridfall.models.components.slacks import relax
from gridfall.options import DispatchOptions
from gridfall.powerflow.security.checks import outage_voltage_limits
from gridfall.powerflow.security.limits import VOLTAGE_WEIGHT
from gridfall.powerflow.security.switching import Ranges, shunt_ranges, tap_ranges

Outputs = Mapping[int, Expr]  # by unit: its output before the outage, plus any move

SMOOTHING = 1e-4  # pu of reactive power: how far the kink at a reactive limit is rounded off
_NO_LIMIT = 1e3  # pu: stands for an infinite reactive limit, which the smoothed clip cannot take
_STIFFNESS = 10.0  # Any value gives the same solutions; this one is near a network's own dQ/dV.
_VOLTAGE_PU = 0.4, 1.6  # hard limits, which keep Ipopt off the solution with no voltage


def outage_subproblem(
    point: Grid,
    outage: Contingency,
    options: DispatchOptions,
    mismatch_price: float,
    may_switch: bool = False,
) -> pyo.ConcreteModel:
    """The least weighted excess after an outage, with the controls held at the point's values.

    The balance has slacks too, so there is an answer where the power flow has none. The duals of
    the rows `held` are the gradient of the Benders cut.
    """
    grid = outage.applied_to(point)
    model, data = pyo.ConcreteModel(f"Outage {outage}"), per_unit(grid)
    parameters.add_active_demand(model, data)
    parameters.add_reactive_demand(model, data)
    parameters.add_emergency_ratings(model, data)
    ac.add_network_controls(model, per_unit(point), options)
    add_held_controls(model, data)
    add_smoothing(model)
    model.after = after = pyo.Block(doc="The grid after the outage")
    add_controls_after(after, point, outage, options, may_switch)
    add_ac_outage(after, grid, model.p, options, back_off=0.0)
    mismatch = relax(after, after.p_balance) + relax(after, after.q_balance)
    model.objective = pyo.Objective(expr=after.excess + mismatch_price * mismatch, doc="Excess")
    return model


def add_held_controls(model: pyo.ConcreteModel, data: PerUnit) -> None:
    """Copies of the master's outputs and set points. Each, and each shunt and tap, is held."""
    output = {g: unit.p for g, unit in data.units.items()}
    set_point = {i: bus.voltage for i, bus in data.buses.items() if bus.units}
    model.p = pyo.Var(list(output), initialize=output, doc="Active output, pu")
    model.voltage = pyo.Var(list(set_point), initialize=set_point, doc="Voltage set point, pu")
    controls = {
        (x.name, key): x[key] for x in (model.p, model.voltage, model.shunt, model.tap) for key in x
    }
    model.held = pyo.Constraint(list(controls), doc="Each control keeps the master's value")
    for key, control in controls.items():
        control.bounds = None, None
        model.held[key] = control == control.value


def add_smoothing(model: pyo.ConcreteModel) -> None:
    """The width of the rounding. A solver may start with a wider one, and narrow it."""
    doc = parameters.DOCS["smoothing"]
    model.smoothing = pyo.Param(initialize=SMOOTHING, mutable=True, doc=doc)


def add_controls_after(
    block: pyo.Block, grid: Grid, outage: Contingency, options: DispatchOptions, may_switch: bool
) -> None:
    """Give an outage its own `shunt` and `tap`, where they are not those of the intact `grid`.

    They are variables if they may switch, as after every outage under `corrective_switching`.
    Otherwise the part of a switched shunt that the outage leaves stays as it was switched.
    """
    is_free = may_switch or options.corrective_switching
    if is_free and options.may_switch_shunts:
        shunts = shunt_ranges(outage.applied_to(grid), options)
        block.shunt = _setting(grid.buses.number[shunts.elements], shunts, "Susceptance, pu")
    elif outage.takes_shunts(grid):
        before = block.model().shunt
        share = dict(zip(grid.buses.number.tolist(), outage.shunt_share_left(grid), strict=True))
        left = {i: float(share[i]) * before[i] for i in before}
        block.shunt = pyo.Expression(
            list(left), initialize=left, doc="Susceptance that is left, pu"
        )
    if is_free and options.tap_range:
        taps = tap_ranges(outage.applied_to(grid), options)
        block.tap = _setting(row_of(taps.elements), taps, "Transformer ratio")


def _setting(labels: Ints, ranges: Ranges, doc: str) -> pyo.Var:
    index, low, high = labels.tolist(), ranges.low.tolist(), ranges.high.tolist()
    limits = dict(zip(index, zip(low, high, strict=True), strict=True))
    start = dict(zip(index, np.clip(ranges.present, low, high).tolist(), strict=True))
    return pyo.Var(index, bounds=limits, initialize=start, doc=doc)


def has_switching(block: pyo.Block) -> bool:
    """Whether an outage's block chooses shunts or taps of its own."""
    return any(isinstance(block.component(name), pyo.Var) for name in ("shunt", "tap"))


def add_outputs_after(block: pyo.Block, data: PerUnit, outputs: Outputs) -> None:
    """The given outputs, but one unit at each reference bus also covers what is missing."""
    covering = [bus.units[0] for bus in data.buses.values() if bus.is_reference and bus.units]
    block.cover = pyo.Var(covering, initialize=0, doc="Extra output at a reference bus, pu")

    @block.Expression(block.generators, doc="Active output after the outage, pu")
    def p(b: pyo.Block, g: int) -> Expr:
        return outputs[g] + b.cover[g] if g in b.cover else outputs[g]


def add_dc_outage(block: pyo.Block, grid: Grid, outputs: Outputs) -> None:
    """The DC power flow of the grid that an outage leaves, and |flow| <= rating + overload."""
    data = per_unit(grid)
    parameters.add_sets(block, data)
    add_outputs_after(block, data, outputs)
    dc.add_dc_power_flow(block, data)
    rating = add_overloads(block)

    @block.Constraint(list(rating), [1, -1], doc="Flow is within the emergency rating, each way")
    def thermal_limit(b: pyo.Block, k: int, direction: int) -> Expr:
        return direction * b.p_from[k] <= rating[k] + b.overload[k]

    block.excess = pyo.Expression(expr=pyo.quicksum(block.overload.values()), doc="Total slack, pu")


def add_ac_outage(
    block: pyo.Block, grid: Grid, outputs: Outputs, options: DispatchOptions, back_off: Expr
) -> None:
    """The AC power flow of the grid that an outage leaves, and its limits.

    Each limit is tightened by `back_off`, per unit. The smoothing's error is less than its width.
    """
    data = per_unit(grid)
    parameters.add_sets(block, data)
    add_outputs_after(block, data, outputs)
    dc.add_bus_angles(block, data)
    start = {i: bus.voltage for i, bus in data.buses.items()}
    block.voltage = pyo.Var(block.buses, bounds=_VOLTAGE_PU, initialize=start, doc="Magnitude, pu")
    add_voltage_control(block, data)
    ac.add_ac_branch_flows(block, data)
    ac.add_ac_power_balance(block, data)
    add_ac_outage_limits(block, grid, options, back_off)


def add_voltage_control(block: pyo.Block, data: PerUnit) -> None:
    """For each plant, q = clip(q + K (set point - voltage), Qmin, Qmax), with the clip smoothed.

    So inside its limits a plant is at its set point; at Qmax it is below it, and at Qmin above.
    The set point is the plant's voltage before the outage.
    """
    set_point, smoothing = block.model().voltage, block.model().smoothing
    plants: dict[int, list[int]] = {}
    for i, bus in data.buses.items():
        regulating = [g for g in bus.units if data.units[g].q_per_p is None or bus.is_reference]
        if regulating:
            plants[i] = regulating
    start = {i: sum(data.units[g].q for g in plant) for i, plant in plants.items()}
    block.plant_q = pyo.Var(list(plants), initialize=start, doc="Reactive output at a bus, pu")

    @block.Expression(block.generators, doc="Reactive output, pu; a plant's is its first unit's")
    def q(b: pyo.Block, g: int) -> Expr:
        unit = data.units[g]
        plant = plants.get(unit.bus, [])
        if g not in plant:
            return unit.q_per_p * b.p[g]
        return b.plant_q[unit.bus] if g == plant[0] else 0

    @block.Constraint(list(plants), doc="A plant holds its set point within its reactive limits")
    def voltage_control(b: pyo.Block, i: int) -> Expr:
        if data.buses[i].is_reference:
            return b.voltage[i] == set_point[i]
        ranges = [_reactive_range(data.units[g], b.p[g], smoothing) for g in plants[i]]
        low, high = (sum(limits) for limits in zip(*ranges, strict=True))
        wanted = b.plant_q[i] + _STIFFNESS * (set_point[i] - b.voltage[i])
        above, below = _smooth_abs(wanted - low, smoothing), _smooth_abs(wanted - high, smoothing)
        return b.plant_q[i] == (low + high + above - below) / 2


def _reactive_range(unit: Unit, p: Expr, smoothing: Expr) -> tuple[Expr, Expr]:
    """max(Qmin, lower line) and min(Qmax, upper line), at the output p."""
    low, high = max(-_NO_LIMIT, unit.q_min), min(_NO_LIMIT, unit.q_max)
    if unit.curve is None:
        return low, high
    lower, upper = (line.intercept + line.slope * p for line in unit.curve)
    return (
        (low + lower + _smooth_abs(low - lower, smoothing)) / 2,
        (high + upper - _smooth_abs(high - upper, smoothing)) / 2,
    )


def _smooth_abs(x: Expr, smoothing: Expr) -> Expr:
    return pyo.sqrt(x**2 + smoothing**2)


def add_overloads(block: pyo.Block) -> dict[int, Expr]:
    """Add a slack for each rated branch that is left, and return their emergency ratings."""
    ratings = block.parent_block().emergency_rating
    rated = [k for k in block.branches if k in ratings]
    block.overload = pyo.Var(rated, bounds=(0, None), initialize=0, doc="Slack of a rating, pu")
    return {k: ratings[k] for k in rated}


def add_ac_outage_limits(
    block: pyo.Block, grid: Grid, options: DispatchOptions, back_off: Expr
) -> None:
    """|S| <= the emergency rating at both ends, and voltages within their band, with slacks."""
    rating = add_overloads(block)
    low, high = (limits.tolist() for limits in outage_voltage_limits(grid, options))
    room = back_off / VOLTAGE_WEIGHT
    position = {i: n for n, i in enumerate(grid.buses.number.tolist())}

    @block.Constraint(list(rating), ac.ENDS, doc="|S| is within the emergency rating")
    def thermal_limit(b: pyo.Block, k: int, end: str) -> Expr:
        return ac.overload(b, k, end, rating[k] - back_off) <= b.overload[k]

    @block.Constraint(block.buses, doc="Voltage is within the band for outages")
    def voltage_limit(b: pyo.Block, i: int) -> Expr:
        return pyo.inequality(low[position[i]] + room, b.voltage[i], high[position[i]] - room)

    off_band = relax(block, block.voltage_limit)
    excess = pyo.quicksum(block.overload.values()) + VOLTAGE_WEIGHT * off_band
    block.excess = pyo.Expression(expr=excess, doc="Total weighted slack, pu")
