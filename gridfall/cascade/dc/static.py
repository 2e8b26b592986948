"""The static simulator of Dai et al., III-A: rebalance, relieve by LP, trip what is left over."""

from collections.abc import Sequence

import numpy as np

from gridfall.arrays import Flags, Floats, Ints, kernel
from gridfall.cascade.dc.screen import screen
from gridfall.cascade.dc_grid import DcGrid, reported
from gridfall.cascade.kernels.flows import solve_flows
from gridfall.cascade.kernels.islanding import open_branches
from gridfall.cascade.kernels.rebalance import by_cause, lost_load
from gridfall.cascade.kernels.state import Network, Scratch, State, new_scratch, new_state, restore
from gridfall.cascade.result import RELIEF, RESONANCE, Cascade, Losses, Trip
from gridfall.cascade.simulator import Simulator
from gridfall.cascade.trace import Step, Trace
from gridfall.grid.data import Grid
from gridfall.options import StaticOptions

OVERLOAD_MW = 1e-3  # A smaller excess is the round-off of a dispatch or of the LP.


class Static(Simulator):
    """Quasi-steady stages with redispatch and shedding. A trip's time is its stage, from 1."""

    name = "static"
    description = (
        "DC flows in stages; islands rebalance by ramps of 5% of capacity, an LP relieves "
        "overloads by redispatch and shedding, and every branch still overloaded trips"
    )
    options_class = StaticOptions
    clock = "stages"

    def __init__(self, grid: Grid, options: StaticOptions = StaticOptions()) -> None:
        self._dc, self.options = DcGrid(grid), options
        self._limit = np.minimum(self._dc.network.rating + OVERLOAD_MW, self._dc.resonant_mw)

    def run(self, outages: Sequence[int]) -> Cascade:
        return self._run(outages, None)

    def trace(self, outages: Sequence[int]) -> Trace:
        steps = [self._dc.step(0.0, self._dc.base, {})]
        return Trace(self._run(outages, steps), steps)

    def run_batch(self, sets: Ints) -> Losses:
        dc, positions = self._dc, self._dc.batch_positions(sets)
        state, scratch = new_state(dc.network), new_scratch(dc.network)
        first, overloads = screen(dc, positions, self._limit)
        positions.sort(axis=1)
        _first_stages(dc.network, dc.base, state, scratch, positions, self._limit, first, overloads)
        direct, causes = first.sum(axis=1), by_cause(first) | {RELIEF: np.zeros(len(sets))}
        lost, counts, tripped = direct.copy(), np.zeros(len(sets), np.int64), []
        for row in np.flatnonzero(overloads):
            lost[row], _, trips, amounts = self._cascade(positions[row], state, scratch, None)
            counts[row] = len(trips)
            tripped += [trip.branch for trip in trips]
            for cause, mw in amounts.items():
                causes[cause][row] = mw
        return Losses(*reported(lost, direct), counts, np.array(tripped, np.int64), causes)

    def _run(self, outages: Sequence[int], steps: list[Step] | None) -> Cascade:
        dc = self._dc
        positions, state = dc.grid.closed_positions(outages), new_state(dc.network)
        outcome = self._cascade(np.sort(positions), state, new_scratch(dc.network), steps)
        return dc.cascade(positions, state, *outcome)

    def _cascade(
        self, outages: Ints, state: State, scratch: Scratch, steps: list[Step] | None
    ) -> tuple[float, float, list[Trip], dict[str, float]]:
        dc, network = self._dc, self._dc.network
        restore(state, dc.base)
        open_branches(network, state, scratch, outages, 0.0)
        direct = lost_load(state)
        trips: list[Trip] = []
        stage, shed, has_solved = 0, 0.0, False
        while True:
            overloaded = self._overloaded(state, scratch)
            if steps is not None:
                steps.append(dc.step(float(stage), state, by_cause(state.lost) | {RELIEF: shed}))
            if not len(overloaded):
                break
            stage += 1
            cause = "overload"
            if len(resonant := dc.resonant(state)):  # There is no power flow to relieve.
                overloaded, cause = resonant, RESONANCE
            elif self.options.relief:
                if not has_solved:
                    dc.relief.lp.forget()
                has_solved = True
                shed += dc.relief.apply(state, self.options.shed_limit, float(stage))
                overloaded = self._overloaded(state, scratch)
            trips += [Trip(float(stage), branch + 1, cause) for branch in overloaded.tolist()]
            open_branches(network, state, scratch, overloaded, float(stage))
        lost = shed + max(0.0, lost_load(state))
        return lost, direct, trips, by_cause(state.lost) | {RELIEF: shed}

    def _overloaded(self, state: State, scratch: Scratch) -> Ints:
        solve_flows(self._dc.network, state, scratch)
        return np.flatnonzero(np.abs(state.flow) > self._limit)


@kernel
def _first_stages(
    network: Network,
    base: State,
    state: State,
    scratch: Scratch,
    sets: Ints,
    limit: Floats,
    direct: Floats,
    overloads: Flags,
) -> None:
    """For the sets that may overload a branch: their direct loss, and whether they do."""
    for row in range(len(sets)):
        if overloads[row]:
            restore(state, base)
            open_branches(network, state, scratch, sets[row], 0.0)
            solve_flows(network, state, scratch)
            direct[row, 0], direct[row, 1], any_over = state.lost[0], state.lost[1], False
            for branch in range(len(limit)):
                any_over |= abs(state.flow[branch]) > limit[branch]
            overloads[row] = any_over
