"""One step of the swing equations and the network together, by the trapezoidal rule.

    d angle / dt = w_s (speed - the island's frequency)
    M d speed / dt = mechanical - electrical - D speed
    electrical = Im(E conj(V)) / x,  and at each bus  Y V + y(|V|) V = sum((E - V) / jx)

The rule is implicit, so stable at any step. Each island's phasors turn with its own frequency and
so hardly move, which lets Newton's method keep its factors over many steps. A machine's angle is
eliminated into its bus's block of the Jacobian, which leaves the pattern of the power flow.
"""

import numpy as np

from gridfall.arrays import kernel
from gridfall.cascade.dynamic.motion import Motion, System, Work
from gridfall.cascade.kernels.state import State
from gridfall.powerflow.sparse import block_lu
from gridfall.powerflow.sparse.newton import squared

SOLVED = -1
LOW_VOLTAGE = 0.7  # Below this share of its first voltage, a load or inverter is an impedance.

_TOLERANCE = 1e-6
_MOST_ITERATIONS = 15
_LONGEST_CHANGE = 0.5


@kernel
def take_step(system: System, state: State, now: Motion, work: Work, h: float, held: bool) -> int:
    """Returns SOLVED; or else the bus that moved most, and leaves `now` as it was.

    A step of zero solves the network alone. `held` keeps each load's admittance as it is.
    """
    _predict(system, state, now, work, h)
    previous, worst = np.inf, 0
    for _ in range(_MOST_ITERATIONS):
        fresh = held or work.factorised_for[0] != h
        _equations(system, state, now, work, h, held, fresh)
        if fresh:
            block_lu.factorise(system.network.pattern, work.jacobian)
            work.factorised_for[0] = -1.0 if held else h
        block_lu.solve(system.network.pattern, work.jacobian, work.change)
        size, bus = _correct(system, now, work)
        if size < _TOLERANCE:
            _accept(system, now, work, h)
            return SOLVED
        if not np.isfinite(size):
            break
        if size > 0.05 * previous:
            work.factorised_for[0] = -1.0
        previous, worst = size, bus
    work.factorised_for[0] = -1.0
    return worst


@kernel
def _predict(system: System, state: State, now: Motion, work: Work, h: float) -> None:
    for bus in range(len(now.voltage)):
        work.voltage[bus] = now.voltage[bus] * now.live[bus]
    turn = system.settings.synchronous * h
    for unit in range(len(now.angle)):
        if now.spinning[unit]:
            island = state.island[system.unit_bus[unit]]
            frame = now.frequency[island] + h / 2 * now.acceleration[island]
            free_speed, per_power = _speed_after(system, now, unit, h)
            work.free_angle[unit] = now.angle[unit] + turn * (
                (now.speed[unit] + free_speed) / 2 - frame
            )
            work.give[unit] = turn * per_power / 2
            work.angle[unit] = now.angle[unit] + turn * (now.speed[unit] - now.frequency[island])


@kernel
def _speed_after(system: System, now: Motion, unit: int, h: float) -> tuple[float, float]:
    """(a, b) in  speed = a - b * electrical,  both at the end of the step."""
    inertia, drag = system.machines.inertia[unit], h / 2 * system.machines.damping[unit]
    push = h * (now.mechanical[unit] - now.electrical[unit] / 2)
    return (now.speed[unit] * (inertia - drag) + push) / (inertia + drag), h / 2 / (inertia + drag)


