"""Open branches, and keep the islands and the factors up to date."""

from gridfall.arrays import Ints, kernel
from gridfall.cascade.kernels.flows import add_susceptance, factorise
from gridfall.cascade.kernels.rebalance import rebalance
from gridfall.cascade.kernels.state import Network, Scratch, State

_MOST_UPDATES = 24  # Factorising afresh is quicker than more.


@kernel
def open_branches(
    network: Network, state: State, scratch: Scratch, branches: Ints, time: float
) -> None:
    """Open the branches together, and rebalance if that splits an island."""
    islands_before = state.islands[0]
    disconnect(network, state, scratch, branches)
    if state.islands[0] > islands_before:
        rebalance(network, state, scratch, time)


@kernel
def disconnect(network: Network, state: State, scratch: Scratch, branches: Ints) -> None:
    pattern = network.pattern
    updated = len(branches) <= _MOST_UPDATES
    for branch in branches:
        if not state.closed[branch]:
            continue
        state.closed[branch] = False
        start, end = pattern.from_bus[branch], pattern.to_bus[branch]
        ungrounded = _split(network, state, scratch, start, end)
        if updated and ungrounded >= 0:
            tie = network.ground_tie
            bus = start if ungrounded == start else end
            updated = add_susceptance(network, state, scratch, bus, bus, tie)
        if updated:
            change = -network.susceptance[branch]
            updated = add_susceptance(network, state, scratch, start, end, change)
    if not updated:
        factorise(network, state)


@kernel
def _split(network: Network, state: State, scratch: Scratch, start: int, end: int) -> int:
    """If two buses are no longer connected, make two islands and return the new ground, else -1.

    The search grows from both in turn, so it costs no more than twice the smaller side.
    """
    side, queues = scratch.side, scratch.queues
    queues[0, 0], queues[1, 0] = start, end
    side[start], side[end] = 1, 2
    turn, searched, found, other_searched, other_found = 0, 0, 1, 0, 1
    connected = False
    while searched < found and not connected:
        bus = queues[turn, searched]
        searched += 1
        for link in range(network.first_link[bus], network.first_link[bus + 1]):
            if state.closed[network.link_branch[link]]:
                neighbour = network.link_bus[link]
                connected |= side[neighbour] == 2 - turn
                if side[neighbour] == 0:
                    side[neighbour] = turn + 1
                    queues[turn, found] = neighbour
                    found += 1
        turn = 1 - turn
        searched, found, other_searched, other_found = other_searched, other_found, searched, found

    ungrounded = -1
    if not connected:  # The side whose turn it is has no bus left to search.
        old, new = state.island[start], state.islands[0]
        state.islands[0] += 1
        for bus in queues[turn, :found]:
            state.island[bus] = new
        if state.island[state.ground[old]] == new:
            state.ground[new] = state.ground[old]
            ungrounded = state.ground[old] = queues[1 - turn, 0]
        else:
            ungrounded = state.ground[new] = queues[turn, 0]
    for bus in queues[turn, :found]:
        side[bus] = 0
    for bus in queues[1 - turn, :other_found]:
        side[bus] = 0
    return ungrounded
