"""Who takes up the output of a lost unit: the movable units of its island, within their limits."""

from typing import NamedTuple

import numpy as np

from gridfall.arrays import Floats, Ints
from gridfall.grid.contingency import Contingency
from gridfall.grid.data import Grid
from gridfall.grid.topology import islands
from gridfall.powerflow.balance import share_out
from gridfall.powerflow.security.limits import Limit


class Pickup(NamedTuple):
    """The units that one island loses, and those that can respond, by position."""

    lost: Ints
    responding: Ints
    limit: Limit  # that all is taken up; it goes by the first of the lost units


def pickups(grid: Grid, outage: Contingency) -> list[Pickup]:
    """One for each island that loses a running unit. Loads and fixed units do not respond."""
    units = grid.generators
    lost = np.array([g for g in outage.generators if units.in_service[g]], dtype=np.int64)
    if not lost.size:
        return []
    island = islands(grid)[units.bus]
    movable = units.in_service & (units.max_mw > 0) & (units.max_mw > units.min_mw)
    movable[lost] = False
    found = []
    for label in np.unique(island[lost]):
        lost_here = lost[island[lost] == label]
        responding = np.flatnonzero(movable & (island == label))
        found.append(Pickup(lost_here, responding, Limit(outage, "output", int(lost_here[0]))))
    return found


def moves_after(grid: Grid, outage: Contingency, planned_mw: Floats | None = None) -> Floats:
    """How far each remaining unit moves, in MW: as the dispatch planned, if it has a plan.

    Otherwise units share a lost output in proportion to their capacity, each until it meets its
    limit.
    """
    if planned_mw is not None:
        return planned_mw
    units = grid.generators
    move = np.zeros(len(units))
    for lost, responding, _ in pickups(grid, outage):
        before = units.output_mw[responding]
        after = share_out(
            before,
            before.sum() + units.output_mw[lost].sum(),
            grid.capacity_mw[responding],
            np.minimum(units.min_mw[responding], before),
            np.maximum(units.max_mw[responding], before),
        )
        move[responding] = after - before
    return move


def outputs_after(grid: Grid, outage: Contingency, planned_mw: Floats | None = None) -> Floats:
    """Each unit's output after an outage, before the reference unit covers new losses."""
    units = grid.generators
    output = units.output_mw * units.in_service + moves_after(grid, outage, planned_mw)
    output[list(outage.generators)] = 0
    return output
