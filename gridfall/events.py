"""The event log: what every simulator writes, and every estimator of cascades reads."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from gridfall.arrays import Flags, Floats, Ints

Clock = Literal["stages", "seconds", "calendar"]

_USUAL_GAP_S = {"stages": 0.5, "seconds": 30.0, "calendar": 60.0}


class Quiet(NamedTuple):
    """Outage sets that tripped nothing, counted in place of being listed."""

    size: int
    by_component: Ints  # in how many each took part

    @property
    def cascades(self) -> int:
        return int(self.by_component.sum()) // max(self.size, 1)


class Generations(NamedTuple):
    """One entry per generation, cascade after cascade. `of_outage` maps the log's rows to them."""

    number: Ints  # 0 for the first of a cascade
    size: Ints
    children: Ints  # the size of the next, or 0
    so_far: Ints  # outages of the cascade up to and with this one
    of_outage: Ints


@dataclass(frozen=True, eq=False, repr=False)
class EventLog:
    """Outages in order, cascade by cascade."""

    cascade: Ints  # counted from 0
    time: Floats
    component: Ints  # positions in `names`
    initiating: Flags  # all False where the log cannot tell
    names: tuple[str, ...]
    clock: Clock
    branches: int | None = None  # of the grid, if known
    quiet: Quiet = field(default_factory=lambda: Quiet(0, np.zeros(0, np.int64)))
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<EventLog: {len(self.time):,} outages in {self.cascades:,} cascades>"

    @property
    def cascades(self) -> int:
        return len(self.sizes) + self.quiet.cascades

    @cached_property
    def sizes(self) -> Ints:
        """The outages in each listed cascade."""
        return np.bincount(self.cascade)

    def size_counts(self) -> Ints:
        """How many cascades, quiet ones too, have each size from 0."""
        counts = np.bincount(self.sizes, minlength=self.quiet.size + 1)
        counts[self.quiet.size] += self.quiet.cascades
        return counts

    def generations(self, gap_s: float | None = None) -> Generations:
        """The initiating outages are generation 0. Another outage opens a generation if it is the
        first that depends on them, or comes at least the gap after the outage before it.
        """
        gap = self.usual_gap_s if gap_s is None or self.clock == "stages" else gap_s
        starts = np.diff(self.cascade, prepend=-1) != 0
        late = np.diff(self.time, prepend=0) >= gap - 1e-9
        opens = starts | (~self.initiating & (late | np.roll(self.initiating, 1)))
        first_row = np.flatnonzero(opens)
        size, is_first = np.diff(first_row, append=len(opens)), starts[first_row]
        origin = np.maximum.accumulate(np.where(is_first, np.arange(len(size)), 0))
        children = np.append(np.where(is_first[1:], 0, size[1:]), 0)[: len(size)]
        so_far = first_row + size - first_row[origin]
        return Generations(
            np.arange(len(size)) - origin, size, children, so_far, np.cumsum(opens) - 1
        )

    @property
    def usual_gap_s(self) -> float:
        return _USUAL_GAP_S[self.clock]

    def noting(self, *notes: str) -> "EventLog":
        return replace(self, notes=(*self.notes, *notes))
