"""Check a dispatch against its outages, and linearise the limits that it breaks."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import compress, groupby
from typing import TypeVar

import numpy as np

from gridfall.arrays import Complexes, Floats
from gridfall.grid.contingency import INTACT, Contingency, Move, Redispatch
from gridfall.grid.data import Grid
from gridfall.grid.rows import all_rows, row_of
from gridfall.grid.topology import energised, reference_of
from gridfall.options import DispatchOptions, RunOptions
from gridfall.parallel import SERIAL, spread
from gridfall.powerflow.ac import AcNetwork, AcStates
from gridfall.powerflow.dc import DcNetwork, is_regular, joint_outage_factors
from gridfall.powerflow.security.limits import (
    TOLERANCE,
    Cut,
    Kind,
    Limit,
    SingularOutage,
    Slope,
    Violation,
)
from gridfall.powerflow.security.pickup import (
    Pickup,
    gradient_before_pickup,
    island_sum,
    moves_after,
    outputs_after,
    pickups,
)
from gridfall.powerflow.security.switching import Bounds, SwitchingSearch

_BLOCK = 64  # outages in one task: enough to hide its overhead, and little memory
_WORTH_SPREADING = 100_000  # outages times buses: less work is done before threads would start

Found = TypeVar("Found")


class Check(ABC):
    """What the DC and the AC check share: blocks of outages, and the limits of the units."""

    name: str

    def __init__(self, grid: Grid, redispatch: Redispatch) -> None:
        self.grid, self.redispatch = grid, redispatch
        self.rating = grid.emergency_mva / grid.base_mva
        # Whether the master has the pickups as variables. If not, the cuts hold their rule.
        self._has_pickups = grid.participation is None

    def scan(self, outages: Sequence[Contingency], run: RunOptions) -> list[Violation]:
        """The limits that these outages break."""
        found = self.in_blocks(self.violations, outages, run)
        return [violation for block in found for violation in block]

    def in_blocks(
        self,
        task: Callable[[Sequence[Contingency]], Found],
        outages: Sequence[Contingency],
        run: RunOptions,
    ) -> list[Found]:
        """What a task finds in each block of these outages, on all cores."""
        blocks = [outages[i : i + _BLOCK] for i in range(0, len(outages), _BLOCK)]
        if len(outages) * len(self.grid.buses) < _WORTH_SPREADING:
            run = SERIAL
        return list(spread(task, blocks, run, f"{self.name} check", threads=True))

    @abstractmethod
    def _network_violations(self, outages: Sequence[Contingency]) -> Iterator[Violation]:
        """The flows and voltages past their limits, outage by outage."""

    def violations(self, outages: Sequence[Contingency]) -> list[Violation]:
        """The limits that a few outages break, found on this thread."""
        return [*self._network_violations(outages), *self._unit_violations(outages)]

    def _unit_violations(self, outages: Sequence[Contingency]) -> Iterator[Violation]:
        for outage in outages:
            if outage.generators:
                yield from self._output_violations(outage)

    def moves_mw(self, outage: Contingency) -> Floats:
        """How far each unit moves after an outage."""
        return moves_after(self.grid, outage, self.redispatch.get(outage))

    def planned_mw(self, outage: Contingency) -> Floats:
        """The part of those moves that a master has, and that its cuts call `redispatch`."""
        if self._has_pickups:
            return self.moves_mw(outage)
        return self.redispatch.get(outage, np.zeros(len(self.grid.generators)))

    def _output_violations(self, outage: Contingency) -> list[Violation]:
        """Units moved past Pmax, and lost units with the output that no other takes up."""
        units, base = self.grid.generators, self.grid.base_mva
        output, move = units.output_mw * units.in_service / base, self.moves_mw(outage) / base
        most = np.maximum(units.max_mw / base, output)
        found = _violations(outage, "output", output + move, most)
        for lost, _, limit in pickups(self.grid, outage):
            uncovered = float(output[lost].sum() - island_sum(self.grid, move, lost[0]))
            if abs(uncovered) > TOLERANCE:
                found.append(Violation(limit, uncovered, 0.0))
        return found

    def output_cut(self, limit: Limit) -> Cut:
        """The cut for a unit's Pmax after an outage, or for the reserve that a lost unit needs."""
        for pickup in pickups(self.grid, limit.outage):
            if pickup.limit == limit:
                return self._reserve_cut(pickup)
        units, unit = self.grid.generators, limit.element
        output = units.output_mw[unit] + self.moves_mw(limit.outage)[unit]
        excess = limit.weight * (output - units.max_mw[unit]) / self.grid.base_mva
        gradient = limit.weight * (np.arange(len(units)) == unit)
        return Cut(limit, float(excess), self.output_slopes(limit.outage, gradient))

    def _reserve_cut(self, pickup: Pickup) -> Cut:
        """The lost output <= the others' headroom; or, if it drew power, their room to go down."""
        units, base, limit = self.grid.generators, self.grid.base_mva, pickup.limit
        involved = np.concatenate([pickup.lost, pickup.responding])
        output = units.output_mw[involved] / base
        if units.output_mw[pickup.lost].sum() >= -TOLERANCE:
            weight, bound = limit.weight, units.max_mw[pickup.responding].sum() / base
        else:
            weight, bound = -limit.weight, units.min_mw[pickup.responding].sum() / base
        if np.isinf(bound):  # An unlimited unit responds, so the limit never binds.
            return Cut(limit, -1.0, ())
        slope = Slope.of("p", row_of(involved), np.full(len(involved), weight), output)
        return Cut(limit, float(weight * (output.sum() - bound)), (slope,))

    def _by_output(self, outage: Contingency, gradient: Floats) -> Floats:
        """A gradient to the outputs after the outage, as one to those before it."""
        if not self._has_pickups:
            return gradient_before_pickup(self.grid, outage, self.redispatch.get(outage), gradient)
        by_output = gradient * self.grid.generators.in_service
        by_output[list(outage.generators)] = 0
        return by_output

    def output_slopes(self, outage: Contingency, gradient: Floats) -> tuple[Slope, ...]:
        """A gradient to the outputs after the outage, as slopes to output and redispatch."""
        units, base = self.grid.generators, self.grid.base_mva
        by_output = self._by_output(outage, gradient)
        rows, by_move = all_rows(units), by_output.copy()
        by_move[list(outage.generators)] = 0
        return (
            Slope.of("p", rows, by_output, units.output_mw / base),
            Slope.of("redispatch", rows, by_move, self.planned_mw(outage) / base),
        )


