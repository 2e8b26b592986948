"""One step of the swing equations and the network together, by the trapezoidal rule.

    d angle / dt = w_s (speed - the island's frequency)
    M d speed / dt = mechanical - electrical - D speed
    electrical = Im(E conj(V)) / x,  and at each bus  Y V + y(|V|) V = sum((E - V) / jx)

The rule is implicit, so stable at any step h. Each island's phasors turn with its own frequency and
so hardly move, which lets Newton's method keep its factors over many steps. A machine's angle is
eliminated into its bus's block of the Jacobian, which leaves the pattern of the power flow. Such a
block is given as the change in current for a real, and for an imaginary, change in voltage.
"""

import numpy as np

from gridfall.arrays import kernel
from gridfall.cascade.dynamic.motion import Motion, System, Work
from gridfall.cascade.kernels.state import State, copy_into
from gridfall.powerflow.sparse import block_lu
from gridfall.powerflow.sparse.newton import squared

SOLVED = -1
LOW_VOLTAGE = 0.7  # Below this share of its first voltage, a load or inverter is an impedance.

# Of Newton's method, whose changes are in per unit and radians.
_TOLERANCE = 1e-6
_MOST_ITERATIONS = 15
_LONGEST_CHANGE = 0.5  # in a voltage, so that one step does not carry it through zero
_LONGEST_TURN = 1.0  # of a rotor, likewise
_SLOW = 0.05  # Once a change is over this share of the one before, the factors are renewed.
_LEAST_STIFFNESS = 0.3  # It is near 1, but could vanish while a rotor slips a pole.


@kernel
def take_step(system: System, state: State, now: Motion, work: Work, h: float, held: bool) -> int:
    """Return SOLVED; or else the bus that moved most, and leave `now` as it was.

    A step of zero solves the network alone. `held` keeps each load's admittance as it is. The
    Jacobian is written only where it is `fresh`.
    """
    _predict(system, state, now, work, h)
    previous, worst = np.inf, 0
    for _ in range(_MOST_ITERATIONS):
        fresh = held or work.factorised_for[0] != h
        if fresh:
            for blocks in work.jacobian:
                blocks[:] = 0
        _draw_loads(system, state, now, work, h, held, fresh)
        _draw_branches(system, state, now, work, fresh)
        _add_machines(system, now, work, fresh)
        if fresh:
            block_lu.factorise(system.equations.pattern, work.jacobian)
            work.factorised_for[0] = -1.0 if held else h
        block_lu.solve(system.equations.pattern, work.jacobian, work.change)
        size, bus = _correct(system, now, work)
        if size < _TOLERANCE:
            _accept(system, now, work, h)
            return SOLVED
        if not np.isfinite(size):
            break
        if size > _SLOW * previous:
            work.factorised_for[0] = -1.0
        previous, worst = size, bus
    work.factorised_for[0] = -1.0
    return worst


@kernel
def _predict(system: System, state: State, now: Motion, work: Work, h: float) -> None:
    """Guess the end of the step, and write each angle there in terms of the electrical power."""
    for bus in range(len(now.voltage)):
        work.voltage[bus] = now.voltage[bus] * now.live[bus]
    turn = system.settings.synchronous * h
    for unit in range(len(now.angle)):
        if now.spinning[unit]:
            island, speed = state.island[system.machines.bus[unit]], now.speed[unit]
            frame = now.frequency[island] + h / 2 * now.acceleration[island]
            free_speed, per_power = _speed_after(system, now, unit, h)
            work.free_angle[unit] = now.angle[unit] + turn * ((speed + free_speed) / 2 - frame)
            work.angle_per_power[unit] = turn * per_power / 2
            work.angle[unit] = now.angle[unit] + turn * (speed - now.frequency[island])


@kernel
def _speed_after(system: System, now: Motion, unit: int, h: float) -> tuple[float, float]:
    """Return (a, b) in  speed = a - b * electrical,  both at the end of the step."""
    inertia, drag = system.machines.inertia[unit], h / 2 * system.machines.damping[unit]
    push = h * (now.mechanical[unit] - now.electrical[unit] / 2)
    return (now.speed[unit] * (inertia - drag) + push) / (inertia + drag), h / 2 / (inertia + drag)


@kernel
def _draw_loads(
    system: System, state: State, now: Motion, work: Work, h: float, held: bool, fresh: bool
) -> None:
    """Start each bus's missing current, in `work.change`, at  -y(|V|) V."""
    for bus, voltage in enumerate(work.voltage):
        admittance, slope = 1.0 + 0j, 0j  # A dead bus is tied to ground.
        if now.live[bus]:
            island, at = state.island[bus], now.voltage[bus] if held else voltage
            speed = now.frequency[island] + h * now.acceleration[island]
            admittance, slope = _load_admittance(system, now, bus, np.sqrt(squared(at)), speed)
        work.change[bus] = -admittance * voltage
        if fresh:
            along = 0j if held else slope * voltage
            by_real = admittance + along * voltage.real
            by_imag = 1j * admittance + along * voltage.imag
            block_lu.add(work.jacobian.diagonal, bus, by_real, by_imag)


