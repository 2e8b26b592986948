"""AC power flows of a grid and of its outages, and their sensitivities.

Units at PV buses hold their voltage set point until their reactive output meets a limit, and take
it up again if the voltage crosses back. Each island's reference bus covers the losses and holds its
voltage whatever that takes. Dispatchable loads keep their power factor, and hold no voltage.

A plant that regulates another bus does so in the intact grid. After an outage it holds the voltage
that it had at its own bus.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gridfall.arrays import Complexes, Flags, Floats, Ints
from gridfall.grid.branch_model import Admittances, admittances, branch_power, bus_mismatch_mva
from gridfall.grid.capability import has_set_point, keeps_power_factor, pv_buses, reactive_range
from gridfall.grid.contingency import INTACT, Contingency, Move, Redispatch, Switching
from gridfall.grid.data import Grid
from gridfall.grid.topology import energised, slack_buses
from gridfall.powerflow.balance import outputs_with
from gridfall.powerflow.remote_control import regulated_solution
from gridfall.powerflow.security.pickup import outputs_after
from gridfall.powerflow.sparse import block_lu, newton
from gridfall.powerflow.sparse.elimination import Pattern, eliminate
from gridfall.powerflow.starts import file_voltages

_BISECTIONS = 5  # in the search for the share of an outage that has a power flow: to 1/32


class OwnNetwork(NamedTuple):
    """The network of a power flow in which shunts are lost, or shunts or taps have moved."""

    equations: newton.Network
    tap: Floats
    # How far each bus's susceptance, and each branch's ratio, follows that of the intact grid.
    shunt_follows: Floats
    tap_follows: Flags


class AcStates(NamedTuple):
    """Solved power flows, one per row, in per unit and the grid's own order."""

    converged: Flags
    voltage: Complexes
    from_power: Complexes  # into each branch at its from end
    to_power: Complexes
    cases: newton.Case  # in elimination order
    own_networks: Mapping[int, OwnNetwork]  # by row, where the intact grid's does not hold

    def with_row(self, row: int, other: "AcStates") -> "AcStates":
        """These states, with the one power flow of `other` written over a row of theirs."""
        for ours, theirs in zip(self._arrays(), other._arrays(), strict=True):
            ours[row] = theirs[0]
        return self._replace(own_networks={**self.own_networks, row: other.own_networks[0]})

    def _arrays(self) -> list[np.ndarray]:
        return [self.converged, self.voltage, self.from_power, self.to_power, *self.cases]


class Sensitivity(NamedTuple):
    """The gradient of one quantity of a power flow, per unit."""

    injection: Floats  # to each bus's active injection
    set_point: Floats  # to each bus's voltage set point
    reactive: Floats  # to each bus's reactive injection
    shunt: Floats  # to each bus's shunt susceptance
    tap: Floats  # to each branch's ratio


class Quantity(NamedTuple):
    """A weighted sum of what a power flow gives. A weight a + jb on a power means a P + b Q."""

    from_power: Complexes  # by branch
    to_power: Complexes
    voltage: Floats  # by bus
    plant_reactive: Floats  # by bus: on the reactive output of its regulating units

    @staticmethod
    def nothing(grid: Grid) -> "Quantity":
        """Weights of zero, to be filled in."""
        on_power, on_bus = np.zeros(len(grid.branches), complex), np.zeros(len(grid.buses))
        return Quantity(on_power, on_power.copy(), on_bus, on_bus.copy())


