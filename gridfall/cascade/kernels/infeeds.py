"""Power that is neither a unit's nor a load's: embedded generation, and what DC lines carry.

A cascade keeps a share of each infeed's schedule. Embedded generation follows a grid that something
else holds up. A DC line can hold up the island that it feeds, while its sending end has supply.
"""

import numpy as np

from gridfall.arrays import Complexes, Flags, Floats, Ints, kernel
from gridfall.cascade.kernels.state import Infeeds, Network, State
from gridfall.grid.data import Grid


def infeeds_of(grid: Grid, place: Ints) -> Infeeds:
    """The DC lines that deliver power, then the buses with embedded generation."""
    lines = grid.dc_lines.in_flow_direction()
    carries = lines.in_service & (lines.received_mw > 0)
    embedded = np.zeros(len(place), np.complex128)
    if grid.embedded_mva is not None:
        embedded = grid.embedded_mva * grid.buses.in_service
    sites = np.flatnonzero(embedded)
    return Infeeds(
        bus=place[np.concatenate([lines.to_bus[carries], sites])].astype(np.uint32),
        mw=np.concatenate([lines.received_mw[carries], embedded.real[sites]]),
        mvar=np.concatenate([np.zeros(carries.sum()), embedded.imag[sites]]),
        sending_bus=place[lines.from_bus[carries]].astype(np.uint32),
        sent_mw=lines.sent_mw[carries],
    )


def injected_mw(network: Network, share: Floats) -> Floats:
    """By bus: what the infeeds deliver at these shares, less what the DC lines draw."""
    injection = np.zeros(len(network.first_link) - 1)
    if len(share):
        add_infeeds(network.infeeds, share, injection)
    return injection


def injected_mva(network: Network, share: Floats) -> Complexes:
    """The same, with the reactive power of embedded generation."""
    infeeds, buses = network.infeeds, len(network.first_link) - 1
    mvar = np.bincount(infeeds.bus, share * infeeds.mvar, buses)
    return np.asarray(injected_mw(network, share) + 1j * mvar, np.complex128)


def between_islands(network: Network, state: State) -> Flags:
    """For each infeed, whether it is a DC line from one island to another."""
    infeeds, lines = network.infeeds, len(network.infeeds.sent_mw)
    crosses = np.zeros(len(infeeds.bus), bool)
    crosses[:lines] = state.island[infeeds.sending_bus] != state.island[infeeds.bus[:lines]]
    return crosses


def curtailable(network: Network, state: State) -> Flags:
    """For each infeed, whether less of it means less supply: not so for a line within an island."""
    is_embedded = np.arange(len(network.infeeds.bus)) >= len(network.infeeds.sent_mw)
    return is_embedded | between_islands(network, state)


@kernel
def add_infeeds(infeeds: Infeeds, share: Floats, injection: Floats) -> None:
    for infeed in range(len(infeeds.bus)):
        injection[infeeds.bus[infeed]] += share[infeed] * infeeds.mw[infeed]
    for line in range(len(infeeds.sending_bus)):
        injection[infeeds.sending_bus[line]] -= share[line] * infeeds.sent_mw[line]


@kernel
def find_supplied(network: Network, state: State, sources: Flags, supplied: Flags) -> None:
    """Mark the islands with one of these units, and those that DC lines reach from there."""
    infeeds = network.infeeds
    supplied[: state.islands[0]] = False
    for unit in range(len(sources)):
        if sources[unit]:
            supplied[state.island[network.unit_bus[unit]]] = True
    spreading = True
    while spreading:
        spreading = False
        for line in range(len(infeeds.sending_bus)):
            start, end = state.island[infeeds.sending_bus[line]], state.island[infeeds.bus[line]]
            if state.infeed[line] > 0 and supplied[start] and not supplied[end]:
                supplied[end] = spreading = True


def supplied_islands(network: Network, state: State, sources: Flags) -> Flags:
    supplied = np.zeros(state.islands[0], bool)
    if len(network.infeeds.sending_bus):
        find_supplied(network, state, sources, supplied)
    else:  # Quicker than passing so many arrays to a kernel.
        supplied[state.island[network.unit_bus[sources]]] = True
    return supplied


def switch_off_stranded(network: Network, state: State, supplied: Flags) -> None:
    """Stop each infeed with an end in an island that has no supply."""
    infeeds = network.infeeds
    state.infeed[~supplied[state.island[infeeds.bus]]] = 0
    state.infeed[np.flatnonzero(~supplied[state.island[infeeds.sending_bus]])] = 0
