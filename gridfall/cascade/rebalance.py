"""Frequency control after a split: ramp, then trip units, then shed load, island by island."""

from typing import Any

import numpy as np

from gridfall.arrays import Floats, kernel
from gridfall.cascade.protocol import DEFICIT, NO_SUPPLY
from gridfall.cascade.state import NO_LOAD, SURPLUS, Network, Scratch, State

BALANCED_MW = 1e-6


@kernel
def rebalance(network: Network, state: State, scratch: Scratch, time: float) -> None:
    count = state.islands[0]
    load, output = scratch.island_load[:count], scratch.island_output[:count]
    load[:] = 0
    output[:] = 0
    for bus in range(len(state.load)):
        load[state.island[bus]] += state.load[bus]
    for unit in range(len(state.output)):
        output[state.island[network.unit_bus[unit]]] += state.output[unit]

    served = load  # Each island's load gives way to the share of it that stays.
    shedding = False
    for island in range(count):
        share = balance_island(network, state, scratch, island, load[island], output[island], time)
        state.lost[0 if share == 0 else 1] += (1 - share) * load[island]
        served[island] = share
        shedding |= share != 1
    if shedding:
        for bus in range(len(state.load)):
            state.load[bus] *= served[state.island[bus]]


@kernel
def balance_island(
    network: Network,
    state: State,
    scratch: Scratch,
    island: int,
    load: float,
    output: float,
    time: float,
) -> float:
    """Move one island's units, and return the share of its load that they can serve."""
    if abs(output - load) <= BALANCED_MW:
        return 1.0
    count = 0
    for unit in range(len(state.output)):
        if state.running[unit] and state.island[network.unit_bus[unit]] == island:
            now = state.output[unit]
            scratch.low[unit] = min(now, max(network.min_output[unit], now - network.ramp[unit]))
            scratch.high[unit] = max(now, min(network.max_output[unit], now + network.ramp[unit]))
            scratch.units[count] = unit
            count += 1
    units = scratch.units[:count]

    if load > 0:
        bound = scratch.high if load > output else scratch.low
        deficit = _ramp(network, state, units, bound, load - output)
        while deficit < -BALANCED_MW:
            smallest = _smallest_producer(state, units)
            deficit += state.output[smallest]
            _trip(state, smallest, SURPLUS, time)
        deficit = _ramp(network, state, units, scratch.high, max(deficit, 0.0))
        if deficit <= BALANCED_MW:
            return 1.0
        if deficit <= load:  # It is more only if the units draw power, as pumps do.
            return 1 - deficit / load
    for unit in units:
        if state.running[unit]:
            _trip(state, unit, NO_LOAD, time)
    return 0.0


@kernel
def _ramp(
    network: Network, state: State, units: np.ndarray, bound: np.ndarray, wanted: float
) -> float:
    """Move units in proportion to their ramps, each up to its bound. Returns what is left."""
    while abs(wanted) > 1e-10:
        free_ramp = 0.0
        for unit in units:
            if state.running[unit] and state.output[unit] != bound[unit]:
                free_ramp += float(network.ramp[unit])
        if free_ramp == 0:
            break
        share = wanted / free_ramp
        wanted = 0.0
        for unit in units:
            if state.running[unit] and state.output[unit] != bound[unit]:
                state.output[unit] += share * network.ramp[unit]
                beyond = state.output[unit] - bound[unit]
                if beyond * share > 0:
                    state.output[unit] = bound[unit]
                    wanted += beyond
    return wanted


@kernel
def _smallest_producer(state: State, units: np.ndarray) -> int:
    smallest, least = 0, np.inf
    for unit in units:
        if state.running[unit] and 0 < state.output[unit] < least:
            smallest, least = unit, float(state.output[unit])
    return smallest


@kernel
def _trip(state: State, unit: int, cause: int, time: float) -> None:
    state.running[unit], state.output[unit] = False, 0.0
    state.trip_cause[unit], state.trip_time[unit] = cause, time


@kernel
def lost_load(state: State) -> float:
    """The fall in net load, which is negative if mostly negative loads were lost."""
    return float(state.lost[0] + state.lost[1])


def by_cause(lost: Floats) -> dict[str, Any]:
    """A state's `lost` by name; or, with one such row for each set, many states'."""
    return {NO_SUPPLY: lost[..., 0], DEFICIT: lost[..., 1]}