@kernel
def _load_admittance(
    system: System, now: Motion, bus: int, voltage: float, speed: float
) -> tuple[complex, complex]:
    """Return y of the shunt, load and inverters at a bus, and  (dy / d|V|) / |V|.

    load = nominal (z v^2 + i v + 1 - z - i) (1 + load_damping speed),  with v = |V| / |V0|. The
    last factor is held from 0 to 2.
    """
    settings, first = system.settings, system.first_voltage[bus]
    z, i = settings.load_impedance, settings.load_current
    load = np.conj(now.load[bus]) * min(max(1 + settings.load_damping * speed, 0.0), 2.0)
    over_v = 1 / max(voltage, LOW_VOLTAGE * first)
    current = load * (i / first * over_v)
    power = (load * (1 - z - i) - np.conj(now.injected[bus])) * (over_v * over_v)
    admittance = system.equations.shunt[bus] + load * (z / first**2) + current + power
    slope = (current + 2 * power) * (-over_v * over_v) if voltage > LOW_VOLTAGE * first else 0j
    return admittance, slope


@kernel
def _draw_branches(system: System, state: State, now: Motion, work: Work, fresh: bool) -> None:
    """Take  Y V  from the missing currents."""
    pattern, y, voltage = system.equations.pattern, system.equations.admittance, work.voltage
    diagonal, lower, upper = work.jacobian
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


@kernel
def _add_machines(system: System, now: Motion, work: Work, fresh: bool) -> None:
    """Add  (E - V) / jx  to the missing currents, with E at the angle that its rule leads to."""
    for unit in range(len(now.angle)):
        if now.spinning[unit]:
            bus, b = system.machines.bus[unit], 1 / system.machines.reactance[unit]
            emf = now.emf[unit] * complex(np.cos(work.angle[unit]), np.sin(work.angle[unit]))
            work.emf[unit] = emf
            _, _, error, stiffness = _rotor(system, work, unit)
            work.change[bus] -= b * (1j * (emf - work.voltage[bus]) + emf * (error / stiffness))
            if fresh:
                pull = emf * (b * b * work.angle_per_power[unit] / stiffness)
                by_real, by_imag = pull * emf.imag - 1j * b, b - pull * emf.real
                block_lu.add(work.jacobian.diagonal, bus, by_real, by_imag)


@kernel
def _rotor(system: System, work: Work, unit: int) -> tuple[float, float, float, float]:
    """Return the electrical power and the error in the angle's rule, each with its slope to it."""
    reactance, per_power = system.machines.reactance[unit], work.angle_per_power[unit]
    across = work.emf[unit] * np.conj(work.voltage[system.machines.bus[unit]])
    power, slope = across.imag / reactance, across.real / reactance
    error = work.angle[unit] - work.free_angle[unit] + per_power * power
    return power, slope, error, max(1 + per_power * slope, _LEAST_STIFFNESS)


@kernel
def _correct(system: System, now: Motion, work: Work) -> tuple[float, int]:
    """Take Newton's step, shortened if it is long. Return its size, and where it is largest."""
    largest, total, worst = 0.0, 0.0, 0  # The total shows a NaN, which no comparison does.
    for bus in range(len(work.change)):
        size = squared(work.change[bus])
        total += size
        if size > largest:
            largest, worst = size, bus
    largest = np.sqrt(largest)
    length = _LONGEST_CHANGE / max(largest, _LONGEST_CHANGE)
    for unit in range(len(now.angle)):
        if now.spinning[unit]:
            bus, reactance = system.machines.bus[unit], system.machines.reactance[unit]
            power, slope, error, stiffness = _rotor(system, work, unit)
            more_power = (work.emf[unit] * np.conj(work.change[bus])).imag / reactance
            turn = -(error + work.angle_per_power[unit] * more_power) / stiffness
            work.angle[unit] += min(max(length * turn, -_LONGEST_TURN), _LONGEST_TURN)
            work.electrical[unit] = power + more_power + slope * turn
            if abs(turn) > largest:
                largest, worst = abs(turn), bus
    for bus in range(len(work.change)):
        work.voltage[bus] += length * work.change[bus]
    return (largest if np.isfinite(total) else np.inf), worst


@kernel
def _accept(system: System, now: Motion, work: Work, h: float) -> None:
    """Make the trial values the present ones."""
    copy_into(now.voltage, work.voltage)
    for unit in range(len(now.angle)):
        if now.spinning[unit]:
            free_speed, per_power = _speed_after(system, now, unit, h)
            now.speed[unit] = free_speed - per_power * work.electrical[unit]
            now.angle[unit], now.electrical[unit] = work.angle[unit], work.electrical[unit]
