"""Open branches, and keep the islands and the factors up to date."""

from gridfall.arrays import Indices, Ints, kernel
from gridfall.cascade.kernels.flows import add_susceptance, factorise
from gridfall.cascade.kernels.rebalance import rebalance
from gridfall.cascade.kernels.state import Network, State

_MOST_UPDATES = 24  # branches opened at once. For more, factorising afresh is quicker.


@kernel
def open_branches(network: Network, state: State, branches: Ints, time: float) -> None:
    """Open the branches together, and rebalance if that splits an island."""
    islands_before = state.islands[0]
    disconnect(network, state, branches)
    if state.islands[0] > islands_before:
        rebalance(network, state, time)


@kernel
def disconnect(network: Network, state: State, branches: Ints) -> None:
    """Open the branches, label any new islands and update the factors, but move no power."""
    updating = len(branches) <= _MOST_UPDATES
    for branch in branches:
        if not state.closed[branch]:
            continue
        state.closed[branch] = False
        start, end = network.pattern.from_bus[branch], network.pattern.to_bus[branch]
        new_ground = _split(network, state, start, end)
        if updating and new_ground >= 0:  # Tie it first, or the matrix would be singular.
            bus = start if new_ground == start else end  # unsigned, so as to compile only once
            updating = add_susceptance(network, state, bus, bus, network.ground_tie)
        if updating:
            updating = add_susceptance(network, state, start, end, -network.susceptance[branch])
    if not updating:
        factorise(network, state)


@kernel
def _split(network: Network, state: State, start: int, end: int) -> int:
    """If two buses are no longer connected, make two islands and return the new ground, else -1.

    Two breadth-first searches, one from each bus, take turns until they meet or one runs out of
    buses. That costs no more than twice the smaller side. Search 0 or 1 keeps its buses in that
    row of `queues`, and marks them with 1 or 2 in `side`.
    """
    side, queues = state.side, state.queues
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
                connected |= side[neighbour] == 2 - turn  # the other search's mark
                if side[neighbour] == 0:
                    side[neighbour] = turn + 1
                    queues[turn, found] = neighbour
                    found += 1
        turn = 1 - turn
        searched, found, other_searched, other_found = other_searched, other_found, searched, found

    for bus in queues[turn, :found]:
        side[bus] = 0
    for bus in queues[1 - turn, :other_found]:
        side[bus] = 0
    # Unless they met, the search whose turn it is has found a whole island.
    return -1 if connected else _add_island(state, queues[turn, :found], queues[1 - turn, 0])


@kernel
def _add_island(state: State, buses: Indices, outside: int) -> int:
    """Part some buses from the island of the bus `outside`. Return the new ground."""
    old, new = state.island[outside], state.islands[0]
    state.islands[0] += 1
    for bus in buses:
        state.island[bus] = new
    if state.island[state.ground[old]] == new:
        state.ground[new], state.ground[old] = state.ground[old], outside
        return outside
    state.ground[new] = buses[0]
    return int(buses[0])