class FactorCheck(Check):
    """A check in which an outage moves active flows by the DC outage factors.

    After the outage of branch k, branch l carries P_l + LODF_lk P_k (Dai et al., eq. 8).
    Given DC flows it is the exact DC check. Given AC flows it is an estimate.
    """

    name = "DC"

    def __init__(
        self, grid: Grid, redispatch: Redispatch, network: DcNetwork, flow: Complexes
    ) -> None:
        super().__init__(grid, redispatch)
        self._network, self._flow = network, flow
        self._has_pickups |= not flow.imag.any()  # A DC master writes their rule exactly.

    def _network_violations(self, outages: Sequence[Contingency]) -> Iterator[Violation]:
        harmless = self._harmless(outages)
        suspects = [outage for outage in outages if outage not in harmless]
        for outage, factors in zip(suspects, self._factors(suspects), strict=True):
            if factors is not None:
                flow = np.abs(self._flow_after(outage, factors))
                yield from _violations(outage, "flow", flow, self.rating)
            elif not self._flow.imag.any():  # In AC, resistances may still leave a solution.
                yield _no_power_flow(outage, singular=True)

    def _harmless(self, outages: Sequence[Contingency]) -> set[Contingency]:
        """The outages of one branch, with no redispatch, that surely overload nothing.

        Those are nearly all, and are found together in a fraction of the time.
        """
        singles = [
            outage
            for outage in outages
            if len(outage.branches) == 1 and not self._changes_injections(outage)
        ]
        opened = np.array([outage.branches[0] for outage in singles], np.int64)
        active, reactive = self._flow.real.copy(), self._flow.imag
        after = self._network.outage_factors(opened)
        after *= active[opened, None]  # In place: new arrays would double the time.
        after += active
        after *= after
        is_within = after <= (self.rating + TOLERANCE / 2) ** 2 - reactive**2
        return set(compress(singles, np.asarray(is_within.all(axis=1))))

    def _changes_injections(self, outage: Contingency) -> bool:
        return bool(outage.generators or outage.shunts or outage in self.redispatch)

    def cuts(self, limits: Sequence[Limit]) -> list[Cut]:
        """The cuts for those of these limits that are on a flow or an output."""
        cuts = [self.output_cut(limit) for limit in limits if limit.kind == "output"]
        flows = sorted(limit for limit in limits if limit.kind == "flow")
        for outage, group in groupby(flows, key=lambda limit: limit.outage):
            cuts += self._flow_cuts(outage, list(group))
        return cuts

    def _flow_cuts(self, outage: Contingency, limits: list[Limit]) -> list[Cut]:
        (factors,) = self._factors([outage])
        if factors is None:
            return []
        grid, units, base = self.grid, self.grid.generators, self.grid.base_mva
        after, cuts = self._flow_after(outage, factors), []
        rating = grid.branches.normal_mva / base if outage == INTACT else self.rating
        covering = reference_of(outage.applied_to(grid)) if outage.generators else None
        for limit in limits:
            # |P + jQ| changes as its part along the present direction does.
            direction = np.exp(1j * np.angle(after[limit.element]))
            involved = np.array([limit.element, *outage.branches])
            gradient = direction.real * np.append(1.0, factors[:, limit.element])
            rows, flow = row_of(involved), self._flow[involved]
            by_bus = gradient @ self._network.shift_factors(involved)
            if covering is not None:
                by_bus = by_bus - by_bus[covering]
            _, by_move = self.output_slopes(outage, by_bus[units.bus])
            slopes = [
                Slope.of("p_from", rows, gradient, flow.real),
                Slope.of("q_from", rows[:1], np.array([direction.imag]), flow.imag[:1]),
                by_move,
            ]
            if outage.generators:  # The flows already hold the outputs before the outage.
                by_unit = by_bus[units.bus] * units.in_service
                more = self._by_output(outage, by_unit) - by_unit
                slopes.append(Slope.of("p", all_rows(units), more, units.output_mw / base))
            excess = abs(after[limit.element]) - rating[limit.element]
            cuts.append(Cut(limit, float(excess), tuple(slopes)))
        return cuts

    def _factors(self, outages: Sequence[Contingency]) -> Iterator[Floats | None]:
        """For each outage, [its branch, branch]: flow gained per unit that the first carried.

        None where the outage leaves the DC equations singular, which no dispatch can mend.
        """
        if not outages:
            return
        opened = np.array([branch for outage in outages for branch in outage.branches], np.int64)
        transfer = self._network.transfer_factors(opened)
        for outage in outages:
            branches = np.array(outage.branches, np.int64)
            own, transfer = transfer[: len(branches)], transfer[len(branches) :]
            yield joint_outage_factors(own, branches)

    def _flow_after(self, outage: Contingency, factors: Floats) -> Complexes:
        grid, flow, branches = self.grid, self._flow, list(outage.branches)
        if self._changes_injections(outage):
            output = outputs_after(grid, outage, self.redispatch.get(outage))
            change = grid.per_bus(output - grid.generators.output_mw) / grid.base_mva
            if outage.shunts:
                change += outage.lost_load_mw(grid) / grid.base_mva
            if outage.generators or outage.shunts:  # The rest falls to the reference, as in AC.
                change -= np.bincount(reference_of(outage.applied_to(grid)), change, len(change))
            flow = flow + self._network.flow_changes(change)
        flow = flow + flow.real[branches] @ factors
        flow[branches] = 0
        if outage.generators:
            flow[~energised(outage.applied_to(grid))[grid.branches.from_bus]] = 0
        return flow


