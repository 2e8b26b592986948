"""AC power flows of a grid in the course of a cascade: by island, with a distributed slack.

Buses are in elimination order, and power is in MW and Mvar. Every plant holds its set point within
its reactive limits; an island's reference bus only fixes the angle.
"""

import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridfall.arrays import Complexes, Flags, Floats, Ints
from gridfall.cascade.dc_grid import DcGrid
from gridfall.cascade.kernels import infeeds
from gridfall.cascade.kernels.state import NO_LOAD, new_scratch, new_state, restore
from gridfall.cascade.result import DEFICIT, NO_SUPPLY, Cascade, Trip
from gridfall.cascade.trace import Step
from gridfall.errors import InfeasibleError
from gridfall.grid.capability import keeps_power_factor, load_ratio, reactive_range
from gridfall.grid.contingency import capacity_mw
from gridfall.grid.data import PQ, Grid
from gridfall.grid.edits import MOST_LOSSES
from gridfall.grid.topology import joint_slack_buses
from gridfall.powerflow.ac import AcNetwork, branch_power, lay_out
from gridfall.powerflow.balance import share_out
from gridfall.powerflow.remote_control import regulated_solution
from gridfall.powerflow.sparse import newton
from gridfall.powerflow.starts import warn_of_collapse

_BALANCED_MW = 1e-4
_MOST_SHARINGS = 40


class AcGrid:
    """What no cascade changes. `base` is the power flow before the outages."""

    def __init__(self, grid: Grid, needs_reactive_limits: bool = True) -> None:
        self.dc = dc = DcGrid(grid)
        self.grid, units = grid, grid.generators
        self.order, self.unit_bus = np.argsort(dc.place), dc.network.unit_bus.astype(np.int64)
        self.network, self.file_voltage = lay_out(grid, self.order, dc.network.pattern)
        scheduled = infeeds.injected_mva(dc.network, np.ones(len(dc.base.infeed)))
        self.demand = dc.grid.demand_mva[self.order] + scheduled  # of the loads alone
        # A dispatchable load's reactive power follows its output, and regulates nothing.
        loads, self.load_ratio = keeps_power_factor(units), load_ratio(units)
        self.scheduled_mvar = np.where(loads, 0.0, units.output_mvar)
        has_plant = grid.per_bus(np.where(loads, 0.0, 1.0)) > 0
        self.regulates = (has_plant & (grid.buses.kind != PQ))[self.order]
        # All the power that the grid may ask of one source, or give to it.
        self.whole_mw = float(np.abs(self.demand.real).sum() + dc.network.infeeds.mw.sum())
        self.capacity = np.maximum(capacity_mw(grid), self.whole_mw * np.isinf(units.max_mw))
        self.slack_weight = self.capacity * (units.max_mw > units.min_mw)
        low, high, _, _ = reactive_range(units, units.output_mw)
        self.reactive_range = np.where(loads, 0.0, low), np.where(loads, 0.0, high)
        base = self._regulated_base()
        if base is None and not needs_reactive_limits:
            self.reactive_range = np.where(loads, 0.0, -np.inf), np.where(loads, 0.0, np.inf)
            base = self._regulated_base()
        if base is None:
            raise InfeasibleError(
                f"{grid.name} has no AC power flow that serves its load before any outage: "
                "start from an AC dispatch (--model acopf), or use a DC simulator"
            )
        self.base = base
        warn_of_collapse(grid, base.voltage[dc.place])
        if (over := np.flatnonzero(self.base.state.flow > dc.network.rating)).size:
            logging.getLogger(__name__).warning(
                "%s: in AC, %d branches (the first is %d) are over their emergency ratings before "
                "any outage, so they trip in every cascade",
                *(grid.name, len(over), over[0] + 1),
            )

    def initiating(self, outages: Sequence[int], generators: Sequence[int]) -> tuple[Ints, Ints]:
        return self.grid.closed_positions(outages), self.grid.running_positions(generators)

    def _regulated_base(self) -> "AcState | None":
        """From here on, each plant holds the voltage that it has at its own bus."""
        return regulated_solution(
            self.grid, self.dc.place, self.network, self._solve_base, AcState.solved_case
        )[0]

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

    def _solve_base(self, start: Complexes) -> "tuple[AcState, Complexes] | None":
        grid, dc = self.grid, self.dc
        base = AcState(self)
        base.voltage = start[self.order]
        own = grid.generators.output_mw * grid.generators.in_service
        served = (base.state.load - base.infeed_mva.real).sum()
        if 0 < own.sum() - served <= MOST_LOSSES * served:
            base.state.output[:] = own
        else:  # Guess the losses from the DC flows.
            base.book_losses(grid.branches.resistance_pu * dc.base.flow**2 / grid.base_mva)
        self._carry_transit(base)
        base.served *= base.live
        lines = slice(len(base.state.transfer))
        base.most_infeed[lines] = np.inf
        is_solved = base.solve(base.live) and not base.lost
        base.most_infeed[lines] = (1 + MOST_LOSSES) * base.state.infeed[lines]
        return (base, base.voltage[dc.place]) if is_solved else None


