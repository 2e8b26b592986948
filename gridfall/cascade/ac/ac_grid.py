"""AC power flows of a grid in the course of a cascade: by island, with a distributed slack.

Buses are in elimination order, and power is in MW and Mvar. Every plant holds its set point within
its reactive limits; an island's reference bus only fixes the angle.
"""

from collections import defaultdict
from copy import deepcopy
from dataclasses import replace

import numpy as np

from gridfall.arrays import Complexes, Flags, Floats, Ints
from gridfall.cascade.dc_grid import DcGrid
from gridfall.cascade.kernels import infeeds
from gridfall.cascade.kernels.state import UNIT_TRIP_CAUSES, State
from gridfall.cascade.kernels.thermal import START_S
from gridfall.cascade.result import DEFICIT, NO_SUPPLY, Cascade, Trip
from gridfall.cascade.trace import Step
from gridfall.errors import InfeasibleError, warn
from gridfall.grid.branch_model import branch_power
from gridfall.grid.capability import keeps_power_factor, load_ratio, pv_buses, reactive_range
from gridfall.grid.data import Grid
from gridfall.grid.edits import MOST_LOSSES
from gridfall.grid.rows import row_of
from gridfall.grid.topology import joint_slack_buses
from gridfall.powerflow.ac import AcNetwork, lay_out
from gridfall.powerflow.balance import share_out
from gridfall.powerflow.remote_control import regulated_solution
from gridfall.powerflow.sparse import newton
from gridfall.powerflow.starts import warn_of_collapse

_BALANCED_MW = 1e-4  # A power flow is done once no reference bus has to make more.
_LEAST_MOVE_MW = _BALANCED_MW / 2  # Units ignore a smaller imbalance.
_MOST_SHARINGS = 40  # of the slack in one power flow. Each leaves only the change in the losses.


