"""The relay simulator: DC flows, and inverse-time relays on the emergency ratings."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from gridfall.arrays import Flags, Floats, Ints, kernel
from gridfall.cascade.dc.screen import screen
from gridfall.cascade.dc_grid import DcGrid, reported
from gridfall.cascade.kernels.flows import solve_flows
from gridfall.cascade.kernels.islanding import open_branches
from gridfall.cascade.kernels.rebalance import by_cause, lost_load
from gridfall.cascade.kernels.state import Network, Scratch, State, new_scratch, new_state, restore
from gridfall.cascade.kernels.thermal import (
    END_S,
    START_S,
    TRIP_AT_S,
    advance_relays,
    time_to_next_trip,
)
from gridfall.cascade.result import NO_LOSS_MW, RESONANCE, Cascade, Losses, Trip
from gridfall.cascade.simulator import Simulator
from gridfall.cascade.trace import Trace
from gridfall.grid.data import Grid


class Relay(Simulator):
    """DC flow with inverse-time relays. Times are in seconds."""

    name = "relay"
    description = (
        "DC flows; an overloaded branch trips on an inverse-time relay (15 s at 150%), and "
        "islands rebalance by ramps of 5% of capacity, unit trips and load shedding"
    )
    thread_safe = True
    quick_sets = 10_000_000

    def __init__(self, grid: Grid) -> None:
        self._dc = dc = DcGrid(grid)
        # Even a branch with no rating trips in a resonance.
        unrated = np.isinf(dc.network.rating)
        dc.network.rating[unrated] = dc.resonant_mw

    def run(self, outages: Sequence[int]) -> Cascade:
        dc = self._dc
        positions = dc.grid.closed_positions(outages)
        state, log = new_state(dc.network), _Log.of(len(dc.network.rating))
        count, lost, direct = _cascade(
            dc.network, dc.base, state, new_scratch(dc.network), np.sort(positions), np.inf, log
        )
        trips = [
            Trip(time, branch + 1, RESONANCE if abs(flow) > dc.resonant_mw else "overload")
            for branch, time, flow in zip(*(column[:count].tolist() for column in log), strict=True)
        ]
        return dc.cascade(positions, state, lost, direct, trips, by_cause(state.lost))

    def trace(self, outages: Sequence[int]) -> Trace:
        """Replays the trips of `run`."""
        dc, cascade = self._dc, self.run(outages)
        state, scratch = new_state(dc.network), new_scratch(dc.network)
        restore(state, dc.base)
        steps, events = [dc.step(0.0, dc.base, {})], [(START_S, sorted(cascade.outages))]
        for time, together in groupby(cascade.trips, key=lambda trip: trip.time):
            events.append((time, [trip.branch for trip in together]))
        for time, branches in events:
            open_branches(dc.network, state, scratch, np.array(branches, np.int64) - 1, time)
            solve_flows(dc.network, state, scratch)
            steps.append(dc.step(time, state, by_cause(state.lost)))
        return Trace(cascade, steps)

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
            positions, np.zeros((len(sets), 2)), np.ones(len(sets), bool), enough
        ).lost_mw

    def _simulate(self, positions: Ints, lost: Floats, chosen: Flags, enough_mw: float) -> Losses:
        """The chosen rows. The others lose only what `lost` already holds."""
        dc, rows = self._dc, np.flatnonzero(chosen)
        outcomes = _Outcomes(lost, lost[:, 0] + lost[:, 1], np.zeros(len(lost), np.int64))
        memory = dc.network, dc.base, new_state(dc.network), new_scratch(dc.network)
        log, tripped = _Log.of(len(dc.network.rating) + 10_000), [rows[:0]]
        while len(rows):
            ran, logged = _batch(
                *memory, np.sort(positions[rows], axis=1), rows, enough_mw, log, outcomes
            )
            tripped.append(log.branch[:logged] + 1)
            rows = rows[ran:]
        totals = reported(lost[:, 0] + lost[:, 1], outcomes.direct_mw)
        return Losses(*totals, outcomes.trip_count, np.concatenate(tripped), by_cause(lost))


class _Outcomes(NamedTuple):
    lost: Floats  # a row for each set, as in State
    direct_mw: Floats
    trip_count: Ints


class _Log(NamedTuple):
    branch: Ints
    time: Floats
    flow: Floats

    @staticmethod
    def of(size: int) -> "_Log":
        return _Log(np.zeros(size, np.int64), np.zeros(size), np.zeros(size))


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
    outcomes: _Outcomes,
) -> tuple[int, int]:
    """Fill the outcomes' `rows` while the log has room. Returns the sets run and trips logged."""
    ran = logged = 0
    while ran < len(rows) and logged + len(network.rating) <= len(log.branch):
        row, rest = rows[ran], _Log(log.branch[logged:], log.time[logged:], log.flow[logged:])
        count, _, direct = _cascade(network, base, state, scratch, sets[ran], enough_mw, rest)
        outcomes.trip_count[row], outcomes.direct_mw[row] = count, direct
        outcomes.lost[row, 0], outcomes.lost[row, 1] = state.lost[0], state.lost[1]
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
    lost = direct = lost_load(state)
    while lost < enough_mw:
        solve_flows(network, state, scratch)
        wait = time_to_next_trip(network, state)
        time += wait
        if time > END_S:
            break
        tripped = advance_relays(network, state, wait, log.branch[count:])
        for entry in range(count, count + tripped):
            log.time[entry], log.flow[entry] = time, state.flow[log.branch[entry]]
        open_branches(network, state, scratch, log.branch[count : count + tripped], time)
        count += tripped
        lost = lost_load(state)
    return count, lost, direct
