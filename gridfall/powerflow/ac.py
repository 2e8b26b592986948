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
from gridfall.grid.branch_model import Admittances, admittances
from gridfall.grid.capability import keeps_power_factor, load_ratio, reactive_range
from gridfall.grid.contingency import INTACT, Contingency
from gridfall.grid.data import PQ, Grid
from gridfall.grid.topology import energised, joint_slack_buses, reference_buses
from gridfall.powerflow.remote_control import regulated_solution
from gridfall.powerflow.security.pickup import outputs_after
from gridfall.powerflow.slack import outputs_with
from gridfall.powerflow.sparse import block_lu, newton
from gridfall.powerflow.sparse.elimination import Pattern, eliminate
from gridfall.powerflow.starts import file_voltages


class AcStates(NamedTuple):
    """Solved power flows, one per row, in per unit and the grid's own order."""

    converged: Flags
    voltage: Complexes
    from_power: Complexes  # into each branch at its from end
    to_power: Complexes
    cases: newton.Case  # in elimination order


class Sensitivity(NamedTuple):
    """The gradient of one quantity of a power flow, per unit."""

    injection: Floats  # to each bus's active injection
    set_point: Floats  # to each bus's voltage set point
    reactive: Floats  # to each bus's reactive injection
    shunt: Floats  # to each bus's shunt susceptance
    tap: Floats  # to each branch's ratio


class AcNetwork:
    def __init__(self, grid: Grid, reactive_limits: bool = True) -> None:
        self.grid = grid
        self._reactive_limits = reactive_limits
        self._place, pattern = eliminate(grid)
        self._order = np.argsort(self._place)
        self._network, start = lay_out(grid, self._order, pattern)
        self._admittance = self._network.admittance
        self._intact = self._case(grid, grid.generators.output_mw, start)
        base, self.warnings = regulated_solution(
            grid, self._place, self._network, self._solve_intact, _first_case
        )
        self.base = base or self.solve([INTACT])
        if self.base.converged[0]:  # Outages start from here.
            self._intact = _first_case(self.base)

    def outputs_mw(self) -> Floats:
        """Each unit's output in the intact power flow, with what the slack buses take up."""
        grid, base, size = self.grid, self.base, len(self.grid.buses)
        drawn = grid.demand_mva.real + grid.buses.shunt_mw * np.abs(base.voltage[0]) ** 2
        drawn += grid.base_mva * np.bincount(grid.branches.from_bus, base.from_power[0].real, size)
        drawn += grid.base_mva * np.bincount(grid.branches.to_bus, base.to_power[0].real, size)
        more_mw = drawn - grid.per_bus(grid.generators.output_mw)
        return outputs_with(grid, more_mw * self._intact.is_reference[self._place])

    def solve(
        self,
        outages: Sequence[Contingency],
        redispatch_mw: Mapping[Contingency, Floats] | None = None,
    ) -> AcStates:
        return self._solve(self._cases(outages, redispatch_mw or {}))

    def part_way(
        self, outage: Contingency, redispatch_mw: Mapping[Contingency, Floats]
    ) -> tuple[AcStates, Complexes] | None:
        """As much of an outage as has a power flow, and the injections standing in for the rest."""
        grid, opened, lost = self.grid, list(outage.branches), list(outage.generators)
        whole = self._cases([outage], redispatch_mw)
        stand_in = (self._intact.injection - whole.injection[0])[self._place]
        np.add.at(stand_in, grid.branches.from_bus[opened], -self.base.from_power[0, opened])
        np.add.at(stand_in, grid.branches.to_bus[opened], -self.base.to_power[0, opened])
        np.add.at(
            stand_in,
            grid.generators.bus[lost],
            1j * grid.generators.output_mvar[lost] / grid.base_mva,
        )
        reached, share, start = None, 0.5, whole
        for step in (0.25, 0.125, 0.0625, 0.03125, 0.0):
            case = newton.Case._make(field.copy() for field in start)
            case.injection[0] = whole.injection[0] + share * stand_in[self._order]
            if (states := self._solve(case)).converged[0]:
                reached, start = (states, share * stand_in), states.cases
            share += -step if states.converged[0] else step
        return reached

    def _solve_intact(self, start: Complexes) -> tuple[AcStates, Complexes] | None:
        case = self._case(self.grid, self.grid.generators.output_mw, start[self._order])
        states = self._solve(newton.Case._make(field[None] for field in case))
        return (states, states.voltage[0]) if states.converged[0] else None

    def _cases(
        self, outages: Sequence[Contingency], redispatch_mw: Mapping[Contingency, Floats]
    ) -> newton.Case:
        cases = newton.Case._make(np.tile(field, (len(outages), 1)) for field in self._intact)
        for row, outage in enumerate(outages):
            if outage.generators or outage in redispatch_mw:
                output = outputs_after(self.grid, outage, redispatch_mw.get(outage))
                case = self._case(outage.applied_to(self.grid), output, self._intact.voltage)
                for field, value in zip(cases, case, strict=True):
                    field[row] = value
            cases.closed[row, list(outage.branches)] = False
        return cases

    def _solve(self, cases: newton.Case) -> AcStates:
        converged = np.zeros(len(cases.closed), dtype=bool)
        newton.solve_all(self._network, cases, newton.Scratch.of(self._network), converged)
        voltage = np.where(converged[:, None], cases.voltage[:, self._place], 0)
        from_power, to_power = branch_power(self.grid, self._admittance, voltage)
        return AcStates(
            converged, voltage, from_power * cases.closed, to_power * cases.closed, cases
        )

    def linearised(self, states: AcStates, row: int) -> "Linearisation":
        case = newton.Case(*(field[row] for field in states.cases))
        scratch = newton.Scratch.of(self._network)
        newton.linearise(self._network, case, scratch)
        return Linearisation(self, case, scratch.jacobian)

    def _case(self, grid: Grid, output_mw: Floats, start: Complexes) -> newton.Case:
        units, live = grid.generators, energised(grid)
        is_reference = ~live | joint_slack_buses(grid)
        is_reference[reference_buses(grid)] = True
        regulating = ~keeps_power_factor(units)
        holding = is_reference | (
            (grid.per_bus(regulating.astype(np.float64)) > 0) & (grid.buses.kind != PQ)
        )
        scheduled_mvar = np.where(
            regulating, units.output_mvar * ~holding[units.bus], load_ratio(units) * output_mw
        )
        injection = grid.per_bus(output_mw) + 1j * grid.per_bus(scheduled_mvar)
        limits = reactive_range(units, output_mw)
        low = grid.per_bus(np.where(regulating, limits.min_mvar, 0.0))
        high = grid.per_bus(np.where(regulating, limits.max_mvar, 0.0))
        unlimited = is_reference | (not self._reactive_limits)
        low[unlimited], high[unlimited] = -np.inf, np.inf
        order = self._order
        mode = np.where(holding, newton.HOLDING, newton.FREE)[order]
        return newton.Case(
            grid.branches.in_service & live[grid.branches.from_bus],
            is_reference[order],
            (injection - grid.demand_mva)[order] / grid.base_mva,
            low[order] / grid.base_mva,
            high[order] / grid.base_mva,
            np.where(mode, self._network.set_point * start / np.abs(start), start),
            mode,
        )


