"""Newton's method for the AC power flow with reactive limits, compiled.

All is per unit, with buses in elimination order. The unknowns of a bus are its angle and the
logarithm of its voltage. A held angle or voltage turns its row of the Jacobian into a row of the
identity, so switching a bus between PV and PQ keeps the pattern.
"""

from typing import NamedTuple

import numpy as np

from gridfall.arrays import Complexes, Flags, Floats, Ints, kernel
from gridfall.grid.branch_model import Admittances
from gridfall.powerflow.sparse import block_lu
from gridfall.powerflow.sparse.block_lu import BlockMatrix
from gridfall.powerflow.sparse.elimination import Pattern

# What a bus does about its voltage.
FREE, HOLDING, AT_MAX, AT_MIN = 0, 1, 2, 3

TOLERANCE = 1e-8  # the mismatch at which a power flow is solved, as in MATPOWER
_ROUND_OFF = 4e-15  # of the largest admittance: some twenty roundings
_MOST_ROUND_OFF = 1e-4  # per unit: with more, the solution is too rough to use
_SWITCH_BELOW = 1e-3  # the mismatch under which reactive outputs are worth judging
_SWITCH_MARGIN = 1e-7  # past a limit or set point: above round-off, so that no bus dithers
_MAX_STEPS = 80  # in all, with the rounds of switching
_MAX_STEPS_WITHOUT_PROGRESS = 8  # after these the power flow counts as having no solution
_ROUNDS_WITH_RELEASE = 12  # after these a limited bus stays limited, which ends any cycle


class Network(NamedTuple):
    """What the power flows of one grid share."""

    pattern: Pattern
    admittance: Admittances
    shunt: Complexes
    set_point: Floats


class Case(NamedTuple):
    """One power flow; or many, with a first axis on every field."""

    closed: Flags  # branches
    is_reference: Flags  # holds its angle, whatever active power that takes
    injection: Complexes  # scheduled, without the reactive output of regulating units
    min_reactive: Floats
    max_reactive: Floats
    voltage: Complexes  # the start, then the solution
    mode: Ints  # likewise


class Scratch(NamedTuple):
    """The working memory of one thread."""

    jacobian: BlockMatrix
    power: Complexes  # flowing from each bus into the network
    step: Complexes

    @staticmethod
    def of(network: Network) -> "Scratch":
        """New memory that fits a network."""
        power = np.zeros_like(network.shunt)
        return Scratch(BlockMatrix.zeros(network.pattern), power, power.copy())


@kernel
def solve_all(network: Network, cases: Case, scratch: Scratch, converged: Flags) -> None:
    """Solve each case in place, and note whether it converged."""
    for i in range(len(converged)):
        case = Case(
            cases.closed[i],
            cases.is_reference[i],
            cases.injection[i],
            cases.min_reactive[i],
            cases.max_reactive[i],
            cases.voltage[i],
            cases.mode[i],
        )
        converged[i] = solve(network, case, scratch)


@kernel
def fill_jacobian(network: Network, case: Case, scratch: Scratch) -> None:
    """Write the Jacobian at the case's voltages.

    The power into a branch at bus i is own + across, with own = |V_i|^2 conj(y_ii) and
    across = V_i conj(y_ij V_j). Its derivatives to the angles of i and j are j across and
    -j across, and to their log voltages 2 own + across and across.
    """
    pattern, y, voltage = network.pattern, network.admittance, case.voltage
    diagonal, lower, upper = scratch.jacobian
    lower[:] = 0
    upper[:] = 0
    diagonal[:] = 0
    for bus in range(len(voltage)):
        block_lu.add(diagonal, bus, 0j, 2 * squared(voltage[bus]) * np.conj(network.shunt[bus]))
    for branch in range(len(case.closed)):
        if case.closed[branch]:
            i, j, entry = pattern.from_bus[branch], pattern.to_bus[branch], pattern.entry[branch]
            across_i = voltage[i] * np.conj(y.ft[branch] * voltage[j])
            across_j = voltage[j] * np.conj(y.tf[branch] * voltage[i])
            own_i = squared(voltage[i]) * np.conj(y.ff[branch])
            own_j = squared(voltage[j]) * np.conj(y.tt[branch])
            block_lu.add(diagonal, i, 1j * across_i, 2 * own_i + across_i)
            block_lu.add(diagonal, j, 1j * across_j, 2 * own_j + across_j)
            block_lu.add(lower if i > j else upper, entry, -1j * across_i, across_i)
            block_lu.add(upper if i > j else lower, entry, -1j * across_j, across_j)
    for entry in range(len(pattern.row)):
        _clear_held_rows(case, pattern.row[entry], lower, entry, 0.0)
        _clear_held_rows(case, pattern.column[entry], upper, entry, 0.0)
    for bus in range(len(voltage)):
        _clear_held_rows(case, bus, diagonal, bus, 1.0)


