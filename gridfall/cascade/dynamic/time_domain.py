"""The dynamic simulator, after Dai et al., III-B. Kernels let time pass; here the relays act."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from gridfall.arrays import Flags, Floats, Ints
from gridfall.cascade import result
from gridfall.cascade.ac.ac_grid import AcGrid
from gridfall.cascade.dc_grid import trips_at
from gridfall.cascade.dynamic.controls import ENDED, RELAY_DUE, RUNNING, SETTLED, advance
from gridfall.cascade.dynamic.machines import machines_at
from gridfall.cascade.dynamic.motion import System, at_rest, new_work, settings_from
from gridfall.cascade.kernels.infeeds import curtailable, supplied_buses
from gridfall.cascade.kernels.islanding import disconnect
from gridfall.cascade.kernels.thermal import START_S, advance_relays, time_to_next_trip
from gridfall.cascade.result import Cascade
from gridfall.cascade.simulator import Simulator
from gridfall.cascade.trace import Trace, voltage_range
from gridfall.errors import InputError
from gridfall.grid.data import Grid
from gridfall.options import DynamicOptions

_UNTIL_AN_EVENT = 2**62  # steps
_DEAD_PU = 1e-3  # Only reactances that cancel leave a connected bus with so little voltage.
_IDLE_PU = 1e-6  # A unit that makes less produces nothing.
_LEAST_CURTAILMENT = 0.05  # of an island's infeeds, each time that its over-frequency relay acts
_SAME_TRANSFER_MW = 1e-3  # A smaller change at a DC line's converter is not passed to its sender.


class Dynamic(Simulator):
    """Swing equations of classical machines on the AC network, after Dai et al., III-B.

    Governors, AGC and voltage regulators act. Relays trip overloaded branches, shed load for
    under-frequency, and trip units that are too slow, too fast or out of step. Times are in
    seconds.

    Parameters
    ----------
    grid : Grid
        The case at its operating point. Units that its dynamics file lacks are typical machines.
    options : DynamicOptions
        The time step, and the settings of the controls, loads and relays.

    Raises
    ------
    InfeasibleError
        If the grid has no AC power flow before any outage.
    InputError
        If an island has no machine with inertia.

    Examples
    --------
    >>> import gridfall
    >>> trace = gridfall.Dynamic(gridfall.load_case("case9")).trace([], generators=[3])
    >>> round(float(trace.curves["frequency_hz"].min()), 1)
    59.1
    """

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
        self.options = options
        self._ac = ac = AcGrid(grid, needs_reactive_limits=False)
        ac.dc.network = ac.dc.network._replace(trip_at_s=float(options.thermal_trip_s))
        machines, settings = machines_at(ac.base, options), settings_from(options, grid.base_mva)
        self._system = System(ac.equations, machines, settings, np.abs(ac.base.voltage))
        rotors = ac.base.state.running & (machines.inertia[: len(ac.unit_bus)] > 0)
        unheld = ac.dc.order[ac.base.live & ~supplied_buses(ac.dc.network, ac.base.state, rotors)]
        if len(unheld):
            raise InputError(
                f"{grid.name}: no machine with inertia runs in the island of bus "
                f"{grid.buses.number[unheld[0]]}, so nothing sets its frequency"
            )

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
        return _Transient(self._ac, self._system, self.options).run(outages, generators)

    def trace(self, outages: Sequence[int], generators: Sequence[int] = ()) -> Trace:
        """Keep frequency and voltage at each time step of `run`. See `Simulator.trace`."""
        transient = _Transient(self._ac, self._system, self.options)
        steps, now = [self._ac.base.step(0)], transient.now
        rows = [transient.reading(0.0), transient.reading(START_S)]

        def watch(switched: bool) -> None:
            rows.append(transient.reading(now.time))
            if switched:
                transient.read_outputs()
                steps.append(now.step(now.time))

        cascade = transient.run(outages, generators, watch)
        return Trace(cascade, [*steps, now.step(now.time)], pd.DataFrame(rows))


class _Transient:
    """One cascade: `now` holds what is connected and lost, and `motion` the machines."""

    def __init__(self, ac: AcGrid, system: System, options: DynamicOptions) -> None:
        self.ac, self.system, self.options = ac, system, options
        self.now = ac.base.copy()
        self.state = self.now.state
        self.motion = at_rest(system, ac.base.voltage)
        self.work = new_work(system)
        # Of the machines: the generators, and the converters of the DC lines.
        self.units, self.converters = slice(len(ac.unit_bus)), slice(len(ac.unit_bus), None)
        self.direct_mw: float | None = None  # set by the first branch to trip
        self._refresh(result.NO_SUPPLY)

    def run(
        self,
        outages: Sequence[int],
        generators: Sequence[int],
        watch: Callable[[bool], None] | None = None,
    ) -> Cascade:
        """Simulate to the end. `watch` is told after each step whether it followed a switching."""
        ac, now, state = self.ac, self.now, self.state
        branches, units = ac.grid.closed_positions(outages), ac.grid.running_positions(generators)
        now.stop(units)
        self._open(np.sort(branches))
        arrays = self.system, ac.dc.network, state, self.motion, self.work
        steps = _UNTIL_AN_EVENT if watch is None else 1
        outcome = RELAY_DUE
        while outcome != ENDED:
            switched = outcome != RUNNING
            now.time, outcome = advance(*arrays, now.time, steps, switched)
            if watch and outcome < 0:
                watch(switched)
            if outcome == RELAY_DUE:
                self._operate_relays()
            elif outcome == SETTLED and self._follow_converters():
                self._refresh(result.NO_SUPPLY)
            elif outcome == SETTLED and not self._skip_to_next_trip():
                break
            elif outcome >= 0:  # a bus of an island with no solution
                island = state.island == state.island[outcome]
                now.black_out(island, result.UNSOLVED, result.UNSOLVED)
                self._refresh(result.UNSOLVED)
        self.read_outputs()
        is_dead = self.motion.live & (np.abs(now.voltage) < _DEAD_PU)
        now.serve(now.served * ~is_dead, result.COLLAPSE)
        lost = sum(now.lost.values())
        return now.cascade(branches, units, lost if self.direct_mw is None else self.direct_mw)

    def read_outputs(self) -> None:
        """Bring the units' outputs and the voltages of `now` up to date."""
        mw = self.ac.grid.base_mva * self._unit_power(self.motion.electrical)
        self.state.output[:] = mw * self.state.running
        self.now.voltage = self.motion.voltage

    def reading(self, time: float) -> dict[str, float]:
        """Return a row of the curves. `frequency_hz` is that of the island with the most load."""
        motion, nominal = self.motion, self.options.nominal_hz
        speeds, main = motion.speed[motion.spinning], np.nan
        if len(speeds):  # Where there is no load, a live island goes before a dead one.
            load = np.bincount(self.state.island, motion.load.real + 1e-9 * motion.live)
            main = motion.frequency[np.argmax(load)]
        return {
            "time": time,
            "frequency_hz": nominal * (1 + main),
            "lowest_hz": nominal * (1 + min(speeds, default=np.nan)),
            "highest_hz": nominal * (1 + max(speeds, default=np.nan)),
            **voltage_range(np.abs(motion.voltage) * motion.live),
        }

    def _unit_power(self, of_rotors: Floats) -> Floats:
        """Return a power by unit: that given for a rotor, and the first output for an inverter."""
        power = np.where(self.motion.spinning, of_rotors, self.system.machines.power.real)
        return power[self.units]

    def _operate_relays(self) -> None:
        """Let each relay that is due act: on frequency, then on angle, then on overload."""
        ac, now, state, network = self.ac, self.now, self.state, self.ac.dc.network
        timer = self.motion.timer[: state.islands[0]]
        due = timer >= self.system.settings.relay_delay_s  # a row for each island
        timer[due] = 0
        stages, too_slow, too_fast = due[:, :-2], due[:, -2], due[:, -1]
        self.motion.armed[: len(due), :-2] &= ~stages  # Each stage of shedding acts once.
        shed = (stages @ np.array(self.options.shed_shares, float))[state.island]
        now.serve((now.served - shed * (ac.demand.real > 0)).clip(0), result.UNDER_FREQUENCY)
        unit_island = state.island[ac.unit_bus]
        now.stop(state.running & too_slow[unit_island], "under-frequency")
        self._follow_converters()
        state.infeed[too_slow[state.island[ac.infeeds.bus]]] = 0
        for island in np.flatnonzero(too_fast).tolist():
            if not self._curtail(island):
                self._trip_smallest(np.flatnonzero(state.running & (unit_island == island)))
        self._trip_out_of_step()
        self._refresh(result.UNIT_TRIPS)
        is_hot = state.heat >= network.trip_at_s * network.rating
        self._trip_branches(np.flatnonzero(state.closed & is_hot))

    def _curtail(self, island: int) -> bool:
        """Cut an island's infeeds by the surplus that speeds it up. False if they are too small."""
        infeeds, state, machines = self.ac.infeeds, self.state, self.system.machines
        chosen = curtailable(infeeds, state) & (state.island[infeeds.bus] == island)
        chosen[self._holding_lines()] = False
        offered = (infeeds.mw * state.infeed)[chosen].sum()
        if offered == 0:
            return False
        inertia = machines.inertia[self.motion.spinning & (state.island[machines.bus] == island)]
        surplus = self.ac.grid.base_mva * inertia.sum() * self.motion.acceleration[island]
        cut = max(surplus, _LEAST_CURTAILMENT * infeeds.mw[chosen].sum())
        state.infeed[chosen] *= max(1 - cut / offered, 0.0)
        return bool(offered >= surplus)

    def _trip_smallest(self, units: Ints) -> None:
        """Trip the unit that produces least. An idle one goes only if none produces."""
        made = self._unit_power(self.motion.mechanical)[units]
        self.now.stop(units[np.lexsort((made, made <= _IDLE_PU))[:1]], "over-frequency")

    def _trip_out_of_step(self) -> None:
        """Stop each converter that is out of step, and in each island the unit that is most so."""
        state, limit = self.state, self.system.settings.out_of_step
        drift = np.where(self.motion.spinning, np.abs(self.motion.drift), 0.0)
        state.infeed[np.flatnonzero(drift[self.converters] >= limit)] = 0
        drift, unit_island = drift[self.units] * state.running, state.island[self.ac.unit_bus]
        for island in np.unique(unit_island[drift >= limit]):
            self.now.stop(np.array([np.argmax(drift * (unit_island == island))]), "out of step")

    def _holding_lines(self) -> Ints:
        """Return the DC lines whose converters act as machines."""
        return np.flatnonzero(self.motion.spinning[self.converters])

    def _follow_converters(self) -> bool:
        """Set the transfer of each such line to what its island takes. True if one changed."""
        lines = self._holding_lines()
        schedule = self.ac.infeeds.mw[lines]
        taken = self.ac.grid.base_mva * self.motion.mechanical[self.converters][lines]
        taken = np.maximum(taken, _SAME_TRANSFER_MW / 2)  # Never quite zero: the line stays on.
        if not (np.abs(taken - schedule * self.state.infeed[lines]) > _SAME_TRANSFER_MW).any():
            return False
        self.state.infeed[lines] = taken / schedule
        return True

    def _skip_to_next_trip(self) -> bool:
        """In a settled grid only the thermal relays still move. False if none trips in time."""
        network, state = self.ac.dc.network, self.state
        wait = time_to_next_trip(network, state)
        if self.now.time + wait > self.options.end_s:
            return False
        self.now.time += wait
        tripped = np.zeros(len(state.closed), np.int64)
        self._trip_branches(tripped[: advance_relays(network, state, wait, tripped)])
        return True

    def _trip_branches(self, branches: Ints) -> None:
        if len(branches):
            if self.direct_mw is None:
                self.direct_mw = sum(self.now.lost.values())
            self.now.trips += trips_at(self.now.time, branches, result.OVERLOAD)
            self._open(branches)

    def _open(self, branches: Ints) -> None:
        """Open branches. A new island's frequency relays carry on from those of its parent."""
        state, motion = self.state, self.motion
        island_before, count = state.island.copy(), state.islands[0]
        disconnect(self.ac.dc.network, state, branches)
        new = slice(count, state.islands[0])
        parents = island_before[state.ground[new]]
        motion.armed[new], motion.timer[new] = motion.armed[parents], motion.timer[parents]
        self._refresh(result.NO_SUPPLY)

    def _refresh(self, cause: str) -> None:
        """Tell the kernels what is still connected. An island needs a rotor, or a DC line."""
        ac, state, motion, machines = self.ac, self.state, self.motion, self.system.machines
        rotors = state.running & (machines.inertia[self.units] > 0)
        motion.spinning[self.units] = rotors
        motion.live[:] = supplied_buses(ac.dc.network, state, rotors)
        self.now.black_out(~motion.live, cause, "no grid")
        load = self.now.load / ac.grid.base_mva
        motion.load[:] = load * (load.real >= 0)
        motion.injected[:] = motion.load - load
        inverters = np.flatnonzero(state.running & ~rotors)
        np.add.at(motion.injected, ac.unit_bus[inverters], machines.power[inverters])
        if len(state.infeed):
            self._inject_infeeds(rotors)
        self.work.factorised_for[0] = -1

    def _inject_infeeds(self, rotors: Flags) -> None:
        """Inject at constant power. A converter in an island with no rotor becomes a machine."""
        ac, state, motion = self.ac, self.state, self.motion
        holds = self.now.holding_lines(rotors)
        starting = len(rotors) + np.flatnonzero(holds & ~motion.spinning[self.converters])
        bus = self.system.machines.bus[starting]
        motion.angle[starting] += np.angle(motion.voltage[bus] / ac.base.voltage[bus])
        motion.spinning[self.converters] = holds
        lines, mw = self._holding_lines(), ac.infeeds.mw * state.infeed
        as_machines = np.bincount(ac.infeeds.bus[lines], mw[lines], len(motion.live))
        motion.injected[:] += (ac.infeed_mva(state) - as_machines) / ac.grid.base_mva
