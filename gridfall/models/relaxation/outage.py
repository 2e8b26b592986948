"""The grid after an outage, relaxed: it holds every state that the check can call secure.

The rules that it relaxes are those of `gridfall.models.outage`. Shunts and taps that may move at
all may move again, and any pickup within the units' limits is allowed, so it holds whichever of
those rules a dispatch follows.
"""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from gridfall.arrays import Flags
from gridfall.grid.contingency import Contingency
from gridfall.grid.data import Grid
from gridfall.grid.rows import position_of, row_of
from gridfall.grid.topology import islands
from gridfall.models.components import generators, parameters
from gridfall.models.components.ac_network import ENDS, overload
from gridfall.models.components.per_unit import Expr, PerUnit, Unit, per_unit
from gridfall.models.relaxation import network as soc
from gridfall.options import DispatchOptions
from gridfall.powerflow.security.checks import outage_voltage_limits
from gridfall.powerflow.security.limits import TOLERANCE
from gridfall.powerflow.security.pickup import pickups


def with_file_controls(point: Grid) -> Grid:
    """A dispatch's grid with its shunts and taps as in the file, which gives them their ranges."""
    if point.switched is None:
        return point
    grid = point.with_buses(shunt_mvar=point.switched.size_mvar)
    return replace(grid.with_branches(ratio=point.switched.file_ratio), switched=None)


def controls_after(options: DispatchOptions) -> DispatchOptions:
    """Options that free each shunt and tap that can be set, before an outage or after it."""
    is_switched = bool(options.switched_shunts or options.may_switch_shunts)
    return DispatchOptions(switched_shunts=is_switched, tap_range=options.tap_range)


def with_outage_limits(
    grid: Grid, outage: Contingency, options: DispatchOptions, eased: float = 0.0
) -> Grid:
    """What an outage leaves, with the limits that hold then in place of the normal ones.

    Those are the emergency ratings and the voltage band, each `eased` by so many per unit, and no
    limit on angles.
    """
    left = outage.applied_to(grid)
    low, high = outage_voltage_limits(left, options)
    unlimited = np.full(len(grid.branches), np.inf)
    return left.with_buses(min_voltage_pu=low - eased, max_voltage_pu=high + eased).with_branches(
        normal_mva=grid.emergency_mva + eased * grid.base_mva,
        min_angle_deg=-unlimited,
        max_angle_deg=unlimited,
    )


def add_relaxed_outage(
    block: pyo.Block,
    grid: Grid,
    outage: Contingency,
    options: DispatchOptions,
    within: Flags | None = None,
    references: Collection[int] = (),
) -> PerUnit:
    """Put the state after an outage in a block of a relaxed dispatch, and return its data.

    `within` keeps it to some buses. `references` are further buses that may be the reference.
    """
    data = per_unit(with_outage_limits(grid, outage, options, TOLERANCE), within)
    data = data._replace(units={g: _after(unit) for g, unit in data.units.items()})
    parameters.add_sets(block, data)
    add_moves(block, grid, outage, data, options.corrective)
    generators.add_reactive_outputs(block, data)
    generators.add_load_power_factors(block, data)
    generators.add_capability_curves(block, data)
    soc.add_squared_voltages(block, data)
    soc.add_soc_power_flow(block, data, controls_after(options))
    add_cover(block, data, references)
    add_emergency_limits(block, data)
    add_current_limits(block, data)
    return data


def _after(unit: Unit) -> Unit:
    """Past the tip of its PQ curve, a unit that has moved follows the upper line alone."""
    if unit.curve is None:
        return unit
    lower, upper = unit.curve
    for p in (unit.p_min, unit.p_max):
        low = max(lower.intercept + lower.slope * p, unit.q_min)
        high = min(upper.intercept + upper.slope * p, unit.q_max)
        if not (math.isfinite(p) and low <= high):
            return unit._replace(q_min=-math.inf, curve=None)
    return unit


def add_moves(
    block: pyo.Block, grid: Grid, outage: Contingency, data: PerUnit, corrective: float
) -> None:
    """A unit's output is its output before, plus a move that keeps it within its limits.

    A corrective move is at most `corrective` of its capacity, either way. A pickup is any rise or,
    if the lost unit can draw power, any change.
    """
    reach = corrective * grid.capacity_mw / grid.base_mva
    down, up = reach.copy(), reach.copy()
    for lost, responding, _ in pickups(grid, outage):
        up[responding] = np.inf
        if (grid.generators.min_mw[lost] < 0).any():
            down[responding] = np.inf
    limits = {g: (-float(down[position_of(g)]), float(up[position_of(g)])) for g in data.units}
    limits = {g: (low, high) for g, (low, high) in limits.items() if low < high}
    block.move = pyo.Var(list(limits), bounds=limits, initialize=0, doc="Change in output, pu")
    before = block.model().p

    @block.Expression(block.generators, doc="Active output after the outage, pu")
    def p(b: pyo.Block, g: int) -> Expr:
        return before[g] + b.move[g] if g in b.move else before[g]

    bounded = [g for g in limits if before[g].has_lb() or before[g].has_ub()]

    @block.Constraint(bounded, doc="A unit that moves stays within its limits")
    def move_limit(b: pyo.Block, g: int) -> Expr:
        return pyo.inequality(before[g].lb, b.p[g], before[g].ub)