@kernel
def solve(network: Network, case: Case, scratch: Scratch) -> bool:
    """Solve one case in place, and return whether it converged."""
    previous, best = 0.0, np.inf
    rounds = stalled = 0
    for _ in range(_MAX_STEPS):
        mismatch = find_mismatch(network, case, scratch)
        if mismatch < _SWITCH_BELOW and _switch(network, case, scratch, rounds):
            rounds += 1
            mismatch = find_mismatch(network, case, scratch)
            previous, best = 0.0, np.inf
        elif mismatch < TOLERANCE:
            return True
        stalled = 0 if mismatch < best else stalled + 1
        if stalled > _MAX_STEPS_WITHOUT_PROGRESS or not np.isfinite(mismatch):
            return mismatch < _round_off(network)
        if mismatch > 0.1 * previous:  # Otherwise the old factors are still doing well.
            fill_jacobian(network, case, scratch)
            block_lu.factorise(network.pattern, scratch.jacobian)
        previous, best = mismatch, min(best, mismatch)
        block_lu.solve(network.pattern, scratch.jacobian, scratch.step)
        _advance(case.voltage, scratch.step)
    return False


@kernel
def _round_off(network: Network) -> float:
    """The mismatch that round-off leaves. A near short circuit lifts it past TOLERANCE."""
    largest = 0.0
    for admittance in network.admittance.ft:
        largest = max(largest, abs(admittance))
    return min(_ROUND_OFF * largest, _MOST_ROUND_OFF)


@kernel
def find_mismatch(network: Network, case: Case, scratch: Scratch) -> float:
    """Set `power`, put Newton's right-hand side into `step`, and return its largest entry."""
    pattern, y, voltage, power = network.pattern, network.admittance, case.voltage, scratch.power
    for bus in range(len(voltage)):
        power[bus] = network.shunt[bus] * voltage[bus]
    for branch in range(len(case.closed)):
        if case.closed[branch]:
            i, j = pattern.from_bus[branch], pattern.to_bus[branch]
            power[i] += y.ff[branch] * voltage[i] + y.ft[branch] * voltage[j]
            power[j] += y.tf[branch] * voltage[i] + y.tt[branch] * voltage[j]
    largest = total = 0.0
    for bus in range(len(voltage)):
        power[bus] = voltage[bus] * np.conj(power[bus])
        missing = case.injection[bus] - power[bus]
        active = 0.0 if case.is_reference[bus] else missing.real
        reactive = missing.imag
        if case.mode[bus] == HOLDING:
            reactive = network.set_point[bus] / np.sqrt(squared(voltage[bus])) - 1
        elif case.mode[bus] == AT_MAX:
            reactive += case.max_reactive[bus]
        elif case.mode[bus] == AT_MIN:
            reactive += case.min_reactive[bus]
        scratch.step[bus] = complex(active, reactive)
        largest = max(largest, abs(active), abs(reactive))
        total += active + reactive
    return largest if np.isfinite(total) else np.inf


@kernel
def _switch(network: Network, case: Case, scratch: Scratch, rounds: int) -> bool:
    """Limit the buses past a reactive limit, and release those past their set point."""
    switched = False
    for bus in range(len(case.mode)):
        mode = before = case.mode[bus]
        if mode == FREE:
            continue
        if mode == HOLDING:
            reactive = (scratch.power[bus] - case.injection[bus]).imag
            if reactive > case.max_reactive[bus] + _SWITCH_MARGIN:
                mode = AT_MAX
            elif reactive < case.min_reactive[bus] - _SWITCH_MARGIN:
                mode = AT_MIN
        elif rounds < _ROUNDS_WITH_RELEASE:
            above = np.sqrt(squared(case.voltage[bus])) - network.set_point[bus]
            if (above if mode == AT_MAX else -above) > _SWITCH_MARGIN:
                mode = HOLDING
        case.mode[bus] = mode
        switched |= mode != before
    return switched


@kernel
def _advance(voltage: Complexes, step: Complexes) -> None:
    """Take the step, shortened if it would change a voltage by more than a quarter."""
    largest = 0.25
    for bus in range(len(step)):
        largest = max(largest, abs(step[bus].imag))
    length = 0.25 / largest
    for bus in range(len(step)):
        # (1 + jt) / (1 - jt) turns by 2t to second order, and needs no sine.
        t = 0.5 * length * step[bus].real
        turn = complex(1 - t * t, 2 * t) * ((1 + length * step[bus].imag) / (1 + t * t))
        voltage[bus] *= turn


@kernel
def _clear_held_rows(case: Case, bus: int, blocks: Floats, i: int, on_diagonal: float) -> None:
    """In block i, turn the rows of a held angle or voltage into those of the identity."""
    if case.is_reference[bus]:
        blocks[i, 0], blocks[i, 1] = on_diagonal, 0.0
    if case.mode[bus] == HOLDING:
        blocks[i, 2], blocks[i, 3] = 0.0, on_diagonal


@kernel
def squared(z: complex) -> float:
    """|z|^2, without a square root."""
    return z.real * z.real + z.imag * z.imag
