"""Random Chemistry (Eppstein and Hines): shrink a large set that blacks out to a minimal one."""

from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from gridfall.arrays import Ints
from gridfall.cascade.simulator import Simulator, blacks_out

TRIALS_PER_BLOCK = 100  # Stored folders and seeds depend on it.
MOST_TRIES = 20  # at each size, before a trial is abandoned

# The paper's set sizes, smallest first. The parts of the smallest are searched exhaustively.
_SIZES = (5, 7, 10, 14, *(20 * 2**n for n in range(20)))
_PILOT_SETS = 60  # random sets of each size
_ENOUGH_BLACKOUTS = 0.25  # of those; 20 tries then fail to find one only 0.3% of the time


class Trials(NamedTuple):
    """One block. Each trial's minimal set is padded with zeros, and is all zeros if abandoned."""

    sets: Ints
    simulated: Ints  # by trial


@dataclass(frozen=True)
class Chemistry:
    """The trials of a block advance together, so that each step is one batch for the simulator."""

    simulator: Simulator
    branches: Ints  # the numbers to draw from; none blacks out alone
    scheme: tuple[int, ...]
    threshold_mw: float
    seed: int

    def __call__(self, block: int) -> Trials:
        """Run the trials of one block."""
        rng = np.random.default_rng([self.seed, 2, block])
        simulated = np.zeros(TRIALS_PER_BLOCK, np.int64)
        alive = np.arange(TRIALS_PER_BLOCK)
        sets = np.broadcast_to(self.branches, (TRIALS_PER_BLOCK, len(self.branches)))
        for size in self.scheme:
            smaller = np.zeros((len(alive), size), np.int64)
            waiting = np.arange(len(alive))  # the trials that have no blackout of this size yet
            for _ in range(MOST_TRIES):
                smaller[waiting] = _subsets(sets, waiting, size, rng)
                simulated[alive[waiting]] += 1
                waiting = waiting[~blacks_out(self.simulator, smaller[waiting], self.threshold_mw)]
            alive, sets = np.delete(alive, waiting), np.delete(smaller, waiting, axis=0)
        return Trials(self._minimal(sets, alive, simulated, rng), simulated)

    def _minimal(self, sets: Ints, alive: Ints, simulated: Ints, rng: np.random.Generator) -> Ints:
        """The first part of each set that blacks out: pairs first, in random order."""
        size = sets.shape[1]
        minimal = np.zeros((TRIALS_PER_BLOCK, size), np.int64)
        for k in range(2, size):
            parts = np.array(list(combinations(range(size), k)))
            orders = rng.permuted(np.tile(np.arange(len(parts)), (TRIALS_PER_BLOCK, 1)), axis=1)
            for turn in orders.T:
                tried = np.take_along_axis(sets, parts[turn[alive]], axis=1)
                simulated[alive] += 1
                black = blacks_out(self.simulator, tried, self.threshold_mw)
                minimal[alive[black], :k] = np.sort(tried[black], axis=1)
                alive, sets = alive[~black], sets[~black]
        minimal[alive] = np.sort(sets, axis=1)
        return minimal


def choose_scheme(
    simulator: Simulator, branches: Ints, threshold_mw: float, seed: int
) -> tuple[int, ...]:
    """The paper's sizes, from the first whose random sets often black out. Empty if none do."""
    if len(branches) < 2:
        return ()
    rng = np.random.default_rng([seed, 3])
    sizes = sorted({min(size, len(branches)) for size in _SIZES})
    everything = np.broadcast_to(branches, (_PILOT_SETS, len(branches)))
    rates = []
    for size in sizes:
        sets = _subsets(everything, np.arange(_PILOT_SETS), size, rng)
        rates.append(blacks_out(simulator, sets, threshold_mw).mean())
        if rates[-1] >= _ENOUGH_BLACKOUTS:
            break
    return tuple(sizes[int(np.argmax(rates)) :: -1]) if any(rates) else ()


def _subsets(sets: Ints, rows: Ints, size: int, rng: np.random.Generator) -> Ints:
    """Return a random subset of each of some rows."""
    if sets.shape[1] <= 8 * size:
        return rng.permuted(sets[rows], axis=1)[:, :size]
    # Shuffling a whole grid's branches would cost more than simulating.
    drawn = [rng.choice(sets[row], size, replace=False) for row in rows]
    return np.array(drawn, np.int64).reshape(-1, size)
