"""The AC simulator: quasi-steady power flows, relays on MVA, and shedding for low voltage."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gridfall.arrays import Ints
from gridfall.cascade.ac.ac_grid import AcGrid, AcState
from gridfall.cascade.dc_grid import trips_at
from gridfall.cascade.kernels.islanding import disconnect
from gridfall.cascade.kernels.rebalance import rebalance
from gridfall.cascade.kernels.thermal import END_S, TIE_S, advance_relays, time_to_next_trip
from gridfall.cascade.result import DEFICIT, NO_SUPPLY, OVERLOAD, UNDER_VOLTAGE, Cascade
from gridfall.cascade.simulator import Simulator
from gridfall.cascade.trace import Step, Trace, voltage_range
from gridfall.grid.data import Grid
from gridfall.options import AcOptions

_BELOW_BASE_PU = 0.02  # A bus that starts low sheds only once it falls this much further.
_LEAST_SERVED = 1e-9  # A smaller share of a load is the round-off of shedding it in steps.


class Ac(Simulator):
    """AC power flows by island, with inverse-time relays on MVA and under-voltage shedding.

    Plants hold their set points within their reactive limits. An island with no power flow sheds
    the least load that gives it one. Times are in seconds.

    Parameters
    ----------
    grid : Grid
        The case at its operating point.
    options : AcOptions
        When a bus sheds load for low voltage, and how much.

    Raises
    ------
    InfeasibleError
        If the grid has no AC power flow before any outage.

    Examples
    --------
    >>> import gridfall
    >>> cascade = gridfall.Ac(gridfall.load_case("case9")).run([2, 3])
    >>> round(cascade.lost_by_cause["no supply"])
    90
    """

    name = "ac"
    description = (
        "AC power flows with reactive limits; inverse-time relays on MVA, under-voltage "
        "shedding, and the least shedding that restores a flow where there is none"
    )
    options_class = AcOptions
    quick_sets = 30_000
    trips_generators = True

    def __init__(self, grid: Grid, options: AcOptions = AcOptions()) -> None:
        self.options = options
        self._ac = ac = AcGrid(grid)
        low = np.minimum(options.undervoltage_pu, np.abs(ac.base.voltage) - _BELOW_BASE_PU)
        self._shed_below = np.where(ac.demand.real > 0, low, 0.0)

    def run(self, outages: Sequence[int], generators: Sequence[int] = ()) -> Cascade:
        """Simulate one set of outages.

        Parameters
        ----------
        outages, generators : sequence of int
            The branches and the units that fail together, by row from 1.

        Returns
        -------
        Cascade
            What trips, and the load lost.
        """
        return self._cascade(outages, generators, None)

    def trace(self, outages: Sequence[int], generators: Sequence[int] = ()) -> Trace:
        """Keep the grid and its voltages after each event of `run`. See `Simulator.trace`."""
        steps = [self._ac.base.step(0)]
        cascade = self._cascade(outages, generators, steps)
        rows = [{"time": s.time, **voltage_range(np.asarray(s.voltage_pu))} for s in steps]
        return Trace(cascade, steps, pd.DataFrame(rows))

    def _cascade(
        self, outages: Sequence[int], generators: Sequence[int], steps: list[Step] | None
    ) -> Cascade:
        ac, options, network = self._ac, self.options, self._ac.dc.network
        branches, units = ac.grid.closed_positions(outages), ac.grid.running_positions(generators)
        now = ac.base.copy()
        now.stop(units)
        _open(now, np.sort(branches), unbalanced=len(units) > 0)
        direct = sum(now.lost.values())
        sheds_at = np.full(len(ac.demand), np.inf)  # when each bus's under-voltage relay is due
        tripped = np.zeros(len(network.rating), np.int64)
        while True:
            _find_flow(now)
            if steps is not None:
                steps.append(now.step(now.time))
            is_low = (np.abs(now.voltage) < self._shed_below) & (now.served > 0)
            due = np.minimum(sheds_at, now.time + options.undervoltage_delay_s)
            sheds_at = np.where(is_low, due, np.inf)
            wait = min(time_to_next_trip(network, now.state), float(sheds_at.min()) - now.time)
            now.time += wait
            if now.time > END_S:
                return now.cascade(branches, units, direct)
            opened = tripped[: advance_relays(network, now.state, wait, tripped)]
            now.trips += trips_at(now.time, opened, OVERLOAD)
            sheds = sheds_at <= now.time + TIE_S
            left = now.served - options.undervoltage_share * sheds
            now.serve(np.where(left > _LEAST_SERVED, left, 0.0), UNDER_VOLTAGE)
            sheds_at[sheds] = np.inf
            _open(now, opened)


def _open(now: AcState, branches: Ints, unbalanced: bool = False) -> None:
    """Open branches. New islands rebalance as in the DC simulators, with their losses as load."""
    network, state = now.ac.dc.network, now.state
    islands_before = state.islands[0]
    disconnect(network, state, branches)
    if unbalanced or state.islands[0] > islands_before:
        assert now.losses is not None
        now.black_out(~now.in_islands_with_load(), NO_SUPPLY, "no load")
        state.load[:] = now.load.real + now.losses
        before = np.bincount(state.island, np.abs(state.load))
        rebalance(network, state, now.time)
        after = np.bincount(state.island, np.abs(state.load))
        share = np.divide(after, before, out=np.ones(len(after)), where=before > 0)[state.island]
        now.serve(now.served * (now.live & (share > 0)), NO_SUPPLY)
        now.serve(now.served * share, DEFICIT)


def _find_flow(now: AcState) -> None:
    """Solve all islands at once. Failing that, solve each, from a flat start or by shedding."""
    if now.solve(now.live):
        return
    flat = np.ones(len(now.voltage), np.complex128)
    for label in np.unique(now.state.island[now.live]):
        island = now.state.island == label
        if not now.solve(island & now.live) and not now.solve(island & now.live, flat):
            from gridfall.cascade.ac.restoration import restore_flow  # Pyomo is slow to import.

            restore_flow(now, island)
    now.solve(now.live)  # Clears the flows of any island that was lost.
