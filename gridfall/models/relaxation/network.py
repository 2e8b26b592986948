"""The AC network in products of voltages, relaxed to second-order cones (Jabr, 2006).

With w = |V|^2 at each bus, and wr + j wi = V_from conj(V_to) between two buses, every flow is
linear. The AC equations also need wr^2 + wi^2 = w_from w_to, and angles that sum to zero around
each loop. The relaxation keeps `<=` of the first, and drops the second.
"""

import math
from typing import NamedTuple

import pyomo.environ as pyo

from gridfall.models.components.ac_network import shunt_ranges, tap_ranges
from gridfall.models.components.dc_network import add_converters, generation
from gridfall.models.components.parameters import demand
from gridfall.models.components.per_unit import Expr, PerUnit
from gridfall.options import DispatchOptions

_FLOWS = "p_from", "q_from", "p_to", "q_to"


class Pair(NamedTuple):
    """Two buses and the parallel branches between them, which share one product of voltages."""

    branches: list[int]  # The first gives the pair its index and its direction.
    w_from: Expr
    w_to: Expr
    angle_min: float
    angle_max: float
    admittance: float  # the size of the first branch's


def add_squared_voltages(block: pyo.Block, data: PerUnit) -> None:
    """Vmin^2 <= w <= Vmax^2."""
    limits = {i: (max(0, bus.v_min) ** 2, bus.v_max**2) for i, bus in data.buses.items()}
    block.w = pyo.Var(block.buses, bounds=limits, initialize=1, doc="Squared voltage, pu")


def add_soc_power_flow(block: pyo.Block, data: PerUnit, options: DispatchOptions) -> None:
    """The controls, the products of voltages, the flows and the balance at each bus."""
    add_switched_shunts(block, data, options)
    add_moving_taps(block, data, options)
    pairs = bus_pairs(block, data)
    add_voltage_products(block, pairs)
    add_angle_limits(block, pairs)
    add_lifted_cuts(block, pairs)
    add_soc_branch_flows(block, data, pairs)
    add_soc_power_balance(block, data)


def add_switched_shunts(block: pyo.Block, data: PerUnit, options: DispatchOptions) -> None:
    """A susceptance between b_min and b_max injects b_min w <= shunt_q <= b_max w."""
    ranges = shunt_ranges(data, options)
    block.shunt_q = pyo.Var(list(ranges), initialize=0, doc="Output of a switched shunt, pu")

    @block.Constraint(list(ranges), ["lower", "upper"], doc="A shunt is between off and its size")
    def shunt_limit(b: pyo.Block, i: int, side: str) -> Expr:
        low, high = ranges[i]
        if side == "lower":
            return b.shunt_q[i] >= low * b.w[i]
        return b.shunt_q[i] <= high * b.w[i]


def add_moving_taps(block: pyo.Block, data: PerUnit, options: DispatchOptions) -> None:
    """A branch whose ratio moves sees w_tapped = w_from (the file's ratio / its ratio)^2."""
    factors, limits = {}, {}
    for k, (lowest, highest) in tap_ranges(data, options).items():
        branch = data.branches[k]
        low, high = (branch.tap / highest) ** 2, (branch.tap / lowest) ** 2
        w_min, w_max = _limits(block.w[branch.from_bus])
        factors[k], limits[k] = (low, high), (low * w_min, high * w_max)
    block.w_tapped = pyo.Var(list(limits), bounds=limits, initialize=1, doc="w behind a tap, pu")

    @block.Constraint(list(limits), ["lower", "upper"], doc="A ratio is within its range")
    def tap_limit(b: pyo.Block, k: int, side: str) -> Expr:
        low, high = factors[k]
        w = b.w[data.branches[k].from_bus]
        if side == "lower":
            return b.w_tapped[k] >= low * w
        return b.w_tapped[k] <= high * w


def bus_pairs(block: pyo.Block, data: PerUnit) -> dict[int, Pair]:
    """The pairs, by their first branch. A branch whose ratio moves has a pair to itself."""
    parallel: dict[object, list[int]] = {}
    for k, branch in data.branches.items():
        key = k if k in block.w_tapped else frozenset((branch.from_bus, branch.to_bus))
        parallel.setdefault(key, []).append(k)
    pairs = {}
    for branches in parallel.values():
        first = data.branches[branches[0]]
        low, high = -math.inf, math.inf
        for branch in (data.branches[k] for k in branches):
            if branch.from_bus == first.from_bus:
                low, high = max(low, branch.angle_min), min(high, branch.angle_max)
            else:
                low, high = max(low, -branch.angle_max), min(high, -branch.angle_min)
        w_f = w_from(block, data, branches[0])
        pairs[branches[0]] = Pair(branches, w_f, block.w[first.to_bus], low, high, abs(first.y_ft))
    return pairs


