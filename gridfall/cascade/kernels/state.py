"""The arrays on which the compiled kernels work. Buses are in elimination order."""

from typing import NamedTuple

import numpy as np

from gridfall.arrays import Flags, Floats, Indices, Ints, kernel
from gridfall.powerflow.sparse.elimination import Pattern

# Why a unit trips. `State.trip_cause` holds a position here, and 0 for a unit that has not.
UNIT_TRIP_CAUSES = (
    "",
    "surplus",
    "no load",
    "under-frequency",
    "over-frequency",
    "out of step",
    "no grid",
    "no solution found",
)

# An island's account in one pass of rebalancing. In MW: its load, its units' output, what infeeds
# offer it, what DC lines draw from it, and what they have ceased to draw since it last balanced.
# Then the answer: the share that is served of its load and exports, and taken of its infeeds.
_ACCOUNT = "load", "output", "offered", "sent", "runback", "served", "taken"
BALANCE = np.dtype([(name, np.float64) for name in _ACCOUNT])


class Infeeds(NamedTuple):
    """The schedules of DC lines, then of embedded generation. See infeeds.py."""

    bus: Indices  # at which each delivers
    mw: Floats
    mvar: Floats
    sending_bus: Indices  # of the DC lines only, as is the next
    sent_mw: Floats

    @property
    def lines(self) -> slice:
        """The infeeds that are DC lines."""
        return slice(len(self.sending_bus))


class Network(NamedTuple):
    """What a cascade never changes. Power is in MW."""

    pattern: Pattern
    # By branch.
    susceptance: Floats  # MW per radian
    shift_flow: Floats  # the flow at equal angles
    rating: Floats  # emergency
    shifters: Indices  # the branches with a phase shift
    # A link is a branch seen from one end. Each bus's links lie together.
    first_link: Indices  # by bus, and then the end of the last
    link_branch: Indices
    link_bus: Indices  # at the far end
    # By unit.
    unit_bus: Indices
    min_output: Floats
    max_output: Floats
    ramp: Floats  # the most that it moves in one rebalancing
    unlimited: Flags
    is_load: Flags
    # The rest.
    infeeds: Infeeds
    ground_tie: float  # the susceptance that ties one bus of each island to angle zero
    trip_at_s: float  # see thermal.py


class State(NamedTuple):
    """Where a cascade stands. Kernels cannot allocate, so it also holds their working memory."""

    closed: Flags  # by branch
    island: Indices  # by bus
    ground: Indices  # by island: its bus at angle zero
    islands: Ints  # their count, as an array of one
    pivot: Floats  # D of the DC matrix L D L^T
    factor: Floats  # L
    load: Floats  # by bus, without the infeeds
    infeed: Floats  # the share of each one's schedule that it still delivers
    transfer: Floats  # that share of each DC line when the islands last balanced
    output: Floats  # by unit, as are the next three
    running: Flags
    trip_cause: Indices
    trip_time: Floats
    flow: Floats  # by branch, as is the next
    heat: Floats  # its relay's integral of overload, in MW s
    lost: Floats  # two amounts of load that rebalancing has lost: with no supply, and to a deficit
    # Working memory, which means nothing between calls. That of flows.py, by bus:
    angle: Floats
    update: Floats  # all zero between calls
    # Of islanding.py, by bus:
    side: Indices  # all zero between calls
    queues: Indices  # two rows
    # Of rebalance.py, by island:
    balance: np.ndarray  # of BALANCE
    supplied: Flags
    # And by unit:
    output_before: Floats
    island_units: Indices
    lowest: Floats
    highest: Floats

    def copy(self) -> "State":
        """Return a state that shares no array with this one."""
        return State._make(array.copy() for array in self)


@kernel
def restore(state: State, base: State) -> None:
    """Put a state back to the one before any outage. Its flows are left to be solved again."""
    copy_into(state.closed, base.closed)
    copy_into(state.island, base.island)
    copy_into(state.ground[: base.islands[0]], base.ground)
    copy_into(state.islands, base.islands)
    copy_into(state.pivot, base.pivot)
    copy_into(state.factor, base.factor)
    copy_into(state.load, base.load)
    copy_into(state.infeed, base.infeed)
    copy_into(state.transfer, base.transfer)
    copy_into(state.output, base.output)
    copy_into(state.running, base.running)
    state.trip_cause[:] = 0
    state.heat[:] = 0
    state.lost[:] = 0


@kernel
def copy_into(target: np.ndarray, source: np.ndarray) -> None:
    """Fill `target` from the start of `source`. Numba may allocate for `target[:] = source`."""
    for i in range(len(target)):
        target[i] = source[i]
