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
from gridfall.models.components.participation import (
    AddClip,
    Losses,
    add_exact_clip,
    add_participation,
    hold_far_limits,
)
from gridfall.models.components.per_unit import Expr
from gridfall.powerflow.security.limits import Limit
from gridfall.powerflow.security.pickup import Pickup, pickups

Outages = Sequence[Contingency]
Moves = dict[Contingency, dict[int, Expr]]  # by outage and unit: the change in its output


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
    block: pyo.Block, grid: Grid, outages: Outages, corrective_share: float, whole: bool = False
) -> tuple[Moves, dict[Limit, Expr]]:
    """Return the pickups plus the corrective moves, and the weighted output left uncovered.

    For each island that loses units:

        sum(pickup) + shortfall - surplus = the lost output
        pickup >= 0,  Pmin <= p + pickup + corrective move <= Pmax

    Only the loss of a unit that can draw power allows a surplus, or a pickup below zero.

    Participation factors fix a DC dispatch's pickups, by binaries. A large number of those is
    searched only near the present outputs, unless `whole`. An AC dispatch then has no pickups here,
    since its cuts hold the rule. A commitment only has to start enough units, and still chooses.
    """
    model, moves = block.model(), add_corrective_moves(block, grid, outages, corrective_share)
    if grid.participation is None or is_commitment(model):
        return add_pickups(block, grid, outages, moves)
    if model.component("voltage") is None:
        moves, uncovered = add_pickups(block, grid, outages, moves, add_exact_clip)
        if not whole:
            hold_far_limits(block, grid)
        return moves, uncovered
    return moves, {}


def add_pickups(
    block: pyo.Block,
    grid: Grid,
    outages: Outages,
    corrective: Moves,
    by_factors: AddClip | None = None,
) -> tuple[Moves, dict[Limit, Expr]]:
    """As `add_moves`, after these corrective moves. `by_factors` writes the rule, if one holds."""
    losses = {
        (str(outage), row_of(loss.limit.element)): loss
        for outage in dict.fromkeys(outages)
        for loss in pickups(grid, outage)
    }
    uncovered = _add_pickup_balances(block, losses)
    moves = {outage: dict(move) for outage, move in corrective.items()}
    for (c, _), loss in losses.items():
        move = moves.setdefault(loss.limit.outage, {})
        for g in row_of(loss.responding).tolist():
            move[g] = move.get(g, 0) + block.pickup[c, g]
    if by_factors is None:
        _add_headroom(block, losses, moves)
    else:
        add_participation(block, grid, losses, corrective, by_factors)
    return moves, uncovered


def _add_headroom(block: pyo.Block, losses: Losses, moves: Moves) -> None:
    model = block.model()
    block.headroom = pyo.ConstraintList(doc="A unit that picks up stays within its limits")
    for (c, _), loss in losses.items():
        most_drawn, move = _most_drawn(model, loss), moves[loss.limit.outage]
        for g in row_of(loss.responding).tolist():
            block.pickup[c, g].setlb(-most_drawn)
            p = model.p[g]
            running = model.on[g] if is_commitment(model) else 1
            if p.has_ub():
                block.headroom.add(p + move[g] <= p.ub * running)
            if p.has_lb() and most_drawn:
                block.headroom.add(p + move[g] >= p.lb * running)


def _add_pickup_balances(block: pyo.Block, losses: Losses) -> dict[Limit, Expr]:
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