class AcGrid:
    """What no cascade changes, and as `base` the power flow before the outages.

    Without `needs_reactive_limits`, a grid that has no flow within them is solved without them.
    """

    def __init__(self, grid: Grid, needs_reactive_limits: bool = True) -> None:
        self.grid = grid
        self.dc = dc = DcGrid(grid)
        self.infeeds = dc.network.infeeds
        self.equations = lay_out(grid, dc.order, dc.network.pattern)
        # By unit. A dispatchable load's reactive power follows its output, and regulates nothing.
        units = grid.generators
        is_load = keeps_power_factor(units)
        self.unit_bus = dc.network.unit_bus.astype(np.int64)
        self.load_ratio = load_ratio(units)
        self.scheduled_mvar = np.where(is_load, 0.0, units.output_mvar)
        low, high, _, _ = reactive_range(units, units.output_mw)
        self.reactive_range = np.where(is_load, 0.0, low), np.where(is_load, 0.0, high)
        # By bus. The demand is that of the loads alone.
        scheduled = dc.base._replace(infeed=np.ones(len(self.infeeds.bus)))
        self.demand = dc.grid.demand_mva[dc.order] + self.infeed_mva(scheduled)
        self.regulates = pv_buses(grid)[dc.order]
        # All the power that the grid may ask of one source, or give to it.
        self.whole_mw = float(np.abs(self.demand.real).sum() + self.infeeds.mw.sum())
        self.capacity = np.maximum(grid.capacity_mw, self.whole_mw * np.isinf(units.max_mw))
        self.slack_weight = np.where(units.max_mw > units.min_mw, self.capacity, 0.0)

        base = self._regulated_base()
        if base is None and not needs_reactive_limits:
            self.reactive_range = np.where(is_load, 0.0, -np.inf), np.where(is_load, 0.0, np.inf)
            base = self._regulated_base()
        if base is None:
            raise InfeasibleError(
                f"{grid.name} has no AC power flow that serves its load before any outage: "
                "start from an AC dispatch (--model acopf), or use a DC simulator"
            )
        self.base = base
        warn_of_collapse(grid, base.voltage[dc.place])
        if len(over := np.flatnonzero(base.state.flow > dc.network.rating)):
            warn(
                f"{grid.name}: in AC, {len(over)} branches (the first is {row_of(over[0])}) are "
                "over their emergency ratings before any outage, so they trip in every cascade"
            )

    def infeed_mva(self, state: State) -> Complexes:
        """Return by bus what embedded generation and the ends of DC lines inject."""
        mvar = np.bincount(self.infeeds.bus, state.infeed * self.infeeds.mvar, len(state.load))
        return np.asarray(infeeds.injected_mw(self.infeeds, state) + 1j * mvar, np.complex128)

    def _regulated_base(self) -> "AcState | None":
        """Meet any remote set points. From then on, each plant holds its own bus's voltage."""
        return regulated_solution(
            self.grid, self.dc.place, self.equations, self._solve_base, AcState.solved_case
        )[0]

    def _solve_base(self, start: Complexes) -> "tuple[AcState, Complexes] | None":
        """Return the power flow from some voltages, and its own; None if it cannot serve all."""
        grid, lines = self.grid, self.infeeds.lines
        base = AcState(self, start[self.dc.order])
        own = grid.generators.output_mw * grid.generators.in_service
        served = (base.state.load - self.infeed_mva(base.state).real).sum()
        if 0 < own.sum() - served <= MOST_LOSSES * served:  # The case's outputs cover its losses.
            base.state.output[:] = own
        else:  # Guess the losses from the DC flows.
            base.book_losses(grid.branches.resistance_pu * self.dc.base.flow**2 / grid.base_mva)
        self._carry_transit(base)
        base.served *= base.live
        base.most_infeed[lines] = np.inf
        is_solved = base.solve(base.live) and not base.lost
        base.most_infeed[lines] = (1 + MOST_LOSSES) * base.state.infeed[lines]
        return (base, base.voltage[self.dc.place]) if is_solved else None

    def _carry_transit(self, base: "AcState") -> None:
        """Give the units of an island with several slack buses their AC power flow's outputs."""
        is_joint = joint_slack_buses(self.grid)
        if not is_joint.any():
            return
        flow = AcNetwork(self.grid.with_generators(output_mw=base.state.output))
        if flow.base.converged[0]:
            at_slack = is_joint[self.grid.generators.bus]
            base.state.output[at_slack] = flow.outputs_mw()[at_slack]
            base.losses = None  # The outputs cover them.