def add_move_balance(block: pyo.Block, grid: Grid, outage: Contingency) -> None:
    """In each island the moves sum to the lost output. The block must hold the whole grid."""
    island, before = islands(grid)[grid.generators.bus], block.model().p
    changes: dict[int, list[Expr]] = {}
    for g, move in block.move.items():
        changes.setdefault(int(island[position_of(g)]), []).append(move)
    for unit in outage.generators:
        if row_of(unit) in before:
            changes.setdefault(int(island[unit]), []).append(-before[row_of(unit)])

    @block.Constraint(list(changes), doc="An island's moves make up for its lost output")
    def move_balance(b: pyo.Block, label: int) -> Expr:
        return sum(changes[label]) == 0


def add_reserve(block: pyo.Block, grid: Grid, outage: Contingency) -> None:
    """The outputs of an island that loses units sum to no more than the others' Pmax.

    It stands for the balance of the moves, where a block holds only some of them.
    """
    units, before = outage.applied_to(grid).generators, block.model().p
    island = islands(grid)[units.bus]
    block.reserve = pyo.ConstraintList(doc="The units that remain can take up the lost output")
    for label in np.unique(island[list(outage.generators)]):
        here = [g for g in before if island[position_of(g)] == label]
        capacity = float(units.max_mw[units.in_service & (island == label)].sum()) / grid.base_mva
        if here and capacity < math.inf:
            block.reserve.add(sum(before[g] for g in here) <= capacity)


def add_cover(block: pyo.Block, data: PerUnit, references: Collection[int]) -> None:
    """A reference bus makes whatever P and Q are missing, without limit."""
    buses = [
        i for i, bus in data.buses.items() if bus.units and (bus.is_reference or i in references)
    ]
    block.cover_p = pyo.Var(buses, initialize=0, doc="Extra P at a reference bus, pu")
    block.cover_q = pyo.Var(buses, initialize=0, doc="Extra Q at a reference bus, pu")
    for i in buses:
        inject(block.p_balance[i], block.cover_p[i])
        inject(block.q_balance[i], block.cover_q[i])


def inject(balance: Expr, power: Expr) -> None:
    """Add power to what a bus's balance takes in."""
    lower, body, upper = balance.to_bounded_expression()
    balance.set_value((lower, body + power, upper))


def add_set_points(block: pyo.Block, data: PerUnit) -> None:
    """The reference holds its voltage. Another plant leaves its own only at a reactive limit.

    So a plant is above its Vmax only at Qmin, and below its Vmin only at Qmax. With `share` the
    part of its reactive range that it uses, and low and high the band after an outage:

        Vmin^2 - share (Vmin^2 - low^2) <= w <= Vmax^2 + (1 - share) (high^2 - Vmax^2)
    """
    before = block.model().w
    block.set_point = pyo.ConstraintList(doc="What remains of a plant's hold on its voltage")
    for i, bus in data.buses.items():
        w = block.w[i]
        if bus.is_reference and bus.units:
            block.set_point.add(w == before[i])
            continue
        plant = {g: data.units[g] for g in bus.units if data.units[g].q_per_p is None}
        q_min, q_max = sum(u.q_min for u in plant.values()), sum(u.q_max for u in plant.values())
        has_curve = any(unit.curve for unit in plant.values())  # Its limits move with its output.
        if has_curve or not 0 < q_max - q_min < math.inf or not before[i].has_ub():
            continue
        share = (sum(block.q[g] for g in plant) - q_min) / (q_max - q_min)
        block.set_point.add(w >= before[i].lb - share * (before[i].lb - w.lb))
        block.set_point.add(w <= before[i].ub + (1 - share) * (w.ub - before[i].ub))


def add_emergency_limits(block: pyo.Block, data: PerUnit) -> None:
    """p^2 + q^2 <= rating^2 at both ends."""
    rated = [k for k, branch in data.branches.items() if branch.rating < math.inf]

    @block.Constraint(rated, ENDS, doc="|S| is within the emergency rating")
    def thermal_limit(b: pyo.Block, k: int, end: str) -> Expr:
        return overload(b, k, end, data.branches[k].rating) <= 0


def add_current_limits(block: pyo.Block, data: PerUnit) -> None:
    """|I_to| <= rating / Vmin, which keeps a branch from losing more than its current allows.

    Inside its cone, a product of voltages stands for losses that do not exist. With
    I_to = y_tf V_from + y_tt V_to and S_to = V_to conj(I_to), the squared current is linear:

        |I_to|^2 = |y_tf|^2 w_from - |y_tt|^2 w_to + 2 Re(y_tt S_to)
    """
    rated = [
        k
        for k, branch in data.branches.items()
        if branch.rating < math.inf and data.buses[branch.to_bus].v_min > 0
    ]

    @block.Constraint(rated, doc="The squared current is within what the rating allows")
    def current_limit(b: pyo.Block, k: int) -> Expr:
        branch = data.branches[k]
        tf, tt = branch.y_tf, branch.y_tt
        squared = (
            abs(tf) ** 2 * soc.w_from(b, data, k)
            - abs(tt) ** 2 * b.w[branch.to_bus]
            + 2 * (tt.real * b.p_to[k] - tt.imag * b.q_to[k])
        )
        most = branch.rating / data.buses[branch.to_bus].v_min
        return squared / abs(tf) <= most**2 / abs(tf)  # Both sides are losses, in per unit.
