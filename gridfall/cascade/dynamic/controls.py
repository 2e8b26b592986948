"""Let time pass in the dynamic simulator: rotors, then their controls, then the relays' timers.

`h` is the length of a step, in seconds.
"""

import numpy as np

from gridfall.arrays import kernel
from gridfall.cascade.dynamic.motion import ROUND_OFF_S, Motion, System, Work
from gridfall.cascade.dynamic.swing import SOLVED, take_step
from gridfall.cascade.kernels.state import Network, State
from gridfall.powerflow.sparse.newton import squared

# Why `advance` returned. A number from 0 up is a bus of an island that has no solution.
RUNNING, RELAY_DUE, SETTLED, ENDED = -1, -2, -3, -4

_QUIET_S = 5.0  # The grid has settled once nothing has moved for so long: several swings.
_SETTLED_EMF = 1e-4  # per unit. A smaller change in an internal voltage is no move.
_MOST_HALVINGS = 6  # of a step that fails, which takes the usual 0.1 s to under 2 ms


@kernel
def advance(
    system: System,
    network: Network,
    state: State,
    now: Motion,
    work: Work,
    time: float,
    steps: int,
    switched: bool,
) -> tuple[float, int]:
    """Take up to so many steps. Return the time, and why they ended.

    After a switching, the first step solves the network alone, in no time.
    """
    for _ in range(steps):
        if switched:
            h = 0.0
            _follow_islands(system, state, now, work, h)
        else:
            h = min(system.settings.step_s, system.settings.end_s - time)
            if h < ROUND_OFF_S:
                return time, ENDED
        # If Newton's method fails, hold the loads' admittances, and then also shorten the step.
        failed = SOLVED
        for attempt in range(2 + _MOST_HALVINGS):
            if attempt >= 2:
                h /= 2
            failed = take_step(system, state, now, work, h, attempt >= 1)
            if failed == SOLVED:
                break
        if failed != SOLVED:
            return time, failed
        time += h
        switched = False
        _follow_islands(system, state, now, work, h)
        if h > 0:
            _control(system, state, now, h)
        is_hot = _heat_branches(system, network, state, now, h)
        is_timing, is_due = _time_relays(system, state, now, h)
        if is_hot or is_due:
            return time, RELAY_DUE
        if _has_settled(system, now, time, h == 0 or is_timing):
            return time, SETTLED
    return time, RUNNING


@kernel
def _follow_islands(system: System, state: State, now: Motion, work: Work, h: float) -> None:
    """Find each island's centre of inertia, and damp the swings about it. That keeps momentum.

    frequency = sum(M speed) / sum(M), and likewise the mean of the angles' changes.
    """
    machines = system.machines
    inertia, momentum, turned = work.sums[0], work.sums[1], work.sums[2]
    work.sums[:, : state.islands[0]] = 0
    for unit in range(len(now.angle)):
        if now.spinning[unit]:
            island = state.island[machines.bus[unit]]
            inertia[island] += machines.inertia[unit]
            momentum[island] += machines.inertia[unit] * now.speed[unit]
            turned[island] += machines.inertia[unit] * (now.angle[unit] - machines.angle[unit])
    for island in range(state.islands[0]):
        speed = momentum[island] / inertia[island] if inertia[island] else 0.0
        now.acceleration[island] = (speed - now.frequency[island]) / h if h else 0.0
        now.frequency[island] = speed
    # Damping only the speeds at twice the rate makes the swings decay at that rate.
    kept = np.exp(-2 * system.settings.swing_decay_per_s * h)
    for unit in range(len(now.angle)):
        if now.spinning[unit]:
            island = state.island[machines.bus[unit]]
            centre, mean = now.frequency[island], turned[island] / inertia[island]
            now.speed[unit] = centre + kept * (now.speed[unit] - centre)
            now.drift[unit] = now.angle[unit] - machines.angle[unit] - mean


