"""The AC simulator: quasi-steady power flows, relays on MVA, and shedding for low voltage."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gridfall.arrays import Ints
from gridfall.cascade.ac.ac_grid import AcGrid, AcState
from gridfall.cascade.kernels.islanding import disconnect
from gridfall.cascade.kernels.rebalance import rebalance
from gridfall.cascade.kernels.state import NO_LOAD
from gridfall.cascade.kernels.thermal import (
    END_S,
    START_S,
    TIE_S,
    advance_relays,
    time_to_next_trip,
)
from gridfall.cascade.result import DEFICIT, NO_SUPPLY, UNDER_VOLTAGE, Cascade, Trip
from gridfall.cascade.simulator import Simulator
from gridfall.cascade.trace import Step, Trace, voltage_range
from gridfall.grid.data import Grid
from gridfall.options import AcOptions

_BELOW_BASE_PU = 0.02  # A bus that starts low sheds only once it falls this much further.


class Ac(Simulator):
    """AC power flow by island, with inverse-time relays. Times are in seconds."""

    name = "ac"
    description = (
        "AC power flows with reactive limits; inverse-time relays on MVA, under-voltage "
        "shedding, and the least shedding that restores a flow where there is none"
    )
    options_class = AcOptions
    quick_sets = 30_000
    trips_generators = True

    def __init__(self, grid: Grid, options: AcOptions = AcOptions()) -> None:
        self._ac, self.options = AcGrid(grid), options
        low = np.minimum(options.undervoltage_pu, np.abs(self._ac.base.voltage) - _BELOW_BASE_PU)
        self._shed_below = np.where(self._ac.demand.real > 0, low, 0.0)

    def run(self, outages: Sequence[int], generators: Sequence[int] = ()) -> Cascade:
        return self._cascade(outages, generators, None)

    def trace(self, outages: Sequence[int], generators: Sequence[int] = ()) -> Trace:
        steps = [self._ac.base.step(0.0)]
        cascade = self._cascade(outages, generators, steps)
        rows = [{"time": s.time, **voltage_range(np.asarray(s.voltage_pu))} for s in steps]
        return Trace(cascade, steps, pd.DataFrame(rows))

    def _cascade(
        self, outages: Sequence[int], generators: Sequence[int], steps: list[Step] | None
    ) -> Cascade:
        ac, options = self._ac, self.options
        branches, units = ac.initiating(outages, generators)
        now, network, time = AcState(ac, ac.base), ac.dc.network, START_S
        now.stop(units, 0, time)
        _open(now, np.sort(branches), time, unbalanced=bool(len(units)))
        direct = sum(now.lost.values())
        sheds_at, tripped = np.full(len(ac.demand), np.inf), np.zeros(len(network.rating), np.int64)
        while True:
            _find_flow(now, time)
            if steps is not None:
                steps.append(now.step(time))
            is_low = (np.abs(now.voltage) < self._shed_below) & (now.served > 0)
            due = np.minimum(sheds_at, time + options.undervoltage_delay_s)
            sheds_at = np.where(is_low, due, np.inf)
            wait = min(time_to_next_trip(network, now.state), float(sheds_at.min()) - time)
            time += wait
            if time > END_S:
                return now.cascade(branches, units, direct)
            opened = tripped[: advance_relays(network, now.state, wait, tripped)]
            now.trips += [Trip(time, branch + 1, "overload") for branch in opened.tolist()]
            sheds = sheds_at <= time + TIE_S
            left = now.served - options.undervoltage_share * sheds
            now.serve(np.where(left > 1e-9, left, 0.0), UNDER_VOLTAGE)
            sheds_at[sheds] = np.inf
            _open(now, opened, time)


def _open(now: AcState, branches: Ints, time: float, unbalanced: bool = False) -> None:
    """Islands that form rebalance as in the DC simulators, with their losses as load."""
    network, state = now.ac.dc.network, now.state
    islands = state.islands[0]
    disconnect(network, state, now.scratch, branches)
    if unbalanced or state.islands[0] > islands:
        assert now.losses is not None
        now.black_out(~now.in_islands_with_load(), NO_SUPPLY, NO_LOAD, time)
        state.load[:] = now.load.real + now.losses
        before = np.bincount(state.island, np.abs(state.load))
        rebalance(network, state, now.scratch, time)
        after = np.bincount(state.island, np.abs(state.load))
        share = np.divide(after, before, out=np.ones(len(after)), where=before > 0)[state.island]
        now.serve(now.served * (now.live & (share > 0)), NO_SUPPLY)
        now.serve(now.served * share, DEFICIT)


def _find_flow(now: AcState, time: float) -> None:
    """All islands at once or, should that fail, each on its own."""
    if now.solve(now.live, time=time):
        return
    for label in np.unique(now.state.island[now.live]):
        island = now.state.island == label
        flat = np.ones(len(island), np.complex128)
        if not any(now.solve(island & now.live, start, time) for start in (None, flat)):
            from gridfall.cascade.ac.restoration import restore_flow  # Pyomo is slow to import.

            restore_flow(now, island, time)
    now.solve(now.live, time=time)  # Clears the flows of any island that was lost.
