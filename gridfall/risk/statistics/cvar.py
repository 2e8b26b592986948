"""Conditional value at risk: the mean loss over the worst share of N-k events."""

import numpy as np

from gridfall.arrays import Floats
from gridfall.risk.statistics.interval import Moments

_SORT_EVERY = 100_000  # losses; that takes 1.6 MB, and makes the sorting a small share of a search
_BLOCK_OVERHEAD = 10  # An array's header takes the memory of about so many losses.


class WorstLosses:
    """The largest losses whose weights sum to `most_weight`. Smaller ones are dropped in time."""

    def __init__(self, most_weight: float) -> None:
        self._most_weight = most_weight
        self._parts = [np.zeros((2, 0))]  # rows of losses and of weights
        self._room = _SORT_EVERY

    def add(self, lost_mw: Floats, weight: Floats) -> None:
        """Add losses, each with the probability that it stands for."""
        self._parts.append(np.stack([lost_mw, weight]))
        self._room -= len(weight) + _BLOCK_OVERHEAD
        if self._room < 0:
            self._parts = [self._worst(self._most_weight)]
            self._room = _SORT_EVERY + self._parts[0].shape[1]

    def cvar(
        self, share: float, samples: int | None, largest: float
    ) -> tuple[float, tuple[float, float]]:
        """Return CVaR = VaR + E[max(loss - VaR, 0)] / share (Rockafellar and Uryasev), in MW.

        `share` is the probability of the tail. The interval that comes with it is a point where
        `samples` is None. One sample could put the risk at `largest`.
        """
        weight_of_tail = share * (samples or 1)
        lost, weight = self._worst(weight_of_tail)
        value_at_risk = float(lost[-1]) if weight.sum() >= weight_of_tail else 0.0
        excess = Moments()
        excess.add(weight * (lost - value_at_risk))
        cvar = value_at_risk + excess.total / weight_of_tail
        if samples is None:
            return cvar, (cvar, cvar)
        low, high = excess.interval(samples, largest)
        return cvar, (value_at_risk + low / share, value_at_risk + high / share)

    def _worst(self, weight: float) -> Floats:
        table = np.concatenate(self._parts, axis=1)
        table = table[:, np.argsort(-table[0], kind="stable")]
        return table[:, : np.searchsorted(np.cumsum(table[1]), weight) + 1]
