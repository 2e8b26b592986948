"""The pickup of a lost unit by participation factors.

Each island that loses units has one signal, which rises until the lost output is taken up:

    p_g + pickup_g = clip(p_g + factor_g signal, Pmin_g, Pmax_g)
    sum(pickup_g) + shortfall - surplus = the lost output

That is not convex. A DC model writes it exactly, with a binary for each limit that a unit may meet.
The AC extensive form rounds off the kinks, as it does those at reactive limits.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from gridfall.arrays import Floats
from gridfall.grid.contingency import Contingency
from gridfall.grid.costs import PolynomialCost
from gridfall.grid.data import Grid
from gridfall.grid.rows import row_of
from gridfall.models.components.per_unit import Expr
from gridfall.powerflow.security.pickup import Pickup

# The binaries that a master searches whole within seconds, and those that a larger one leaves free.
# HiGHS searches a linear model itself. Under quadratic costs each node is a solve by Ipopt.
_MOST_LINEAR, _NEAREST_LINEAR = 200, 50
_MOST_QUADRATIC, _NEAREST_QUADRATIC = 30, 4

Losses = Mapping[tuple[str, int], Pickup]  # by outage, and the first unit that the island loses


class Response(NamedTuple):
    """What one unit is asked for after one outage, and what it gives, in per unit."""

    wanted: Expr  # its output if it had no limits
    output: Expr
    low: float | None  # None where no loss can drive it to this limit
    high: float | None
    farthest: float  # no two of those values lie further apart
    shortfall: Expr  # its island's, as a share of the most that there can be
    surplus: Expr


AddClip = Callable[[pyo.Block, Response], None]


def add_participation(
    block: pyo.Block,
    grid: Grid,
    losses: Losses,
    corrective: Mapping[Contingency, Mapping[int, Expr]],
    add_clip: AddClip,
) -> None:
    """Make the block's `pickup` follow the factors, from the outputs after any corrective moves."""
    assert grid.participation is not None
    p, units, base = block.model().p, grid.generators, grid.base_mva
    # No output is larger, even that of an unlimited unit.
    most_mw = np.abs(grid.dc_demand_mw).sum() + grid.capacity_mw.sum()
    min_pu, max_pu = np.clip([units.min_mw, units.max_mw], -most_mw, most_mw) / base
    block.signal = pyo.Var(list(losses), initialize=0, doc="The pickup if no unit had limits, pu")
    block.at_limit = pyo.VarList(domain=pyo.Binary, initialize=0, doc="1 if a unit meets a limit")
    block.past_limit = pyo.Expression(pyo.Any, doc="How far past it the unit is asked to go, pu")
    block.participation = pyo.ConstraintList(doc="A unit takes its share, up to its limit")

    for (c, first), (lost, responding, limit) in losses.items():
        shares = grid.participation[responding] / (grid.participation[responding].sum() or 1)
        most_lost, most_drawn = max(0, max_pu[lost].sum()), max(0, -min_pu[lost].sum())
        ranges = max_pu[responding] - min_pu[responding]
        # Past this signal, each unit has met its limit or has alone taken up all that was lost.
        most_signal = float(
            (np.minimum(ranges, max(most_lost, most_drawn)) / shares).max(initial=0)
        )
        signal, move = block.signal[c, first], corrective.get(limit.outage, {})
        signal.bounds = -2 * most_signal if most_drawn else 0, 2 * most_signal
        start = np.array([p[g].value or 0.0 for g in row_of(responding).tolist()])
        lost_now = sum(p[g].value or 0.0 for g in row_of(lost).tolist())
        room = max_pu[responding] - start if lost_now >= 0 else start - min_pu[responding]
        signal.value = np.clip(
            np.sign(lost_now) * _signal(abs(lost_now), room, shares), *signal.bounds
        )
        for unit, share, width in zip(responding.tolist(), shares, ranges, strict=True):
            g = row_of(unit)
            before = p[g] + move.get(g, 0)
            response = Response(
                wanted=before + share * signal,
                output=before + block.pickup[c, g],
                low=min_pu[unit] if most_drawn and np.isfinite(units.min_mw[unit]) else None,
                high=max_pu[unit] if np.isfinite(units.max_mw[unit]) else None,
                farthest=width + share * signal.ub,
                shortfall=block.shortfall[c, first] / (most_lost or 1),
                surplus=block.surplus[c, first] / (most_drawn or 1),
            )
            add_clip(block, response)


def _signal(lost: float, room: Floats, shares: Floats) -> float:
    """The signal at which units with this much room have taken up so much, or all that they can."""
    kinks = np.sort(np.append(0, room.clip(0) / shares))
    taken_up = np.minimum(kinks[:, None] * shares, room.clip(0)).sum(axis=1)
    return float(np.interp(lost, taken_up, kinks))


def add_exact_clip(block: pyo.Block, response: Response) -> None:
    """The output is what is wanted, unless a binary holds it at a limit that this is past."""
    wanted, output, low, high, farthest, shortfall, surplus = response
    rows, at_low, at_high = block.participation, 0, 0
    if high is not None:
        at_high = _add_binary(block, wanted - high)
        rows.add(output <= high)
        rows.add(output >= high - farthest * (1 - at_high))
    if low is not None:
        at_low = _add_binary(block, low - wanted)
        rows.add(output >= low)
        rows.add(output <= low + farthest * (1 - at_low))
    rows.add(output >= wanted - farthest * at_high)
    rows.add(output <= wanted + farthest * at_low)
    rows.add(shortfall <= at_high)  # Output is left uncovered only once every unit is at its limit.
    if low is not None:
        rows.add(surplus <= at_low)


def _add_binary(block: pyo.Block, past_limit: Expr) -> Expr:
    at_limit = block.at_limit.add()
    block.past_limit[at_limit.index()] = past_limit
    at_limit.value = int(pyo.value(past_limit) >= 0)
    return at_limit


def hold_far_limits(block: pyo.Block, grid: Grid) -> None:
    """If a master has too many binaries to search, fix all but those nearest to changing.

    They keep their values at the model's present outputs, so its next solution is a local one.
    """
    if block.component("at_limit") is None:
        return
    costs = grid.generators.cost
    is_linear = not any(isinstance(c, PolynomialCost) and any(c.coefficients[:-2]) for c in costs)
    if len(block.at_limit) <= (_MOST_LINEAR if is_linear else _MOST_QUADRATIC):
        return
    nearest_first = sorted(block.at_limit, key=lambda n: abs(pyo.value(block.past_limit[n])))
    for n in nearest_first[_NEAREST_LINEAR if is_linear else _NEAREST_QUADRATIC :]:
        block.at_limit[n].fix()


def holds_limits(block: pyo.Block) -> bool:
    """Whether `hold_far_limits` has narrowed a master's search."""
    binaries = block.component("at_limit")
    return binaries is not None and any(binary.fixed for binary in binaries.values())


def add_smooth_clip(block: pyo.Block, response: Response) -> None:
    """The output is what is wanted, less what lies above the high limit or below the low one."""
    wanted, output, low, high, *_ = response
    smoothing = block.model().smoothing

    def positive_part(x: Expr) -> Expr:
        return (x + pyo.sqrt(x**2 + smoothing**2)) / 2

    above = 0 if high is None else positive_part(wanted - high)
    below = 0 if low is None else positive_part(low - wanted)
    block.participation.add(output == wanted - above + below)