class AcNetwork:
    """A grid laid out for Newton's method, with its intact power flow in `base`.

    The kernels have the buses in elimination order: `x[order]` brings an array by bus into that
    order, and `x[place]` brings it back.
    """

    def __init__(self, grid: Grid, reactive_limits: bool = True) -> None:
        self.grid = grid
        self._reactive_limits = reactive_limits
        self.place, pattern = eliminate(grid)
        self.order = np.argsort(self.place)
        self.equations = lay_out(grid, self.order, pattern)
        self._intact = self._case(grid, grid.generators.output_mw, file_voltages(grid)[self.order])
        base, self.warnings = regulated_solution(
            grid, self.place, self.equations, self._solve_intact, _one_case
        )
        self.base = base or self.solve([INTACT])
        if self.base.converged[0]:  # Outages start from here.
            self._intact = _one_case(self.base)

    def outputs_mw(self) -> Floats:
        """Each unit's output in the intact power flow, with what the slack buses take up."""
        more_mw = -bus_mismatch_mva(self.grid, self.base.voltage[0]).real
        return outputs_with(self.grid, more_mw * self._intact.is_reference[self.place])

    def solve(
        self,
        outages: Sequence[Contingency],
        planned: Redispatch | None = None,
        switching: Switching | None = None,
    ) -> AcStates:
        """The power flow after each outage, and after any redispatch and switching for it."""
        own_networks = self._own_networks(outages, switching or {})
        return self._solve(self._cases(outages, planned or {}), own_networks)

    def part_way(
        self, outage: Contingency, planned: Redispatch
    ) -> tuple[AcStates, Complexes, float] | None:
        """As much of an outage as has a power flow, the injections for the rest, and their share.

        Injections at its ends can stand in for a lost branch, and at its bus for a lost unit or
        shunt. With all of them the grid is as if intact. Bisection finds the least share that has a
        solution.
        """
        grid, opened, lost = self.grid, list(outage.branches), list(outage.generators)
        branches, units = grid.branches, grid.generators
        whole = self._cases([outage], planned)
        stand_in = (self._intact.injection - whole.injection[0])[self.place]
        np.subtract.at(stand_in, branches.from_bus[opened], self.base.from_power[0, opened])
        np.subtract.at(stand_in, branches.to_bus[opened], self.base.to_power[0, opened])
        np.add.at(stand_in, units.bus[lost], 1j * units.output_mvar[lost] / grid.base_mva)
        own_networks = self._own_networks([outage], {})
        if own_networks:
            lost_shunt = (self.equations.shunt - own_networks[0].equations.shunt)[self.place]
            stand_in -= np.abs(self.base.voltage[0]) ** 2 * lost_shunt.conj()
        reached, start = None, whole
        too_little, enough = 0.0, 1.0
        for _ in range(_BISECTIONS):
            share = (too_little + enough) / 2
            case = newton.Case._make(field.copy() for field in start)
            case.injection[0] = whole.injection[0] + share * stand_in[self.order]
            states = self._solve(case, own_networks)
            if states.converged[0]:
                reached = states, share * stand_in, share
                start, enough = states.cases, share
            else:
                too_little = share
        return reached

    def _solve_intact(self, start: Complexes) -> tuple[AcStates, Complexes] | None:
        case = self._case(self.grid, self.grid.generators.output_mw, start[self.order])
        states = self._solve(newton.Case._make(field[None] for field in case), {})
        return (states, states.voltage[0]) if states.converged[0] else None

    def _cases(self, outages: Sequence[Contingency], planned: Redispatch) -> newton.Case:
        cases = newton.Case._make(np.tile(field, (len(outages), 1)) for field in self._intact)
        for row, outage in enumerate(outages):
            if outage.generators or outage in planned:
                output = outputs_after(self.grid, outage, planned.get(outage))
                case = self._case(outage.applied_to(self.grid), output, self._intact.voltage)
                for field, value in zip(cases, case, strict=True):
                    field[row] = value
            cases.closed[row, list(outage.branches)] = False
        return cases

    def _own_networks(
        self, outages: Sequence[Contingency], switching: Switching
    ) -> dict[int, OwnNetwork]:
        return {
            row: self._own_network(outage, switching.get(outage, ()))
            for row, outage in enumerate(outages)
            if switching.get(outage) or outage.takes_shunts(self.grid)
        }

    def _own_network(self, outage: Contingency, moves: Sequence[Move]) -> OwnNetwork:
        grid, admittance = self.grid, self.equations.admittance
        shunt, tap = outage.shunts_left_mva(grid) / grid.base_mva, grid.branches.tap
        shunt_follows, tap_follows = outage.shunt_share_left(grid), np.ones(len(tap), bool)
        for _, control, element, _, after in moves:
            if control == "shunt":
                shunt[element], shunt_follows[element] = complex(shunt[element].real, after), 0
            else:
                tap[element], tap_follows[element] = after, False
        if not tap_follows.all():
            ff, ft, tf, tt = admittance
            scale = grid.branches.tap / tap
            admittance = Admittances(ff * scale**2, ft * scale, tf * scale, tt)
        equations = self.equations._replace(admittance=admittance, shunt=shunt[self.order])
        return OwnNetwork(equations, tap, shunt_follows, tap_follows)

    def _solve(self, cases: newton.Case, own_networks: Mapping[int, OwnNetwork]) -> AcStates:
        converged = np.zeros(len(cases.closed), dtype=bool)
        scratch = newton.Scratch.of(self.equations)
        if own_networks:
            for row in range(len(converged)):
                equations = own_networks[row].equations if row in own_networks else self.equations
                case = newton.Case._make(field[row : row + 1] for field in cases)
                newton.solve_all(equations, case, scratch, converged[row : row + 1])
        else:
            newton.solve_all(self.equations, cases, scratch, converged)
        voltage = np.where(converged[:, None], cases.voltage[:, self.place], 0)
        from_power, to_power = branch_power(self.grid, self.equations.admittance, voltage)
        for row, own in own_networks.items():
            if not own.tap_follows.all():
                admittance = own.equations.admittance
                from_power[row], to_power[row] = branch_power(self.grid, admittance, voltage[row])
        from_power, to_power = from_power * cases.closed, to_power * cases.closed
        return AcStates(converged, voltage, from_power, to_power, cases, own_networks)

    def _case(self, grid: Grid, output_mw: Floats, start: Complexes) -> newton.Case:
        """The power flow to solve, for this grid or for what an outage leaves of it."""
        units, is_reference = grid.generators, slack_buses(grid)
        regulating = ~keeps_power_factor(units)
        holding = is_reference | pv_buses(grid)
        limits = reactive_range(units, output_mw)  # A load's range is the one value that it draws.
        fixed_mvar = np.where(regulating, units.output_mvar * ~holding[units.bus], limits.min_mvar)
        injection = grid.per_bus(output_mw) + 1j * grid.per_bus(fixed_mvar)
        low = grid.per_bus(np.where(regulating, limits.min_mvar, 0.0))
        high = grid.per_bus(np.where(regulating, limits.max_mvar, 0.0))
        unlimited = is_reference | (not self._reactive_limits)
        low[unlimited], high[unlimited] = -np.inf, np.inf
        order = self.order
        mode = np.where(holding, newton.HOLDING, newton.FREE)[order]
        return newton.Case(
            grid.branches.in_service & energised(grid)[grid.branches.from_bus],
            is_reference[order],
            (injection - grid.demand_mva)[order] / grid.base_mva,
            low[order] / grid.base_mva,
            high[order] / grid.base_mva,
            np.where(mode, self.equations.set_point * start / np.abs(start), start),
            mode,
        )


