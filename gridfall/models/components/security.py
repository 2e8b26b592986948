"""What is added to a master problem: cuts, a trust region, and a mitigation's limits and budget.

Each limit has a slack at a high price, so the master always has a solution: a secure one if it can,
else the one that violates least.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from gridfall.arrays import Floats
from gridfall.grid.contingency import INTACT
from gridfall.grid.data import Grid
from gridfall.grid.rows import position_of, row_of
from gridfall.grid.topology import has_running_unit
from gridfall.models.components.ac_network import ENDS, overload
from gridfall.models.components.per_unit import Expr
from gridfall.models.components.pickup import Moves
from gridfall.powerflow.security.limits import Cut, Limit, Slope

_COST_OF_MOVING = 1e-7  # of the slacks' price: enough that no unit moves for nothing
_LEAST_OUTPUT_STEP = 0.2  # pu: a long step for a small unit, so that the region does not pin it
_VOLTAGE_STEP = 0.1  # pu: a long step for a set point or a tap, about their whole range
_LEAST_FLOW_LIMIT = 1e-4  # pu: an AC limit is divided by, so it must be above zero
_BUDGET_SIZE = 1000.0  # of the budget's row, whatever the cost: the solvers' tolerance is absolute


class Region(NamedTuple):
    """Controls stay within `radius` long steps of the centre, and pay `damping` * step^2."""

    centre: Floats
    radius: float
    damping: float


def add_slacks(
    block: pyo.Block, limits: Sequence[Limit], uncovered: Mapping[Limit, Expr]
) -> dict[Limit, Expr]:
    """A slack for each limit, and for each lost unit: uncovered output <= slack."""
    limits = list(dict.fromkeys([*limits, *uncovered]))
    block.slack = pyo.Var(range(len(limits)), bounds=(0, None), initialize=0, doc="Excess, pu")
    slack = dict(zip(limits, block.slack.values(), strict=True))
    block.uncovered_limit = pyo.ConstraintList(doc="Output that no unit takes up is slack")
    for limit, excess in uncovered.items():
        block.uncovered_limit.add(excess <= slack[limit])
    return slack


def add_cuts(
    block: pyo.Block, cuts: Sequence[Cut], slack: Mapping[Limit, Expr], moves: Moves
) -> None:
    """For each cut, excess + gradient (x - point) <= slack.

    For a flow in DC that is |F_i + e_ij| <= F_i^max: Dai et al., eq. 8.
    """

    @block.Constraint(range(len(cuts)), doc="A limit after an outage, linearised")
    def cut(b: pyo.Block, n: int) -> Expr:
        return linearised_excess(b.model(), cuts[n], moves) <= slack[cuts[n].limit]


def linearised_excess(model: pyo.Block, cut: Cut, moves: Moves) -> Expr:
    """The excess that a cut predicts, over those of its controls that the model has."""
    excess = _affine(model, cut.excess, cut.slopes, moves.get(cut.limit.outage, {}))
    return excess + _affine(model, 0.0, cut.bend, {}) ** 2 if cut.bend else excess


def _affine(
    model: pyo.Block, constant: float, slopes: Sequence[Slope], move: Mapping[int, Expr]
) -> Expr:
    """The constant + gradient (x - point)."""
    linear, others = [], []
    for name, *arrays in slopes:
        component = move
        if name != "redispatch":
            component = model.component(name) or {}
        for label, slope, at in zip(*(array.tolist() for array in arrays), strict=True):
            if label not in component:
                continue
            x = component[label]
            constant -= slope * at
            if x.is_variable_type():  # Several times faster than Pyomo's operators.
                linear.append(MonomialTermExpression((slope, x)))
            else:
                others.append(slope * x)
    return LinearExpression([constant, *linear]) + sum(others)


def controls(model: pyo.Block, grid: Grid) -> list[tuple[Expr, float]]:
    """The variables that stay as they are through an outage, each with a long step for it."""
    reach = np.maximum(grid.capacity_mw / grid.base_mva, _LEAST_OUTPUT_STEP)
    regulated = grid.buses.number[has_running_unit(grid)].tolist()
    return [
        *((p, float(reach[position_of(g)])) for g, p in model.p.items()),
        *((model.voltage[i], _VOLTAGE_STEP) for i in regulated),
        *((shunt, 2 * (shunt.ub - shunt.lb)) for shunt in model.shunt.values()),
        *((tap, _VOLTAGE_STEP) for tap in model.tap.values()),
    ]


def add_trust_region(
    block: pyo.Block, controls: Sequence[tuple[Expr, float]], region: Region | None
) -> None:
    """|step| <= radius for each control, and the term damping sum(step^2) for the objective."""
    block.trust_region = pyo.ConstraintList(doc="Controls stay near the incumbent")
    block.damping = pyo.Expression(expr=0, doc="The price of leaving the incumbent, $/h")
    if region is None:
        return
    centres = zip(controls, region.centre.tolist(), strict=True)
    steps = [x / long_step - centre for (x, long_step), centre in centres]
    block.damping = region.damping * pyo.quicksum(step**2 for step in steps)
    if region.radius < 1:  # A wider region hardly restrains a control.
        for step in steps:
            block.trust_region.add(pyo.inequality(-region.radius, step, region.radius))


def shifted(branch: int) -> Limit:
    """The limit that a mitigation puts on a branch's flow."""
    return Limit(INTACT, "shifted flow", branch)


