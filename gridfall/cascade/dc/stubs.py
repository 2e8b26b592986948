"""A bound on how far the flows after two bridges open are from the sum of their single effects.

Each bridge cuts off a stub, which rebalances alike in both cases. Only the answer of the units that
stay behind differs. If both stubs are small beside their island, those units meet the imbalance by
ramps alone. Say a bridge's imbalance is the share d of all the room that the island's units have
within their ramps. Then no unit moves by more than 2d of its ramp for it, alone or in the pair, so

    |error in a line's flow| <= 4 (d_i + d_j) exposure,    exposure = sum(|shift factor| ramp)
"""

from typing import NamedTuple

import numpy as np

from gridfall.arrays import Floats, kernel
from gridfall.cascade.kernels.flows import solve_angles
from gridfall.cascade.kernels.state import Network, State

_SMALL = 0.25  # as a share of its island, so that two stubs leave half of the room and of the load


class Response(NamedTuple):
    """How the units of the intact grid can answer an imbalance, in MW."""

    exposure: Floats  # by branch
    room_up: Floats  # by island, as are the rest
    room_down: Floats
    load: Floats


def response_of(network: Network, base: State) -> Response:
    """Return each line's exposure, and each island's room and load."""
    ramp, island = network.ramp * base.running, base.island[network.unit_bus]

    def by_island(labels: np.ndarray, mw: Floats) -> Floats:
        return np.bincount(labels, mw, base.islands[0]).astype(float)

    # Shift factors may take any reference, as moves sum to zero. One like the ramps is tightest.
    at_bus = np.bincount(network.unit_bus, ramp, len(base.load)).astype(float)
    share = at_bus / np.maximum(by_island(island, ramp), np.finfo(float).tiny)[base.island]
    exposure = np.zeros(len(network.rating))
    _add_exposure(network, base.copy(), at_bus, share, exposure)
    room_up = by_island(island, np.clip(network.max_output - base.output, 0, ramp))
    room_down = by_island(island, np.clip(base.output - network.min_output, 0, ramp))
    return Response(exposure, room_up, room_down, by_island(base.island, base.load))


@kernel
def error_bound(network: Network, base: State, split: State, whole: Response, bridge: int) -> float:
    """Return 4 d for a bridge that is open in `split`; or -1 if its stub is not small."""
    stub = base.islands[0]  # the label of the first new island
    island = base.island[network.pattern.from_bus[bridge]]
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
    up, down = whole.room_up[island], whole.room_down[island]
    share = abs(output - load) / (up if output > load else down)
    is_small = share < _SMALL and ramp < _SMALL * min(up, down)
    return 4 * share if is_small and abs(load) < _SMALL * whole.load[island] else -1.0


@kernel
def _add_exposure(network: Network, state: State, ramp: Floats, share: Floats, mw: Floats) -> None:
    """Add to `mw` each line's exposure to the `ramp` at each bus, taken out again by `share`."""
    start, end, angle = network.pattern.from_bus, network.pattern.to_bus, state.angle
    for source in range(len(ramp)):
        if ramp[source] > 0:
            for bus in range(len(angle)):
                angle[bus] = -share[bus] if state.island[bus] == state.island[source] else 0.0
            angle[source] += 1
            solve_angles(network, state, angle)
            for line in range(len(mw)):
                shift_factor = network.susceptance[line] * (angle[start[line]] - angle[end[line]])
                mw[line] += ramp[source] * abs(shift_factor)