def _one_case(states: AcStates) -> newton.Case:
    return newton.Case._make(field[0] for field in states.cases)


class Linearisation:
    """Gradients at one solved power flow, each from one solve with the transposed Jacobian.

    Those to shunts and taps are to their settings in the intact grid, so they are zero for one that
    was lost or moved. With `in_place` they are to their settings in this power flow.
    """

    def __init__(self, ac: AcNetwork, solved: AcStates, in_place: bool = False) -> None:
        changed = solved.own_networks.get(0)
        network = ac.equations if changed is None else changed.equations
        tap = ac.grid.branches.tap if changed is None else changed.tap
        self._changed = None if in_place else changed
        case, scratch = _one_case(solved), newton.Scratch.of(network)
        newton.fill_jacobian(network, case, scratch)
        block_lu.factorise(network.pattern, scratch.jacobian)
        self._ac, self._jacobian = ac, scratch.jacobian
        self._voltage = case.voltage[ac.place]
        self.mode = case.mode[ac.place]
        self.holding = self.mode == newton.HOLDING
        self._is_reference = case.is_reference[ac.place]
        y, branches = network.admittance, ac.grid.branches
        self._ends = branches.from_bus, branches.to_bus
        v_from, v_to = (self._voltage[end] * case.closed for end in self._ends)
        # At either end of a branch, power = own + across.
        self._own = np.abs(v_from) ** 2 * y.ff.conj(), np.abs(v_to) ** 2 * y.tt.conj()
        self._across = v_from * (y.ft * v_to).conj(), v_to * (y.tf * v_from).conj()
        own, across = self._own, self._across
        self._by_tap = -(2 * own[0] + across[0]) / tap, -across[1] / tap

    def of_voltage(self, bus: int) -> Sensitivity:
        """The gradient of a bus's voltage magnitude."""
        by_state = np.zeros_like(self._voltage)
        by_state[bus] = 1j * abs(self._voltage[bus])
        return self._to_intact_settings(self._through_the_network(by_state))

    def of_flow(self, branch: int, end: int, direction: complex) -> Sensitivity:
        """The gradient of the power into one end of a branch (0: from, 1: to).

        The power counts along `direction`, of length 1: 1 is active power, and 1j reactive.
        """
        own = self._own[end][branch] / direction
        across = self._across[end][branch] / direction
        by_state = np.zeros_like(self._voltage)
        by_state[self._ends[end][branch]] = complex(-across.imag, (2 * own + across).real)
        by_state[self._ends[1 - end][branch]] = complex(across.imag, across.real)
        sensitivity = self._through_the_network(by_state)
        sensitivity.tap[branch] += (self._by_tap[end][branch] / direction).real
        return self._to_intact_settings(sensitivity)

    def _to_intact_settings(self, sensitivity: Sensitivity) -> Sensitivity:
        if self._changed is None:
            return sensitivity
        shunt = sensitivity.shunt * self._changed.shunt_follows
        return sensitivity._replace(shunt=shunt, tap=sensitivity.tap * self._changed.tap_follows)

    def of_quantity(self, quantity: Quantity) -> Sensitivity:
        """The gradient of a weighted sum of flows, voltages and reactive outputs."""
        magnitude, on_plant = np.abs(self._voltage), quantity.plant_reactive
        # A plant's output is what its bus sends into the shunt, -b v^2, and into the branches.
        by_shunt = -on_plant * magnitude**2
        by_state = 1j * (quantity.voltage * magnitude + 2 * by_shunt * self._ac.grid.shunt_pu.imag)
        by_tap = np.zeros(len(quantity.from_power))
        for end, on_power in enumerate((quantity.from_power, quantity.to_power)):
            weight = np.conj(on_power + 1j * on_plant[self._ends[end]])
            k = np.flatnonzero(weight)
            own, across = weight[k] * self._own[end][k], weight[k] * self._across[end][k]
            np.add.at(by_state, self._ends[end][k], -across.imag + 1j * (2 * own + across).real)
            np.add.at(by_state, self._ends[1 - end][k], across.imag + 1j * across.real)
            by_tap[k] += (weight[k] * self._by_tap[end][k]).real
        found = self._through_the_network(by_state)
        found = found._replace(
            reactive=found.reactive - on_plant, shunt=found.shunt + by_shunt, tap=found.tap + by_tap
        )
        return self._to_intact_settings(found)

    def _through_the_network(self, by_state: Complexes) -> Sensitivity:
        """Turn a gradient to the state into gradients to the controls, by the adjoint method.

        `by_state` is the gradient to the angles (real part) and log voltages (imaginary part).
        """
        ac, magnitude = self._ac, np.abs(self._voltage)
        dual = by_state[ac.order]
        block_lu.solve_transposed(ac.equations.pattern, self._jacobian, dual)
        dual = dual[ac.place]
        active, reactive = dual.real * ~self._is_reference, dual.imag * ~self.holding
        tap = -sum(
            active[end] * by_tap.real + reactive[end] * by_tap.imag
            for end, by_tap in zip(self._ends, self._by_tap, strict=True)
        )
        set_point = dual.imag * self.holding / magnitude
        return Sensitivity(active, set_point, reactive, reactive * magnitude**2, np.asarray(tap))


def lay_out(grid: Grid, order: Ints, pattern: Pattern) -> newton.Network:
    """The grid for Newton's method, with the buses in `order`."""
    buses, units = grid.buses, grid.generators
    set_point = np.where(buses.voltage_pu > 0, buses.voltage_pu, 1.0)
    regulating = has_set_point(units)
    set_point[units.bus[regulating]] = units.voltage_pu[regulating]
    admittance = admittances(grid.branches)
    return newton.Network(pattern, admittance, grid.shunt_pu[order], set_point[order])
