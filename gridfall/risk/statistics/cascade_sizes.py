"""The tail of cascade sizes: a power law, an exponential, or neither.

Sizes end at the number of branches, so both laws end there too. That admits the exponents of 1 and
less that the Markov chain model studies, and that an unbounded power law cannot have.
"""

from typing import Any

import numpy as np
from scipy.special import ndtri

from gridfall.arrays import Floats, Ints
from gridfall.risk.statistics.interval import EACH_SIDE
from gridfall.risk.statistics.laws import Law, Tail, compare_laws, fit

# With fewer cascades, or fewer distinct sizes, no test can tell the two laws apart.
_FEWEST_CASCADES = 20
_FEWEST_SIZES = 3

# A tail may start past the commonest size only while this much is left. Any law fits a scrap.
_LATER_SPAN = 10  # the largest size over the first
_LATER_CASCADES = 200
_LATER_SHARE = 0.1  # of all cascades


def fit_tail(counts: Floats) -> Tail:
    """Fit both laws to the counts of cascades of each size, from 1 to the number of branches.

    The tail starts at the commonest size. If neither law fits from there, it may start at twice,
    four times, ... that size, since small cascades often follow no law.
    """
    commonest = int(np.argmax(counts)) + 1
    whole = _fit_from(commonest, counts)
    if whole.verdict != "neither":
        return whole
    largest = np.flatnonzero(counts)[-1] + 1
    fewest = max(_LATER_CASCADES, _LATER_SHARE * counts.sum())
    start = 2 * commonest
    while _LATER_SPAN * start <= largest and counts[start - 1 :].sum() >= fewest:
        later = _fit_from(start, counts)
        if later.verdict in ("power law", "exponential"):
            return later
        start *= 2
    return whole


def _fit_from(start: int, counts: Floats) -> Tail:
    size = np.arange(float(start), len(counts) + 1)
    counts = counts[start - 1 :]
    if counts.sum() < _FEWEST_CASCADES or np.count_nonzero(counts) < _FEWEST_SIZES:
        return Tail("undecided", start)
    return compare_laws(start, counts, fit(Law(np.log(size)), counts), fit(Law(size), counts))


def size_summary(sizes: Ints) -> dict[str, Any]:
    """Return the mean of sampled sizes, its normal interval, and the share of each size from 1."""
    mean, error = sizes.mean(), ndtri(1 - EACH_SIDE) * sizes.std() / np.sqrt(len(sizes))
    return {
        "mean_size": mean,
        "mean_size_interval": (mean - error, mean + error),
        "distribution": np.bincount(sizes)[1:] / len(sizes),
    }
