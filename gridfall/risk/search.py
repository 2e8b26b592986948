"""Simulate blocks of outage sets, and keep the ones that black out."""

from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from gridfall.arrays import Flags, Floats, Ints
from gridfall.cascade.protocol import Simulator, blacks_out, is_blackout, run_batch
from gridfall.risk.blocks import Blocks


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

    def only(self, chosen: Flags) -> "Found":
        rows = np.flatnonzero(chosen)
        return self._replace(
            tripped=self.tripped[np.repeat(chosen, self.trip_count)],
            **{name: getattr(self, name)[rows] for name in _BY_SET},
        )


_BY_SET = ("rows", "sets", "lost_mw", "direct_mw", "trip_count", "minimal")


@dataclass(frozen=True)
class Search:
    simulator: Simulator
    blocks: Blocks
    threshold_mw: float
    find_minimal: bool = False

    def __call__(self, index: int) -> Found:
        sets = self.blocks[index]
        lost, direct, trip_count, tripped = run_batch(self.simulator, sets)
        quiet = np.bincount(sets[trip_count == 0].ravel())
        counts = (
            len(sets),
            sets[trip_count > 0],
            np.column_stack([np.flatnonzero(quiet), quiet[quiet > 0]]),
        )
        everything = Found(
            *counts,
            np.arange(len(sets)),
            sets,
            lost,
            direct,
            trip_count,
            tripped,
            np.zeros(len(sets), bool),
        )
        found = everything.only(is_blackout(lost, self.threshold_mw))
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