class AcCheck(Check):
    """A full AC power flow of each outage.

    After the outages in `may_switch`, or after all with `options.corrective_switching`, shunts and
    taps move where that lessens a violation.
    """

    name = "AC"

    def __init__(
        self,
        grid: Grid,
        redispatch: Redispatch,
        options: DispatchOptions,
        may_switch: Collection[Contingency] = frozenset(),
    ) -> None:
        super().__init__(grid, redispatch)
        self.network = AcNetwork(grid)
        self.low, self.high = outage_voltage_limits(grid, options)
        self.bounds = Bounds(self.rating, self.low, self.high)
        self.may_switch, self._options = may_switch, options
        self._moves: dict[Contingency, list[Move]] = {}  # of each outage that was judged

    def states(self, outages: Sequence[Contingency]) -> AcStates:
        """The power flow after each outage, its redispatch and its switching."""
        known = {outage: self._moves[outage] for outage in outages if outage in self._moves}
        states = self.network.solve(outages, self.redispatch, known)
        for row, outage in enumerate(outages):
            if outage in known or not self._switches_after(outage):
                continue
            is_violated = self.bounds.total_excess(states, row) > 0
            self._moves[outage] = self._search(outage).best_moves() if is_violated else []
            if self._moves[outage]:
                switched = self.network.solve([outage], self.redispatch, self._moves)
                states = states.with_row(row, switched)
        return states

    def switching(self, outages: Sequence[Contingency]) -> list[Move]:
        """The moves of shunts and taps after these outages."""
        allowed = [outage for outage in outages if self._switches_after(outage)]
        unjudged = [outage for outage in allowed if outage not in self._moves]
        for first in range(0, len(unjudged), _BLOCK):
            self.states(unjudged[first : first + _BLOCK])
        return [move for outage in allowed for move in self._moves[outage]]

    def _switches_after(self, outage: Contingency) -> bool:
        is_allowed = self._options.corrective_switching or outage in self.may_switch
        return is_allowed and outage != INTACT

    def _search(self, outage: Contingency) -> SwitchingSearch:
        return SwitchingSearch(self.network, outage, self.redispatch, self.bounds, self._options)

    def violations_in(self, outages: Sequence[Contingency], states: AcStates) -> list[Violation]:
        """The limits that a few outages break, given their power flows."""
        return [*self._broken_in(outages, states), *self._unit_violations(outages)]

    def _network_violations(self, outages: Sequence[Contingency]) -> Iterator[Violation]:
        return self._broken_in(outages, self.states(outages))

    def _broken_in(self, outages: Sequence[Contingency], states: AcStates) -> Iterator[Violation]:
        flow = np.maximum(np.abs(states.from_power), np.abs(states.to_power))
        voltage = np.abs(states.voltage)
        for n, outage in enumerate(outages):
            if states.converged[n]:
                yield from _violations(outage, "flow", flow[n], self.rating)
                yield from _violations(outage, "high voltage", voltage[n], self.high)
                yield from _violations(outage, "low voltage", voltage[n], self.low)
            else:
                yield _no_power_flow(outage, singular=not is_regular(outage.applied_to(self.grid)))


