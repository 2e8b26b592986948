"""What a simulator gives: one cascade in full, or the losses of many."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from gridfall.arrays import Flags, Floats, Ints

NO_LOSS_MW = 1e-6  # A smaller loss is round-off.

# Why load is lost.
CAUSES = (
    NO_SUPPLY := "no supply",
    DEFICIT := "generation deficit",
    RELIEF := "overload relief",
    UNDER_FREQUENCY := "under-frequency",
    UNIT_TRIPS := "unit trips",
    UNDER_VOLTAGE := "under-voltage",
    COLLAPSE := "voltage collapse",
    UNSOLVED := "no solution found",
    OTHER := "other",
)

# Why a branch trips.
OVERLOAD = "overload"
RESONANCE = "resonance"  # between reactances that cancel


class Trip(NamedTuple):
    """A branch that opened after the initiating outages.

    Attributes
    ----------
    time : float
        In seconds, or the stage in a simulator that has no clock.
    branch : int
        Its row in the case, from 1.
    cause : str
        "overload", "resonance", or in OPA "at limit".

    Examples
    --------
    >>> import gridfall
    >>> grid = gridfall.load_case("case39")
    >>> trip = gridfall.Relay(grid).run([35, 23]).trips[0]
    >>> round(trip.time, 1), trip.branch, trip.cause
    (13.7, 38, 'overload')
    """

    time: float
    branch: int
    cause: str


class GeneratorTrip(NamedTuple):
    """A unit that tripped in a cascade.

    Attributes
    ----------
    time : float
        In seconds, or the stage in a simulator that has no clock.
    generator : int
        Its row in the case, from 1.
    cause : str
        Such as "surplus", "no load" or "out of step".

    Examples
    --------
    >>> import gridfall
    >>> gridfall.Relay(gridfall.load_case("case9")).run([4]).generator_trips
    (GeneratorTrip(time=1.0, generator=3, cause='no load'),)
    """

    time: float
    generator: int
    cause: str


class Island(NamedTuple):
    """An island at the end of a cascade.

    Attributes
    ----------
    bus : int
        Its lowest bus number.
    buses : int
        How many buses it has.
    load_mw, generation_mw : float
        The load that it still serves, and what its units and infeeds supply, in MW.

    Examples
    --------
    >>> import gridfall
    >>> cascade = gridfall.Relay(gridfall.load_case("case9")).run([2, 3])
    >>> [(island.bus, island.buses) for island in cascade.islands]
    [(1, 8), (5, 1)]
    """

    bus: int
    buses: int
    load_mw: float
    generation_mw: float


@dataclass(frozen=True)
class Cascade:
    """What followed a set of outages. Branches and generators go by row, from 1.

    Attributes
    ----------
    outages : tuple of int
        The branches that failed at the start.
    lost_mw : float
        The load lost in all, in MW.
    direct_mw : float
        The part that the outages themselves cost, before any trip or relief, in MW.
    trips : tuple of Trip
        The branches that opened afterwards, in order.
    generator_trips : tuple of GeneratorTrip
        The units that tripped, in order.
    islands : tuple of Island
        The islands at the end.
    lost_by_cause : mapping of str to float
        The MW lost to each cause, such as "no supply". They sum to `lost_mw`.
    generator_outages : tuple of int
        The units that failed at the start.

    Examples
    --------
    >>> import gridfall
    >>> cascade = gridfall.Relay(gridfall.load_case("case9")).run([2, 3])
    >>> round(cascade.lost_mw), round(cascade.cascading_mw), list(cascade.lost_by_cause)
    (90, 0, ['no supply'])
    """

    outages: tuple[int, ...]
    lost_mw: float
    direct_mw: float = 0.0
    trips: tuple[Trip, ...] = ()
    generator_trips: tuple[GeneratorTrip, ...] = ()
    islands: tuple[Island, ...] = ()
    lost_by_cause: Mapping[str, float] = field(default_factory=dict)
    generator_outages: tuple[int, ...] = ()

    @property
    def cascading_mw(self) -> float:
        """The loss beyond the direct one, in MW."""
        return self.lost_mw - self.direct_mw

    @property
    def start(self) -> str:
        """The initiating outages as users write them: 3,7,G4."""
        return ",".join([*map(str, self.outages), *(f"G{n}" for n in self.generator_outages)])

    def summary(self) -> dict[str, Any]:
        """Return the cascade as plain values, as `--json` prints it."""
        return {
            "outages": self.outages,
            "generator_outages": self.generator_outages,
            "lost_mw": self.lost_mw,
            "direct_mw": self.direct_mw,
            "cascading_mw": self.cascading_mw,
            "lost_by_cause": self.lost_by_cause,
            "trips": [trip._asdict() for trip in self.trips],
            "generator_trips": [trip._asdict() for trip in self.generator_trips],
            "islands": [island._asdict() for island in self.islands],
        }


class Losses(NamedTuple):
    """The outcomes of many outage sets, in brief.

    Attributes
    ----------
    lost_mw, direct_mw : array of float
        For each set, the load lost and the direct part of it, in MW.
    trip_count : array of int
        For each set, how many branches tripped.
    tripped : array of int
        The rows of those branches, one set after another.
    by_cause : mapping of str to array of float
        For each cause, the MW of each set. A loss is shared out in proportion to these.

    Examples
    --------
    >>> import gridfall
    >>> import numpy as np
    >>> relay = gridfall.Relay(gridfall.load_case("case9"))
    >>> relay.run_batch(np.array([[2, 3], [8, 9]])).lost_mw.round().tolist()
    [90.0, 140.0]
    """

    lost_mw: Floats
    direct_mw: Floats
    trip_count: Ints
    tripped: Ints
    by_cause: Mapping[str, Floats] = MappingProxyType({})

    @staticmethod
    def of(cascades: Sequence[Cascade]) -> "Losses":
        """Return the losses of cascades that were simulated in full."""
        return Losses(
            np.array([cascade.lost_mw for cascade in cascades], dtype=np.float64),
            np.array([cascade.direct_mw for cascade in cascades], dtype=np.float64),
            np.array([len(cascade.trips) for cascade in cascades], dtype=np.int64),
            np.array([trip.branch for c in cascades for trip in c.trips], dtype=np.int64),
            {
                cause: np.array([cascade.lost_by_cause.get(cause, 0.0) for cascade in cascades])
                for cause in {cause for cascade in cascades for cause in cascade.lost_by_cause}
            },
        )


def shared_out(lost_mw: Floats, by_cause: Mapping[str, Floats]) -> Floats:
    """Return each set's loss shared among its causes: a row for each set, a column for each cause.

    The shares are in proportion to the amounts above zero. An amount is negative where mostly
    negative loads were lost. A loss with no such amount goes to OTHER.
    """
    amounts = np.zeros((len(lost_mw), len(CAUSES)))
    for cause, mw in by_cause.items():
        column = CAUSES.index(cause if cause in CAUSES else OTHER)
        # A loss that just counts may be made of several smaller amounts.
        amounts[:, column] += np.where(mw > NO_LOSS_MW / 4, mw, 0.0)
    amounts[~amounts.any(axis=1), CAUSES.index(OTHER)] = 1
    return np.asarray(amounts * (lost_mw / amounts.sum(axis=1))[:, None])


def is_blackout(lost_mw: Floats, threshold_mw: float) -> Flags:
    """Return whether each loss is a real one and, round-off aside, reaches the threshold."""
    return (lost_mw > NO_LOSS_MW) & (lost_mw >= threshold_mw * (1 - 1e-12))
