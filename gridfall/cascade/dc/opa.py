"""The OPA simulator (Dobson et al., section 4), with Rahnamay-Naeini and Hayat's settings."""

from collections.abc import Sequence

import numpy as np

from gridfall.arrays import Floats, Ints
from gridfall.cascade.dc_grid import DcGrid
from gridfall.cascade.kernels.flows import solve_flows
from gridfall.cascade.kernels.infeeds import curtailable, supplied_islands, switch_off_stranded
from gridfall.cascade.kernels.islanding import disconnect
from gridfall.cascade.kernels.rebalance import BALANCED_MW, MOST_PASSES
from gridfall.cascade.kernels.state import State, new_scratch, new_state, restore
from gridfall.cascade.result import DEFICIT, NO_SUPPLY, RELIEF, RESONANCE, Cascade, Trip
from gridfall.cascade.simulator import Simulator
from gridfall.cascade.trace import Step, Trace
from gridfall.errors import InputError
from gridfall.grid.contingency import capacity_mw
from gridfall.grid.data import Grid
from gridfall.grid.edits import scaled_load
from gridfall.grid.topology import converter_buses
from gridfall.options import OpaOptions

_MOST_QUIET_DAYS = 20_000
_ROUND_OFF = 1e-7


class Opa(Simulator):
    """Random loads, an LP that meets all limits, and random failures of the branches at theirs.

    A trip's time is its stage, from 1. The draws depend on the seed and the outages alone.
    """

    name = "opa"
    description = (
        "DC flows in stages, under random loads; an LP meets all limits, shedding as a last "
        "resort, and branches at their limits fail at random"
    )
    options_class = OpaOptions
    wants_coordinated_ratings = True
    clock = "stages"
    quick_sets = 5_000

    def __init__(self, grid: Grid, options: OpaOptions = OpaOptions()) -> None:
        capacity = capacity_mw(grid) * grid.generators.in_service
        if options.loading is not None and grid.load_mw > 0:
            shunts = grid.dc_demand_mw.sum() - grid.load_mw
            scale = (options.loading * capacity.sum() - shunts) / grid.load_mw
            grid = scaled_load(grid, scale)
        self.options, self._dc = options, DcGrid(grid)
        dc = self._dc
        # An unlimited source can meet the highest load that a day may draw.
        highest = options.gamma * (np.abs(dc.base.load).sum() + dc.network.infeeds.sent_mw.sum())
        limitless = grid.generators.in_service & grid.generators.unlimited
        capacity[limitless] = np.minimum(highest, grid.generators.max_mw.clip(0))[limitless]
        # So can a DC line that is its island's only supply.
        fed = dc.base.island[dc.place[converter_buses(dc.grid)]]
        follows = np.isin(dc.base.island[dc.network.infeeds.bus], fed)
        follows[len(dc.base.transfer) :] = False
        self._most_infeed = np.where(follows, options.gamma, 1.0)
        # OPA's units move freely from zero to their capacity.
        self._dc.network = self._dc.network._replace(
            min_output=np.zeros_like(capacity), max_output=capacity, ramp=capacity
        )

    @property
    def rating_mw(self) -> Floats:
        """The limits in force. The slow loop changes them in place."""
        return self._dc.network.rating

    def run(self, outages: Sequence[int]) -> Cascade:
        return self._run(outages, None)

    def trace(self, outages: Sequence[int]) -> Trace:
        steps = [self._dc.step(0.0, self._dc.base, {})]
        return Trace(self._run(outages, steps), steps)

    def run_random(self, number: int) -> Cascade:
        """The first day, of a random stream of its own, on which a branch fails."""
        rng = np.random.default_rng([self.options.seed, 1, number])
        for _ in range(_MOST_QUIET_DAYS):
            if (cascade := self.random_day(rng)).outages or cascade.trips:
                return cascade
        raise InputError(f"no branch failed in {_MOST_QUIET_DAYS:,} days: raise p0 or the demand")

    def random_day(self, rng: np.random.Generator) -> Cascade:
        closed = self._dc.base.closed
        return self._day(np.flatnonzero(closed & (rng.random(len(closed)) < self.options.p0)), rng)

    def _run(self, outages: Sequence[int], steps: list[Step] | None) -> Cascade:
        positions = self._dc.grid.closed_positions(outages)
        rng = np.random.default_rng([self.options.seed, 0, *sorted(positions)])
        return self._day(positions, rng, steps)

    def _day(
        self, outages: Ints, rng: np.random.Generator, steps: list[Step] | None = None
    ) -> Cascade:
        dc, options = self._dc, self.options
        network, state, scratch = dc.network, new_state(dc.network), new_scratch(dc.network)
        restore(state, dc.base)
        demand = dc.base.load.copy()
        demand[dc.place] *= rng.uniform(2 - options.gamma, options.gamma, len(demand))
        trips: list[Trip] = []
        failing, stage, direct, has_solved = np.sort(outages), 0, 0.0, False
        while len(failing) or not stage:
            stage += 1
            disconnect(network, state, scratch, failing)
            causes = self._serve(state, demand)
            direct = direct if stage > 1 else sum(causes.values())
            solve_flows(network, state, scratch)
            if len(failing := dc.resonant(state)):  # There is no power flow to relieve.
                if steps is not None:
                    steps.append(dc.step(stage - 1.0, state, causes))
                trips += [Trip(float(stage), branch + 1, RESONANCE) for branch in failing.tolist()]
                continue
            if (np.abs(state.flow) > network.rating).any():
                if not has_solved:
                    dc.relief.lp.forget()
                has_solved = True
                dc.relief.apply(state, 1 - options.unsheddable, float(stage))
                solve_flows(network, state, scratch)
                causes[RELIEF] = _lost_mw(demand, state) - sum(causes.values())
            if steps is not None:
                steps.append(dc.step(stage - 1.0, state, causes))
            loading = np.abs(state.flow) / network.rating
            at_limit = state.closed & (loading >= (1 - options.trip_margin) * (1 - _ROUND_OFF))
            failing = np.flatnonzero(at_limit & (rng.random(len(loading)) < options.p1))
            if options.one_trip and len(failing):
                failing = failing[np.argmax(loading[failing].round(6))][None]
            trips += [Trip(float(stage), branch + 1, "at limit") for branch in failing.tolist()]
        return dc.cascade(outages, state, _lost_mw(demand, state), direct, trips, causes)

    def _serve(self, state: State, demand: Floats) -> dict[str, float]:
        """Balance each island from the base dispatch, heedless of flows: where the LP starts.

        Returns the load that is not served, by cause.
        """
        network, island, count = self._dc.network, state.island, int(state.islands[0])
        unit_island = island[network.unit_bus]
        base = self._dc.base.output.clip(0, network.max_output)
        wanted, offered = (np.bincount(island, x.clip(0), count) for x in (demand, -demand))
        usual, capacity = (np.bincount(unit_island, x, count) for x in (base, network.max_output))
        fed = self._settle_infeeds(state, wanted, capacity + offered) if len(state.infeed) else 0.0
        served = np.minimum(wanted, capacity + offered + fed).clip(0)
        taken = np.minimum(offered, served - fed).clip(0)
        made = served - fed - taken
        state.load[:] = demand * np.where(
            demand > 0, _share(served, wanted)[island], _share(taken, offered)[island]
        )
        below, above = (
            _share(np.minimum(made, usual), usual),
            _share((made - usual).clip(0), capacity - usual),
        )
        state.output[:] = (
            base * below[unit_island] + (network.max_output - base) * above[unit_island]
        )
        short = wanted - served
        return {NO_SUPPLY: float(short[served == 0].sum()), DEFICIT: float(short[served > 0].sum())}

    def _settle_infeeds(self, state: State, load: np.ndarray, capacity: np.ndarray) -> Floats:
        """Cut the infeeds to what islands can send and take. Returns each island's net infeed."""
        network, count = self._dc.network, len(load)
        infeeds, lines = network.infeeds, len(state.transfer)
        start, end = state.island[infeeds.sending_bus], state.island[infeeds.bus]
        state.running[:] = self._dc.base.running
        state.infeed[:] = self._most_infeed
        supplied = supplied_islands(network, state, state.running & ~network.is_load)
        switch_off_stranded(network, state, supplied)
        supplies = curtailable(network, state)
        drawn = infeeds.sent_mw - infeeds.mw[:lines] * ~supplies[:lines]
        most = state.infeed[:lines].copy()
        scheduled = np.bincount(start, drawn * most, count)
        for _ in range(MOST_PASSES):
            sent = np.bincount(start, drawn * state.infeed[:lines], count)
            offered = np.bincount(end, infeeds.mw * state.infeed * supplies, count)
            # In a deficit, the exports keep the same share of their schedule as the load does.
            can_send = _share(capacity + offered, load + scheduled)[start] * most
            can_take = 1 - _share((offered - load - sent).clip(0), offered)[end] * supplies
            share = state.infeed * can_take
            share[:lines] = np.minimum(share[:lines], np.where(drawn > 0, can_send, most))
            if ((state.infeed - share) * infeeds.mw).max() < BALANCED_MW / 10:
                break
            state.infeed[:] = share
        state.transfer[:] = state.infeed[:lines]
        return np.asarray(offered - sent, float)


def _share(part: np.ndarray, whole: np.ndarray) -> Floats:
    return np.asarray(part / np.where(whole > 0, whole, 1), float)


def _lost_mw(demand: Floats, state: State) -> float:
    """Of real loads only: a negative load is an injection, and curtailing it sheds nothing."""
    return float((demand - state.load)[demand > 0].sum())
