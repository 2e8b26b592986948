"""DC flows from an L D L^T factorisation that follows each outage by a rank-one update.

One bus of each island is tied to angle zero. Islands are balanced, so no power flows in a tie.
Reactances may be negative, so D may be too.
"""

import numpy as np

from gridfall.arrays import kernel
from gridfall.cascade.kernels.infeeds import add_infeeds
from gridfall.cascade.kernels.state import Network, Scratch, State

_WORST_CANCELLATION = 1e-6  # A pivot that changes by more has lost too many digits.
# In ground ties. Where reactances cancel, this stands in for a pivot of zero. The flows are then
# those of a network a hair from singular: see DcGrid.resonant_mw.
LEAST_PIVOT = 1e-8


@kernel
def solve_flows(network: Network, state: State, scratch: Scratch) -> None:
    pattern, x = network.pattern, scratch.angle
    for bus in range(len(x)):
        x[bus] = -state.load[bus]
    for unit in range(len(state.output)):
        x[network.unit_bus[unit]] += state.output[unit]
    add_infeeds(network.infeeds, state.infeed, x)
    for branch in network.shifters:
        if state.closed[branch]:
            x[pattern.from_bus[branch]] -= network.shift_flow[branch]
            x[pattern.to_bus[branch]] += network.shift_flow[branch]
    solve_angles(network, state, x)
    for branch in range(len(state.flow)):
        across = x[pattern.from_bus[branch]] - x[pattern.to_bus[branch]]
        flow = network.susceptance[branch] * across + network.shift_flow[branch]
        state.flow[branch] = flow * state.closed[branch]


@kernel
def solve_angles(network: Network, state: State, x: np.ndarray) -> None:
    """Overwrite injections with angles."""
    row, column, factor = network.pattern.row, network.pattern.column, state.factor
    for entry in range(len(row)):
        x[row[entry]] -= factor[entry] * x[column[entry]]
    for bus in range(len(x)):
        x[bus] /= state.pivot[bus]
    for back in range(len(row)):
        last = np.uint64(len(row) - 1 - back)
        x[column[last]] -= factor[last] * x[row[last]]


@kernel
def factorise(network: Network, state: State) -> None:
    pattern, pivot, factor = network.pattern, state.pivot, state.factor
    pivot[:] = 0
    factor[:] = 0
    for island in range(state.islands[0]):
        pivot[state.ground[island]] = network.ground_tie
    for branch in range(len(state.closed)):
        if state.closed[branch]:
            pivot[pattern.from_bus[branch]] += network.susceptance[branch]
            pivot[pattern.to_bus[branch]] += network.susceptance[branch]
            factor[pattern.entry[branch]] -= network.susceptance[branch]
    pair = 0
    for bus in range(len(pivot)):
        if abs(pivot[bus]) < LEAST_PIVOT * network.ground_tie:
            pivot[bus] = LEAST_PIVOT * network.ground_tie
        end = pattern.start[bus + 1]
        for a in range(pattern.start[bus], end):
            multiplier = factor[a] / pivot[bus]
            pivot[pattern.row[a]] -= multiplier * factor[a]
            for b in range(np.uint64(a + 1), np.uint64(end)):
                factor[pattern.fill[pair]] -= multiplier * factor[b]
                pair += 1
            factor[a] = multiplier


@kernel
def add_susceptance(
    network: Network, state: State, scratch: Scratch, start: int, end: int, change: float
) -> bool:
    """Update the factors for a change between two buses, or to ground if both are the same.

    Only the path from there to the root of the elimination tree changes. False means that
    accuracy was lost, and the caller must factorise afresh.
    """
    pattern, w = network.pattern, scratch.update
    w[end] = -1.0
    w[start] = 1.0
    accurate = True
    bus = np.uint64(min(start, end))
    while True:
        p, before = w[bus], state.pivot[bus]
        after = before + change * p * p
        if not _WORST_CANCELLATION < abs(after / before) < 1 / _WORST_CANCELLATION:
            accurate = False
        gain = change * p / after
        change *= before / after
        state.pivot[bus], w[bus] = after, 0.0
        first, last = pattern.start[bus], pattern.start[bus + np.uint64(1)]
        if first == last:
            return accurate
        for entry in range(first, last):
            w[pattern.row[entry]] -= p * state.factor[entry]
            state.factor[entry] += gain * w[pattern.row[entry]]
        bus = np.uint64(pattern.row[first])
