"""The OPA simulator (Dobson et al., section 4), with Rahnamay-Naeini and Hayat's settings."""

from collections.abc import Sequence

import numpy as np

from gridfall.arrays import Floats, Ints
from gridfall.cascade.dc.relief import Relief
from gridfall.cascade.dc_grid import DcGrid, trips_at
from gridfall.cascade.kernels.flows import solve_flows
from gridfall.cascade.kernels.infeeds import curtailable, supplied_buses, switch_off_stranded
from gridfall.cascade.kernels.islanding import disconnect
from gridfall.cascade.kernels.rebalance import BALANCED_MW, MOST_PASSES
from gridfall.cascade.kernels.state import State
from gridfall.cascade.result import DEFICIT, NO_SUPPLY, RELIEF, RESONANCE, Cascade, Trip
from gridfall.cascade.simulator import Simulator
from gridfall.cascade.trace import Step, Trace
from gridfall.errors import InputError
from gridfall.grid.data import Grid
from gridfall.grid.edits import scaled_load
from gridfall.grid.topology import converter_buses
from gridfall.options import OpaOptions

_MOST_QUIET_DAYS = 20_000  # in a row, before giving up: some seconds of work
_ROUND_OFF = 1e-7  # of a loading that the LP holds at its limit
# Beside the seed, these keep the random streams of given outages and of random days apart.
_GIVEN, _RANDOM = 0, 1


