"""The static simulator of Dai et al., III-A: rebalance, relieve by LP, trip what is left over."""

from collections.abc import Sequence

import numpy as np

from gridfall.arrays import Flags, Floats, Ints, kernel
from gridfall.cascade.dc.relief import Relief
from gridfall.cascade.dc.screen import Screen, batch_positions
from gridfall.cascade.dc_grid import ByCause, DcGrid, totals, trips_at
from gridfall.cascade.kernels.flows import solve_flows
from gridfall.cascade.kernels.islanding import open_branches
from gridfall.cascade.kernels.rebalance import by_cause
from gridfall.cascade.kernels.state import Network, State, restore
from gridfall.cascade.result import OVERLOAD, RELIEF, RESONANCE, Cascade, Losses, Trip
from gridfall.cascade.simulator import Simulator
from gridfall.cascade.trace import Step, Trace
from gridfall.grid.data import Grid
from gridfall.options import StaticOptions

OVERLOAD_MW = 1e-3  # A smaller excess is the round-off of a dispatch or of the LP.


class Static(Simulator):
    """DC flows in quasi-steady stages, with redispatch and shedding, after Dai et al., III-A.

    While a branch is over its emergency rating, an LP moves units within their ramps and sheds
    load. Branches that are still overloaded then trip, and the islands rebalance. A trip's time is
    its stage, from 1.

    Parameters
    ----------
    grid : Grid
        The case at its operating point. If generation differs from load, it is first balanced.
    options : StaticOptions
        Whether the LP acts, and how much it may shed.

    Examples
    --------
    >>> import gridfall
    >>> grid = gridfall.load_case("case39")
    >>> static = gridfall.Static(grid, gridfall.StaticOptions(relief=False))
    >>> static.run([35, 23]).trips[0]
    Trip(time=1.0, branch=13, cause='overload')
    """

    name = "static"
    description = (
        "DC flows in stages; islands rebalance by ramps of 5% of capacity, an LP relieves "
        "overloads by redispatch and shedding, and every branch still overloaded trips"
    )
    options_class = StaticOptions
    clock = "stages"

    def __init__(self, grid: Grid, options: StaticOptions = StaticOptions()) -> None:
        self.options = options
        self._dc = dc = DcGrid(grid)
        self._limit = np.minimum(dc.network.rating + OVERLOAD_MW, dc.resonant_mw)
        self._screen = Screen(dc, self._limit)
        self._relief = Relief(dc)

    def run(self, outages: Sequence[int]) -> Cascade:
        """Simulate the outage of these branches, by row. See `Simulator.run`."""
        return self._run(outages, None)

    def trace(self, outages: Sequence[int]) -> Trace:
        """Keep the grid after each stage of `run`. See `Simulator.trace`."""
        steps = [self._dc.step(0, self._dc.base, {})]
        return Trace(self._run(outages, steps), steps)

    def run_batch(self, sets: Ints) -> Losses:
        """Simulate in full only the sets that overload a branch. See `Simulator.run_batch`."""
        dc, positions = self._dc, batch_positions(self._dc, sets)
        at_once, suspect = self._screen(positions)
        positions.sort(axis=1)
        state = dc.base.copy()
        _first_stages(dc.network, dc.base, state, positions, self._limit, at_once, suspect)
        direct, causes = at_once.sum(axis=1), by_cause(at_once) | {RELIEF: np.zeros(len(sets))}
        counts, tripped = np.zeros(len(sets), np.int64), []
        for row in np.flatnonzero(suspect):
            restore(state, dc.base)
            _, trips, amounts = self._cascade(positions[row], state, None)
            counts[row] = len(trips)
            tripped += [trip.branch for trip in trips]
            for cause, mw in amounts.items():
                causes[cause][row] = mw
        return Losses(*totals(causes, direct), counts, np.array(tripped, np.int64), causes)

    def _run(self, outages: Sequence[int], steps: list[Step] | None) -> Cascade:
        positions, state = self._dc.grid.closed_positions(outages), self._dc.base.copy()
        return self._dc.cascade(positions, state, *self._cascade(np.sort(positions), state, steps))

    def _cascade(
        self, outages: Ints, state: State, steps: list[Step] | None
    ) -> tuple[float, list[Trip], ByCause]:
        """Return the direct loss, the trips, and the amounts lost by cause."""
        dc = self._dc
        self._relief.start_cascade()
        open_branches(dc.network, state, outages, 0.0)
        direct = state.lost.sum()
        trips: list[Trip] = []
        stage = shed = 0.0
        while True:
            overloaded, cause = self._overloaded(state), OVERLOAD
            amounts = by_cause(state.lost) | {RELIEF: shed}
            if steps is not None:
                steps.append(dc.step(stage, state, amounts))
            if len(overloaded) == 0:
                return direct, trips, amounts
            stage += 1
            if len(resonant := dc.resonant(state)):  # There is no power flow to relieve.
                overloaded, cause = resonant, RESONANCE
            elif self.options.relief:
                shed += self._relief.apply(state, self.options.shed_limit, stage)
                overloaded = self._overloaded(state)
            trips += trips_at(stage, overloaded, cause)
            open_branches(dc.network, state, overloaded, stage)

    def _overloaded(self, state: State) -> Ints:
        solve_flows(self._dc.network, state)
        return np.flatnonzero(np.abs(state.flow) > self._limit)


@kernel
def _first_stages(
    network: Network, base: State, state: State, sets: Ints, limit: Floats, mw: Floats, over: Flags
) -> None:
    """For each set that may be `over` a limit, put its direct loss in `mw`, and find if it is."""
    for row in range(len(sets)):
        if over[row]:
            restore(state, base)
            open_branches(network, state, sets[row], 0.0)
            solve_flows(network, state)
            mw[row, 0], mw[row, 1] = state.lost[0], state.lost[1]
            any_over = False
            for branch in range(len(limit)):
                any_over |= abs(state.flow[branch]) > limit[branch]
            over[row] = any_over
