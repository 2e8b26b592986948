"""Let time pass in the dynamic simulator: rotors, then their controls, then the relays' timers."""

import numpy as np

from gridfall.arrays import kernel
from gridfall.cascade.dynamic.motion import Motion, System, Work
from gridfall.cascade.dynamic.swing import SOLVED, take_step
from gridfall.cascade.kernels.state import Network, State
from gridfall.powerflow.sparse.newton import squared

# Why `advance` returned. A number from 0 up is a bus of an island that has no solution.
RUNNING, RELAY_DUE, SETTLED, ENDED = -1, -2, -3, -4
ROUND_OFF_S = 1e-9

_QUIET_S = 5.0
_SETTLED_EMF = 1e-4
_MOST_HALVINGS = 6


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
    """Up to so many steps. After a switching, the first solves the network alone, in no time."""
    for _ in range(steps):
        h = 0.0 if switched else min(system.settings.step_s, system.settings.end_s - time)
        if h < ROUND_OFF_S and not switched:
            return time, ENDED
        if switched:
            _follow_islands(system, state, now, work, h)
        failed = SOLVED
        for attempt in range(2 + _MOST_HALVINGS):
            failed = take_step(system, state, now, work, h, attempt > 0)
            if failed == SOLVED:
                break
            h /= 2 if attempt else 1
        if failed != SOLVED:
            return time, failed
        time, switched = time + h, False
        _follow_islands(system, state, now, work, h)
        _control(system, state, now, h)
        due = _heat_branches(system, network, state, now, h)
        timing, due_too = _time_relays(system, state, now, h)
        if due or due_too:
            return time, RELAY_DUE
        if _is_still(system, now, time, h == 0 or timing):
            return time, SETTLED
    return time, RUNNING


@kernel
def _follow_islands(system: System, state: State, now: Motion, work: Work, h: float) -> None:
    """Find each island's centre of inertia, and damp the swings about it. That keeps momentum."""
    m, sums = system.machines, work.sums
    sums[: state.islands[0]] = 0
    for unit in range(len(now.angle)):
        if now.spinning[unit]:
            island = state.island[system.unit_bus[unit]]
            sums[island, 0] += m.inertia[unit]
            sums[island, 1] += m.inertia[unit] * now.speed[unit]
            sums[island, 2] += m.inertia[unit] * (now.angle[unit] - m.angle[unit])
    for island in range(state.islands[0]):
        speed = sums[island, 1] / sums[island, 0] if sums[island, 0] else 0.0
        now.acceleration[island] = (speed - now.frequency[island]) / h if h else 0.0
        now.frequency[island] = speed
    kept = np.exp(-2 * system.settings.swing_decay * h)
    for unit in range(len(now.angle)):
        if now.spinning[unit]:
            island = state.island[system.unit_bus[unit]]
            now.speed[unit] = now.frequency[island] + kept * (
                now.speed[unit] - now.frequency[island]
            )
            now.drift[unit] = now.angle[unit] - m.angle[unit] - sums[island, 2] / sums[island, 0]


@kernel
def _control(system: System, state: State, now: Motion, h: float) -> None:
    """AGC, TGOV1 and the voltage regulator. They leapfrog the rotors, which is second order."""
    m, o = system.machines, system.settings
    for unit in range(len(now.angle)):
        if now.spinning[unit] and h:
            bus, low, high = system.unit_bus[unit], m.lowest[unit], m.highest[unit]
            agc = -h * o.agc_rate * m.gain[unit] * now.frequency[state.island[bus]]
            now.order[unit] = min(max(now.order[unit] + agc, low), high)
            wanted, before = now.order[unit] - m.gain[unit] * now.speed[unit], now.valve[unit]
            valve = now.valve[unit] = min(max(_lag(before, wanted, m.valve_s[unit], h), low), high)
            reheat = now.reheat[unit] = _lag(
                now.reheat[unit], (before + valve) / 2, m.lag_s[unit], h
            )
            at_once = m.lead_s[unit] / m.lag_s[unit] if m.lag_s[unit] else 1.0
            drag = m.turbine_damping[unit] * now.speed[unit]
            now.mechanical[unit] = reheat + at_once * (valve - reheat) - drag
            sag = m.terminal[unit] - np.sqrt(squared(now.voltage[bus]))
            emf = _lag(now.emf[unit], m.emf[unit] + o.voltage_gain * sag, o.voltage_time_s, h)
            now.emf[unit] = min(max(emf, 0.0), o.voltage_ceiling * max(m.emf[unit], 1.0))


@kernel
def _lag(value: float, wanted: float, time_constant: float, h: float) -> float:
    return value + (wanted - value) * min(h / (time_constant + h / 2), 1.0)


@kernel
def _heat_branches(system: System, network: Network, state: State, now: Motion, h: float) -> bool:
    """Update the flows and the thermal relays. True if one is due."""
    pattern, y, due = system.network.pattern, system.network.admittance, False
    for branch in range(len(state.closed)):
        flow = 0.0
        if state.closed[branch]:
            i, j = now.voltage[pattern.from_bus[branch]], now.voltage[pattern.to_bus[branch]]
            at_from = squared(i) * squared(y.ff[branch] * i + y.ft[branch] * j)
            at_to = squared(j) * squared(y.tf[branch] * i + y.tt[branch] * j)
            flow = system.settings.base_mva * np.sqrt(max(at_from, at_to))
        rating = network.rating[branch]
        if flow > rating or state.heat[branch] > 0:
            mean = (flow + state.flow[branch]) / 2
            state.heat[branch] = max(0.0, state.heat[branch] + (mean - rating) * h)
            due |= state.closed[branch] and state.heat[branch] >= network.trip_at_s * rating
        state.flow[branch] = flow
    return due


@kernel
def _time_relays(system: System, state: State, now: Motion, h: float) -> tuple[bool, bool]:
    """Whether any frequency relay is timing, and whether it or an out-of-step relay is due."""
    o, timing, due = system.settings, False, False
    for island in range(state.islands[0]):
        for relay in range(len(o.relay_speed)):
            if now.armed[island, relay] and now.frequency[island] / o.relay_speed[relay] >= 1:
                now.timer[island, relay] += h
                timing = True
                due |= now.timer[island, relay] >= max(
                    o.relay_delay_s[relay] - ROUND_OFF_S, ROUND_OFF_S
                )
            else:
                now.timer[island, relay] = 0.0
    for unit in range(len(now.angle)):
        due |= now.spinning[unit] and abs(now.drift[unit]) >= o.out_of_step
    return timing, due


@kernel
def _is_still(system: System, now: Motion, time: float, moved: bool) -> bool:
    for unit in range(len(now.angle)):
        moved |= abs(now.speed[unit] - now.marks[unit, 0]) >= system.settings.settled
        moved |= abs(now.emf[unit] - now.marks[unit, 1]) > _SETTLED_EMF
    if moved:
        now.moved_at[0] = time
        for unit in range(len(now.angle)):
            now.marks[unit, 0], now.marks[unit, 1] = now.speed[unit], now.emf[unit]
    return bool(time - now.moved_at[0] >= _QUIET_S)
