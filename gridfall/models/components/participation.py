"""The pickup of a lost unit by participation factors, for the extensive forms.

Each island that loses units has one signal, which rises until the lost output is taken up:

    p_g + pickup_g = clip(p_g + factor_g signal, Pmin_g, Pmax_g)
    sum(pickup_g) + shortfall - surplus = the lost output

That is not convex. A DC model writes it exactly, with a binary for each limit that a unit may meet.
An AC model rounds off the kinks, as it does those at reactive limits.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from gridfall.grid.data import Grid
from gridfall.grid.rows import row_of
from gridfall.models.components.per_unit import Expr
from gridfall.models.components.pickup import Moves, Outages, add_pickup_balances, island_losses
from gridfall.powerflow.security.limits import Limit


class Response(NamedTuple):
    """What one unit is asked for after one outage, and what it gives, in per unit."""

    wanted: Expr  # its output if it had no limits
    output: Expr
    low: float | None  # None where no loss can drive it to this limit
    high: float | None
    farthest: float  # no two of those values lie further apart


AddClip = Callable[[pyo.Block, Response], None]


def add_participation(
    block: pyo.Block, grid: Grid, outages: Outages, moves: Moves, add_clip: AddClip
) -> tuple[Moves, dict[Limit, Expr]]:
    """Return the corrective `moves` plus the pickups, and the weighted output left uncovered."""
    assert grid.participation is not None
    p, units, base = block.model().p, grid.generators, grid.base_mva
    # No output is larger, even that of an unlimited unit.
    most_mw = np.abs(grid.dc_demand_mw).sum() + grid.capacity_mw.sum()
    min_pu, max_pu = np.clip([units.min_mw, units.max_mw], -most_mw, most_mw) / base
    losses = island_losses(grid, outages)
    uncovered = add_pickup_balances(block, losses)
    block.signal = pyo.Var(list(losses), initialize=0, doc="The pickup if no unit had limits, pu")
    block.at_limit = pyo.VarList(domain=pyo.Binary, initialize=0, doc="1 if a unit meets a limit")
    block.participation = pyo.ConstraintList(doc="A unit takes its share, up to its limit")

    with_pickups = {outage: dict(move) for outage, move in moves.items()}
    for (c, first), (lost, responding, limit) in losses.items():
        shares = grid.participation[responding] / (grid.participation[responding].sum() or 1)
        most_lost, most_drawn = max(0, max_pu[lost].sum()), max(0, -min_pu[lost].sum())
        ranges = max_pu[responding] - min_pu[responding]
        # Past this signal, each unit has met its limit or has alone taken up all that was lost.
        most_signal = float(
            (np.minimum(ranges, max(most_lost, most_drawn)) / shares).max(initial=0)
        )
        signal, move = block.signal[c, first], with_pickups.setdefault(limit.outage, {})
        signal.bounds = -2 * most_signal if most_drawn else 0, 2 * most_signal
        for unit, share, width in zip(responding.tolist(), shares, ranges, strict=True):
            g = row_of(unit)
            before = p[g] + move.get(g, 0)
            response = Response(
                wanted=before + share * signal,
                output=before + block.pickup[c, g],
                low=min_pu[unit] if most_drawn and np.isfinite(units.min_mw[unit]) else None,
                high=max_pu[unit] if np.isfinite(units.max_mw[unit]) else None,
                farthest=width + share * signal.ub,
            )
            add_clip(block, response)
            move[g] = move.get(g, 0) + block.pickup[c, g]
    return with_pickups, uncovered


def add_exact_clip(block: pyo.Block, response: Response) -> None:
    """The output is what is wanted, unless a binary holds it at a limit that this is past."""
    wanted, output, low, high, farthest = response
    rows, at_low, at_high = block.participation, 0, 0
    if high is not None:
        at_high = block.at_limit.add()
        rows.add(output <= high)
        rows.add(output >= high - farthest * (1 - at_high))
    if low is not None:
        at_low = block.at_limit.add()
        rows.add(output >= low)
        rows.add(output <= low + farthest * (1 - at_low))
    rows.add(output >= wanted - farthest * at_high)
    rows.add(output <= wanted + farthest * at_low)


def add_smooth_clip(block: pyo.Block, response: Response) -> None:
    """The output is what is wanted, less what lies above the high limit or below the low one."""
    wanted, output, low, high, _ = response
    smoothing = block.model().smoothing

    def positive_part(x: Expr) -> Expr:
        return (x + pyo.sqrt(x**2 + smoothing**2)) / 2

    above = 0 if high is None else positive_part(wanted - high)
    below = 0 if low is None else positive_part(low - wanted)
    block.participation.add(output == wanted - above + below)
