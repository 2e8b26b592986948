"""The tail of a loss distribution, from its exceedance curve: its exponent, and if it has one."""

from typing import NamedTuple

import numpy as np

from gridfall.arrays import Floats
from gridfall.risk.statistics.laws import Law, Verdict, compare_laws, fit

# Any law fits a scrap, so a tail needs this many distinct levels of loss, and outage sets.
_FEWEST_LEVELS = 5
_FEWEST_SETS = 20
# Its largest loss over its smallest: what it needs, and what it gets where the losses allow.
_LEAST_SPAN = 3.0
_WIDE_SPAN = 10.0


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
