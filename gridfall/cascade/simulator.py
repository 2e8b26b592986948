"""What every simulator takes and gives."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, is_dataclass
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol

import numpy as np

from gridfall.arrays import Flags, Floats, Ints
from gridfall.events import Clock
from gridfall.grid.data import Grid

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

RESONANCE = "resonance"  # The cause of a trip between reactances that cancel.


class Trip(NamedTuple):
    """A branch that opened after the initiating outages."""

    time: float  # seconds, or the stage in a simulator that has no clock
    branch: int
    cause: str


class GeneratorTrip(NamedTuple):
    time: float
    generator: int
    cause: str


class Island(NamedTuple):
    """An island at the end of a cascade."""

    bus: int  # its lowest bus number
    buses: int
    load_mw: float
    generation_mw: float


@dataclass(frozen=True)
class Cascade:
    """What followed a set of outages. Branches and generators go by row, from 1."""

    outages: tuple[int, ...]
    lost_mw: float
    direct_mw: float = 0.0  # the part lost to the outages themselves, before any trip or relief
    trips: tuple[Trip, ...] = ()
    generator_trips: tuple[GeneratorTrip, ...] = ()
    islands: tuple[Island, ...] = ()
    lost_by_cause: Mapping[str, float] = field(default_factory=dict)  # MW, which sum to lost_mw
    generator_outages: tuple[int, ...] = ()

    @property
    def cascading_mw(self) -> float:
        return self.lost_mw - self.direct_mw

    @property
    def start(self) -> str:
        """The initiating outages as users write them: 3,7,G4."""
        return ",".join([*map(str, self.outages), *(f"G{n}" for n in self.generator_outages)])

    def summary(self) -> dict[str, Any]:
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


class Simulator(Protocol):
    """Anything that turns outages into a Cascade, always the same one for the same outages.

    The functions below use these if a simulator has them:
    - `name`, and `options`, a dataclass
    - `run_batch(sets) -> Losses`
    - `losses_up_to(sets, mw)`, which may stop a cascade that is sure to lose that much
    - `run_random(number) -> Cascade`, if it draws initiating outages of its own
    - `trace(outages) -> Trace`, for the report of one cascade
    - `trips_generators`, if `run` and `trace` also take `generators` that fail at the start
    - `clock = "stages"`, if trips have no time in seconds
    - `thread_safe`
    - `quick_sets`, the most sets to search exhaustively by default
    """

    def run(self, outages: Sequence[int]) -> Cascade: ...


# Studies simulate many dispatches, so they take a simulator's class, or any such function.
SimulatorFactory = Callable[[Grid], Simulator]


class Losses(NamedTuple):
    """The outcomes of many outage sets, in brief."""

    lost_mw: Floats
    direct_mw: Floats
    trip_count: Ints
    tripped: Ints  # the tripped branches of all the sets, one set after another
    by_cause: Mapping[str, Floats] = MappingProxyType({})  # see `shared_out`

    @staticmethod
    def of(cascades: Sequence[Cascade]) -> "Losses":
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
    """[set, cause of CAUSES]: each loss, in proportion to the amounts that are above zero.

    An amount is negative where mostly negative loads were lost. Unexplained loss is OTHER.
    """
    amounts = np.zeros((len(lost_mw), len(CAUSES)))
    for cause, mw in by_cause.items():
        amounts[:, CAUSES.index(cause if cause in CAUSES else OTHER)] += mw * (mw > NO_LOSS_MW / 4)
    amounts[~amounts.any(axis=1), -1] = 1
    return np.asarray(amounts * (lost_mw / amounts.sum(axis=1))[:, None])


def run_batch(simulator: Simulator, sets: Ints) -> Losses:
    """Simulate each row of branch numbers, by the simulator's own batch path if it has one."""
    if batch := getattr(simulator, "run_batch", None):
        return Losses(*batch(sets))
    return Losses.of([simulator.run(outages) for outages in sets.tolist()])


def is_blackout(lost_mw: Floats, threshold_mw: float) -> Flags:
    return (lost_mw > NO_LOSS_MW) & (lost_mw >= threshold_mw * (1 - 1e-12))


def blacks_out(simulator: Simulator, sets: Ints, threshold_mw: float) -> Flags:
    """Only whether each set loses that much, which a simulator may answer before the end."""
    if not len(sets):
        return np.zeros(0, bool)
    if early := getattr(simulator, "losses_up_to", None):
        return is_blackout(early(sets, threshold_mw), threshold_mw)
    return is_blackout(run_batch(simulator, sets).lost_mw, threshold_mw)


def settings_of(simulator: Simulator) -> dict[str, Any]:
    options = getattr(simulator, "options", None)
    return dict(vars(options)) if is_dataclass(options) else {}


def clock_of(simulator: Simulator) -> Clock:
    return "stages" if getattr(simulator, "clock", None) == "stages" else "seconds"


def name_of(simulator: Simulator) -> str:
    return str(getattr(simulator, "name", type(simulator).__name__))


def quick_sets(simulator: Simulator) -> int:
    return int(getattr(simulator, "quick_sets", 100_000))


def is_thread_safe(simulator: Simulator) -> bool:
    return bool(getattr(simulator, "thread_safe", False))
