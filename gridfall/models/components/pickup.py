"""The pickup of a lost unit's output, as a reserve that the dispatch chooses for each outage.

Shares that stop at each unit's limit are not convex in the outputs. Chosen pickups are, so the DC
problem stays a linear program.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pyomo.environ as pyo

from gridfall.grid.contingency import Contingency
from gridfall.grid.data import Grid
from gridfall.models.components.per_unit import Expr
from gridfall.powerflow.security.limits import Limit
from gridfall.powerflow.security.pickup import pickups


class Response(NamedTuple):
    moves: dict[Contingency, dict[int, Expr]]  # by outage and unit: pickup plus corrective move
    uncovered: dict[Limit, Expr]  # the weighted output that no unit takes up


def add_pickup(
    block: pyo.Block,
    grid: Grid,
    outages: Sequence[Contingency],
    corrective: Mapping[Contingency, Mapping[int, Expr]],
) -> Response:
    """For each island that loses units:

        sum(pickup) + shortfall - surplus = the lost output
        pickup >= 0,  Pmin <= p + pickup + corrective move <= Pmax

    Only the loss of a unit that can draw power allows a surplus, or a pickup below zero.
    """
    model = block.model()
    is_commitment = model.component("angle") is None  # A user's OPF may have an `on` of its own.
    losses = [loss for outage in dict.fromkeys(outages) for loss in pickups(grid, outage)]
    index = [(n, g + 1) for n, loss in enumerate(losses) for g in loss.responding.tolist()]
    block.pickup = pyo.Var(index, initialize=0)
    block.shortfall = pyo.Var(range(len(losses)), bounds=(0, None), initialize=0)
    block.surplus = pyo.Var(range(len(losses)), bounds=(0, None), initialize=0)
    block.pickup_balance = pyo.ConstraintList()
    block.headroom = pyo.ConstraintList()

    response = Response({outage: dict(move) for outage, move in corrective.items()}, {})
    for n, loss in enumerate(losses):
        lost = [model.p[g + 1] for g in loss.lost.tolist()]
        responding = (loss.responding + 1).tolist()
        most_drawn = sum(math.inf if p.lb is None else max(0.0, -p.lb) for p in lost)
        if not most_drawn:
            block.surplus[n].fix(0)
        taken_up = sum(block.pickup[n, g] for g in responding)
        block.pickup_balance.add(taken_up + block.shortfall[n] - block.surplus[n] == sum(lost))
        response.uncovered[loss.limit] = loss.limit.weight * (block.shortfall[n] + block.surplus[n])

        move = response.moves.setdefault(loss.limit.outage, {})
        for g in responding:
            block.pickup[n, g].setlb(-most_drawn)
            move[g] = move.get(g, 0) + block.pickup[n, g]
            p = model.p[g]
            running = model.on[g] if is_commitment else 1
            if p.ub is not None:
                block.headroom.add(p + move[g] <= p.ub * running)
            if p.lb is not None and most_drawn:
                block.headroom.add(p + move[g] >= p.lb * running)
    return response


def limit_uncovered(
    block: pyo.Block, uncovered: Mapping[Limit, Expr], slack: Mapping[Limit, Expr]
) -> None:
    """What no unit takes up is paid for as the slack of its limit."""
    block.uncovered_limit = pyo.ConstraintList()
    for limit, excess in uncovered.items():
        block.uncovered_limit.add(excess <= slack[limit])
