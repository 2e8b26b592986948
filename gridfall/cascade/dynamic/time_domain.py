"""The dynamic simulator, after Dai et al., III-B. Kernels let time pass; here the relays act."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from gridfall.arrays import Flags, Ints
from gridfall.cascade.ac.ac_grid import AcGrid, AcState
from gridfall.cascade.dynamic.controls import (
    ENDED,
    RELAY_DUE,
    ROUND_OFF_S,
    RUNNING,
    SETTLED,
    advance,
)
from gridfall.cascade.dynamic.machines import machines_at
from gridfall.cascade.dynamic.motion import Settings, System, at_rest, new_work
from gridfall.cascade.kernels import infeeds
from gridfall.cascade.kernels import state as tripped_for
from gridfall.cascade.kernels.islanding import disconnect
from gridfall.cascade.kernels.thermal import START_S, advance_relays, time_to_next_trip
from gridfall.cascade.result import (
    COLLAPSE,
    NO_SUPPLY,
    UNDER_FREQUENCY,
    UNIT_TRIPS,
    UNSOLVED,
    Cascade,
    Trip,
)
from gridfall.cascade.simulator import Simulator
from gridfall.cascade.trace import Step, Trace, voltage_range
from gridfall.errors import InputError
from gridfall.grid.data import Grid
from gridfall.options import DynamicOptions

_NO_LIMIT = 2**62
_DEAD_PU = 1e-3  # Only reactances that cancel leave a connected bus with so little voltage.
_LEAST_CURTAILMENT = 0.05  # of an island's infeeds, each time that its over-frequency relay acts
_SAME_TRANSFER_MW = 1e-3


class Dynamic(Simulator):
    """Swing equations on the AC network, with governors, AGC and five kinds of relay."""

    name = "dynamic"
    description = (
        "swing equations of classical machines on the AC network, with governors, AGC, and "
        "thermal, frequency and out-of-step relays; no faults, reactive limits or operator action"
    )
    options_class = DynamicOptions
    thread_safe = True
    quick_sets = 10_000
    trips_generators = True

    def __init__(self, grid: Grid, options: DynamicOptions = DynamicOptions()) -> None:
        self._ac = ac = AcGrid(grid, needs_reactive_limits=False)
        self.options = options
        ac.dc.network = ac.dc.network._replace(trip_at_s=float(options.thermal_trip_s))
        machines, settings = machines_at(ac.base, options), Settings.of(options, grid.base_mva)
        converters = ac.dc.network.infeeds.bus[: len(ac.base.state.transfer)]
        buses = np.concatenate([ac.unit_bus, converters])
        self._system = System(ac.network, machines, settings, buses, np.abs(ac.base.voltage))
        has_rotor = machines.inertia[: len(ac.unit_bus)] > 0
        held = ac.base.in_islands_of(ac.base.state.running & has_rotor)
        for bus in ac.order[ac.base.live & ~held][:1]:
            raise InputError(
                f"{grid.name}: no machine with inertia runs in the island of bus "
                f"{grid.buses.number[bus]}, so nothing sets its frequency"
            )

    def run(self, outages: Sequence[int], generators: Sequence[int] = ()) -> Cascade:
        return _Run(self._ac, self._system, self.options).cascade(outages, generators)

    def trace(self, outages: Sequence[int], generators: Sequence[int] = ()) -> Trace:
        run = _Run(self._ac, self._system, self.options)
        steps, rows = [self._ac.base.step(0.0)], [run.reading(0.0), run.reading(START_S)]

        def watch(switched: bool) -> None:
            rows.append(run.reading(run.time))
            if switched:
                steps.append(run.step())

        cascade = run.cascade(outages, generators, watch)
        return Trace(cascade, [*steps, run.step()], pd.DataFrame(rows))


class _Run:
    def __init__(self, ac: AcGrid, system: System, options: DynamicOptions) -> None:
        self.ac, self.system, self.options = ac, system, options
        self.grid, self.work = AcState(ac, ac.base), new_work(system)
        self.now, self.time = at_rest(system, ac.base.voltage), START_S
        # Of the machines: the generators, and the converters of the DC lines.
        self.units, self.converters = slice(len(ac.unit_bus)), slice(len(ac.unit_bus), None)
        self.direct_mw: float | None = None  # set by the first branch to trip
        self._refresh(NO_SUPPLY)

    def cascade(
        self,
        outages: Sequence[int],
        generators: Sequence[int],
        watch: Callable[[bool], None] | None = None,
    ) -> Cascade:
        grid, (branches, units) = self.grid, self.ac.initiating(outages, generators)
        grid.stop(units, 0, self.time)
        self._open(np.sort(branches))
        memory = self.system, self.ac.dc.network, grid.state, self.now, self.work
        outcome = RELAY_DUE
        while outcome != ENDED:
            switched = outcome != RUNNING
            self.time, outcome = advance(*memory, self.time, 1 if watch else _NO_LIMIT, switched)
            if watch and outcome < 0:
                watch(switched)
            if outcome == RELAY_DUE:
                self._act()
            elif outcome == SETTLED and self._follow_converters():
                self._refresh(NO_SUPPLY)
            elif outcome == SETTLED and not self._skip_to_next_trip():
                break
            elif outcome >= 0:
                island = grid.state.island == grid.state.island[outcome]
                grid.black_out(island, UNSOLVED, tripped_for.UNSOLVED, self.time)
                self._refresh(UNSOLVED)
        self._read_outputs()
        grid.serve(grid.served * ~(self.now.live & (np.abs(grid.voltage) < _DEAD_PU)), COLLAPSE)
        lost = sum(grid.lost.values())
        return grid.cascade(branches, units, lost if self.direct_mw is None else self.direct_mw)

    def step(self) -> Step:
        self._read_outputs()
        return self.grid.step(self.time)

    def reading(self, time: float) -> dict[str, float]:
        """`frequency_hz` is that of the island with the most load."""
        now, island, nominal = self.now, self.grid.state.island, self.options.nominal_hz
        speeds, main = now.speed[now.spinning], np.nan
        if len(speeds):
            main = now.frequency[np.argmax(np.bincount(island, now.load.real + 1e-9 * now.live))]
        return {
            "time": time,
            "frequency_hz": nominal * (1 + main),
            "lowest_hz": nominal * (1 + min(speeds, default=np.nan)),
            "highest_hz": nominal * (1 + max(speeds, default=np.nan)),
            **voltage_range(np.abs(now.voltage) * now.live),
        }

    def _act(self) -> None:
        grid, now, state, settings = self.grid, self.now, self.grid.state, self.system.settings
        timer = now.timer[: state.islands[0]]
        due = timer >= np.maximum(settings.relay_delay_s - ROUND_OFF_S, ROUND_OFF_S)
        timer[due] = 0
        stages, too_slow, too_fast = due[:, :-2], due[:, -2], due[:, -1]
        now.armed[: len(due), :-2] &= ~stages
        shed = (stages @ np.array(self.options.shed_shares, float))[state.island]
        grid.serve((grid.served - shed * (self.ac.demand.real > 0)).clip(0), UNDER_FREQUENCY)
        island = state.island[self.ac.unit_bus]
        grid.stop(state.running & too_slow[island], tripped_for.UNDER_FREQUENCY, self.time)
        self._follow_converters()
        state.infeed[too_slow[state.island[self.ac.dc.network.infeeds.bus]]] = 0
        for label in np.flatnonzero(too_fast).tolist():
            if not self._curtail(label):
                self._trip_smallest(state.running & (island == label))
        slipping = np.abs(now.drift[self.converters]) >= settings.out_of_step
        state.infeed[np.flatnonzero(slipping & now.spinning[self.converters])] = 0
        drift = np.abs(now.drift[self.units]) * (now.spinning[self.units] & state.running)
        for label in np.unique(island[drift >= settings.out_of_step]):  # The worst first.
            grid.stop(
                np.array([np.argmax(drift * (island == label))]), tripped_for.OUT_OF_STEP, self.time
            )
        self._refresh(UNIT_TRIPS)
        network = self.ac.dc.network
        self._trip(
            np.flatnonzero(state.closed & (state.heat >= network.trip_at_s * network.rating))
        )

    def _curtail(self, island: int) -> bool:
        """Cut an island's infeeds by the surplus that speeds it up. False if they are too small."""
        network, state, now = self.ac.dc.network, self.grid.state, self.now
        chosen = infeeds.curtailable(network, state) & ~self._holding()
        chosen &= state.island[network.infeeds.bus] == island
        offered = (network.infeeds.mw * state.infeed)[chosen].sum()
        if offered == 0:
            return False
        rotors = now.spinning & (state.island[self.system.unit_bus] == island)
        inertia = self.system.machines.inertia[rotors].sum()
        surplus = self.ac.grid.base_mva * inertia * now.acceleration[island]
        cut = max(surplus, _LEAST_CURTAILMENT * network.infeeds.mw[chosen].sum())
        state.infeed[chosen] *= max(1 - cut / offered, 0.0)
        return bool(offered >= surplus)

    def _holding(self) -> Flags:
        """For each infeed, whether it is a DC line whose converter acts as a machine."""
        holding = np.zeros(len(self.grid.state.infeed), bool)
        holding[: len(self.grid.state.transfer)] = self.now.spinning[self.converters]
        return holding

    def _follow_converters(self) -> bool:
        """Set the transfer of each such line to what its island takes. True if one changed."""
        state, holding = self.grid.state, self._holding()
        schedule = self.ac.dc.network.infeeds.mw[holding]
        taken = self.now.mechanical[self.converters][self.now.spinning[self.converters]]
        # Never quite zero, so that the line stays on.
        taken = np.maximum(self.ac.grid.base_mva * taken, _SAME_TRANSFER_MW / 2)
        if not (np.abs(taken - schedule * state.infeed[holding]) > _SAME_TRANSFER_MW).any():
            return False
        state.infeed[holding] = taken / schedule
        return True

    def _trip_smallest(self, units: np.ndarray) -> None:
        """The one that produces least, of those that produce at all, if any does."""
        made = np.where(self.now.spinning, self.now.mechanical, self.system.machines.power.real)
        made = made[self.units]
        chosen = np.lexsort((made, made <= 1e-6, ~units))[:1]
        self.grid.stop(chosen[units[chosen]], tripped_for.OVER_FREQUENCY, self.time)

    def _skip_to_next_trip(self) -> bool:
        """In a settled grid only the thermal relays still move. False if none trips in time."""
        network, state = self.ac.dc.network, self.grid.state
        wait = time_to_next_trip(network, state)
        if self.time + wait > self.options.end_s:
            return False
        self.time += wait
        tripped = np.zeros(len(state.closed), np.int64)
        self._trip(tripped[: advance_relays(network, state, wait, tripped)])
        return True

    def _trip(self, branches: Ints) -> None:
        if len(branches):
            if self.direct_mw is None:
                self.direct_mw = sum(self.grid.lost.values())
            self.grid.trips += [Trip(self.time, n + 1, "overload") for n in branches.tolist()]
            self._open(branches)

    def _open(self, branches: Ints) -> None:
        state, now = self.grid.state, self.now
        island_before, count = state.island.copy(), state.islands[0]
        disconnect(self.ac.dc.network, state, self.grid.scratch, branches)
        new = slice(count, state.islands[0])
        parents = island_before[state.ground[new]]
        now.armed[new], now.timer[new] = now.armed[parents], now.timer[parents]
        self._refresh(NO_SUPPLY)

    def _refresh(self, cause: str) -> None:
        """Tell the kernels what is still connected. An island needs a rotor, or a DC line."""
        grid, now, machines = self.grid, self.now, self.system.machines
        rotors = grid.state.running & (machines.inertia[self.units] > 0)
        now.spinning[self.units] = rotors
        now.live[:] = grid.in_islands_of(rotors)
        grid.black_out(~now.live, cause, tripped_for.NO_GRID, self.time)
        load = grid.load / self.ac.grid.base_mva
        inverters = np.flatnonzero(grid.state.running & ~rotors)
        now.load[:] = load * (load.real >= 0)
        now.injected[:] = now.load - load
        np.add.at(now.injected, self.ac.unit_bus[inverters], machines.power[inverters])
        if len(grid.state.infeed):
            self._inject_infeeds(rotors)
        self.work.factorised_for[0] = -1

    def _inject_infeeds(self, rotors: Flags) -> None:
        """At constant power, but a converter in an island with no rotor takes over as a machine."""
        grid, now, schedule = self.grid, self.now, self.ac.dc.network.infeeds
        holds = grid.holding_lines(rotors)
        starting = len(rotors) + np.flatnonzero(holds & ~now.spinning[self.converters])
        bus = self.system.unit_bus[starting]
        now.angle[starting] += np.angle(now.voltage[bus] / self.ac.base.voltage[bus])
        now.spinning[self.converters] = holds
        as_machine = schedule.mw * grid.state.infeed * self._holding()
        mva = grid.infeed_mva - np.bincount(schedule.bus, as_machine, len(now.live))
        now.injected[:] += mva / self.ac.grid.base_mva

    def _read_outputs(self) -> None:
        now, state = self.now, self.grid.state
        made = np.where(now.spinning, now.electrical, self.system.machines.power.real)
        state.output[:] = self.ac.grid.base_mva * made[self.units] * state.running
        self.grid.voltage = now.voltage
