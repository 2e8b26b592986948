"""Inverse-time relays: each integrates its branch's flow over the emergency rating."""

import numpy as np

from gridfall.arrays import Ints, kernel
from gridfall.cascade.kernels.state import Network, State

START_S = 1.0  # when the initiating outages come
END_S = 900.0
TRIP_AT_S = 7.5  # A relay trips once its overload, integrated, is this times its rating.
TIE_S = 1e-10


@kernel
def time_to_next_trip(network: Network, state: State) -> float:
    wait = np.inf
    for branch in range(len(state.flow)):
        if abs(state.flow[branch]) > network.rating[branch]:
            wait = min(wait, _time_to_trip(network, state, branch))
    return wait


@kernel
def advance_relays(network: Network, state: State, wait: float, tripped: Ints) -> int:
    """Let time pass. Lists the branches that trip, and returns their count."""
    count = 0
    for branch in range(len(state.flow)):
        overload = abs(state.flow[branch]) - network.rating[branch]
        if overload > 0 and _time_to_trip(network, state, branch) <= wait + TIE_S:
            tripped[count] = branch
            count += 1
        if overload > 0 or state.heat[branch] > 0:
            state.heat[branch] = max(0.0, state.heat[branch] + overload * wait)
    return count


@kernel
def _time_to_trip(network: Network, state: State, branch: int) -> float:
    rating = network.rating[branch]
    return float(
        (network.trip_at_s * rating - state.heat[branch]) / (abs(state.flow[branch]) - rating)
    )
