"""A grid laid out for the compiled DC simulators, and their state read back in users' terms."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gridfall.arrays import Ints
from gridfall.cascade.dc.stubs import Response, response_of
from gridfall.cascade.kernels.flows import factorise, solve_flows
from gridfall.cascade.kernels.infeeds import infeeds_of, injected_mw
from gridfall.cascade.kernels.rebalance import rebalance
from gridfall.cascade.kernels.state import UNIT_TRIP_CAUSES, Network, State, new_scratch, new_state
from gridfall.cascade.kernels.thermal import TRIP_AT_S
from gridfall.cascade.result import (
    CAUSES,
    NO_LOSS_MW,
    Cascade,
    GeneratorTrip,
    Island,
    Trip,
    shared_out,
)
from gridfall.cascade.trace import Step
from gridfall.errors import InputError
from gridfall.grid.branch_model import dc_susceptance
from gridfall.grid.contingency import capacity_mw
from gridfall.grid.data import Grid
from gridfall.grid.topology import cycle_labels, energised, islands, reference_buses
from gridfall.powerflow.balance import balanced
from gridfall.powerflow.sparse.elimination import Pattern, eliminate

if TYPE_CHECKING:
    from gridfall.cascade.dc.relief import Relief

RAMP_SHARE = 0.05
MIN_RAMP_MW = 1.0
# Of an unlimited source: beyond any imbalance, and finite so that several can share one.
UNLIMITED_RAMP_MW = 1e9
# With no negative reactance, no flow is over the sum of the injections. Where reactances cancel,
# the flows are about 1e8 times the power that tries to pass.
_RESONANCE = 100


class DcGrid:
    def __init__(self, grid: Grid) -> None:
        self.grid = grid = balanced(grid)
        self.place, pattern = eliminate(grid)
        self.cycle_labels = cycle_labels(grid)
        self.network = _network(grid, self.place, pattern)
        self.base = base = new_state(self.network)
        references = reference_buses(grid)
        base.closed[:] = grid.branches.in_service
        base.island[self.place] = islands(grid)
        base.ground[: len(references)] = self.place[references]
        base.islands[0] = len(references)
        base.load[self.place] = grid.dc_demand_mw
        base.load[:] += injected_mw(self.network, base.infeed)
        base.load[self.place[~energised(grid)]] = 0
        base.output[:] = grid.generators.output_mw
        base.running[:] = grid.generators.in_service
        scratch = new_scratch(self.network)
        if len(base.infeed):  # Stops the generation that an island with no unit cannot use.
            rebalance(self.network, base, scratch, 0.0)
            base.lost[:] = 0
        factorise(self.network, base)
        solve_flows(self.network, base, scratch)
        if len(resonant := self.resonant(base)):
            raise InputError(
                f"{grid.name}: the DC equations are singular, because positive and negative "
                f"reactances cancel at branch {resonant[0] + 1}"
            )

    @cached_property
    def resonant_mw(self) -> float:
        """A flow above this circulates between reactances that cancel: no branch can carry it."""
        network, base = self.network, self.base
        powers = base.load, base.output, network.infeeds.mw, network.shift_flow
        return _RESONANCE * (1 + sum(float(np.abs(mw).sum()) for mw in powers))

    def resonant(self, state: State) -> Ints:
        return np.flatnonzero(np.abs(state.flow) > self.resonant_mw)

    @cached_property
    def relief(self) -> "Relief":
        from gridfall.cascade.dc.relief import (
            Relief,  # Pyomo is slow to import, and often not needed.
        )

        return Relief(self)

    @cached_property
    def response(self) -> Response:
        return response_of(self.network, self.base)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "relief"}

    def batch_positions(self, sets: Ints) -> Ints:
        if sets.size:  # Kernels check no bounds.
            self.grid.branch_positions([sets.min(), sets.max()])
        return np.ascontiguousarray(sets, dtype=np.int64) - 1

    def cascade(
        self,
        positions: Ints,
        state: State,
        lost_mw: float,
        direct_mw: float,
        trips: list[Trip],
        by_cause: Mapping[str, float],
    ) -> Cascade:
        lost, direct = reported(np.array([lost_mw]), np.array([direct_mw]))
        (shares,) = shared_out(lost, {cause: np.array([mw]) for cause, mw in by_cause.items()})
        units = [
            GeneratorTrip(float(state.trip_time[unit]), unit + 1, UNIT_TRIP_CAUSES[cause])
            for unit, cause in enumerate(state.trip_cause.tolist())
            if cause
        ]
        return Cascade(
            outages=tuple((positions + 1).tolist()),
            lost_mw=float(lost[0]),
            direct_mw=float(direct[0]),
            trips=tuple(trips),
            generator_trips=tuple(sorted(units)),
            islands=self._islands(state),
            lost_by_cause={c: mw for c, mw in zip(CAUSES, shares.tolist(), strict=True) if mw},
        )

    def step(self, time: float, state: State, by_cause: Mapping[str, float]) -> Step:
        return Step(
            time,
            state.closed.copy(),
            np.abs(state.flow),
            state.load[self.place].astype(np.complex128),
            state.output.copy(),
            state.running.copy(),
            {cause: float(mw) for cause, mw in by_cause.items()},
        )

    def _islands(self, state: State) -> tuple[Island, ...]:
        buses, count = self.grid.buses, int(state.islands[0])
        island = state.island[self.place]
        lowest = np.full(count, buses.number.max())
        np.minimum.at(lowest, island, buses.number)
        columns = (
            lowest,
            np.bincount(island[buses.in_service], minlength=count),
            np.bincount(state.island, state.load, count),
            np.bincount(state.island[self.network.unit_bus], state.output, count)
            + np.bincount(state.island, injected_mw(self.network, state.infeed), count),
        )
        rows = map(Island._make, zip(*(column.tolist() for column in columns), strict=True))
        return tuple(sorted(row for row in rows if row.buses))


def reported(lost_mw: np.ndarray, direct_mw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Losses of at least zero, without round-off, of which the direct ones are a part."""
    lost = np.where(lost_mw > NO_LOSS_MW, lost_mw, 0.0)
    return lost, np.where(direct_mw > NO_LOSS_MW, np.minimum(direct_mw, lost), 0.0)


