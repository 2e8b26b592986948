"""The event log: what every simulator writes, and every estimator of cascades reads."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from gridfall.arrays import Flags, Floats, Ints

Clock = Literal["stages", "seconds", "calendar"]

# The gap that opens a generation: every new stage; Hines et al.'s 30 s; a utility log's minute.
_USUAL_GAP_S = {"stages": 0.5, "seconds": 30.0, "calendar": 60.0}


class Quiet(NamedTuple):
    """Outage sets that tripped nothing, counted in place of being listed."""

    size: int  # outages in each set
    by_component: Ints  # in how many each took part

    @property
    def cascades(self) -> int:
        """The number of these sets."""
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
    r"""Outages in order, cascade by cascade, as `event_log` and `read_events` return them.

    Attributes
    ----------
    cascade : ndarray of int
        Each outage's cascade, counted from 0.
    time : ndarray of float
        Each outage's time: in seconds, or a count of stages.
    component : ndarray of int
        What failed in each outage, as a position in `names`.
    initiating : ndarray of bool
        Whether each outage started its cascade. All False where the log cannot tell.
    names : tuple of str
        The components. A simulated log names branches by their rows.
    clock : {"stages", "seconds", "calendar"}
        What `time` counts: a simulator's stages, its seconds, or those of real dates.
    branches : int or None
        The number of branches of the grid, if it is known.
    quiet : Quiet
        The outage sets that tripped nothing, which are counted in place of being listed.
    notes : tuple of str
        What was assumed or left out in making the log.

    Examples
    --------
    >>> import gridfall
    >>> from pathlib import Path
    >>> _ = Path("log.csv").write_text("cascade,time,branch\n1,0,7\n1,40,8\n2,0,3\n")
    >>> log = gridfall.read_events("log.csv")
    >>> log.cascades, log.sizes.tolist()
    (2, [2, 1])
    """

    cascade: Ints
    time: Floats
    component: Ints
    initiating: Flags
    names: tuple[str, ...]
    clock: Clock
    branches: int | None = None
    quiet: Quiet = field(default_factory=lambda: Quiet(0, np.zeros(0, np.int64)))
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<EventLog: {len(self.time):,} outages in {self.cascades:,} cascades>"

    @property
    def cascades(self) -> int:
        """The number of cascades, quiet ones too."""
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
        """Group each cascade's outages into generations.

        The initiating outages are generation 0. Another outage opens a generation if it is the
        first that depends on them, or comes at least the gap after the outage before it.

        Parameters
        ----------
        gap_s : float, optional
            The gap, in seconds. The default is `usual_gap_s`. Each stage is always a generation.

        Returns
        -------
        Generations
            The number and the size of each generation, cascade after cascade.
        """
        gap = self.usual_gap_s if gap_s is None or self.clock == "stages" else gap_s
        starts_cascade = np.diff(self.cascade, prepend=-1) != 0
        is_late = np.diff(self.time, prepend=0) >= gap - 1e-9
        opens = starts_cascade | (~self.initiating & (is_late | np.roll(self.initiating, 1)))
        first_outage = np.flatnonzero(opens)
        size = np.diff(first_outage, append=len(opens))
        is_first, index = starts_cascade[first_outage], np.arange(len(size))
        origin = np.maximum.accumulate(np.where(is_first, index, 0))  # its cascade's generation 0
        children = np.roll(size * ~is_first, -1)
        so_far = first_outage + size - first_outage[origin]
        return Generations(index - origin, size, children, so_far, np.cumsum(opens) - 1)

    @property
    def usual_gap_s(self) -> float:
        """The gap between generations that is usual for this kind of clock, in seconds."""
        return _USUAL_GAP_S[self.clock]

    def noting(self, *notes: str) -> "EventLog":
        """The log with more notes."""
        return replace(self, notes=(*self.notes, *notes))