def rsi_weighted_limits(
    flow_mw: Mapping[int, float], rsi_mw: Mapping[int, float], shift_mw: float
) -> dict[int, float]:
    """limit_i = F_i - shift RSI_i / sum(RSI): Dai et al., eq. 17, from the present flow F_i."""
    total = sum(rsi_mw.values())
    return {line: flow_mw[line] - shift_mw * rsi / total for line, rsi in rsi_mw.items()}


def add_flow_limits(
    block: pyo.Block, limits: Mapping[int, float], slack: Mapping[Limit, Expr]
) -> None:
    """|flow| <= limit + slack, per unit, on branches by position."""

    @block.Constraint(list(limits), ENDS, doc="A mitigation's limit on the flow into each end")
    def flow_limit(b: pyo.Block, branch: int, end: str) -> Expr:
        model, k, limit = b.model(), row_of(branch), limits[branch]
        if model.component("q_from") is not None:
            excess = overload(model, k, end, max(limit, _LEAST_FLOW_LIMIT))
        elif end == "from":
            excess = model.p_from[k] - limit
        else:
            excess = -model.p_from[k] - limit
        return excess <= slack[shifted(branch)]


def add_distance(block: pyo.Block, target: Mapping[int, float], price: float) -> Expr:
    """|p - target| <= distance for each unit, per unit. Return sum(price distance)."""
    outputs = block.model().p
    block.distance = pyo.Var(list(outputs), initialize=0, doc="From the target output, pu")
    block.near_target = pyo.ConstraintList(doc="The output is within that distance")
    for g, p in outputs.items():
        block.near_target.add(p - target[g] <= block.distance[g])
        block.near_target.add(target[g] - p <= block.distance[g])
    return price * pyo.quicksum(block.distance.values())


def add_budget(block: pyo.Block, most_cost: float) -> None:
    """Keep cost <= most_cost, in $/h."""
    block.scale = pyo.Param(initialize=max(abs(most_cost), 1.0) / _BUDGET_SIZE, doc="$/h")
    within = block.model().cost / block.scale <= most_cost / block.scale
    block.budget = pyo.Constraint(expr=within, doc="The cost is within the budget")


def penalise_slacks(block: pyo.Block, objective: Expr, price: float) -> None:
    """Minimise cost + price excess + damping, where the cost is the model's own objective."""
    block.cost = pyo.Expression(expr=int(objective.sense) * objective.expr, doc="To be minimised")
    block.excess = pyo.Expression(expr=pyo.quicksum(block.slack.values()), doc="Total slack, pu")
    moved = _COST_OF_MOVING * pyo.quicksum([*block.up.values(), *block.down.values()])
    penalised = block.cost + price * (block.excess + moved) + block.damping
    block.objective = pyo.Objective(expr=penalised, doc="The model's objective, and the penalties")