class AcState:
    """Where one cascade stands: a copy of `start`, or the grid before its first power flow."""

    def __init__(self, ac: AcGrid, start: "AcState | None" = None) -> None:
        self.ac, network = ac, ac.dc.network
        self.state, self.scratch = new_state(network), new_scratch(network)
        restore(self.state, start.state if start else ac.dc.base)
        size = len(ac.demand)
        self.served: Floats = start.served.copy() if start else np.ones(size)  # share, by bus
        self.voltage: Complexes = (start.voltage if start else ac.file_voltage).copy()
        self.mode: Ints = start.mode.copy() if start else np.zeros(size, np.int64)
        self.losses: Floats | None = start.losses if start else None  # booked to the buses
        # The shares to which infeeds may rise. A DC line can cover the losses of its island.
        self.most_infeed: Floats = (start.most_infeed if start else self.state.infeed).copy()
        self.power = np.zeros(size, np.complex128)  # from each bus into the network
        self.lost: defaultdict[str, float] = defaultdict(float)
        self.trips: list[Trip] = []

    @property
    def load(self) -> Complexes:
        return self.ac.demand * self.served

    @property
    def infeed_mva(self) -> Complexes:
        """By bus: embedded generation and the ends of DC lines."""
        return infeeds.injected_mva(self.ac.dc.network, self.state.infeed)

    @property
    def net_load(self) -> Complexes:
        return self.load - self.infeed_mva if len(self.state.infeed) else self.load

    @property
    def live(self) -> Flags:
        """For each bus, whether a unit runs in its island, or feeds it over DC lines."""
        return self.in_islands_of(self.state.running)

    def in_islands_of(self, units: Flags) -> Flags:
        """For each bus, whether one of these units supplies its island."""
        return infeeds.supplied_islands(self.ac.dc.network, self.state, units)[self.state.island]

    def holding_lines(self, units: Flags) -> Flags:
        """For each DC line, whether it feeds an island that has none of these units."""
        state, network, lines = self.state, self.ac.dc.network, len(self.state.transfer)
        has_unit = np.isin(state.island[network.infeeds.bus], state.island[self.ac.unit_bus[units]])
        return (infeeds.between_islands(network, state) & (state.infeed > 0) & ~has_unit)[:lines]

    def converter_buses(self) -> Ints:
        """The reference of each island that DC lines alone feed: where the largest ends."""
        network, state = self.ac.dc.network, self.state
        if not len(state.transfer):
            return np.zeros(0, np.int64)
        lines = np.flatnonzero(self.holding_lines(state.running & ~network.is_load))
        buses = network.infeeds.bus[lines[np.argsort(-network.infeeds.mw[lines], kind="stable")]]
        return buses[np.unique(state.island[buses], return_index=True)[1]].astype(np.int64)

    def in_islands_with_load(self) -> Flags:
        """A DC line that draws power is load here. An unlimited source needs none to stay on."""
        state, network = self.state, self.ac.dc.network
        shunts = self.ac.grid.base_mva * self.ac.network.shunt.real
        load = np.bincount(state.island, self.load.real + shunts)
        np.add.at(load, state.island[network.infeeds.sending_bus], self._exports_mw())
        stays = load > 0
        stays[state.island[self.ac.unit_bus[state.running & network.unlimited]]] = True
        return stays[state.island]

    def at_buses(self, per_unit: Floats, units: Flags) -> Floats:
        return np.asarray(
            np.bincount(self.ac.unit_bus[units], per_unit[units], len(self.served)), float
        )

    def serve(self, share: Floats, cause: str) -> None:
        """Shed load, down to a share of each bus's demand."""
        if (fall := self.served - share).any():
            self.lost[cause] += float(self.ac.demand.real @ fall)
            self.served = share

    def stop(self, units: Flags | Ints, cause: int, time: float) -> None:
        state = self.state
        state.running[units], state.output[units] = False, 0.0
        state.trip_cause[units], state.trip_time[units] = cause, time

    def black_out(self, buses: Flags, cause: str, unit_cause: int, time: float) -> None:
        self.serve(self.served * ~buses, cause)
        self.stop(self.state.running & buses[self.ac.unit_bus], unit_cause, time)
        if len(self.state.infeed):
            network, state = self.ac.dc.network, self.state
            state.infeed[buses[network.infeeds.bus]] = 0
            supplied = infeeds.supplied_islands(network, state, state.running)
            infeeds.switch_off_stranded(network, state, supplied)
            self.serve(self.served * supplied[state.island], NO_SUPPLY)

    def book_losses(self, by_branch: Floats) -> None:
        """Half at each end, so that an island which forms knows its own."""
        ac, pattern = self.ac, self.ac.network.pattern
        self.losses = ac.grid.base_mva * ac.network.shunt.real * np.abs(self.voltage) ** 2
        for end in (pattern.from_bus, pattern.to_bus):
            self.losses += np.bincount(end, by_branch / 2, len(self.served))

    def solve(self, buses: Flags, start: Complexes | None = None, time: float = 0.0) -> bool:
        """The power flow of some whole islands. If there is none, the voltages stay as they were.

        Units share the imbalance by capacity, within their limits. What they lack is shed.
        """
        state, ac = self.state, self.ac
        sending_bus = ac.dc.network.infeeds.sending_bus
        case, scratch = self._case(buses, start), newton.Scratch.of(ac.network)
        converged, base = np.zeros(1, bool), ac.grid.base_mva
        cases = newton.Case._make(field[None] for field in case)
        fixed = self.at_buses(ac.scheduled_mvar, state.running) * (case.mode == newton.FREE)
        if self.losses is not None:
            short = self.net_load.real + self.losses - self.at_buses(state.output, state.running)
            self._share(short * buses)
        for _ in range(_MOST_SHARINGS):
            case.injection[:] = self._injection(fixed)
            newton.solve_all(ac.network, cases, scratch, converged)
            if not converged[0]:
                return False
            short = base * (scratch.power - case.injection).real * (case.is_reference & buses)
            if np.abs(short).max() < _BALANCED_MW:
                self._keep(buses, case, base * scratch.power)
                return True
            for island, mw in self._share(short).items():
                here = (state.island == island) & (ac.demand.real > 0)
                exports = self._exports_mw() * (state.island[sending_bus] == island)
                load = self.load.real[here].sum() + exports.sum()
                if load <= mw:  # Not even the losses are covered.
                    self.black_out(state.island == island, NO_SUPPLY, NO_LOAD, time)
                    return self.solve(buses & self.live, start, time)
                self.serve(self.served * (1 - here * mw / load), DEFICIT)
                cut = np.flatnonzero(exports)
                state.infeed[cut] *= 1 - mw / load
                self.most_infeed[cut] = state.infeed[cut]
        return False

    def solved_case(self) -> newton.Case:
        """The power flow that was last solved, if that was of every island."""
        ac, state = self.ac, self.state
        case = self._case(self.live, None)
        fixed = self.at_buses(ac.scheduled_mvar, state.running) * (case.mode == newton.FREE)
        case.injection[:] = self._injection(fixed)
        return case

    def step(self, time: float) -> Step:
        self.state.load[:] = self.load.real
        place = self.ac.dc.place
        return self.ac.dc.step(time, self.state, self.lost)._replace(
            load_mva=self.load[place], voltage_pu=(np.abs(self.voltage) * self.live)[place]
        )

    def cascade(self, branches: Ints, units: Ints, direct_mw: float) -> Cascade:
        self.state.load[:] = self.load.real
        lost = sum(self.lost.values())
        cascade = self.ac.dc.cascade(branches, self.state, lost, direct_mw, self.trips, self.lost)
        return replace(cascade, generator_outages=tuple((units + 1).tolist()))

    def _injection(self, fixed_mvar: Floats) -> Complexes:
        """Per unit by bus, without the reactive output of regulating units."""
        ac, state = self.ac, self.state
        drawn = self.at_buses(ac.load_ratio * state.output, state.running)
        made = self.at_buses(state.output, state.running) + 1j * (fixed_mvar + drawn)
        return np.asarray((made - self.net_load) / ac.grid.base_mva)

    def _exports_mw(self) -> Floats:
        """What each DC line draws for another island."""
        network, state, lines = self.ac.dc.network, self.state, len(self.state.transfer)
        shares = state.infeed * infeeds.between_islands(network, state)
        return network.infeeds.sent_mw * shares[:lines]

    def _case(self, buses: Flags, start: Complexes | None) -> newton.Case:
        ac, state = self.ac, self.state
        units = state.running & buses[ac.unit_bus]
        # Each island's reference is its largest plant, and one that regulates if there is any.
        sites = np.unique(ac.unit_bus[units])
        sites = sites[np.lexsort((-self.at_buses(ac.capacity, units)[sites], ~ac.regulates[sites]))]
        converters = self.converter_buses()
        if len(converters):
            sites = sites[~np.isin(state.island[sites], state.island[converters])]
        is_reference = ~buses
        is_reference[converters] = True
        is_reference[sites[np.unique(state.island[sites], return_index=True)[1]]] = True
        holding = is_reference.copy()
        holding[sites] |= ac.regulates[sites]
        limited = buses & (self.mode > newton.HOLDING) & (start is None)
        limited[converters] = False
        mode = np.where(holding, np.where(limited, self.mode, newton.HOLDING), newton.FREE)
        low, high = (self.at_buses(x, units) / ac.grid.base_mva for x in ac.reactive_range)
        low[~buses], high[~buses] = -np.inf, np.inf
        low[converters], high[converters] = -np.inf, np.inf
        voltage = self.voltage if start is None else start
        held = ac.network.set_point * np.exp(1j * np.angle(voltage))
        return newton.Case(
            state.closed & buses[ac.network.pattern.from_bus],
            is_reference,
            np.zeros(len(buses), np.complex128),
            low,
            high,
            np.where(mode == newton.HOLDING, held, voltage),
            mode,
        )

    def _share(self, short_mw: Floats) -> dict[int, float]:
        """Move each island's units by its buses' shortfall. Returns what they cannot make."""
        ac, state, lacking = self.ac, self.state, {}
        by_island, units = np.bincount(state.island, short_mw), ac.grid.generators
        for island in np.flatnonzero(np.abs(by_island) >= _BALANCED_MW / 2).tolist():
            here = np.flatnonzero(state.running & (state.island[ac.unit_bus] == island))
            mw, low, high = state.output[here], units.min_mw[here], units.max_mw[here]
            total = mw.sum() + by_island[island]
            high = np.maximum(high, mw)
            mw = share_out(mw, total, ac.slack_weight[here], np.minimum(low, mw), high)
            if len(state.infeed):
                total -= self._move_infeeds(island, total - mw.sum())
            # A surplus that the usual range cannot take pushes units under their minimum.
            mw = share_out(mw, total, ac.capacity[here], np.minimum(low.clip(max=0), mw), high)
            if (
                total - mw.sum() >= _BALANCED_MW / 2
            ):  # Dispatchable loads give way before firm load.
                mw = share_out(mw, total, ac.dc.network.is_load[here].astype(float), mw, high)
            state.output[here] = mw
            if total - mw.sum() >= _BALANCED_MW / 2:
                lacking[island] = float(total - mw.sum())
        return lacking

    def _move_infeeds(self, island: int, wanted_mw: float) -> float:
        """Curtail an island's infeeds, or raise those that may rise. Returns the MW gained."""
        network, state = self.ac.dc.network, self.state
        schedule = network.infeeds.mw
        moves = infeeds.curtailable(network, state) & (schedule > 0)
        moves &= state.island[network.infeeds.bus] == island
        if wanted_mw > 0:  # A DC line keeps to its transfer unless it is the island's slack.
            moves[: len(state.transfer)] &= self.holding_lines(state.running & ~network.is_load)
        before = (schedule * state.infeed)[moves]
        most = np.maximum(before, schedule[moves] * self.most_infeed[moves])
        weight = before if wanted_mw < 0 else schedule[moves]
        after = share_out(before, before.sum() + wanted_mw, weight, np.zeros(len(before)), most)
        state.infeed[moves] = after / schedule[moves]
        return float(after.sum() - before.sum())

    def _keep(self, buses: Flags, case: newton.Case, power: Complexes) -> None:
        ac = self.ac
        self.voltage[buses], self.mode[buses] = case.voltage[buses], case.mode[buses]
        self.power[buses] = power[buses]
        self.state.transfer[:] = self.state.infeed[: len(self.state.transfer)]
        ends = branch_power(ac.grid, ac.network.admittance, (self.voltage * self.live)[ac.dc.place])
        start, end = (ac.grid.base_mva * self.state.closed * each for each in ends)
        self.state.flow[:] = np.maximum(np.abs(start), np.abs(end))
        self.book_losses((start + end).real)