def outage_voltage_limits(grid: Grid, options: DispatchOptions) -> tuple[Floats, Floats]:
    """The band after an outage, or the bus's own where that is wider."""
    low, high = options.outage_voltage_pu
    live = energised(grid)
    return (
        np.where(live, np.minimum(low, grid.buses.min_voltage_pu), -np.inf),
        np.where(live, np.maximum(high, grid.buses.max_voltage_pu), np.inf),
    )


def intact_violations(grid: Grid, flow: Floats, voltage: Floats | None = None) -> list[Violation]:
    """Per-unit flows against the normal ratings, and voltages against the buses' own limits."""
    found = _violations(INTACT, "flow", flow, grid.branches.normal_mva / grid.base_mva)
    if voltage is not None:
        voltage = np.where(energised(grid), voltage, np.nan)
        found += _violations(INTACT, "high voltage", voltage, grid.buses.max_voltage_pu)
        found += _violations(INTACT, "low voltage", voltage, grid.buses.min_voltage_pu)
    return found


def _no_power_flow(outage: Contingency, singular: bool) -> Violation:
    kind = SingularOutage if singular else Violation
    return kind(Limit(outage, "no power flow"), np.nan, np.nan)


def _violations(outage: Contingency, kind: Kind, value: Floats, bound: Floats) -> list[Violation]:
    """The values past their bounds. Only a low voltage has a lower bound."""
    broken = value < bound - TOLERANCE if kind == "low voltage" else value > bound + TOLERANCE
    return [
        Violation(Limit(outage, kind, element), float(value[element]), float(bound[element]))
        for element in np.flatnonzero(broken).tolist()
    ]