def add_voltage_products(block: pyo.Block, pairs: dict[int, Pair]) -> None:
    """wr^2 + wi^2 <= w_from w_to, within the box that the voltage and angle limits allow."""
    block.pairs = pyo.Set(initialize=list(pairs), doc="Joined buses, by their first branch's row")
    real = {k: _projection_limits(pair, 0) for k, pair in pairs.items()}
    imaginary = {k: _projection_limits(pair, math.pi / 2) for k, pair in pairs.items()}
    block.wr = pyo.Var(block.pairs, bounds=real, doc="Re(V_from conj(V_to)), pu")
    block.wi = pyo.Var(block.pairs, bounds=imaginary, doc="Im(V_from conj(V_to)), pu")
    for k in pairs:
        block.wr[k].set_value(1, skip_validation=True)
        block.wi[k].set_value(0, skip_validation=True)

    @block.Constraint(block.pairs, doc="The cone that relaxes |V_from V_to|^2 = w_from w_to")
    def cone(b: pyo.Block, k: int) -> Expr:
        y = pairs[k].admittance  # Times that, the row's slack is a power, as the balance's is.
        return y * (b.wr[k] ** 2 + b.wi[k] ** 2) <= y * (pairs[k].w_from * pairs[k].w_to)


def add_angle_limits(block: pyo.Block, pairs: dict[int, Pair]) -> None:
    """tan(angmin) wr <= wi <= tan(angmax) wr. Limits over 180 degrees apart are not convex."""
    limited = [k for k, pair in pairs.items() if _has_convex_angles(pair)]

    @block.Constraint(limited, ["lower", "upper"], doc="The angle of wr + j wi is within limits")
    def angle_limit(b: pyo.Block, k: int, side: str) -> Expr:
        low, high = pairs[k].angle_min, pairs[k].angle_max
        if side == "lower":
            return math.cos(low) * b.wi[k] >= math.sin(low) * b.wr[k]
        return math.cos(high) * b.wi[k] <= math.sin(high) * b.wr[k]


def add_lifted_cuts(block: pyo.Block, pairs: dict[int, Pair]) -> None:
    """The lifted nonlinear cuts of Coffrin, Hijazi and Van Hentenryck (arXiv:1512.04644).

    With angles within `spread` of `middle`:

        wr cos(middle) + wi sin(middle) >= cos(spread) v_from v_to

    The product v_from v_to is concave in w_from and w_to. So it lies above the plane through any
    corner of their box and that corner's two neighbours, at the lowest corner and at the highest.
    """
    limited = [
        k
        for k, pair in pairs.items()
        if _has_convex_angles(pair) and pair.w_from.has_ub() and pair.w_to.has_ub()
    ]

    @block.Constraint(limited, ["lower", "upper"], doc="The product is not far inside its cone")
    def lifted_cut(b: pyo.Block, k: int, corner: str) -> Expr:
        pair = pairs[k]
        middle = (pair.angle_max + pair.angle_min) / 2
        spread = (pair.angle_max - pair.angle_min) / 2
        from_limits, to_limits = _voltage_limits(pair.w_from), _voltage_limits(pair.w_to)
        v_from, v_to = (v[0] if corner == "lower" else v[1] for v in (from_limits, to_limits))
        plane = (
            v_from * v_to
            + v_to / sum(from_limits) * (pair.w_from - v_from**2)
            + v_from / sum(to_limits) * (pair.w_to - v_to**2)
        )
        return math.cos(middle) * b.wr[k] + math.sin(middle) * b.wi[k] >= math.cos(spread) * plane


