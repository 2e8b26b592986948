"""The arrays on which the compiled DC simulators work. Buses are in elimination order."""

from typing import NamedTuple

import numpy as np

from gridfall.arrays import Flags, Floats, Indices, Ints, kernel
from gridfall.powerflow.sparse.elimination import Pattern

# Why a unit tripped; 0 while it has not.
SURPLUS, NO_LOAD, UNDER_FREQUENCY, OVER_FREQUENCY, OUT_OF_STEP, NO_GRID, UNSOLVED = range(1, 8)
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


class Infeeds(NamedTuple):
    """The schedules of DC lines, then of embedded generation. See infeeds.py."""

    bus: Indices
    mw: Floats
    mvar: Floats
    sending_bus: Indices  # of the DC lines only, as is the next
    sent_mw: Floats


class Network(NamedTuple):
    """What a cascade never changes. Power is in MW."""

    pattern: Pattern
    susceptance: Floats  # MW per radian
    shift_flow: Floats  # each branch's flow at equal angles
    rating: Floats  # emergency
    shifters: Indices  # the branches with a phase shift
    first_link: Indices  # each bus's first entry in the next two arrays
    link_branch: Indices
    link_bus: Indices
    unit_bus: Indices
    min_output: Floats
    max_output: Floats
    ramp: Floats
    unlimited: Flags  # of each unit, as is the next
    is_load: Flags
    infeeds: Infeeds
    ground_tie: float  # the susceptance that ties one bus of each island to angle zero
    trip_at_s: float  # see thermal.py


class State(NamedTuple):
    """Where a cascade stands."""

    closed: Flags
    island: Indices  # of each bus
    ground: Indices  # of each island
    islands: Ints  # their count, as an array of one
    pivot: Floats  # D of the DC matrix L D L^T
    factor: Floats  # L
    load: Floats  # without the infeeds
    infeed: Floats  # the share of each one's schedule that it still delivers
    transfer: Floats  # that share of each DC line when the islands last balanced
    output: Floats
    running: Flags
    trip_cause: Indices  # of each unit
    trip_time: Floats
    flow: Floats
    heat: Floats  # each relay's integral of overload, in MW s
    lost: Floats  # the load that rebalancing has lost: with no supply, and to a deficit


class Scratch(NamedTuple):
    """Memory that means nothing between calls."""

    angle: Floats
    update: Floats  # all zero between calls
    side: Indices  # likewise
    queues: Indices  # two rows
    balance: Floats  # a column for each island, with the rows that rebalance.py names
    supplied: Flags  # by island
    sources: Flags  # by unit, as are the rest
    before: Floats
    units: Indices
    low: Floats
    high: Floats


def new_state(network: Network) -> State:
    buses, branches, units = len(network.first_link) - 1, len(network.rating), len(network.ramp)
    return State(
        closed=np.zeros(branches, bool),
        island=np.zeros(buses, np.uint32),
        ground=np.zeros(buses, np.uint32),
        islands=np.zeros(1, np.int64),
        pivot=np.zeros(buses),
        factor=np.zeros(len(network.pattern.row)),
        load=np.zeros(buses),
        infeed=np.ones(len(network.infeeds.bus)),
        transfer=np.ones(len(network.infeeds.sending_bus)),
        output=np.zeros(units),
        running=np.zeros(units, bool),
        trip_cause=np.zeros(units, np.uint32),
        trip_time=np.zeros(units),
        flow=np.zeros(branches),
        heat=np.zeros(branches),
        lost=np.zeros(2),
    )


def new_scratch(network: Network) -> Scratch:
    buses, units = len(network.first_link) - 1, len(network.ramp)
    return Scratch(
        angle=np.zeros(buses),
        update=np.zeros(buses),
        side=np.zeros(buses, np.uint32),
        queues=np.zeros((2, buses), np.uint32),
        balance=np.zeros((7, buses)),
        supplied=np.zeros(buses, bool),
        sources=np.zeros(units, bool),
        before=np.zeros(units),
        units=np.zeros(units, np.uint32),
        low=np.zeros(units),
        high=np.zeros(units),
    )


@kernel
def restore(state: State, base: State) -> None:
    _copy(state.closed, base.closed)
    _copy(state.island, base.island)
    _copy(state.ground[: base.islands[0]], base.ground)
    _copy(state.islands, base.islands)
    _copy(state.pivot, base.pivot)
    _copy(state.factor, base.factor)
    _copy(state.load, base.load)
    _copy(state.infeed, base.infeed)
    _copy(state.transfer, base.transfer)
    _copy(state.output, base.output)
    _copy(state.running, base.running)
    state.trip_cause[:] = 0
    state.heat[:] = 0
    state.lost[:] = 0


@kernel
def _copy(target: np.ndarray, source: np.ndarray) -> None:
    for i in range(len(target)):
        target[i] = source[i]
