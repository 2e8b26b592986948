"""Frequency control after a split: ramp, then trip units, then shed load, island by island."""

from typing import Any

import numpy as np

from gridfall.arrays import Floats, kernel
from gridfall.cascade.kernels.infeeds import find_supplied
from gridfall.cascade.kernels.state import NO_LOAD, SURPLUS, Network, Scratch, State
from gridfall.cascade.result import DEFICIT, NO_SUPPLY

BALANCED_MW = 1e-6
# Only a ring of DC lines needs more than a few, and there the imbalance shrinks in each.
MOST_PASSES = 1000

# The rows of Scratch.balance. In MW: an island's load, its units' output, what infeeds offer it,
# what DC lines draw from it, and what they have ceased to draw since it last balanced.
_LOAD, _OUTPUT, _OFFERED, _SENT, _RUNBACK = range(5)
# And the answer: the share that is served of its load and exports, and taken of its infeeds.
_SERVED, _TAKEN = 5, 6


@kernel
def rebalance(network: Network, state: State, scratch: Scratch, time: float) -> None:
    """A change in a DC line's transfer unbalances its other end, so this may take some passes."""
    for unit in range(len(state.output)):
        scratch.before[unit] = state.output[unit]
    for _ in range(MOST_PASSES):
        changed = _balance_islands(network, state, scratch, time)
        if not changed or len(state.infeed) == 0:
            break
    for line in range(len(state.transfer)):
        state.transfer[line] = state.infeed[line]


@kernel
def _balance_islands(network: Network, state: State, scratch: Scratch, time: float) -> bool:
    """One pass. False if every island was in balance."""
    balance, count = scratch.balance, state.islands[0]
    load, output, served = balance[_LOAD], balance[_OUTPUT], balance[_SERVED]
    balance[:, :count] = 0
    for bus in range(len(state.load)):
        load[state.island[bus]] += state.load[bus]
    for unit in range(len(state.output)):
        output[state.island[network.unit_bus[unit]]] += state.output[unit]
    changed = len(state.infeed) > 0 and _sum_infeeds(network, state, scratch)

    shedding = False
    for island in range(count):
        served[island] = balance[_TAKEN, island] = 1.0
        supply = output[island] + balance[_OFFERED, island]
        if abs(supply - load[island] - balance[_SENT, island]) > BALANCED_MW:
            share, balance[_TAKEN, island] = _balance_island(network, state, scratch, island, time)
            state.lost[0 if share == 0 else 1] += (1 - share) * load[island]
            served[island] = share
            shedding |= share != 1
            changed = True
    if shedding:
        for bus in range(len(state.load)):
            state.load[bus] *= served[state.island[bus]]
    _scale_infeeds(network, state, balance)
    return changed


@kernel
def _sum_infeeds(network: Network, state: State, scratch: Scratch) -> bool:
    """Stop those with an end that has no supply, and add up the rest. True if any stopped."""
    infeeds, balance, supplied = network.infeeds, scratch.balance, scratch.supplied
    for unit in range(len(state.running)):
        scratch.sources[unit] = state.running[unit] and not network.is_load[unit]
    find_supplied(network, state, scratch.sources, supplied)
    stopped = False
    for infeed in range(len(infeeds.bus)):
        is_line = infeed < len(infeeds.sending_bus)
        end = state.island[infeeds.bus[infeed]]
        start = state.island[infeeds.sending_bus[infeed]] if is_line else end
        if state.infeed[infeed] > 0 and not (supplied[start] and supplied[end]):
            state.infeed[infeed], stopped = 0.0, True
        share = state.infeed[infeed]
        if is_line and start == end:  # To its island, such a line is only its losses.
            balance[_SENT, start] += share * (infeeds.sent_mw[infeed] - infeeds.mw[infeed])
            continue
        balance[_OFFERED, end] += share * infeeds.mw[infeed]
        if is_line:
            balance[_SENT, start] += share * infeeds.sent_mw[infeed]
            balance[_RUNBACK, start] += (state.transfer[infeed] - share) * infeeds.sent_mw[infeed]
    return stopped


@kernel
def _scale_infeeds(network: Network, state: State, balance: Floats) -> None:
    """A DC line carries no more than one end can send and the other can take."""
    infeeds = network.infeeds
    for infeed in range(len(infeeds.bus)):
        end = state.island[infeeds.bus[infeed]]
        kept = balance[_TAKEN, end]
        if infeed < len(infeeds.sending_bus):
            start = state.island[infeeds.sending_bus[infeed]]
            kept = balance[_SERVED, start] if start == end else min(kept, balance[_SERVED, start])
        state.infeed[infeed] *= kept


@kernel
def _balance_island(
    network: Network, state: State, scratch: Scratch, island: int, time: float
) -> tuple[float, float]:
    """Move one island's units. Returns the shares served of its load and taken of its infeeds."""
    balance = scratch.balance
    load, offered = balance[_LOAD, island] + balance[_SENT, island], balance[_OFFERED, island]
    runback = max(balance[_RUNBACK, island], 0.0)
    count, has_unlimited = 0, False
    for unit in range(len(state.output)):
        if state.running[unit] and state.island[network.unit_bus[unit]] == island:
            before, ramp, now = scratch.before[unit], network.ramp[unit], state.output[unit]
            scratch.low[unit] = min(now, max(network.min_output[unit], before - ramp - runback))
            scratch.high[unit] = max(now, min(network.max_output[unit], before + ramp))
            scratch.units[count] = unit
            has_unlimited |= network.unlimited[unit]
            count += 1
    units = scratch.units[:count]

    if load > 0 or has_unlimited:
        deficit = load - offered - balance[_OUTPUT, island]
        deficit = _ramp(
            network, state, units, scratch.high if deficit > 0 else scratch.low, deficit
        )
        curtailed = min(offered, max(-deficit, 0.0))
        deficit = _trip_surplus(state, units, deficit + curtailed, time)
        if deficit >= -BALANCED_MW:
            deficit = _ramp(network, state, units, scratch.high, max(deficit, 0.0))
            restored = min(curtailed, deficit)
            deficit = _interrupt_loads(network, state, units, deficit - restored)
            taken = 1 - (curtailed - restored) / offered if offered > 0 else 1.0
            if deficit <= BALANCED_MW:
                return 1.0, taken
            if deficit <= load:  # It is more only if the units draw power, as pumps do.
                return 1 - deficit / load, taken
    for unit in units:
        if state.running[unit]:
            _trip(state, unit, NO_LOAD, time)
    return 0.0, 0.0


@kernel
def _trip_surplus(state: State, units: np.ndarray, deficit: float, time: float) -> float:
    """Trip the smallest producer while the deficit is below zero. Returns the new deficit."""
    while deficit < -BALANCED_MW:
        smallest = _smallest_producer(state, units)
        if smallest < 0:
            break
        deficit += state.output[smallest]
        _trip(state, smallest, SURPLUS, time)
    return deficit


@kernel
def _interrupt_loads(network: Network, state: State, units: np.ndarray, deficit: float) -> float:
    """Dispatchable loads give way, in row order, before firm load. Returns what is left."""
    for unit in units:
        if state.running[unit] and network.is_load[unit] and deficit > 0:
            drawn = float(network.max_output[unit] - state.output[unit])
            relief = min(deficit, max(drawn, 0.0))
            state.output[unit] += relief
            deficit -= relief
    return deficit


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
    smallest, least = -1, np.inf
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