class AcState:
    """Where one cascade stands in AC. Its arrays are by bus, and `state` holds the rest."""

    def __init__(self, ac: AcGrid, voltage: Complexes) -> None:
        self.ac = ac
        self.state = ac.dc.base.copy()
        self.time = START_S
        self.voltage = voltage
        self.served: Floats = np.ones(len(voltage))  # as a share of the demand
        self.mode = np.zeros(len(voltage), np.int64)  # of voltage control: see newton.py
        self.power = np.zeros(len(voltage), np.complex128)  # into the network
        self.losses: Floats | None = None  # as last booked, if the outputs have yet to cover them
        # The shares to which infeeds may rise. A DC line can cover the losses of its island.
        self.most_infeed = self.state.infeed.copy()
        self.lost: defaultdict[str, float] = defaultdict(float)  # MW, by cause
        self.trips: list[Trip] = []

    def copy(self) -> "AcState":
        """Return a state that shares only its grid with this one."""
        return deepcopy(self, {id(self.ac): self.ac})

    @property
    def load(self) -> Complexes:
        """The load that is still served."""
        return self.ac.demand * self.served

    @property
    def net_load(self) -> Complexes:
        """That load, less the infeeds."""
        return self.load - self.ac.infeed_mva(self.state) if len(self.state.infeed) else self.load

    @property
    def live(self) -> Flags:
        """For each bus, whether a unit runs in its island, or feeds it over DC lines."""
        return infeeds.supplied_buses(self.ac.dc.network, self.state, self.state.running)

    def holding_lines(self, units: Flags | None = None) -> Flags:
        """Return which DC lines feed an island with none of these units; by default, no source."""
        ac, state, lines = self.ac, self.state, self.ac.infeeds.lines
        if units is None:
            units = state.running & ~ac.dc.network.is_load
        has_unit = np.isin(state.island[ac.infeeds.bus[lines]], state.island[ac.unit_bus[units]])
        return infeeds.between_islands(ac.infeeds, state) & (state.infeed[lines] > 0) & ~has_unit

    def converter_buses(self) -> Ints:
        """Return the reference of each island that DC lines alone feed: where the largest ends."""
        if len(self.state.transfer) == 0:
            return np.zeros(0, np.int64)
        lines = np.flatnonzero(self.holding_lines())
        largest_first = lines[np.argsort(-self.ac.infeeds.mw[lines], kind="stable")]
        return self._first_of_each_island(self.ac.infeeds.bus[largest_first].astype(np.int64))

    def in_islands_with_load(self) -> Flags:
        """Return the buses of the islands that draw power, or have an unlimited source."""
        ac, state = self.ac, self.state
        shunts = ac.grid.base_mva * ac.equations.shunt.real
        load = np.bincount(state.island, self.load.real + shunts)
        np.add.at(load, state.island[ac.infeeds.sending_bus], self._exports_mw())
        stays = load > 0
        stays[state.island[ac.unit_bus[state.running & ac.dc.network.unlimited]]] = True
        return stays[state.island]

    def at_buses(self, by_unit: Floats, units: Flags) -> Floats:
        """Return each bus's sum of a value, over the chosen units."""
        sums = np.bincount(self.ac.unit_bus[units], by_unit[units], len(self.served))
        return np.asarray(sums, float)

    def serve(self, share: Floats, cause: str) -> None:
        """Shed load, down to a share of each bus's demand."""
        fall = self.served - share
        if fall.any():
            self.lost[cause] += float(self.ac.demand.real @ fall)
            self.served = share

    def stop(self, units: Flags | Ints, cause: str = "") -> None:
        """Trip units for one of UNIT_TRIP_CAUSES. With none, they are the initiating outages."""
        state = self.state
        state.running[units], state.output[units] = False, 0.0
        state.trip_cause[units], state.trip_time[units] = UNIT_TRIP_CAUSES.index(cause), self.time

    def black_out(self, buses: Flags, cause: str, unit_cause: str) -> None:
        """Lose the load and the units of whole islands, and of any that only they feed."""
        self.serve(self.served * ~buses, cause)
        self.stop(self.state.running & buses[self.ac.unit_bus], unit_cause)
        if len(self.state.infeed):
            self.state.infeed[buses[self.ac.infeeds.bus]] = 0
            live = self.live
            infeeds.switch_off_stranded(self.ac.infeeds, self.state, live)
            self.serve(self.served * live, NO_SUPPLY)

    def book_losses(self, by_branch: Floats) -> None:
        """Book half of each branch's losses to each end, so that a new island knows its own."""
        ac, pattern = self.ac, self.ac.equations.pattern
        self.losses = ac.grid.base_mva * ac.equations.shunt.real * np.abs(self.voltage) ** 2
        for end in (pattern.from_bus, pattern.to_bus):
            self.losses += np.bincount(end, by_branch / 2, len(self.served))

    def solve(self, buses: Flags, start: Complexes | None = None) -> bool:
        """Solve the power flow of some whole islands. If there is none, the voltages stay.

        What each reference bus has to make is shared among its island's units, and the flow is
        solved again, until it makes nothing. What the units lack is shed.
        """
        ac, state, base_mva = self.ac, self.state, self.ac.grid.base_mva
        case, scratch = self._case(buses, start), newton.Scratch.of(ac.equations)
        if self.losses is not None:
            short = self.net_load.real + self.losses - self.at_buses(state.output, state.running)
            self._share_slack(short * buses)
        for _ in range(_MOST_SHARINGS):
            case.injection[:] = self._injection(case.mode)
            if not newton.solve(ac.equations, case, scratch):
                return False
            short = base_mva * (scratch.power - case.injection).real * (case.is_reference & buses)
            if np.abs(short).max() < _BALANCED_MW:
                self._keep(buses, case, base_mva * scratch.power)
                return True
            for island, mw in self._share_slack(short).items():
                if not self._shed(island, mw):
                    self.black_out(state.island == island, NO_SUPPLY, "no load")
                    return self.solve(buses & self.live, start)
        return False

    def solved_case(self) -> newton.Case:
        """Return the power flow that was last solved, if that was of every island."""
        case = self._case(self.live, None)
        return case._replace(injection=self._injection(case.mode))

    def step(self, time: float) -> Step:
        """Return this state as one step of a trace."""
        place = self.ac.dc.place
        return self.ac.dc.step(time, self.state, self.lost)._replace(
            load_mva=self.load[place], voltage_pu=(np.abs(self.voltage) * self.live)[place]
        )

    def cascade(self, branches: Ints, units: Ints, direct_mw: float) -> Cascade:
        """Return the cascade that ends here, and began with the outages at these positions."""
        self.state.load[:] = self.load.real
        cascade = self.ac.dc.cascade(branches, self.state, direct_mw, self.trips, self.lost)
        return replace(cascade, generator_outages=tuple(row_of(units).tolist()))

    def _injection(self, mode: Ints) -> Complexes:
        """Return the per-unit injections, without the reactive output of regulating units."""
        ac, state = self.ac, self.state
        fixed = self.at_buses(ac.scheduled_mvar, state.running) * (mode == newton.FREE)
        drawn = self.at_buses(ac.load_ratio * state.output, state.running)
        made = self.at_buses(state.output, state.running) + 1j * (fixed + drawn)
        return np.asarray((made - self.net_load) / ac.grid.base_mva)

    def _exports_mw(self) -> Floats:
        """Return what each DC line draws for another island."""
        sent = self.ac.infeeds.sent_mw * self.state.infeed[self.ac.infeeds.lines]
        return np.where(infeeds.between_islands(self.ac.infeeds, self.state), sent, 0.0)

    def _first_of_each_island(self, buses: Ints) -> Ints:
        return buses[np.unique(self.state.island[buses], return_index=True)[1]]

    def _case(self, buses: Flags, start: Complexes | None) -> newton.Case:
        """Set up the power flow of some islands. Each other bus is a reference on its own."""
        ac, state = self.ac, self.state
        units, converters = state.running & buses[ac.unit_bus], self.converter_buses()
        # Each island's reference is its largest plant, and one that regulates if there is any.
        sites = np.unique(ac.unit_bus[units])
        sites = sites[np.lexsort((-self.at_buses(ac.capacity, units)[sites], ~ac.regulates[sites]))]
        if len(converters):
            sites = sites[~np.isin(state.island[sites], state.island[converters])]
        is_reference = ~buses
        is_reference[converters] = is_reference[self._first_of_each_island(sites)] = True

        holding = is_reference.copy()
        holding[sites] |= ac.regulates[sites]
        # A plant starts at the reactive limit that it was at, unless the start is a new one.
        limited = buses & (self.mode > newton.HOLDING) & (start is None)
        limited[converters] = False
        mode = np.where(holding, np.where(limited, self.mode, newton.HOLDING), newton.FREE)
        low, high = (self.at_buses(mvar, units) / ac.grid.base_mva for mvar in ac.reactive_range)
        low[~buses], high[~buses] = -np.inf, np.inf
        low[converters], high[converters] = -np.inf, np.inf
        voltage = self.voltage if start is None else start
        held = ac.equations.set_point * np.exp(1j * np.angle(voltage))
        closed = state.closed & buses[ac.equations.pattern.from_bus]
        voltage = np.where(mode == newton.HOLDING, held, voltage)
        return newton.Case(closed, is_reference, np.zeros_like(voltage), low, high, voltage, mode)

    def _share_slack(self, short_mw: Floats) -> dict[int, float]:
        """Move each island's units by its buses' shortfall. Return what they lack, by island."""
        ac, state, units = self.ac, self.state, self.ac.grid.generators
        by_island, lacking = np.bincount(state.island, short_mw), {}
        for island in np.flatnonzero(np.abs(by_island) >= _LEAST_MOVE_MW).tolist():
            here = np.flatnonzero(state.running & (state.island[ac.unit_bus] == island))
            mw = state.output[here]
            low, high = units.min_mw[here], np.maximum(units.max_mw[here], mw)
            total = mw.sum() + by_island[island]
            mw = share_out(mw, total, ac.slack_weight[here], np.minimum(low, mw), high)
            if len(state.infeed):
                total -= self._move_infeeds(island, total - mw.sum())
            # A surplus that the usual range cannot take pushes units under their minimum.
            mw = share_out(mw, total, ac.capacity[here], np.minimum(low.clip(max=0), mw), high)
            # In a deficit, dispatchable loads give way before firm load.
            if total - mw.sum() >= _LEAST_MOVE_MW:
                mw = share_out(mw, total, ac.dc.network.is_load[here].astype(float), mw, high)
            state.output[here] = mw
            if total - mw.sum() >= _LEAST_MOVE_MW:
                lacking[island] = float(total - mw.sum())
        return lacking

    def _shed(self, island: int, mw: float) -> bool:
        """Cut an island's loads and exports in proportion. False if all of them are too little."""
        ac, state = self.ac, self.state
        here = (state.island == island) & (ac.demand.real > 0)
        exports = self._exports_mw() * (state.island[ac.infeeds.sending_bus] == island)
        load = self.load.real[here].sum() + exports.sum()
        if load <= mw:  # Not even the losses are covered.
            return False
        self.serve(self.served * (1 - here * mw / load), DEFICIT)
        cut = np.flatnonzero(exports)
        self.most_infeed[cut] = state.infeed[cut] = state.infeed[cut] * (1 - mw / load)
        return True

    def _move_infeeds(self, island: int, wanted_mw: float) -> float:
        """Curtail an island's infeeds, or raise those that may rise. Return the MW gained."""
        ac, state, schedule = self.ac, self.state, self.ac.infeeds.mw
        moves = infeeds.curtailable(ac.infeeds, state) & (schedule > 0)
        moves &= state.island[ac.infeeds.bus] == island
        if wanted_mw > 0:  # A DC line keeps to its transfer unless it is the island's slack.
            moves[ac.infeeds.lines] &= self.holding_lines()
        before = (schedule * state.infeed)[moves]
        most = np.maximum(before, schedule[moves] * self.most_infeed[moves])
        weight = before if wanted_mw < 0 else schedule[moves]
        after = share_out(before, before.sum() + wanted_mw, weight, np.zeros(len(before)), most)
        state.infeed[moves] = after / schedule[moves]
        return float(after.sum() - before.sum())

    def _keep(self, buses: Flags, case: newton.Case, power: Complexes) -> None:
        """Take a solution at some buses, and update the flows and the losses."""
        ac, state = self.ac, self.state
        self.voltage[buses], self.mode[buses] = case.voltage[buses], case.mode[buses]
        self.power[buses] = power[buses]
        state.transfer[:] = state.infeed[ac.infeeds.lines]
        voltage = (self.voltage * self.live)[ac.dc.place]
        ends = branch_power(ac.grid, ac.equations.admittance, voltage)
        at_from, at_to = (ac.grid.base_mva * state.closed * power for power in ends)
        state.flow[:] = np.maximum(np.abs(at_from), np.abs(at_to))
        self.book_losses((at_from + at_to).real)
