"""What the security loop adds to a master problem: cuts, corrective moves and flow limits.

Each limit has a slack at a high price, so the master always has a solution: a secure one if it can,
else the one that violates least.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from gridfall.arrays import Floats
from gridfall.grid.contingency import INTACT, Contingency, capacity_mw
from gridfall.grid.data import Grid
from gridfall.grid.topology import has_running_unit, islands
from gridfall.models.components.ac_network import ENDS, overload
from gridfall.models.components.per_unit import Expr
from gridfall.powerflow.security.limits import Cut, Limit

_COST_OF_MOVING = 1e-7  # of the slacks' price: enough that no unit moves for nothing


class Region(NamedTuple):
    """Controls stay within `radius` long steps of the centre, and pay `damping` * step^2."""

    centre: Floats
    radius: float
    damping: float


def add_slacks(block: pyo.Block, limits: Sequence[Limit]) -> dict[Limit, Expr]:
    block.slack = pyo.Var(range(len(limits)), bounds=(0, None), initialize=0)
    return dict(zip(limits, block.slack.values(), strict=True))


def add_corrective_moves(
    block: pyo.Block, grid: Grid, outages: Sequence[Contingency], share: float
) -> dict[Contingency, dict[int, Expr]]:
    """After each outage a unit may move by a share of its capacity; an island's moves sum to 0."""
    outages = [outage for outage in dict.fromkeys(outages) if outage != INTACT]
    p, reach = block.model().p, share * capacity_mw(grid) / grid.base_mva
    island = islands(grid)[grid.generators.bus]
    index = [
        (c, g)
        for c, outage in enumerate(outages)
        for g in p
        if reach[g - 1] and g - 1 not in outage.generators
    ]
    block.up = pyo.Var(index, bounds=lambda _, c, g: (0, reach[g - 1]), initialize=0)
    block.down = pyo.Var(index, bounds=lambda _, c, g: (0, reach[g - 1]), initialize=0)
    moves: dict[Contingency, dict[int, Expr]] = {outage: {} for outage in outages}
    for c, g in index:
        moves[outages[c]][g] = block.up[c, g] - block.down[c, g]
    block.move_limit = pyo.Constraint(
        [(c, g) for c, g in index if p[g].has_lb() or p[g].has_ub()],
        rule=lambda _, c, g: (p[g].lb, p[g] + moves[outages[c]][g], p[g].ub),
    )
    block.move_balance = pyo.ConstraintList()
    for move in moves.values():
        for label in {island[g - 1] for g in move}:
            block.move_balance.add(sum(x for g, x in move.items() if island[g - 1] == label) == 0)
    return moves


def add_cuts(
    block: pyo.Block,
    cuts: Sequence[Cut],
    slack: Mapping[Limit, Expr],
    moves: Mapping[Contingency, Mapping[int, Expr]],
) -> None:
    """Eq. 8 and its AC refinement: each linearised excess is at most its limit's slack."""
    block.cut = pyo.Constraint(
        range(len(cuts)),
        rule=lambda b, n: linearised_excess(b.model(), cuts[n], moves) <= slack[cuts[n].limit],
    )


def linearised_excess(
    model: pyo.Block, cut: Cut, moves: Mapping[Contingency, Mapping[int, Expr]]
) -> Expr:
    constant, linear, others = cut.excess, [], []
    for name, labels, gradient, point in cut.slopes:
        component = (
            moves.get(cut.limit.outage, {}) if name == "redispatch" else model.component(name)
        )
        if component is None or not len(component):  # A control that this master lacks.
            continue
        for label, slope, at in zip(
            labels.tolist(), gradient.tolist(), point.tolist(), strict=True
        ):
            if label in component:
                x = component[label]
                constant -= slope * at
                if x.is_variable_type():
                    linear.append(MonomialTermExpression((slope, x)))
                else:
                    others.append(slope * x)
    return LinearExpression([constant, *linear]) + sum(others)


def controls(model: pyo.Block, grid: Grid) -> list[tuple[Expr, float]]:
    """The variables that stay as they are through an outage, each with a long step for it."""
    reach = np.maximum(capacity_mw(grid) / grid.base_mva, 0.2)
    regulated = grid.buses.number[has_running_unit(grid)].tolist()
    return [
        *((p, float(reach[g - 1])) for g, p in model.p.items()),
        *((model.voltage[i], 0.1) for i in regulated),
        *((shunt, 2 * (shunt.ub - shunt.lb)) for shunt in model.shunt.values()),
        *((tap, 0.1) for tap in model.tap.values()),
    ]


def add_trust_region(
    block: pyo.Block, controls: Sequence[tuple[Expr, float]], region: Region | None
) -> None:
    block.trust_region = pyo.ConstraintList()
    block.damping = pyo.Expression(expr=0)
    if region:
        centres = zip(controls, region.centre.tolist(), strict=True)
        steps = [x / long_step - centre for (x, long_step), centre in centres]
        block.damping = region.damping * pyo.quicksum(step**2 for step in steps)
        for step in steps if region.radius < 1 else ():
            block.trust_region.add((-region.radius, step, region.radius))


def shifted(branch: int) -> Limit:
    return Limit(INTACT, "shifted flow", branch)


def rsi_weighted_limits(
    flow_mw: Mapping[int, float], rsi_mw: Mapping[int, float], shift_mw: float
) -> dict[int, float]:
    """Eq. 17: each critical line gives up its share, by RSI, of the shift from its present flow."""
    total = sum(rsi_mw.values())
    return {line: flow_mw[line] - shift_mw * rsi / total for line, rsi in rsi_mw.items()}


def add_flow_limits(
    block: pyo.Block, limits: Mapping[int, float], slack: Mapping[Limit, Expr]
) -> None:
    """|flow| <= limit, per unit, on branches by position."""
    model = block.model()

    def within(_: pyo.Block, branch: int, side: int) -> Expr:
        if model.component("q_from") is None:
            excess = (1, -1)[side] * model.p_from[branch + 1] - limits[branch]
        else:
            excess = overload(model, branch + 1, ENDS[side], max(limits[branch], 1e-4))
        return excess <= slack[shifted(branch)]

    block.flow_limit = pyo.Constraint(
        [(branch, side) for branch in limits for side in (0, 1)], rule=within
    )


def penalise_slacks(block: pyo.Block, objective: Expr, price: float) -> None:
    moved = [*block.up.values(), *block.down.values()]
    penalty = price * (pyo.quicksum(block.slack.values()) + _COST_OF_MOVING * pyo.quicksum(moved))
    block.objective = pyo.Objective(
        expr=int(objective.sense) * objective.expr + penalty + block.damping
    )
