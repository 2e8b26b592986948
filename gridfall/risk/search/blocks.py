"""The outage sets of a search, in blocks that can be made anywhere from their index alone."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Protocol

import numpy as np

from gridfall.arrays import Floats, Ints
from gridfall.grid.rows import row_of
from gridfall.risk.probability.outages import draw_sets

# A block is the unit of work and of checkpoints. Stored folders and seeds depend on its size.
SAMPLES_PER_BLOCK = 250


class Blocks(Protocol):
    """A numbered list of blocks of outage sets."""

    def __len__(self) -> int: ...

    def __getitem__(self, index: int, /) -> Ints:
        """Return one set of branch rows, ascending, in each row."""


@dataclass(frozen=True)
class AllSets:
    """Every set of k of the branches.

    The sets of a block differ only in their last two branches, which run over a square tile: the
    shape that a simulator can screen fastest.
    """

    branches: Ints
    k: int

    def __len__(self) -> int:
        return len(self._tiles)

    def __getitem__(self, index: int) -> Ints:
        head, *starts = self._tiles[index]
        spans = [np.arange(start, min(start + self._side, len(self.branches))) for start in starts]
        if self.k == 1:
            return self.branches[spans[0], None]
        i, j = np.nonzero(spans[0][:, None] < spans[1])
        columns = [*(np.full(len(i), position) for position in head), spans[0][i], spans[1][j]]
        return np.asarray(self.branches[np.column_stack(columns)])

    @property
    def _side(self) -> int:
        """Of a tile: small enough to share among workers, and large enough to screen fast."""
        return min(max(len(self.branches) // 8, 32), 256)

    @cached_property
    def _tiles(self) -> list[tuple[tuple[int, ...], *tuple[int, ...]]]:
        """For each block, the branches that its sets share, and where its tile starts."""
        size, side = len(self.branches), self._side
        if self.k == 1:
            return [((), start) for start in range(0, size, side)]
        return [
            (head, first, second)
            for head in combinations(range(size - 2), self.k - 2)
            for first in range(head[-1] + 1 if head else 0, size - 1, side)
            for second in range(first, size, side)
        ]


@dataclass(frozen=True)
class Samples:
    """Sets drawn by probability. More samples of the same seed begin with the same ones."""

    probability: Floats
    k: int
    count: int
    seed: int
    stream: int = 0  # Another stream gives independent samples.

    def __len__(self) -> int:
        return math.ceil(self.count / SAMPLES_PER_BLOCK)

    def __getitem__(self, index: int) -> Ints:
        rng = np.random.default_rng([self.seed, self.stream, index])
        sets = row_of(draw_sets(self.probability, self.k, SAMPLES_PER_BLOCK, rng))
        return sets[: self.count - index * SAMPLES_PER_BLOCK]