@kernel
def _equations(
    system: System, state: State, now: Motion, work: Work, h: float, held: bool, fresh: bool
) -> None:
    """Put the currents that are missing into `change` and, if `fresh`, write the Jacobian."""
    pattern, y, voltage = system.network.pattern, system.network.admittance, work.voltage
    diagonal, lower, upper = work.jacobian
    if fresh:
        diagonal[:] = 0
        lower[:] = 0
        upper[:] = 0
    for bus in range(len(voltage)):
        admittance, slope = 1.0 + 0j, 0j  # A dead bus is tied to ground.
        if now.live[bus]:
            island, at = state.island[bus], now.voltage[bus] if held else voltage[bus]
            speed = now.frequency[island] + h * now.acceleration[island]
            admittance, slope = _load_admittance(system, now, bus, np.sqrt(squared(at)), speed)
        work.change[bus] = -admittance * voltage[bus]
        if fresh:
            along = 0j if held else slope * voltage[bus]
            by_real, by_imag = along * voltage[bus].real, along * voltage[bus].imag
            block_lu.add(diagonal, bus, admittance + by_real, 1j * admittance + by_imag)
    for branch in range(len(state.closed)):
        i, j = pattern.from_bus[branch], pattern.to_bus[branch]
        if state.closed[branch] and now.live[i]:
            work.change[i] -= y.ff[branch] * voltage[i] + y.ft[branch] * voltage[j]
            work.change[j] -= y.tf[branch] * voltage[i] + y.tt[branch] * voltage[j]
            if fresh:
                entry = pattern.entry[branch]
                block_lu.add(diagonal, i, y.ff[branch], 1j * y.ff[branch])
                block_lu.add(diagonal, j, y.tt[branch], 1j * y.tt[branch])
                block_lu.add(lower if i > j else upper, entry, y.ft[branch], 1j * y.ft[branch])
                block_lu.add(upper if i > j else lower, entry, y.tf[branch], 1j * y.tf[branch])
    for unit in range(len(now.angle)):
        if now.spinning[unit]:
            bus, b = system.unit_bus[unit], 1 / system.machines.reactance[unit]
            emf = now.emf[unit] * complex(np.cos(work.angle[unit]), np.sin(work.angle[unit]))
            work.emf[unit] = emf
            _, _, error, stiffness = _rotor(system, work, unit)
            work.change[bus] -= b * (1j * (emf - voltage[bus]) + emf * (error / stiffness))
            if fresh:
                pull = emf * (b * b * work.give[unit] / stiffness)
                block_lu.add(diagonal, bus, pull * emf.imag - 1j * b, b - pull * emf.real)


@kernel
def _load_admittance(
    system: System, now: Motion, bus: int, voltage: float, speed: float
) -> tuple[complex, complex]:
    """y of the shunt, ZIP load and inverters at a bus, and its slope to the voltage, over that."""
    o, first = system.settings, system.first_voltage[bus]
    load = np.conj(now.load[bus]) * min(max(1 + o.load_damping * speed, 0.0), 2.0)
    over_v = 1 / max(voltage, LOW_VOLTAGE * first)
    current = load * (o.load_current / first * over_v)
    power = load * (1 - o.load_impedance - o.load_current) - np.conj(now.injected[bus])
    power *= over_v * over_v
    admittance = system.network.shunt[bus] + load * (o.load_impedance / first**2) + current + power
    return admittance, (current + 2 * power) * (-over_v * over_v * (voltage > LOW_VOLTAGE * first))


@kernel
def _rotor(system: System, work: Work, unit: int) -> tuple[float, float, float, float]:
    """The electrical power and the error in the angle's rule, each with its slope to the angle."""
    across = work.emf[unit] * np.conj(work.voltage[system.unit_bus[unit]])
    power, slope = across.imag, across.real
    power, slope = power / system.machines.reactance[unit], slope / system.machines.reactance[unit]
    error = work.angle[unit] - work.free_angle[unit] + work.give[unit] * power
    # The slope could vanish while a rotor slips a pole.
    return power, slope, error, max(1 + work.give[unit] * slope, 0.3)


@kernel
def _correct(system: System, now: Motion, work: Work) -> tuple[float, int]:
    """Take Newton's step, shortened if it is long. Returns its size, and where it is largest."""
    largest, total, worst = 0.0, 0.0, 0
    for bus in range(len(work.change)):
        size = squared(work.change[bus])
        total += size
        if size > largest:
            largest, worst = size, bus
    largest = np.sqrt(largest)
    length = _LONGEST_CHANGE / max(largest, _LONGEST_CHANGE)
    for unit in range(len(now.angle)):
        if now.spinning[unit]:
            bus = system.unit_bus[unit]
            power, slope, error, stiffness = _rotor(system, work, unit)
            more = (work.emf[unit] * np.conj(work.change[bus])).imag / system.machines.reactance[
                unit
            ]
            turn = -(error + work.give[unit] * more) / stiffness
            work.angle[unit] += min(max(length * turn, -1.0), 1.0)
            work.electrical[unit] = power + more + slope * turn
            if abs(turn) > largest:
                largest, worst = abs(turn), bus
    for bus in range(len(work.change)):
        work.voltage[bus] += length * work.change[bus]
    return (largest if np.isfinite(total) else np.inf), worst


@kernel
def _accept(system: System, now: Motion, work: Work, h: float) -> None:
    for bus in range(len(now.voltage)):
        now.voltage[bus] = work.voltage[bus]
    for unit in range(len(now.angle)):
        if now.spinning[unit]:
            free_speed, per_power = _speed_after(system, now, unit, h)
            now.speed[unit] = free_speed - per_power * work.electrical[unit]
            now.angle[unit], now.electrical[unit] = work.angle[unit], work.electrical[unit]
