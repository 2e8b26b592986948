"""Power law or exponential? Both are fitted by maximum likelihood and compared by Vuong's test.

Sizes end at the number of branches, so both laws end there too. That admits the exponents of 1 and
less that the Markov chain model studies, and that an unbounded power law cannot have.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import optimize, stats
from scipy.special import log_softmax

from gridfall.arrays import Floats

_LEVEL = 0.05
_FEWEST = 20


@dataclass(frozen=True)
class Tail:
    verdict: Literal["power law", "exponential", "undecided"]
    start: int  # the commonest size
    exponent: float | None = None
    exponent_error: float | None = None  # standard
    decay: float | None = None  # of the exponential, per outage
    log_likelihood_ratio: float | None = None  # above 0 for the power law
    p_value: float | None = None


def judge_tail(counts: Floats) -> Tail:
    """`counts` holds the cascades of each size from 1 to the number of branches."""
    start = int(np.argmax(counts)) + 1
    counts, size = counts[start - 1 :], np.arange(float(start), len(counts) + 1)
    if counts.sum() < _FEWEST or np.count_nonzero(counts) < 3:
        return Tail("undecided", start)
    (exponent, power), (decay, exponential) = (_fit(counts, x) for x in (np.log(size), size))
    gain, total = power - exponential, counts.sum()
    ratio = float(counts @ gain)
    p_value = float(
        2 * stats.norm.sf(abs(ratio) / np.sqrt(counts @ (gain - ratio / total) ** 2 or 1))
    )
    information = total * np.cov(np.log(size), aweights=np.exp(power), ddof=0)
    numbers = exponent, float(information**-0.5), decay, ratio, p_value
    if p_value >= _LEVEL:
        return Tail("undecided", start, *numbers)
    return Tail("power law" if ratio > 0 else "exponential", start, *numbers)


def _fit(counts: Floats, x: Floats) -> tuple[float, Floats]:
    """The slope of the law P ~ exp(-slope * x), and its log probabilities."""
    mean = counts @ x / counts.sum()
    slope = optimize.brentq(lambda s: np.exp(log_softmax(-s * x)) @ x - mean, -1e4, 1e4)
    return float(slope), np.asarray(log_softmax(-slope * x))
