"""The AC network in polar form: voltages, flows at both ends of each branch, and their limits."""

import math

import pyomo.environ as pyo

from gridfall.models.components.dc_network import converter_buses
from gridfall.models.components.per_unit import Expr, PerUnit
from gridfall.options import DispatchOptions

ENDS = ("from", "to")


def add_bus_voltages(model: pyo.Block, data: PerUnit) -> None:
    """Vmin <= voltage <= Vmax."""
    model.voltage = pyo.Var(
        list(data.buses),
        bounds={i: (bus.v_min, bus.v_max) for i, bus in data.buses.items()},
        initialize={i: bus.voltage for i, bus in data.buses.items()},
    )


def add_network_controls(model: pyo.Block, data: PerUnit, options: DispatchOptions) -> None:
    """If asked: shunts anywhere from off to the file's size, and transformer ratios near 1."""
    size = {
        i: b.shunt.imag for i, b in data.buses.items() if b.shunt.imag and options.switched_shunts
    }
    model.shunt = pyo.Var(
        list(size), bounds={i: (min(0, b), max(0, b)) for i, b in size.items()}, initialize=size
    )
    reach = options.tap_range
    tap = {k: b.tap for k, b in data.branches.items() if b.is_transformer and reach}
    model.tap = pyo.Var(
        list(tap),
        bounds={k: (min(t, 1 - reach), max(t, 1 + reach)) for k, t in tap.items()},
        initialize=tap,
    )


def add_ac_branch_flows(model: pyo.Block, data: PerUnit) -> None:
    """Into the end at bus i of a branch to bus j, with y = g + jb and t = angle_i - angle_j:

    p = g_ii v_i^2 + v_i v_j (g_ij cos t + b_ij sin t)
    q = -b_ii v_i^2 + v_i v_j (g_ij sin t - b_ij cos t)
    """
    flows: dict[str, dict[int, Expr]] = {f"{x}_{end}": {} for x in "pq" for end in ENDS}
    taps = model.model().tap
    for k, branch in data.branches.items():
        i, j = branch.from_bus, branch.to_bus
        v_i, v_j, t = model.voltage[i], model.voltage[j], model.angle[i] - model.angle[j]
        if k in taps:  # The admittances already hold the file's ratio.
            v_i = v_i * branch.tap / taps[k]
        cos, sin, both = pyo.cos(t), pyo.sin(t), v_i * v_j
        for end, square, own, mutual, sign in (
            ("from", v_i**2, branch.y_ff, branch.y_ft, 1),
            ("to", v_j**2, branch.y_tt, branch.y_tf, -1),
        ):
            g, b = mutual.real, mutual.imag
            flows[f"p_{end}"][k] = own.real * square + both * (g * cos + sign * b * sin)
            flows[f"q_{end}"][k] = -own.imag * square + both * (sign * g * sin + -b * cos)
    for name, flow in flows.items():
        model.add_component(name, pyo.Expression(list(flow), initialize=flow))


def active_outflow(model: pyo.Block, data: PerUnit, i: int) -> Expr:
    """From a bus into its branches and its shunt."""
    bus = data.buses[i]
    out = sum(model.p_from[k] for k in bus.leaving) + sum(model.p_to[k] for k in bus.arriving)
    return bus.shunt.real * model.voltage[i] ** 2 + out


def reactive_outflow(model: pyo.Block, data: PerUnit, i: int) -> Expr:
    bus, switched = data.buses[i], model.model().shunt
    out = sum(model.q_from[k] for k in bus.leaving) + sum(model.q_to[k] for k in bus.arriving)
    return out - (switched[i] if i in switched else bus.shunt.imag) * model.voltage[i] ** 2


def add_ac_power_balance(model: pyo.Block, data: PerUnit) -> None:
    """Eq. 2: generation less what flows out meets demand. Duals are nodal prices."""
    model.converter_p = pyo.Var(converter_buses(data), initialize=0)
    model.converter_q = pyo.Var(converter_buses(data), initialize=0)
    for i in converter_buses(data):
        model.voltage[i].fix(data.buses[i].voltage)

    def active(m: pyo.Block, i: int) -> Expr:
        demand, made = data.buses[i].demand.real, sum(m.p[g] for g in data.buses[i].units)
        if i in m.converter_p:
            made = m.converter_p[i]
        return demand, made - active_outflow(m, data, i), demand

    def reactive(m: pyo.Block, i: int) -> Expr:
        demand, made = data.buses[i].demand.imag, sum(m.q[g] for g in data.buses[i].units)
        if i in m.converter_q:
            made = m.converter_q[i]
        return demand, made - reactive_outflow(m, data, i), demand

    model.p_balance = pyo.Constraint(list(data.buses), rule=active)
    model.q_balance = pyo.Constraint(list(data.buses), rule=reactive)


def overload(model: pyo.Block, line: int, end: str, rating: float) -> Expr:
    """(p^2 + q^2 - rating^2) / (2 rating): smooth, and near the limit equal to |s| - rating."""
    p, q = model.component(f"p_{end}")[line], model.component(f"q_{end}")[line]
    return (p**2 + q**2 - rating**2) / (2 * rating)


def add_ac_thermal_limits(model: pyo.Block, data: PerUnit) -> None:
    """|s| <= the normal rating, at both ends."""
    rating = {k: branch.rating for k, branch in data.branches.items() if branch.rating < math.inf}
    model.thermal_limit = pyo.Constraint(
        [(k, end) for k in rating for end in ENDS],
        rule=lambda m, k, end: overload(m, k, end, rating[k]) <= 0,
    )
