"""Simulate blocks of outage sets, and keep the ones that black out."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from gridfall.arrays import Flags, Floats, Ints
from gridfall.cascade.protocol import Simulator, is_thread_safe, run_batch
from gridfall.options import RunOptions
from gridfall.parallel import spread
from gridfall.risk.blocks import Blocks


class Found(NamedTuple):
    """One block's counts, and the sets in it whose loss counts."""

    simulated: int
    with_trips: int
    rows: Ints  # in the block
    sets: Ints
    lost_mw: Floats
    direct_mw: Floats
    trip_count: Ints
    tripped: Ints
    minimal: Flags  # no part of the set blacks out on its own; all False if not asked


@dataclass(frozen=True)
class Search:
    simulator: Simulator
    blocks: Blocks
    threshold_mw: float
    find_minimal: bool = False

    def results(self, run: RunOptions, label: str, indices: Sequence[int] | None = None) -> Iterator[Found]:
        chosen = range(len(self.blocks)) if indices is None else indices
        return spread(self, chosen, run, label, threads=is_thread_safe(self.simulator))

    def __call__(self, index: int) -> Found:
        sets = self.blocks[index]
        lost, direct, trip_count, tripped = run_batch(self.simulator, sets)
        counts = is_blackout(lost, self.threshold_mw)
        rows = np.flatnonzero(counts)
        return Found(
            simulated=len(sets),
            with_trips=int(np.count_nonzero(trip_count)),
            rows=rows,
            sets=sets[rows],
            lost_mw=lost[rows],
            direct_mw=direct[rows],
            trip_count=trip_count[rows],
            tripped=tripped[np.repeat(counts, trip_count)],
            minimal=self.are_minimal(sets[rows]) if self.find_minimal else np.zeros(len(rows), bool),
        )

    def are_minimal(self, sets: Ints) -> Flags:
        minimal, k = np.ones(len(sets), bool), sets.shape[1]
        # Single branches are few, and the largest parts are the likeliest to black out.
        for size in [1, *range(k - 1, 1, -1)][: k - 1]:
            for columns in combinations(range(k), size):
                rows = np.flatnonzero(minimal)
                if not len(rows):
                    return minimal
                parts, which = distinct_rows(sets[rows][:, columns])
                lost = run_batch(self.simulator, parts).lost_mw
                minimal[rows] = ~is_blackout(lost, self.threshold_mw)[which]
        return minimal


def is_blackout(lost_mw: Floats, threshold_mw: float) -> Flags:
    return (lost_mw > 0) & (lost_mw >= threshold_mw * (1 - 1e-12))


def distinct_rows(sets: Ints) -> tuple[Ints, Ints]:
    """The distinct rows, and which of them each row is. Quicker than np.unique on an axis."""
    order = np.lexsort(sets.T[::-1])
    is_new = np.ones(len(sets), bool)
    is_new[1:] = (np.diff(sets[order], axis=0) != 0).any(axis=1)
    which = np.empty(len(sets), np.int64)
    which[order] = np.cumsum(is_new) - 1
    return sets[order[is_new]], which
