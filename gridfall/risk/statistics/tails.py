"""The tails of cascade sizes and of losses: a power law, an exponential, or neither.

Sizes end at the number of branches, so both laws end there too. That admits the exponents of 1 and
less that the Markov chain model studies, and that an unbounded power law cannot have.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from gridfall.arrays import Floats, Ints
from gridfall.risk.statistics.interval import EACH_SIDE
from gridfall.risk.statistics.laws import Law, Tail, Verdict, compare_laws, fit

# With fewer cascades, or fewer distinct sizes, no test can tell the two laws apart.
_FEWEST_CASCADES = 20
_FEWEST_SIZES = 3

# A tail may start past the commonest size only while this much is left. Any law fits a scrap.
_LATER_SPAN = 10  # the largest size over the first
_LATER_CASCADES = 200
_LATER_SHARE = 0.1  # of all cascades

# Likewise a tail of losses needs this many distinct levels of loss, and outage sets.
_FEWEST_LEVELS = 5
_FEWEST_SETS = 20
# Its largest loss over its smallest: what it needs, and what it gets where the losses allow.
_LEAST_SPAN = 3.0
_WIDE_SPAN = 10.0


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


class LossTail(NamedTuple):
    """The best fit of a density that falls as loss ** exponent, from `from_mw` to the largest loss.

    It describes the tail only if the verdict is "power law". The error and the tests take the sets
    as equally likely draws.
    """

    exponent: float
    error: float  # standard
    from_mw: float
    gap: float  # the largest between the fitted and the true distribution function
    verdict: Verdict
    p_value: float | None  # of the power law's absolute test of fit


def fit_loss_tail(levels_mw: Floats, at_least: Floats, sets: int) -> LossTail | None:
    """Fit a power law by likelihood, from the level at which it fits best.

    `at_least` is the probability of losing each level or more, found from so many outage `sets`.
    The levels above zero rise by one factor. Returns None if there are too few losses to fit.
    """
    mass = -np.diff(at_least, append=0)
    levels, mass = levels_mw[levels_mw > 0], mass[levels_mw > 0].clip(0)
    filled = np.flatnonzero(mass)
    if len(filled) < _FEWEST_LEVELS:
        return None
    end = filled[-1] + 1
    levels, counts = levels[:end], sets * mass[:end] / mass.sum()
    span = levels[-1] / levels
    least_span = _WIDE_SPAN if span[filled[0]] >= _WIDE_SPAN else _LEAST_SPAN
    log_level = np.log(levels)  # Bins widen with their level, so this is also their log width.
    fits = {
        start: fit(Law(log_level[start:], log_level[start:]), counts[start:])
        for start in filled[: len(filled) - _FEWEST_LEVELS + 1]
        if span[start] >= least_span and counts[start:].sum() >= _FEWEST_SETS
    }
    if not fits:
        return None
    start = min(fits, key=lambda start: fits[start].gap)
    power_law, tail = fits[start], counts[start:]
    exponential = fit(Law(levels[start:] / levels[-1], log_level[start:]), tail)
    tests = compare_laws(start + 1, tail, power_law, exponential)
    return LossTail(
        exponent=-power_law.slope,
        error=power_law.standard_error(tail.sum()),
        from_mw=float(levels[start]),
        gap=power_law.gap,
        verdict=tests.verdict,
        p_value=tests.power_law_p_value,
    )