def _network(grid: Grid, place: Ints, pattern: Pattern) -> Network:
    branches, units = grid.branches, grid.generators
    susceptance = grid.base_mva * dc_susceptance(branches)
    shift_flow = -susceptance * np.radians(branches.shift_deg)
    near = np.concatenate([pattern.from_bus, pattern.to_bus])
    far = np.concatenate([pattern.to_bus, pattern.from_bus])
    links = np.argsort(near, kind="stable")
    sizes = np.abs(susceptance[branches.in_service])
    ramp = np.maximum(MIN_RAMP_MW, RAMP_SHARE * capacity_mw(grid))
    return Network(
        pattern=pattern,
        susceptance=susceptance,
        shift_flow=shift_flow,
        rating=grid.emergency_mva.copy(),
        shifters=np.flatnonzero(shift_flow).astype(np.uint32),
        first_link=np.searchsorted(near[links], np.arange(len(place) + 1)).astype(np.uint32),
        link_branch=np.tile(np.arange(len(branches), dtype=np.uint32), 2)[links],
        link_bus=far[links],
        unit_bus=place[units.bus].astype(np.uint32),
        min_output=units.min_mw.copy(),
        max_output=units.max_mw.copy(),
        ramp=np.where(units.unlimited, UNLIMITED_RAMP_MW, ramp),
        unlimited=units.unlimited,
        is_load=units.is_load,
        infeeds=infeeds_of(grid, place),
        ground_tie=float(np.median(sizes)) if len(sizes) else 1.0,
        trip_at_s=TRIP_AT_S,
    )