def add_soc_branch_flows(block: pyo.Block, data: PerUnit, pairs: dict[int, Pair]) -> None:
    """The power into each end of a branch, with its admittances y = g + jb.

    ::

        p_from =  g_ff w_f + g_ft wr + b_ft wi
        q_from = -b_ff w_f + g_ft wi - b_ft wr
        p_to   =  g_tt w_t + g_tf wr - b_tf wi
        q_to   = -b_tt w_t - g_tf wi - b_tf wr
    """
    p_from, q_from, p_to, q_to = {}, {}, {}, {}
    for first, pair in pairs.items():
        wr, wi = block.wr[first], block.wi[first]
        for k in pair.branches:
            branch = data.branches[k]
            w_f, w_t = w_from(block, data, k), block.w[branch.to_bus]
            sign = 1 if branch.from_bus == data.branches[first].from_bus else -1  # of wi
            ff, ft, tf, tt = branch.y_ff, branch.y_ft, branch.y_tf, branch.y_tt
            p_from[k] = ff.real * w_f + ft.real * wr + sign * ft.imag * wi
            q_from[k] = -ff.imag * w_f + sign * ft.real * wi - ft.imag * wr
            p_to[k] = tt.real * w_t + tf.real * wr - sign * tf.imag * wi
            q_to[k] = -tt.imag * w_t - sign * tf.real * wi - tf.imag * wr
    block.p_from = pyo.Expression(block.branches, initialize=p_from, doc="P into the from end, pu")
    block.p_to = pyo.Expression(block.branches, initialize=p_to, doc="P into the to end, pu")
    block.q_from = pyo.Expression(block.branches, initialize=q_from, doc="Q into the from end, pu")
    block.q_to = pyo.Expression(block.branches, initialize=q_to, doc="Q into the to end, pu")


def add_flow_variables(model: pyo.Block) -> None:
    """Put a variable for each flow of a rated branch, with -rating <= flow <= rating.

    It changes no optimum. Ipopt then starts inside the thermal limits, and needs half the steps.
    """
    rating = model.normal_rating
    limits = {(name, k): (-rating[k], rating[k]) for name in _FLOWS for k in rating}
    model.flow = pyo.Var(list(limits), bounds=limits, initialize=0, doc="Of a rated branch, pu")
    model.flow_law = pyo.Constraint(list(limits), doc="A flow is linear in w, wr and wi")
    for (name, k), flow in model.flow.items():
        expression = model.component(name)[k]
        model.flow_law[name, k] = flow == expression.expr
        expression.set_value(flow)


def add_soc_power_balance(block: pyo.Block, data: PerUnit) -> None:
    """At each bus, generation - outflow = demand for P and for Q. A shunt draws (g - jb) w."""
    add_converters(block, data, "converter_p")
    add_converters(block, data, "converter_q")
    for i in block.converter_p:
        block.w[i].fix(data.buses[i].voltage ** 2)
    model = block.model()

    @block.Constraint(block.buses, doc="Active power balance; its dual is the bus's price")
    def p_balance(b: pyo.Block, i: int) -> Expr:
        bus = data.buses[i]
        flows = sum(b.p_from[k] for k in bus.leaving) + sum(b.p_to[k] for k in bus.arriving)
        outflow = flows + bus.shunt.real * b.w[i]
        drawn = demand(model.p_demand[i], bus.demand.real)
        return generation(b.p, b.converter_p, data, i) - outflow == drawn

    @block.Constraint(block.buses, doc="Reactive power balance")
    def q_balance(b: pyo.Block, i: int) -> Expr:
        bus = data.buses[i]
        flows = sum(b.q_from[k] for k in bus.leaving) + sum(b.q_to[k] for k in bus.arriving)
        outflow = flows - (b.shunt_q[i] if i in b.shunt_q else bus.shunt.imag * b.w[i])
        drawn = demand(model.q_demand[i], bus.demand.imag)
        return generation(b.q, b.converter_q, data, i) - outflow == drawn


def w_from(block: pyo.Block, data: PerUnit, k: int) -> Expr:
    """The squared voltage that a branch's admittances see at its from end."""
    return block.w_tapped[k] if k in block.w_tapped else block.w[data.branches[k].from_bus]


def _has_convex_angles(pair: Pair) -> bool:
    return pair.angle_max - pair.angle_min <= math.pi


def _limits(w: Expr) -> tuple[float, float]:
    low, high = w.bounds
    return low, math.inf if high is None else high


def _voltage_limits(w: Expr) -> tuple[float, float]:
    low, high = _limits(w)
    return math.sqrt(low), math.sqrt(high)


def _projection_limits(pair: Pair, direction: float) -> tuple[float, float]:
    """The least and the most of v_from v_to cos(angle - direction)."""
    (from_min, from_max), (to_min, to_max) = map(_voltage_limits, (pair.w_from, pair.w_to))
    shortest, longest = from_min * to_min, from_max * to_max
    most = _largest_cosine(pair.angle_min - direction, pair.angle_max - direction)
    opposite = direction + math.pi
    least = -_largest_cosine(pair.angle_min - opposite, pair.angle_max - opposite)
    return least * (longest if least < 0 else shortest), most * (longest if most > 0 else shortest)


def _largest_cosine(low: float, high: float) -> float:
    if high - low >= math.tau or math.floor(high / math.tau) * math.tau >= low:
        return 1.0
    return max(math.cos(low), math.cos(high))
