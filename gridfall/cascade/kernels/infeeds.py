"""Power that is neither a unit's nor a load's: embedded generation, and what DC lines carry.

A cascade keeps a share of each infeed's schedule. Embedded generation follows a grid that something
else holds up. A DC line can hold up the island that it feeds, while its sending end has supply.
"""

import numpy as np

from gridfall.arrays import Flags, Floats, Ints, kernel
from gridfall.cascade.kernels.state import Infeeds, Network, State
from gridfall.grid.data import Grid


def infeeds_of(grid: Grid, place: Ints) -> Infeeds:
    """Return the DC lines that deliver power, then the buses with embedded generation."""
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


def injected_mw(infeeds: Infeeds, state: State) -> Floats:
    """Return by bus what the infeeds deliver, less what the DC lines draw."""
    injection = np.zeros(len(state.load))
    if len(state.infeed):
        add_infeeds(infeeds, state.infeed, injection)
    return injection


def between_islands(infeeds: Infeeds, state: State) -> Flags:
    """Return for each DC line whether it runs from one island to another."""
    return np.asarray(state.island[infeeds.sending_bus] != state.island[infeeds.bus[infeeds.lines]])


def curtailable(infeeds: Infeeds, state: State) -> Flags:
    """Return for each infeed whether less of it means less supply: not for a line in one island."""
    is_supply = np.ones(len(infeeds.bus), bool)
    is_supply[infeeds.lines] = between_islands(infeeds, state)
    return is_supply


@kernel
def add_infeeds(infeeds: Infeeds, share: Floats, injection: Floats) -> None:
    """Add to each bus's injection what these shares of the infeeds deliver and draw there."""
    for infeed in range(len(infeeds.bus)):
        injection[infeeds.bus[infeed]] += share[infeed] * infeeds.mw[infeed]
    for line in range(len(infeeds.sending_bus)):
        injection[infeeds.sending_bus[line]] -= share[line] * infeeds.sent_mw[line]


@kernel
def find_supplied(network: Network, state: State, ignored: Flags, supplied: Flags) -> None:
    """Mark the islands with a running unit that is not ignored, and those that they feed by DC."""
    infeeds = network.infeeds
    supplied[: state.islands[0]] = False
    for unit in range(len(ignored)):
        if state.running[unit] and not ignored[unit]:
            supplied[state.island[network.unit_bus[unit]]] = True
    spreading = True
    while spreading:
        spreading = False
        for line in range(len(infeeds.sending_bus)):
            start, end = state.island[infeeds.sending_bus[line]], state.island[infeeds.bus[line]]
            if state.infeed[line] > 0 and supplied[start] and not supplied[end]:
                supplied[end] = spreading = True


def supplied_buses(network: Network, state: State, sources: Flags) -> Flags:
    """Return for each bus whether one of these running units is in its island, or feeds it."""
    supplied = np.zeros(state.islands[0], bool)
    if len(network.infeeds.sending_bus):
        find_supplied(network, state, ~sources, supplied)
    else:  # Quicker than passing so many arrays to a kernel.
        supplied[state.island[network.unit_bus[sources]]] = True
    return supplied[state.island]


def switch_off_stranded(infeeds: Infeeds, state: State, supplied: Flags) -> None:
    """Stop each infeed with an end at a bus that is not `supplied`."""
    state.infeed[~supplied[infeeds.bus]] = 0
    state.infeed[np.flatnonzero(~supplied[infeeds.sending_bus])] = 0
