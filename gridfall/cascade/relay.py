"""The relay simulator: DC flows, and inverse-time relays on the emergency ratings."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridfall.arrays import Flags, Floats, Ints, kernel
from gridfall.cascade.dc_grid import DcGrid, reported
from gridfall.cascade.flows import solve_flows
from gridfall.cascade.islanding import open_branches
from gridfall.cascade.protocol import NO_LOSS_MW, Cascade, Losses, Trip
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
        positions = dc.grid.closed_positions(outages)
        state, log = new_state(dc.network), _Log.of(len(dc.network.rating))
        count, lost, direct = _cascade(
            dc.network, dc.base, state, new_scratch(dc.network), np.sort(positions), np.inf, log
        )
        events = zip(log.time[:count].tolist(), log.branch[:count].tolist(), strict=True)
        trips = [Trip(time, branch + 1, "overload") for time, branch in events]
        return dc.cascade(positions, state, lost, direct, trips)

    def run_batch(self, sets: Ints) -> Losses:
        positions = self._dc.batch_positions(sets)
        # A smaller overload would take past the end of the cascade to trip.
        trips_above = self._dc.network.rating * (1 + TRIP_AT_S / (END_S - START_S))
        return self._simulate(positions, *screen(self._dc, positions, trips_above), np.inf)

    def losses_up_to(self, sets: Ints, mw: float) -> Floats:
        # Only the loss of negative loads can bring the loss down again.
        enough = max(mw, 2 * NO_LOSS_MW) - self._dc.base.load.clip(max=0).sum()
        positions = self._dc.batch_positions(sets)
        return self._simulate(
            positions, np.zeros(len(sets)), np.ones(len(sets), bool), enough
        ).lost_mw

    def _simulate(self, positions: Ints, direct: Floats, chosen: Flags, enough_mw: float) -> Losses:
        """The chosen rows. The others lose only what `direct` already holds."""
        dc, rows = self._dc, np.flatnonzero(chosen)
        outcomes = Losses(direct.copy(), direct, np.zeros(len(direct), np.int64), rows[:0])
        memory = dc.network, dc.base, new_state(dc.network), new_scratch(dc.network)
        log, tripped = _Log.of(len(dc.network.rating) + 10_000), [outcomes.tripped]
        while len(rows):
            ran, logged = _batch(
                *memory, np.sort(positions[rows], axis=1), rows, enough_mw, log, outcomes
            )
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
    enough_mw: float,
    log: _Log,
    outcomes: Losses,
) -> tuple[int, int]:
    """Fill the outcomes' `rows` while the log has room. Returns the sets run and trips logged."""
    ran = logged = 0
    while ran < len(rows) and logged + len(network.rating) <= len(log.branch):
        row, rest = rows[ran], _Log(log.branch[logged:], log.time[logged:])
        count, lost, direct = _cascade(network, base, state, scratch, sets[ran], enough_mw, rest)
        outcomes.trip_count[row], outcomes.lost_mw[row], outcomes.direct_mw[row] = (
            count,
            lost,
            direct,
        )
        logged += count
        ran += 1
    return ran, logged


@kernel
def _cascade(
    network: Network,
    base: State,
    state: State,
    scratch: Scratch,
    outages: Ints,
    enough_mw: float,
    log: _Log,
) -> tuple[int, float, float]:
    """Returns the number of trips, the load lost, and the load lost before the first trip."""
    restore(state, base)
    time, count = START_S, 0
    open_branches(network, state, scratch, outages, time)
    lost = direct = lost_load(base, state)
    while lost < enough_mw:
        solve_flows(network, state, scratch)
        wait = _time_to_next_trip(network, state)
        time += wait
        if time > END_S:
            break
        tripped, islands = (
            _advance_relays(network, state, wait, log.branch[count:]),
            state.islands[0],
        )
        log.time[count : count + tripped] = time
        open_branches(network, state, scratch, log.branch[count : count + tripped], time)
        count += tripped
        if state.islands[0] > islands:
            lost = lost_load(base, state)
    return count, lost, direct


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
