"""The relay simulator: DC flows, and inverse-time relays on the emergency ratings."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridfall.arrays import Floats, Ints, kernel
from gridfall.cascade.dc_grid import DcGrid, reported
from gridfall.cascade.flows import solve_flows
from gridfall.cascade.islanding import open_branches
from gridfall.cascade.protocol import Cascade, Losses, Trip
from gridfall.cascade.rebalance import lost_load
from gridfall.cascade.screen import screen
from gridfall.cascade.state import Network, Scratch, State, new_scratch, new_state, restore
from gridfall.grid.data import Grid

START_S = 1.0
END_S = 900.0
TRIP_AT_S = 7.5  # A relay trips once its overload, integrated, is this times its rating.
TIE_S = 1e-10


class Relay:
    """DC flow with inverse-time relays. Times are in seconds."""

    name = "relay"
    thread_safe = True
    quick_sets = 10_000_000

    def __init__(self, grid: Grid) -> None:
        self._dc = DcGrid(grid)

    def run(self, outages: Sequence[int]) -> Cascade:
        dc = self._dc
        positions = dc.positions(outages)
        state, log = new_state(dc.network), _Log.of(len(dc.network.rating))
        count, lost, direct = _cascade(
            dc.network, dc.base, state, new_scratch(dc.network), np.sort(positions), log
        )
        events = zip(log.time[:count].tolist(), log.branch[:count].tolist(), strict=True)
        trips = [Trip(time, branch + 1, "overload") for time, branch in events]
        return dc.cascade(positions, state, lost, direct, trips)

    def run_batch(self, sets: Ints) -> Losses:
        dc, positions = self._dc, self._dc.batch_positions(sets)
        # A smaller overload would take past the end of the cascade to trip.
        trips_above = dc.network.rating * (1 + TRIP_AT_S / (END_S - START_S))
        direct, suspect = screen(dc, positions, trips_above)
        outcomes = Losses(direct.copy(), direct, np.zeros(len(sets), np.int64), np.zeros(0, np.int64))
        memory = dc.network, dc.base, new_state(dc.network), new_scratch(dc.network)
        log, rows = _Log.of(len(trips_above) + 10_000), np.flatnonzero(suspect)
        tripped = [outcomes.tripped]
        while len(rows):
            ran, logged = _batch(*memory, positions, rows, log, outcomes)
            tripped.append(log.branch[:logged] + 1)
            rows = rows[ran:]
        lost, direct = reported(outcomes.lost_mw, outcomes.direct_mw)
        return Losses(lost, direct, outcomes.trip_count, np.concatenate(tripped))


class _Log(NamedTuple):
    branch: Ints
    time: Floats

    @staticmethod
    def of(size: int) -> "_Log":
        return _Log(np.zeros(size, np.int64), np.zeros(size))


@kernel
def _batch(
    network: Network,
    base: State,
    state: State,
    scratch: Scratch,
    sets: Ints,
    rows: Ints,
    log: _Log,
    outcomes: Losses,
) -> tuple[int, int]:
    """Run rows while the log has room for one more. Returns how many, and the trips logged."""
    ran = logged = 0
    while ran < len(rows) and logged + len(network.rating) <= len(log.branch):
        row, rest = rows[ran], _Log(log.branch[logged:], log.time[logged:])
        count, lost, direct = _cascade(network, base, state, scratch, sets[row], rest)
        outcomes.trip_count[row], outcomes.lost_mw[row], outcomes.direct_mw[row] = count, lost, direct
        logged += count
        ran += 1
    return ran, logged


@kernel
def _cascade(
    network: Network, base: State, state: State, scratch: Scratch, outages: Ints, log: _Log
) -> tuple[int, float, float]:
    """Returns the number of trips, the load lost, and the load lost before the first trip."""
    restore(state, base)
    time, count = START_S, 0
    open_branches(network, state, scratch, outages, time)
    direct = lost_load(base, state)
    while True:
        solve_flows(network, state, scratch)
        wait = _time_to_next_trip(network, state)
        time += wait
        if time > END_S:
            return count, lost_load(base, state) if count else direct, direct
        tripped = _advance_relays(network, state, wait, log.branch[count:])
        log.time[count : count + tripped] = time
        open_branches(network, state, scratch, log.branch[count : count + tripped], time)
        count += tripped


@kernel
def _time_to_next_trip(network: Network, state: State) -> float:
    wait = np.inf
    for branch in range(len(state.flow)):
        if abs(state.flow[branch]) > network.rating[branch]:
            wait = min(wait, _time_to_trip(network, state, branch))
    return wait


@kernel
def _advance_relays(network: Network, state: State, wait: float, tripped: Ints) -> int:
    """Let time pass. Lists the branches that trip, and returns their count."""
    count = 0
    for branch in range(len(state.flow)):
        overload = abs(state.flow[branch]) - network.rating[branch]
        if overload > 0 and _time_to_trip(network, state, branch) <= wait + TIE_S:
            tripped[count] = branch
            count += 1
        if overload > 0 or state.heat[branch] > 0:
            state.heat[branch] = max(0.0, state.heat[branch] + overload * wait)
    return count


@kernel
def _time_to_trip(network: Network, state: State, branch: int) -> float:
    rating = network.rating[branch]
    return float((TRIP_AT_S * rating - state.heat[branch]) / (abs(state.flow[branch]) - rating))
