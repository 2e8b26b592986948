"""The exponent of a loss distribution's tail, from its exceedance curve."""

from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.special import softmax

from gridfall.arrays import Floats

_LEAST_SPAN, _FEWEST_LEVELS, _FEWEST_SETS = 3.0, 5, 20
_WIDE_SPAN = 10.0


class LossTail(NamedTuple):
    """The density falls as loss ** exponent, from `from_mw` to the largest loss."""

    exponent: float
    error: float  # standard, as if the sets were equally likely draws
    from_mw: float
    gap: float  # the largest between the fitted and the true distribution function


def fit_loss_tail(levels_mw: Floats, at_least: Floats, sets: int) -> LossTail | None:
    """By likelihood, from the start that fits best, over a decade or more where there is one.

    The levels above zero rise by one factor. None if there are too few losses to fit.
    """
    mass = -np.diff(at_least, append=0)
    levels, mass = levels_mw[levels_mw > 0], mass[levels_mw > 0].clip(0)
    filled = np.flatnonzero(mass)
    if not len(filled):
        return None
    end, span = filled[-1] + 1, levels[filled[-1]] / levels
    least = _WIDE_SPAN if span[filled[0]] >= _WIDE_SPAN else _LEAST_SPAN
    fits = [
        _fit(levels[start:end], mass[start:end], count)
        for start in filled[: len(filled) - _FEWEST_LEVELS + 1 if len(filled) > 4 else 0]
        if span[start] >= least
        and (count := sets * mass[start:].sum() / mass.sum()) >= _FEWEST_SETS
    ]
    return min(fits, key=lambda fit: fit.gap, default=None)


def _fit(levels: Floats, mass: Floats, count: float) -> LossTail:
    """A bin's probability goes as its level ** (exponent + 1), since bins widen with the level."""
    x, share = np.log(levels), mass / mass.sum()
    slope = optimize.brentq(lambda s: (softmax(s * x) - share) @ x, -1e4, 1e4)
    fitted = softmax(slope * x)
    information = count * (fitted @ (x - fitted @ x) ** 2)
    gap = np.abs(np.cumsum(fitted - share)).max()
    return LossTail(float(slope - 1), float(information**-0.5), float(levels[0]), float(gap))
