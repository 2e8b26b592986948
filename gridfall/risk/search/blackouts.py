"""Simulate blocks of outage sets, and keep the ones that black out."""

from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from gridfall.arrays import Flags, Floats, Ints
from gridfall.cascade.result import is_blackout, shared_out
from gridfall.cascade.simulator import Simulator, blacks_out, run_batch
from gridfall.risk.search.blocks import Blocks


class Found(NamedTuple):
    """One block's counts, and the sets in it whose loss counts."""

    simulated: int
    tripping: Ints  # the sets in which something tripped, whatever they lost
    quiet: Ints  # rows of a branch, and the number of the other sets that hold it
    rows: Ints  # in the block
    sets: Ints
    lost_mw: Floats
    direct_mw: Floats
    trip_count: Ints
    tripped: Ints
    minimal: Flags  # no part of the set blacks out on its own; all False if not asked
    by_cause: Floats  # a column for each of protocol.CAUSES

    def only(self, chosen: Flags) -> "Found":
        rows = np.flatnonzero(chosen)
        return self._replace(
            tripped=self.tripped[np.repeat(chosen, self.trip_count)],
            **{name: getattr(self, name)[rows] for name in _BY_SET},
        )


_BY_SET = ("rows", "sets", "lost_mw", "direct_mw", "trip_count", "minimal", "by_cause")


@dataclass(frozen=True)
class Search:
    simulator: Simulator
    blocks: Blocks
    threshold_mw: float
    find_minimal: bool = False

    def __call__(self, index: int) -> Found:
        sets = self.blocks[index]
        lost, direct, trip_count, tripped, by_cause = run_batch(self.simulator, sets)
        quiet = np.bincount(sets[trip_count == 0].ravel())
        counted = is_blackout(lost, self.threshold_mw)
        rows = np.flatnonzero(counted)
        found = Found(
            simulated=len(sets),
            tripping=sets[trip_count > 0],
            quiet=np.column_stack([np.flatnonzero(quiet), quiet[quiet > 0]]),
            rows=rows,
            sets=sets[rows],
            lost_mw=lost[rows],
            direct_mw=direct[rows],
            trip_count=trip_count[rows],
            tripped=tripped[np.repeat(counted, trip_count)],
            minimal=np.zeros(len(rows), bool),
            by_cause=shared_out(lost[rows], {cause: mw[rows] for cause, mw in by_cause.items()}),
        )
        return found._replace(minimal=self.are_minimal(found.sets)) if self.find_minimal else found

    def are_minimal(self, sets: Ints) -> Flags:
        minimal, k = np.ones(len(sets), bool), sets.shape[1]
        # Single branches are few, and the largest parts are the likeliest to black out.
        for size in [1, *range(k - 1, 1, -1)][: k - 1]:
            for columns in combinations(range(k), size):
                rows = np.flatnonzero(minimal)
                if not len(rows):
                    return minimal
                parts, which = distinct_rows(sets[rows][:, columns])
                minimal[rows] = ~blacks_out(self.simulator, parts, self.threshold_mw)[which]
        return minimal


def distinct_rows(sets: Ints) -> tuple[Ints, Ints]:
    """The distinct rows, and which of them each row is. Quicker than np.unique on an axis."""
    order = np.lexsort(sets.T[::-1])
    is_new = np.ones(len(sets), bool)
    is_new[1:] = (np.diff(sets[order], axis=0) != 0).any(axis=1)
    which = np.empty(len(sets), np.int64)
    which[order] = np.cumsum(is_new) - 1
    return sets[order[is_new]], which
