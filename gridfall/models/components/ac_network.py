"""The AC network in polar form: voltages, flows at both ends of each branch, and their limits."""

import pyomo.environ as pyo

from gridfall.models.components.dc_network import add_converters, generation
from gridfall.models.components.parameters import demand
from gridfall.models.components.per_unit import Expr, PerUnit
from gridfall.options import DispatchOptions

ENDS = ("from", "to")


def add_bus_voltages(model: pyo.Block, data: PerUnit) -> None:
    """Vmin <= voltage <= Vmax."""
    limits = {i: (bus.v_min, bus.v_max) for i, bus in data.buses.items()}
    start = {i: bus.voltage for i, bus in data.buses.items()}
    model.voltage = pyo.Var(model.buses, bounds=limits, initialize=start, doc="Magnitude, pu")


def add_network_controls(model: pyo.Block, data: PerUnit, options: DispatchOptions) -> None:
    """If asked: shunts anywhere from off to the file's size, and transformer ratios near 1."""
    limits = shunt_ranges(data, options)
    size = {i: data.buses[i].shunt.imag for i in limits}
    model.shunt = pyo.Var(list(size), bounds=limits, initialize=size, doc="Susceptance, pu")
    limits = tap_ranges(data, options)
    ratio = {k: data.branches[k].tap for k in limits}
    model.tap = pyo.Var(list(ratio), bounds=limits, initialize=ratio, doc="Transformer ratio")


def shunt_ranges(data: PerUnit, options: DispatchOptions) -> dict[int, tuple[float, float]]:
    """The least and the most susceptance of each shunt that is switched."""
    if not options.switched_shunts:
        return {}
    size = {i: bus.shunt.imag for i, bus in data.buses.items() if bus.shunt.imag}
    return {i: (min(0, b), max(0, b)) for i, b in size.items()}


def tap_ranges(data: PerUnit, options: DispatchOptions) -> dict[int, tuple[float, float]]:
    """The least and the most ratio of each transformer whose tap moves."""
    if not options.tap_range:
        return {}
    low, high = 1 - options.tap_range, 1 + options.tap_range
    ratio = {k: branch.tap for k, branch in data.branches.items() if branch.is_transformer}
    return {k: (min(tap, low), max(tap, high)) for k, tap in ratio.items()}


def control(block: pyo.Block, name: str) -> pyo.Component:
    """The `shunt` or `tap` of a state of the grid: its own, or else the intact grid's."""
    own = block.component(name)
    return block.model().component(name) if own is None else own


def add_ac_branch_flows(block: pyo.Block, data: PerUnit) -> None:
    """The power into each end of a branch, S = V conj(I), in polar form.

    With the branch's admittances y = g + jb, and t = angle_f - angle_t:

        p_from =  g_ff v_f^2 + v_f v_t (g_ft cos t + b_ft sin t)
        q_from = -b_ff v_f^2 + v_f v_t (g_ft sin t - b_ft cos t)
        p_to   =  g_tt v_t^2 + v_f v_t (g_tf cos t - b_tf sin t)
        q_to   = -b_tt v_t^2 + v_f v_t (-g_tf sin t - b_tf cos t)
    """
    p_from, q_from, p_to, q_to = {}, {}, {}, {}
    taps = control(block, "tap")
    for k, branch in data.branches.items():
        v_f, v_t = block.voltage[branch.from_bus], block.voltage[branch.to_bus]
        if k in taps:  # The admittances already hold the file's ratio.
            v_f = v_f * branch.tap / taps[k]
        t = block.angle[branch.from_bus] - block.angle[branch.to_bus]
        cos, sin = pyo.cos(t), pyo.sin(t)
        ff, ft, tf, tt = branch.y_ff, branch.y_ft, branch.y_tf, branch.y_tt
        p_from[k] = ff.real * v_f**2 + v_f * v_t * (ft.real * cos + ft.imag * sin)
        q_from[k] = -ff.imag * v_f**2 + v_f * v_t * (ft.real * sin - ft.imag * cos)
        p_to[k] = tt.real * v_t**2 + v_f * v_t * (tf.real * cos - tf.imag * sin)
        q_to[k] = -tt.imag * v_t**2 + v_f * v_t * (-tf.real * sin - tf.imag * cos)
    block.p_from = pyo.Expression(block.branches, initialize=p_from, doc="P into the from end, pu")
    block.p_to = pyo.Expression(block.branches, initialize=p_to, doc="P into the to end, pu")
    block.q_from = pyo.Expression(block.branches, initialize=q_from, doc="Q into the from end, pu")
    block.q_to = pyo.Expression(block.branches, initialize=q_to, doc="Q into the to end, pu")


def active_outflow(block: pyo.Block, data: PerUnit, i: int) -> Expr:
    """From a bus into its shunt, g v^2, and into its branches."""
    bus = data.buses[i]
    flows = sum(block.p_from[k] for k in bus.leaving) + sum(block.p_to[k] for k in bus.arriving)
    return bus.shunt.real * block.voltage[i] ** 2 + flows


def reactive_outflow(block: pyo.Block, data: PerUnit, i: int) -> Expr:
    """From a bus into its branches, and into its shunt, -b v^2."""
    bus, switched = data.buses[i], control(block, "shunt")
    flows = sum(block.q_from[k] for k in bus.leaving) + sum(block.q_to[k] for k in bus.arriving)
    return flows - (switched[i] if i in switched else bus.shunt.imag) * block.voltage[i] ** 2


def add_ac_power_balance(block: pyo.Block, data: PerUnit) -> None:
    """At each bus, generation - outflow = demand for P and for Q: Dai et al., eq. 2."""
    add_converters(block, data, "converter_p")
    add_converters(block, data, "converter_q")
    for i in block.converter_p:
        block.voltage[i].fix(data.buses[i].voltage)
    model = block.model()

    @block.Constraint(block.buses, doc="Active power balance; its dual is the bus's price")
    def p_balance(m: pyo.Block, i: int) -> Expr:
        drawn = demand(model.p_demand[i], data.buses[i].demand.real)
        return generation(m.p, m.converter_p, data, i) - active_outflow(m, data, i) == drawn

    @block.Constraint(block.buses, doc="Reactive power balance")
    def q_balance(m: pyo.Block, i: int) -> Expr:
        drawn = demand(model.q_demand[i], data.buses[i].demand.imag)
        return generation(m.q, m.converter_q, data, i) - reactive_outflow(m, data, i) == drawn


def overload(block: pyo.Block, k: int, end: str, rating: Expr) -> Expr:
    """(p^2 + q^2 - rating^2) / (2 rating): smooth, and near the limit equal to |S| - rating."""
    p, q = (block.p_from[k], block.q_from[k]) if end == "from" else (block.p_to[k], block.q_to[k])
    return (p**2 + q**2 - rating**2) / (2 * rating)


def add_ac_thermal_limits(model: pyo.Block) -> None:
    """p^2 + q^2 <= rating^2 at both ends, scaled as in `overload`: Dai et al., eq. 3."""

    @model.Constraint(model.normal_rating.index_set(), ENDS, doc="|S| is within the normal rating")
    def thermal_limit(m: pyo.Block, k: int, end: str) -> Expr:
        return overload(m, k, end, m.normal_rating[k]) <= 0
