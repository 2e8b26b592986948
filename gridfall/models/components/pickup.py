"""How units move after an outage: the pickup of a lost unit's output, and corrective moves.

Shares that stop at each unit's limit are not convex in the outputs. Pickups that the dispatch
chooses are, so the DC problem stays a linear program. Outages are indexed as users write them,
such as "12", "3,7" or "G4".
"""

import math
from collections.abc import Sequence

import pyomo.environ as pyo

from gridfall.grid.contingency import INTACT, Contingency
from gridfall.grid.data import Grid
from gridfall.grid.rows import position_of, row_of, with_rows
from gridfall.grid.topology import islands
from gridfall.models.components.generators import is_commitment
from gridfall.models.components.per_unit import Expr
from gridfall.powerflow.security.limits import Limit
from gridfall.powerflow.security.pickup import Pickup, pickups

Outages = Sequence[Contingency]
Moves = dict[Contingency, dict[int, Expr]]  # by outage and unit: the change in its output
Losses = dict[tuple[str, int], Pickup]  # by outage, and the first unit that the island loses


def add_corrective_moves(block: pyo.Block, grid: Grid, outages: Outages, share: float) -> Moves:
    """After each outage: |move| <= share Pmax, Pmin <= p + move <= Pmax, and sum(move) = 0.

    The sum is over each island.
    """
    p, reach = block.model().p, share * grid.capacity_mw / grid.base_mva
    island = dict(with_rows(islands(grid)[grid.generators.bus]))
    movable = [g for g in p if reach[position_of(g)]]
    units = {
        outage: [g for g in movable if position_of(g) not in outage.generators]
        for outage in outages
        if share and outage != INTACT
    }
    limits = {(str(c), g): (0, reach[position_of(g)]) for c in units for g in units[c]}
    block.up = pyo.Var(list(limits), bounds=limits, initialize=0, doc="Corrective rise, pu")
    block.down = pyo.Var(list(limits), bounds=limits, initialize=0, doc="Corrective fall, pu")
    block.move_limit = pyo.ConstraintList(doc="A unit that moves stays within its limits")
    block.move_balance = pyo.ConstraintList(doc="An island's corrective moves sum to zero")
    moves = {c: {g: block.up[str(c), g] - block.down[str(c), g] for g in units[c]} for c in units}
    for move in moves.values():
        for g in move:
            if p[g].has_lb() or p[g].has_ub():
                block.move_limit.add(pyo.inequality(p[g].lb, p[g] + move[g], p[g].ub))
        for label in {island[g] for g in move}:
            block.move_balance.add(sum(move[g] for g in move if island[g] == label) == 0)
    return moves


def add_moves(
    block: pyo.Block, grid: Grid, outages: Outages, corrective_share: float
) -> tuple[Moves, dict[Limit, Expr]]:
    """Return the pickups plus the corrective moves, and the weighted output left uncovered.

    For each island that loses units:

        sum(pickup) + shortfall - surplus = the lost output
        pickup >= 0,  Pmin <= p + pickup + corrective move <= Pmax

    Only the loss of a unit that can draw power allows a surplus, or a pickup below zero. On a grid
    with participation factors the pickups are not chosen, and only the corrective moves are here.
    """
    model, moves = block.model(), add_corrective_moves(block, grid, outages, corrective_share)
    if grid.participation is not None:
        return moves, {}
    losses = island_losses(grid, outages)
    uncovered = add_pickup_balances(block, losses)
    block.headroom = pyo.ConstraintList(doc="A unit that picks up stays within its limits")
    for (c, _), loss in losses.items():
        most_drawn = _most_drawn(model, loss)
        move = moves.setdefault(loss.limit.outage, {})
        for g in row_of(loss.responding).tolist():
            block.pickup[c, g].setlb(-most_drawn)
            move[g] = move.get(g, 0) + block.pickup[c, g]
            p = model.p[g]
            running = model.on[g] if is_commitment(model) else 1
            if p.has_ub():
                block.headroom.add(p + move[g] <= p.ub * running)
            if p.has_lb() and most_drawn:
                block.headroom.add(p + move[g] >= p.lb * running)
    return moves, uncovered


def island_losses(grid: Grid, outages: Outages) -> Losses:
    """What each island loses in each of these outages, and which units can respond."""
    return {
        (str(outage), row_of(loss.limit.element)): loss
        for outage in dict.fromkeys(outages)
        for loss in pickups(grid, outage)
    }


def add_pickup_balances(block: pyo.Block, losses: Losses) -> dict[Limit, Expr]:
    """sum(pickup) + shortfall - surplus = the lost output. Return what is uncovered, weighted."""
    model = block.model()
    index = [(c, g) for (c, _), loss in losses.items() for g in row_of(loss.responding).tolist()]
    block.pickup = pyo.Var(index, initialize=0, doc="Lost output that a unit takes up, pu")
    block.shortfall = pyo.Var(list(losses), bounds=(0, None), initialize=0, doc="Not taken up, pu")
    block.surplus = pyo.Var(list(losses), bounds=(0, None), initialize=0, doc="Not given up, pu")
    block.pickup_balance = pyo.ConstraintList(doc="The pickups make up for the lost output")
    uncovered = {}
    for (c, first), loss in losses.items():
        shortfall, surplus = block.shortfall[c, first], block.surplus[c, first]
        if not _most_drawn(model, loss):
            surplus.fix(0)
        lost = sum(model.p[g] for g in row_of(loss.lost).tolist())
        taken_up = sum(block.pickup[c, g] for g in row_of(loss.responding).tolist())
        block.pickup_balance.add(taken_up + shortfall - surplus == lost)
        uncovered[loss.limit] = loss.limit.weight * (shortfall + surplus)
    return uncovered


def _most_drawn(model: pyo.Block, loss: Pickup) -> float:
    """The most power that the lost units can draw."""
    lost = [model.p[g] for g in row_of(loss.lost).tolist()]
    return float(sum(math.inf if p.lb is None else max(0.0, -p.lb) for p in lost))
