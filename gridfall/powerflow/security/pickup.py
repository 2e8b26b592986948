"""Who takes up the output of a lost unit: the movable units of its island, within their limits."""

from typing import NamedTuple

import numpy as np

from gridfall.arrays import Floats, Ints
from gridfall.grid.contingency import Contingency
from gridfall.grid.data import Grid
from gridfall.grid.topology import islands
from gridfall.powerflow.balance import share_out
from gridfall.powerflow.security.limits import Limit

_NO_ROOM_MW = 1e-6  # A unit that is nearer to a limit is at it.


class Pickup(NamedTuple):
    """The units that one island loses, and those that can respond, by position."""

    lost: Ints
    responding: Ints
    limit: Limit  # that all is taken up; it goes by the first of the lost units


def pickups(grid: Grid, outage: Contingency) -> list[Pickup]:
    """One for each island that loses a running unit.

    Loads and fixed units do not respond, and nor do units whose participation factor is zero.
    """
    units = grid.generators
    lost = np.array([g for g in outage.generators if units.in_service[g]], dtype=np.int64)
    if not lost.size:
        return []
    island = islands(grid)[units.bus]
    movable = units.in_service & (units.max_mw > 0) & (units.max_mw > units.min_mw)
    if grid.participation is not None:
        movable &= grid.participation > 0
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
    limit. With participation factors they share by those, and also take up whatever a plan leaves.
    """
    if planned_mw is not None and grid.participation is None:
        return planned_mw
    units = grid.generators
    weight = grid.capacity_mw if grid.participation is None else grid.participation
    move = np.zeros(len(units)) if planned_mw is None else planned_mw.copy()
    for lost, responding, _ in pickups(grid, outage):
        before = units.output_mw[responding] + move[responding]
        missing_mw = units.output_mw[lost].sum() - island_sum(grid, move, lost[0])
        after = share_out(
            before,
            before.sum() + missing_mw,
            weight[responding],
            np.minimum(units.min_mw[responding], before),
            np.maximum(units.max_mw[responding], before),
        )
        move[responding] += after - before
    return move


def island_sum(grid: Grid, by_unit: Floats, unit: int) -> float:
    """The sum over the units in the island of one."""
    island = islands(grid)[grid.generators.bus]
    return float(by_unit[island == island[unit]].sum())


def gradient_before_pickup(
    grid: Grid, outage: Contingency, planned_mw: Floats | None, gradient: Floats
) -> Floats:
    """Turn a gradient to the outputs after an outage into one to the outputs before the pickup.

    The units that are not at a limit share each further MW that is lost, by their participation
    factors. They also give back what a unit at its limit gains in headroom.
    """
    assert grid.participation is not None
    units = grid.generators
    before = gradient * units.in_service
    after = outputs_after(grid, outage, planned_mw)
    for lost, responding, _ in pickups(grid, outage):
        is_rise = units.output_mw[lost].sum() >= -_NO_ROOM_MW
        room = units.max_mw - after if is_rise else after - units.min_mw
        is_free = room[responding] > _NO_ROOM_MW
        free, at_limit = responding[is_free], responding[~is_free]
        # With no unit left to share it, it falls to the reference bus.
        shared = np.average(gradient[free], weights=grid.participation[free]) if len(free) else 0.0
        before[lost] = before[at_limit] = shared
    return before


def outputs_after(grid: Grid, outage: Contingency, planned_mw: Floats | None = None) -> Floats:
    """Each unit's output after an outage, before the reference unit covers new losses."""
    units = grid.generators
    output = units.output_mw * units.in_service + moves_after(grid, outage, planned_mw)
    output[list(outage.generators)] = 0
    return output
