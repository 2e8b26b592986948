"""A day: the grid hour by hour, and what ties a unit's hours together."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridfall.arrays import Flags, Floats
from gridfall.grid.data import Grid
from gridfall.grid.fuels import fuel_kinds

# By fuel: the share of Pmax that a unit ramps in an hour, and its least hours up and down.
_TYPICAL = {"nuclear": (0.2, 24, 24), "coal": (0.6, 8, 6), "gas": (np.inf, 2, 2)}
_ANY_OTHER_FUEL = np.inf, 1, 1
_RAMP_COLUMNS = slice(6, 9)  # ramp_agc, ramp_10 and ramp_30, counted from past Pmin


class UnitRules(NamedTuple):
    """What ties each unit's hours together, with one entry for each generator."""

    ramp_mw: Floats  # in an hour; inf for no limit
    min_up_h: Floats
    min_down_h: Floats
    start_cost: Floats  # $
    stop_cost: Floats  # $


@dataclass(frozen=True, eq=False)
class Day:
    """The grid in each hour of a day, and the rules of its units."""

    name: str
    hours: list[int]  # as the profile numbers them
    grids: list[Grid]  # with every unit that may run in that hour in service
    rules: UnitRules
    warnings: tuple[str, ...] = ()  # what was assumed or left out of its tables

    @property
    def available(self) -> Flags:
        """Whether each unit may run, as [hour, generator]."""
        return np.array([grid.generators.in_service for grid in self.grids])


def usual_rules(grid: Grid) -> UnitRules:
    """The case's ramps and start costs, and typical values by fuel for the rest."""
    units = grid.generators
    typical = [_TYPICAL.get(kind, _ANY_OTHER_FUEL) for kind in fuel_kinds(grid)]
    share, up, down = np.reshape(typical, (-1, 3)).T
    ramp = share * np.maximum(units.max_mw, 1)
    given = units.further_columns[:, _RAMP_COLUMNS]
    if given.shape[1] == 3:
        for mw, minutes in zip(given.T, (1, 10, 30), strict=True):
            ramp = np.where(mw > 0, mw * 60 / minutes, ramp)
        # No unit does in 30 minutes only what it does in one: RTS-GMLC repeats its MW a minute.
        ramp = np.where((given[:, 0] > 0) & (np.ptp(given, axis=1) == 0), 60 * given[:, 0], ramp)
    start, stop = np.zeros((2, len(units)))
    for unit, cost in enumerate(units.cost):
        start[unit], stop[unit] = max(cost.startup, 0), max(cost.shutdown, 0)
    return UnitRules(ramp, up, down, start, stop)


def output_windows(day: Day, running: Flags, output_mw: Floats) -> tuple[Floats, Floats]:
    """Bounds about a schedule, as [hour, generator], within which any outputs keep to the ramps.

    Two neighbouring hours get half each of the ramp that the schedule leaves unused.
    """
    ramp, rise = day.rules.ramp_mw, np.diff(output_mw, axis=0)
    stays_on = running[:-1] & running[1:]
    spare_up = np.where(stays_on, (ramp - rise).clip(0) / 2, np.inf)
    spare_down = np.where(stays_on, (ramp + rise).clip(0) / 2, np.inf)
    low, high = np.full(output_mw.shape, -np.inf), np.full(output_mw.shape, np.inf)
    low[:-1], high[:-1] = output_mw[:-1] - spare_up, output_mw[:-1] + spare_down
    low[1:] = np.maximum(low[1:], output_mw[1:] - spare_down)
    high[1:] = np.minimum(high[1:], output_mw[1:] + spare_up)

    # Next to an hour off, a unit makes at most one hour's ramp, or its minimum if that is more.
    is_off_by_choice = day.available[:-1] & day.available[1:] & ~stays_on
    switches = np.zeros(running.shape, bool)
    switches[:-1] |= is_off_by_choice
    switches[1:] |= is_off_by_choice
    first_step = np.maximum(ramp, [grid.generators.min_mw for grid in day.grids])
    return low, np.where(switches, np.minimum(high, first_step), high)