class Opa(Simulator):
    """Random loads, an LP that meets all limits, and random failures of the branches at theirs.

    This is the fast loop of the OPA model (Dobson et al., section 4). A trip's time is its stage,
    from 1. The draws depend on the seed and the outages alone.

    Parameters
    ----------
    grid : Grid
        The case at its mean demand. If it has no ratings, see `coordinate_ratings`.
    options : OpaOptions
        The spread of the loads, the probabilities of failure, and the seed.

    Examples
    --------
    >>> import gridfall
    >>> opa = gridfall.Opa(gridfall.load_case("case9"), gridfall.OpaOptions(gamma=1))
    >>> round(opa.run([2, 3]).lost_mw)
    90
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
        self.options = options
        capacity = grid.capacity_mw * grid.generators.in_service
        if options.loading is not None and grid.load_mw > 0:
            shunts = grid.dc_demand_mw.sum() - grid.load_mw
            grid = scaled_load(grid, (options.loading * capacity.sum() - shunts) / grid.load_mw)
        self._dc = dc = DcGrid(grid)
        self._relief = Relief(dc)
        infeeds = dc.network.infeeds
        # An unlimited source can meet the highest load that a day may draw.
        highest = options.gamma * (np.abs(dc.base.load).sum() + infeeds.sent_mw.sum())
        unlimited = grid.generators.in_service & grid.generators.unlimited
        capacity[unlimited] = np.minimum(highest, grid.generators.max_mw.clip(0))[unlimited]
        # So can a DC line that is its island's only supply.
        fed = dc.base.island[dc.place[converter_buses(dc.grid)]]
        is_only_supply = np.isin(dc.base.island[infeeds.bus[infeeds.lines]], fed)
        self._most_infeed = np.ones(len(infeeds.bus))
        self._most_infeed[np.flatnonzero(is_only_supply)] = options.gamma
        # OPA's units move freely from zero to their capacity.
        zero = np.zeros_like(capacity)
        dc.network = dc.network._replace(min_output=zero, max_output=capacity, ramp=capacity)

    @property
    def rating_mw(self) -> Floats:
        """The limits in force, by branch. The slow loop changes them in place."""
        return self._dc.network.rating

    def run(self, outages: Sequence[int]) -> Cascade:
        """Simulate a day that starts with these outages, by row. See `Simulator.run`."""
        return self._run(outages, None)

    def trace(self, outages: Sequence[int]) -> Trace:
        """Keep the grid after each stage of `run`. See `Simulator.trace`."""
        steps = [self._dc.step(0, self._dc.base, {})]
        return Trace(self._run(outages, steps), steps)

    def run_random(self, number: int) -> Cascade:
        """Draw days until a branch fails on one, and return it. See `Simulator.run_random`."""
        rng = np.random.default_rng([self.options.seed, _RANDOM, number])
        for _ in range(_MOST_QUIET_DAYS):
            cascade = self.random_day(rng)
            if cascade.outages or cascade.trips:
                return cascade
        raise InputError(f"no branch failed in {_MOST_QUIET_DAYS:,} days: raise p0 or the demand")

    def random_day(self, rng: np.random.Generator) -> Cascade:
        """Simulate one day, on which each branch fails at the start with probability p0.

        Parameters
        ----------
        rng : numpy.random.Generator
            The source of all the day's draws.

        Returns
        -------
        Cascade
            The day, on which nothing may have failed.
        """
        closed = self._dc.base.closed
        outages = np.flatnonzero(closed & (rng.random(len(closed)) < self.options.p0))
        return self._day(outages, rng, None)

    def _run(self, outages: Sequence[int], steps: list[Step] | None) -> Cascade:
        positions = self._dc.grid.closed_positions(outages)
        rng = np.random.default_rng([self.options.seed, _GIVEN, *sorted(positions)])
        return self._day(positions, rng, steps)

    def _day(self, outages: Ints, rng: np.random.Generator, steps: list[Step] | None) -> Cascade:
        dc, options, state = self._dc, self.options, self._dc.base.copy()
        self._relief.start_cascade()
        demand = dc.base.load.copy()
        demand[dc.place] *= rng.uniform(2 - options.gamma, options.gamma, len(demand))
        trips: list[Trip] = []
        failing, stage = np.sort(outages), 0
        while stage == 0 or len(failing):
            stage += 1
            disconnect(dc.network, state, failing)
            amounts = self._serve(state, demand)
            if stage == 1:
                direct = sum(amounts.values())
            solve_flows(dc.network, state)
            failing, cause = dc.resonant(state), RESONANCE
            if len(failing) == 0:  # In a resonance there is no power flow to relieve.
                if (np.abs(state.flow) > dc.network.rating).any():
                    self._relief.apply(state, 1 - options.unsheddable, float(stage))
                    solve_flows(dc.network, state)
                    # A negative load is an injection: it is curtailed, and never counts as shed.
                    lost = (demand - state.load)[demand > 0].sum()
                    amounts[RELIEF] = lost - sum(amounts.values())
                failing, cause = self._draw_failures(state, rng), "at limit"
            if steps is not None:
                steps.append(dc.step(stage - 1, state, amounts))
            trips += trips_at(stage, failing, cause)
        return dc.cascade(outages, state, direct, trips, amounts)

    def _draw_failures(self, state: State, rng: np.random.Generator) -> Ints:
        """Fail each branch that is within the margin e of its limit, with probability p1."""
        loading = np.abs(state.flow) / self.rating_mw
        at_limit = state.closed & (loading >= (1 - self.options.trip_margin) * (1 - _ROUND_OFF))
        failing = np.flatnonzero(at_limit & (rng.random(len(loading)) < self.options.p1))
        if self.options.one_trip and len(failing):  # Rounded, so that the first row wins a tie.
            return failing[[np.argmax(loading[failing].round(6))]]
        return failing

    def _serve(self, state: State, demand: Floats) -> dict[str, float]:
        """Balance each island from the base dispatch, heedless of flows: where the LP starts.

        Infeeds serve first, then negative loads, then units. Returns the load that is not served,
        by cause.
        """
        network, island, count = self._dc.network, state.island, int(state.islands[0])
        unit_island = island[network.unit_bus]
        base = self._dc.base.output.clip(0, network.max_output)
        # By island, in MW.
        wanted, offered = (np.bincount(island, mw.clip(0), count) for mw in (demand, -demand))
        usual, capacity = (np.bincount(unit_island, mw, count) for mw in (base, network.max_output))
        fed = self._settle_infeeds(state, wanted, capacity + offered) if len(state.infeed) else 0.0
        served = np.minimum(wanted, capacity + offered + fed).clip(0)
        taken = np.minimum(offered, served - fed).clip(0)
        made = served - fed - taken

        kept = np.where(demand > 0, _share(served, wanted)[island], _share(taken, offered)[island])
        state.load[:] = demand * kept
        # Units fall in proportion to their base output, and rise in proportion to their headroom.
        of_base = _share(np.minimum(made, usual), usual)[unit_island]
        of_headroom = _share((made - usual).clip(0), capacity - usual)[unit_island]
        state.output[:] = base * of_base + (network.max_output - base) * of_headroom
        short = wanted - served
        return {NO_SUPPLY: float(short[served == 0].sum()), DEFICIT: float(short[served > 0].sum())}

    def _settle_infeeds(self, state: State, load: np.ndarray, capacity: np.ndarray) -> Floats:
        """Cut the infeeds to what islands can send and take. Return each island's net infeed."""
        network, count = self._dc.network, len(load)
        infeeds, lines = network.infeeds, network.infeeds.lines
        start, end = state.island[infeeds.sending_bus], state.island[infeeds.bus]
        state.running[:] = self._dc.base.running
        state.infeed[:] = self._most_infeed
        sources = state.running & ~network.is_load
        switch_off_stranded(infeeds, state, supplied_buses(network, state, sources))
        supplies = curtailable(infeeds, state)
        # A line within one island draws only its losses.
        drawn = infeeds.sent_mw - np.where(supplies, 0.0, infeeds.mw)[lines]
        most = state.infeed[lines].copy()
        scheduled = np.bincount(start, drawn * most, count)
        for _ in range(MOST_PASSES):
            sent = np.bincount(start, drawn * state.infeed[lines], count)
            offered = np.bincount(end, infeeds.mw * state.infeed * supplies, count)
            # In a deficit, the exports keep the same share of their schedule as the load does.
            can_send = _share(capacity + offered, load + scheduled)[start] * most
            can_take = 1 - _share((offered - load - sent).clip(0), offered)[end] * supplies
            share = state.infeed * can_take
            share[lines] = np.minimum(share[lines], np.where(drawn > 0, can_send, most))
            if ((state.infeed - share) * infeeds.mw).max() < BALANCED_MW / 10:
                break
            state.infeed[:] = share
        state.transfer[:] = state.infeed[lines]
        return np.asarray(offered - sent, float)


def _share(part: np.ndarray, whole: np.ndarray) -> Floats:
    """Return part / whole. Where the whole is zero, the part stands."""
    return np.asarray(part / np.where(whole > 0, whole, 1), float)
