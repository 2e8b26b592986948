"""When two bridges open together, how far can the flows be from the sum of their single effects?

Each bridge cuts off a stub, which rebalances alike in both cases. Only the answer of the units that
stay behind differs. If both stubs are small beside their island, those units meet the imbalance by
ramps alone. Say a bridge's imbalance is the share d of all the room that the island's units have
within their ramps. Then no unit moves by more than 2d of its ramp for it, alone or in the pair,
so the sum is out by at most 4 (d_i + d_j) times a line's exposure: sum(|shift factor| * ramp).
"""

from typing import NamedTuple

import numpy as np

from gridfall.arrays import Floats, kernel
from gridfall.cascade.kernels.flows import solve_angles
from gridfall.cascade.kernels.state import Network, State

_SMALL = 0.25  # So two stubs leave at least half of the room, and of the load.


class Response(NamedTuple):
    """Of the intact grid."""

    exposure: Floats  # by branch
    room_up: Floats  # by island
    room_down: Floats
    load: Floats


def response_of(network: Network, base: State) -> Response:
    count, ramp = int(base.islands[0]), network.ramp * base.running
    island = base.island[network.unit_bus]
    rooms = network.max_output - base.output, base.output - network.min_output
    up, down = (np.bincount(island, np.clip(room, 0, ramp), count).astype(float) for room in rooms)
    # Any reference will do, as moves sum to zero. One spread like the ramps is tightest.
    at_bus = np.bincount(network.unit_bus, ramp, len(base.load)).astype(float)
    share = at_bus / np.maximum(np.bincount(island, ramp, count), 1e-300)[base.island]
    exposure = np.zeros(len(network.rating))
    _add_exposure(network, base, at_bus, share, np.zeros(len(base.load)), exposure)
    return Response(exposure, up, down, np.bincount(base.island, base.load, count).astype(float))


@kernel
def doubt(network: Network, base: State, split: State, response: Response, bridge: int) -> float:
    """4 d for a bridge that is open in `split`; negative if its stub is not small."""
    stub, island = base.islands[0], base.island[network.pattern.from_bus[bridge]]
    load = output = ramp = 0.0
    infeeds = network.infeeds
    for line in range(len(infeeds.sending_bus)):  # A DC line ties the stub to what stays behind.
        if stub in (split.island[infeeds.sending_bus[line]], split.island[infeeds.bus[line]]):
            return -1.0
    for infeed in range(len(infeeds.bus)):
        if split.island[infeeds.bus[infeed]] == stub:
            output += base.infeed[infeed] * infeeds.mw[infeed]
    for bus in range(len(base.load)):
        if split.island[bus] == stub:
            load += base.load[bus]
    for unit in range(len(base.output)):
        if base.running[unit] and split.island[network.unit_bus[unit]] == stub:
            output += base.output[unit]
            ramp += network.ramp[unit]
    up, down = response.room_up[island], response.room_down[island]
    share = abs(output - load) / (up if output > load else down)
    is_small = share < _SMALL and ramp < _SMALL * min(up, down)
    return 4 * share if is_small and abs(load) < _SMALL * response.load[island] else -1.0


@kernel
def _add_exposure(
    network: Network, base: State, ramp: Floats, share: Floats, angle: Floats, exposure: Floats
) -> None:
    start, end = network.pattern.from_bus, network.pattern.to_bus
    for source in range(len(ramp)):
        if ramp[source] > 0:
            for bus in range(len(angle)):
                angle[bus] = -share[bus] * (base.island[bus] == base.island[source])
            angle[source] += 1
            solve_angles(network, base, angle)
            for line in range(len(exposure)):
                factor = network.susceptance[line] * (angle[start[line]] - angle[end[line]])
                exposure[line] += ramp[source] * abs(factor)