@kernel
def _control(system: System, state: State, now: Motion, h: float) -> None:
    """Advance AGC, the TGOV1 governors and the voltage regulators.

        d order / dt = -frequency / (R agc_time_s)
        valve = (order - speed / R) / (1 + s T1),  within its limits
        mechanical = valve (1 + s T2) / (1 + s T3) - Dt speed
        E = (E0 + voltage_gain (V0 - V)) / (1 + s voltage_time_s),  up to its ceiling

    They leapfrog the rotors, which is accurate to second order.
    """
    machines, settings = system.machines, system.settings
    for unit in range(len(now.angle)):
        if not now.spinning[unit]:
            continue
        bus, gain, lag_s = machines.bus[unit], machines.gain[unit], machines.lag_s[unit]
        low, high = machines.lowest[unit], machines.highest[unit]
        agc = -h * settings.agc_rate * gain * now.frequency[state.island[bus]]
        now.order[unit] = min(max(now.order[unit] + agc, low), high)

        before, wanted = now.valve[unit], now.order[unit] - gain * now.speed[unit]
        valve = min(max(_lag(before, wanted, machines.valve_s[unit], h), low), high)
        reheat = _lag(now.reheat[unit], (before + valve) / 2, lag_s, h)
        now.valve[unit], now.reheat[unit] = valve, reheat
        at_once = machines.lead_s[unit] / lag_s if lag_s else 1.0
        drag = machines.turbine_damping[unit] * now.speed[unit]
        now.mechanical[unit] = reheat + at_once * (valve - reheat) - drag

        sag = system.first_voltage[bus] - np.sqrt(squared(now.voltage[bus]))
        wanted = machines.emf[unit] + settings.voltage_gain * sag
        emf = _lag(now.emf[unit], wanted, settings.voltage_time_s, h)
        now.emf[unit] = min(max(emf, 0.0), settings.voltage_ceiling * max(machines.emf[unit], 1.0))


@kernel
def _lag(value: float, wanted: float, time_constant: float, h: float) -> float:
    """Step  T d value / dt = wanted - value  by the trapezoidal rule, but never past `wanted`."""
    return value + (wanted - value) * min(h / (time_constant + h / 2), 1.0)


@kernel
def _heat_branches(system: System, network: Network, state: State, now: Motion, h: float) -> bool:
    """Update the flows in MVA and the thermal relays. Return whether one is due."""
    pattern, y = network.pattern, system.equations.admittance
    is_due = False
    for branch in range(len(state.closed)):
        flow = 0.0
        if state.closed[branch]:
            start, end = now.voltage[pattern.from_bus[branch]], now.voltage[pattern.to_bus[branch]]
            at_from = squared(start) * squared(y.ff[branch] * start + y.ft[branch] * end)
            at_to = squared(end) * squared(y.tf[branch] * start + y.tt[branch] * end)
            flow = system.settings.base_mva * np.sqrt(max(at_from, at_to))
        rating = network.rating[branch]
        if flow > rating or state.heat[branch] > 0:
            mean = (flow + state.flow[branch]) / 2
            state.heat[branch] = max(0.0, state.heat[branch] + (mean - rating) * h)
            is_due |= state.closed[branch] and state.heat[branch] >= network.trip_at_s * rating
        state.flow[branch] = flow
    return is_due


@kernel
def _time_relays(system: System, state: State, now: Motion, h: float) -> tuple[bool, bool]:
    """Return whether a frequency relay is timing, and whether it or an out-of-step one is due."""
    settings = system.settings
    is_timing = is_due = False
    for island in range(state.islands[0]):
        for relay, threshold in enumerate(settings.relay_speed):
            if now.armed[island, relay] and now.frequency[island] / threshold >= 1:
                now.timer[island, relay] += h
                is_timing = True
                is_due |= now.timer[island, relay] >= settings.relay_delay_s[relay]
            else:
                now.timer[island, relay] = 0.0
    for unit in range(len(now.angle)):
        is_due |= now.spinning[unit] and abs(now.drift[unit]) >= settings.out_of_step
    return is_timing, is_due


@kernel
def _has_settled(system: System, now: Motion, time: float, moved: bool) -> bool:
    """Note whether anything has moved, and return whether all has been still for long enough."""
    for unit in range(len(now.angle)):
        moved |= abs(now.speed[unit] - now.speed_then[unit]) >= system.settings.settled_speed
        moved |= abs(now.emf[unit] - now.emf_then[unit]) > _SETTLED_EMF
    if moved:
        now.moved_at[0] = time
        for unit in range(len(now.angle)):
            now.speed_then[unit], now.emf_then[unit] = now.speed[unit], now.emf[unit]
    return bool(time - now.moved_at[0] >= _QUIET_S)
