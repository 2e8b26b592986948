"""Conditional value at risk: the mean loss over the worst share of N-k events."""

import numpy as np

from gridfall.arrays import Floats
from gridfall.risk.statistics.interval import Moments


class WorstLosses:
    """Keeps no more than the largest losses whose weights sum to `most_weight`."""

    def __init__(self, most_weight: float) -> None:
        self._most_weight = most_weight
        self._parts = [np.zeros((2, 0))]
        self._room = 100_000

    def add(self, lost_mw: Floats, weight: Floats) -> None:
        self._parts.append(np.stack([lost_mw, weight]))
        self._room -= len(weight) + 10
        if self._room < 0:
            self._parts = [self._worst(self._most_weight)]
            self._room = 100_000 + self._parts[0].shape[1]

    def cvar(
        self, share: float, samples: int | None, largest: float
    ) -> tuple[float, tuple[float, float]]:
        """Rockafellar and Uryasev's  VaR + E[(loss - VaR)+] / share,  with its interval.

        `share` is the probability of the tail. One sample could put the risk at `largest`.
        """
        weight_of_tail = share * (samples or 1)
        lost, weight = self._worst(weight_of_tail)
        at_risk = float(lost[-1]) if weight.sum() >= weight_of_tail else 0.0
        excess = Moments()
        excess.add(weight * (lost - at_risk))
        cvar = at_risk + excess.total / weight_of_tail
        if samples is None:
            return cvar, (cvar, cvar)
        low, high = excess.interval(samples, largest)
        return cvar, (at_risk + low / share, at_risk + high / share)

    def _worst(self, weight: float) -> Floats:
        table = np.concatenate(self._parts, axis=1)
        table = table[:, np.argsort(-table[0], kind="stable")]
        return table[:, : np.searchsorted(np.cumsum(table[1]), weight) + 1]