def _first_case(states: AcStates) -> newton.Case:
    return newton.Case._make(field[0] for field in states.cases)


class Linearisation:
    """Gradients at one solved power flow, each from one solve with the transposed Jacobian."""

    def __init__(self, ac: AcNetwork, case: newton.Case, jacobian: block_lu.BlockMatrix) -> None:
        self._ac, self._jacobian = ac, jacobian
        self._voltage = case.voltage[ac._place]
        self.mode = case.mode[ac._place]
        self.holding = self.mode == newton.HOLDING
        self._is_reference = case.is_reference[ac._place]
        y, branches = ac._admittance, ac.grid.branches
        self._ends = branches.from_bus, branches.to_bus
        v_from, v_to = (self._voltage[end] * case.closed for end in self._ends)
        # At either end of a branch, power = own + across.
        self._own = np.abs(v_from) ** 2 * y.ff.conj(), np.abs(v_to) ** 2 * y.tt.conj()
        self._across = v_from * (y.ft * v_to).conj(), v_to * (y.tf * v_from).conj()
        self._by_tap = (
            -(2 * self._own[0] + self._across[0]) / branches.tap,
            -self._across[1] / branches.tap,
        )

    def of_voltage(self, bus: int) -> Sensitivity:
        """Of a bus's voltage magnitude."""
        by_state = np.zeros_like(self._voltage)
        by_state[bus] = 1j * abs(self._voltage[bus])
        return self._through_the_network(by_state)

    def of_flow(self, branch: int, end: int, direction: complex) -> Sensitivity:
        """Of the power into one end (0: from, 1: to) of a branch, along a unit direction."""
        own, across, by_tap = (
            part[end][branch] / direction for part in (self._own, self._across, self._by_tap)
        )
        by_state = np.zeros_like(self._voltage)
        by_state[self._ends[end][branch]] = complex(-across.imag, (2 * own + across).real)
        by_state[self._ends[1 - end][branch]] = complex(across.imag, across.real)
        sensitivity = self._through_the_network(by_state)
        sensitivity.tap[branch] += by_tap.real
        return sensitivity

    def _through_the_network(self, by_state: Complexes) -> Sensitivity:
        """`by_state` is the gradient to the angles (real) and log voltages (imaginary)."""
        ac, magnitude = self._ac, np.abs(self._voltage)
        dual = by_state[ac._order]
        block_lu.solve_transposed(ac._network.pattern, self._jacobian, dual)
        dual = dual[ac._place]
        active, reactive = dual.real * ~self._is_reference, dual.imag * ~self.holding
        tap = -sum(
            active[end] * by_tap.real + reactive[end] * by_tap.imag
            for end, by_tap in zip(self._ends, self._by_tap, strict=True)
        )
        set_point = dual.imag * self.holding / magnitude
        return Sensitivity(active, set_point, reactive, reactive * magnitude**2, np.asarray(tap))


def lay_out(grid: Grid, order: Ints, pattern: Pattern) -> tuple[newton.Network, Complexes]:
    """The grid for Newton's method, and the file's voltages, with the buses in `order`."""
    buses, units = grid.buses, grid.generators
    set_point = np.where(buses.voltage_pu > 0, buses.voltage_pu, 1.0)
    regulating = units.in_service & (units.voltage_pu > 0) & ~keeps_power_factor(units)
    set_point[units.bus[regulating]] = units.voltage_pu[regulating]
    shunt = np.asarray((buses.shunt_mw + 1j * buses.shunt_mvar) / grid.base_mva, np.complex128)
    network = newton.Network(pattern, admittances(grid.branches), shunt[order], set_point[order])
    return network, file_voltages(grid)[order]


def branch_power(grid: Grid, y: Admittances, voltage: Complexes) -> tuple[Complexes, Complexes]:
    """Per-unit power into each branch at its from end and at its to end."""
    v_from, v_to = voltage[..., grid.branches.from_bus], voltage[..., grid.branches.to_bus]
    return v_from * (y.ff * v_from + y.ft * v_to).conj(), v_to * (
        y.tf * v_from + y.tt * v_to
    ).conj()
