"""Test whether a histogram follows a power law, an exponential, or neither.

Each law is fitted by maximum likelihood, and must pass an absolute test of fit: the bootstrap of
the Kolmogorov-Smirnov distance, after Clauset, Shalizi and Newman. A power law must also be
straight on logarithmic axes. Vuong's test compares the two laws.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy import optimize, stats

from gridfall.arrays import Floats

Verdict = Literal["power law", "exponential", "neither", "undecided"]

LEVEL = 0.05  # of every test here

# Besag and Clifford's sequential bootstrap stops once so many samples fit worse than the data.
# A good fit then takes about 40 samples, and a p near the level has a standard error of 0.011.
_ENOUGH_WORSE = 20
_MOST_SAMPLES = 399
_HOPELESS_P = 1e-4  # No bootstrap is needed where even a law known in advance would get less.
_STEEPEST = 1e4  # The slope given to a sample that lies all in its first or last bin.


class Law(NamedTuple):
    """The family of distributions P(bin) ~ width * exp(-slope * x).

    With x the logarithm of a size it is a power law, and with x the size an exponential.
    """

    x: Floats
    log_width: Floats | float = 0.0

    def log_probabilities(self, slope: float) -> Floats:
        """Return the logarithm of each bin's probability."""
        logs = self.log_width - slope * self.x
        logs = logs - logs.max()
        return np.asarray(logs - np.log(np.exp(logs).sum()))


class Fit(NamedTuple):
    """The likeliest member of a family of laws."""

    law: Law
    slope: float
    log_probabilities: Floats
    gap: float  # the largest between the fitted and the observed distribution function

    def standard_error(self, count: float) -> float:
        """Return the slope's error, 1 / sqrt(count * variance of x), from Fisher's information."""
        probability, x = np.exp(self.log_probabilities), self.law.x
        return float((count * probability @ (x - probability @ x) ** 2) ** -0.5)


@dataclass(frozen=True)
class Tail:
    """Which law the tail of a histogram follows.

    The exponent and the decay are those of the best fits, whether or not these pass their tests.
    """

    verdict: Verdict
    start: int  # its first bin, from 1: for cascades, their smallest size
    exponent: float | None = None
    exponent_error: float | None = None  # standard
    decay: float | None = None  # of the exponential, per outage
    log_likelihood_ratio: float | None = None  # above 0 for the power law
    p_value: float | None = None  # of Vuong's test between the two laws
    power_law_p_value: float | None = None  # of its absolute test of fit
    exponential_p_value: float | None = None


def fit(law: Law, counts: Floats, near: float = 0.0) -> Fit:
    """Fit a law by maximum likelihood: find the slope that gives x its observed mean.

    The search brackets it ever more widely around the slope `near`.
    """
    shares = counts / counts.sum()

    def excess(slope: float) -> float:
        return float((np.exp(law.log_probabilities(slope)) - shares) @ law.x)

    reach = 1 / float(np.ptp(law.x))
    while reach < _STEEPEST and excess(near - reach) * excess(near + reach) > 0:
        reach *= 4
    if reach < _STEEPEST:
        slope = float(optimize.brentq(excess, near - reach, near + reach))
    else:
        slope = float(np.copysign(_STEEPEST, excess(near)))
    logs = law.log_probabilities(slope)
    return Fit(law, slope, logs, float(np.abs(np.cumsum(np.exp(logs) - shares)).max()))


def goodness_of_fit(fitted: Fit, count: int) -> float:
    """The p-value: the share of the law's own samples that, fitted anew, lie as far from it."""
    bound = 2 * np.exp(-2 * count * fitted.gap**2)  # Dvoretzky, Kiefer and Wolfowitz's inequality
    if bound < _HOPELESS_P:
        return float(bound)
    rng = np.random.default_rng(0)  # The same data always get the same verdict.
    probabilities, worse = np.exp(fitted.log_probabilities), 0
    for drawn in range(1, _MOST_SAMPLES + 1):
        sample = rng.multinomial(count, probabilities).astype(float)
        if fit(fitted.law, sample, near=fitted.slope).gap >= fitted.gap:
            worse += 1
            if worse == _ENOUGH_WORSE:
                return worse / drawn
    return (worse + 1) / (_MOST_SAMPLES + 1)


def straightness(fitted: Fit, counts: Floats) -> float:
    """The p-value of Rao's score test against a law that bends down in x, as a lognormal does.

    The Kolmogorov-Smirnov distance hardly sees a gentle bend, which thins the far tail most.
    """
    probability = np.exp(fitted.log_probabilities)
    x = fitted.law.x - probability @ fitted.law.x
    variance = probability @ x**2
    bend = x**2 - variance - x * (probability @ x**3) / variance  # x^2, less its best line
    score = counts @ bend / np.sqrt(counts.sum() * (probability @ bend**2))
    return float(stats.norm.cdf(score))


def compare_laws(start: int, counts: Floats, power_law: Fit, exponential: Fit) -> Tail:
    """Name a law only if it fits clearly better than the other, and passes its own test."""
    total = counts.sum()
    gain = power_law.log_probabilities - exponential.log_probabilities
    ratio = float(counts @ gain)
    spread = np.sqrt(counts @ (gain - ratio / total) ** 2) or 1.0
    p_value = float(2 * stats.norm.sf(abs(ratio) / spread))
    lower_p = min(goodness_of_fit(power_law, round(total)), straightness(power_law, counts))
    power_law_p = min(1.0, 2 * lower_p)  # Bonferroni's correction for the two tests
    exponential_p = goodness_of_fit(exponential, round(total))

    verdict: Verdict
    if p_value >= LEVEL:
        verdict = "undecided" if max(power_law_p, exponential_p) >= LEVEL else "neither"
    elif ratio > 0:
        verdict = "power law" if power_law_p >= LEVEL else "neither"
    else:
        verdict = "exponential" if exponential_p >= LEVEL else "neither"
    slopes = power_law.slope, power_law.standard_error(total), exponential.slope
    return Tail(verdict, start, *slopes, ratio, p_value, power_law_p, exponential_p)
