"""A branching process with saturation, fitted to cascades: Dobson, Kim and Wierzbicki."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, stats
from scipy.special import exprel, gammaln, xlogy

from gridfall.arrays import Floats, Ints
from gridfall.errors import InputError
from gridfall.events import EventLog, Generations
from gridfall.io.store.identity.study import Study, study_of
from gridfall.options import FitOptions
from gridfall.risk.statistics.interval import CONFIDENCE, EACH_SIDE

_Z = float(stats.norm.isf(EACH_SIDE))  # standard errors in half an interval
_LEAST_EXPECTED = 5  # cascades in a group of sizes: the usual rule for a chi-square test


@dataclass(frozen=True, eq=False, repr=False)
class BranchingProcess:
    """Poisson(theta) initial outages, each of which leads to Poisson(propagation) more.

    Attributes
    ----------
    log : EventLog
        The cascades that it is fitted to.
    options : FitOptions
        The settings of the fit.
    theta, theta_variance : float
        The mean of the initial outages, counting events with none, and the estimate's variance.
    propagation, propagation_variance : float
        Lambda, the mean outages that each outage leads to, and the estimate's variance, from the
        spread between cascades.
    theta_interval, propagation_interval : tuple of float
        Their 95% intervals.
    harris : float
        Harris's usual estimate of lambda, which is too low under saturation.
    p_value : float or None
        The chance that such a process gives sizes that fit as badly; None with too few cascades.
    sizes : pandas.DataFrame
        For each `size` up to the saturation, its `observed` and `predicted` probability, and the
        `cascades_needed` to know it to the options' accuracy, also `cascades_needed_by_counting`.

    Examples
    --------
    >>> import gridfall
    >>> grid = gridfall.load_case("case39")
    >>> relay = gridfall.Relay(grid)
    >>> log = gridfall.event_log(grid, relay, [relay.run([35, n]) for n in range(1, 35)])
    >>> gridfall.branching_process(log).sizes["size"].tolist()[:3]
    [1, 2, 3]
    """

    log: EventLog
    options: FitOptions
    theta: float
    theta_variance: float
    theta_interval: tuple[float, float]
    propagation: float
    propagation_variance: float
    propagation_interval: tuple[float, float]
    harris: float
    p_value: float | None
    sizes: pd.DataFrame

    def __repr__(self) -> str:
        return f"<BranchingProcess: theta {self.theta:.3f}, lambda {self.propagation:.3f}>"

    @property
    def study(self) -> Study:
        """What a result folder knows it by."""
        return study_of("branching", None, self.options, events=self.log)

    @property
    def finding(self) -> str:
        """The result in a sentence or two."""
        if self.p_value is None:
            fit = "There are too few cascades to check the fit."
        else:
            verdict = "fits" if self.p_value >= 1 - CONFIDENCE else "does not fit"
            fit = f"A branching process {verdict} their sizes (p = {self.p_value:.2g})."
        low, high = self.propagation_interval
        return (
            f"In {self.log.cascades:,} cascades, each outage leads to {self.propagation:.3f} more "
            f"({low:.3f} to {high:.3f}). {fit}"
        )

    def summary(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        counts = self.log.size_counts()
        for_one_cascade = propagation_variance(self.theta, self.propagation)
        return {
            "finding": self.finding,
            "cascades": self.log.cascades,
            "outages": int(counts @ np.arange(len(counts))),
            "saturation": self.options.saturation,
            "theta": self.theta,
            "theta_variance": self.theta_variance,
            "theta_interval": self.theta_interval,
            "lambda": self.propagation,
            "lambda_variance": self.propagation_variance,
            "lambda_model_variance": for_one_cascade / self.log.cascades,
            "lambda_interval": self.propagation_interval,
            "lambda_harris": self.harris,
            "p_value": self.p_value,
            "distribution": self.sizes["predicted"].tolist(),
            "observed": self.sizes["observed"].tolist(),
            "cascades_needed": self.sizes["cascades_needed"].tolist(),
            "cascades_needed_by_counting": self.sizes["cascades_needed_by_counting"].tolist(),
            "notes": self.log.notes,
        }


def branching_process(log: EventLog, options: FitOptions = FitOptions()) -> BranchingProcess:
    """Estimate how strongly outages propagate, and predict the sizes of cascades.

    Parameters
    ----------
    log : EventLog
        The cascades.
    options : FitOptions
        Of these, `gap_s`, `saturation` and `accuracy` count.

    Returns
    -------
    BranchingProcess
        The estimates, their intervals, and the predicted distribution of sizes.

    Raises
    ------
    InputError
        If every cascade saturates at once.

    Examples
    --------
    >>> import gridfall
    >>> grid = gridfall.load_case("case39")
    >>> relay = gridfall.Relay(grid)
    >>> log = gridfall.event_log(grid, relay, [relay.run([35, n]) for n in range(1, 35)])
    >>> round(gridfall.branching_process(log).propagation, 2)
    0.65
    """
    generations, quiet = log.generations(options.gap_s), log.quiet
    saturation = options.saturation
    children, parents = children_and_parents(generations, saturation)
    # The cascades that the log only counts are all alike, so one last entry stands for them.
    weight = np.append(np.ones(len(children)), quiet.cascades)
    starts = np.append(generations.size[generations.number == 0], quiet.size)
    children, parents = np.append(children, 0), np.append(parents, quiet.size)
    all_parents = weight @ parents
    if not all_parents:
        raise InputError(f"every cascade reaches the saturation of {saturation} at once: raise it")

    rate = float(weight @ children / all_parents)
    variance = float(weight @ (children - rate * parents) ** 2 / all_parents**2)
    # With few children the spread understates the error, so the Poisson one is a floor.
    rate_margin = _Z * np.sqrt(max(variance, (weight @ children + 1) / all_parents**2))

    mean_start = float(weight @ starts / log.cascades)
    start_margin = _Z * np.sqrt(max(float(weight @ (starts - mean_start) ** 2), 1.0)) / log.cascades
    theta = _theta(mean_start)

    by_size = log.size_counts()
    counts = np.bincount(np.arange(len(by_size)).clip(max=saturation), by_size, saturation + 1)[1:]
    sizes = _sizes(counts / log.cascades, theta, rate, options)
    return BranchingProcess(
        log=log,
        options=options,
        theta=theta,
        theta_variance=theta_variance(theta) / log.cascades,
        theta_interval=(_theta(mean_start - start_margin), _theta(mean_start + start_margin)),
        propagation=rate,
        propagation_variance=variance,
        propagation_interval=(max(0.0, rate - rate_margin), rate + rate_margin),
        harris=float(generations.children.sum() / (len(log.time) + quiet.size * quiet.cascades)),
        p_value=_chi_square(counts, log.cascades * sizes["predicted"].to_numpy()),
        sizes=sizes,
    )


def children_and_parents(generations: Generations, saturation: int) -> tuple[Ints, Ints]:
    """Return each cascade's part in the estimator lambda = sum of children / sum of parents.

    With Z_n outages in generation n, the children are Z_1 + ... + Z_s, up to the last generation
    that leaves the total under the saturation S. The parents are Z_0 + ... + Z_(s-1), with S - 1
    in place of S (Dobson et al., eq. 5).
    """
    cascade = np.cumsum(generations.number == 0) - 1
    total_after = generations.so_far + generations.children
    children = np.bincount(cascade, generations.children * (total_after < saturation))
    parents = np.bincount(cascade, generations.size * (total_after < saturation - 1))
    return children, parents


def size_distribution(theta: float, rate: float, saturation: int) -> Floats:
    """Return the probability of each size from 1. The saturation takes what the others leave."""
    below = _probability(theta, rate, np.arange(1, saturation))
    return np.append(below, max(0.0, 1 - below.sum()))


def theta_variance(theta: float) -> float:
    """Return the variance of theta's estimate from one cascade (Dobson et al., eq. 7).

    It is theta (1 - exp(-theta))^2 / (1 - exp(-theta) - theta exp(-theta)).
    """
    if theta < 1e-4:  # The denominator cancels, so take the limit.
        return 2 * theta
    return float(theta * np.expm1(-theta) ** 2 / (-np.expm1(-theta) - theta * np.exp(-theta)))


def propagation_variance(theta: float, rate: float) -> float:
    """Return the variance of lambda's estimate from one cascade (Dobson et al., eq. A.2).

    It is lambda (1 - lambda) (1 - exp(-theta)) / theta, and holds only for lambda under 1.
    """
    return float(rate * (1 - rate) * exprel(-theta)) if rate < 1 else np.nan


def saving(theta: float, rate: float, size: Ints) -> Floats:
    """Return how many times more cascades counting needs, for the same error in p = P(size).

    It is p (1 - p) / ((dp/dlambda)^2 var(lambda) + (dp/dtheta)^2 var(theta)), with the variances
    of one cascade (Dobson et al., eq. 11).
    """
    if theta + rate == 0:
        return np.full(len(size), np.nan)
    p = _probability(theta, rate, size)
    # The slopes of log p: by the mean r lambda + theta, and from that by each parameter.
    by_mean = (size - 1) / (size * rate + theta) - 1
    by_rate = size * by_mean
    by_theta = by_mean + (1 / theta - 1 / np.expm1(theta) if theta > 1e-6 else 0.5)
    variance = by_rate**2 * propagation_variance(theta, rate) + by_theta**2 * theta_variance(theta)
    return np.asarray((1 - p) / np.maximum(p * variance, 1e-300))


def _probability(theta: float, rate: float, size: Ints) -> Floats:
    """Return P(r) = theta m^(r-1) exp(-m) / (r! (1 - exp(-theta))), with m = r lambda + theta.

    That is eq. 2 of Dobson et al., here in logarithms so that large sizes r do not overflow.
    """
    mean = size * rate + theta
    logarithm = xlogy(size - 1, mean) - mean - gammaln(size + 1) - np.log(exprel(-theta))
    return np.asarray(np.exp(logarithm))


def _theta(mean_start: float) -> float:
    """Solve mean_start = theta / (1 - exp(-theta)) (Dobson et al., eq. 6)."""
    if mean_start <= 1 + 1e-12:
        return 0.0
    return float(optimize.brentq(lambda theta: 1 / exprel(-theta) - mean_start, 0, mean_start + 1))


def _sizes(observed: Floats, theta: float, rate: float, options: FitOptions) -> pd.DataFrame:
    size = np.arange(1, options.saturation + 1)
    predicted = size_distribution(theta, rate, options.saturation)
    by_counting = (1 - predicted) / np.maximum(predicted, 1e-300) / options.accuracy**2
    by_model = by_counting / np.append(saving(theta, rate, size[:-1]), np.nan)
    table = pd.DataFrame({"size": size, "observed": observed, "predicted": predicted})
    return table.assign(
        cascades_needed=np.ceil(by_model), cascades_needed_by_counting=np.ceil(by_counting)
    )


def _chi_square(observed: np.ndarray, expected: Floats) -> float | None:
    """Return the p-value of Pearson's test, with sizes pooled until each group expects enough."""
    beyond = expected.sum() - np.cumsum(expected)
    starts, pooled = [0], 0.0
    for n, count in enumerate(expected):
        pooled += count
        if min(pooled, beyond[n]) >= _LEAST_EXPECTED:
            starts.append(n + 1)
            pooled = 0.0
    degrees = len(starts) - 3  # The total is fixed, and two parameters were fitted.
    if degrees < 1:
        return None
    seen, due = np.add.reduceat(observed, starts), np.add.reduceat(expected, starts)
    return float(stats.chi2.sf(((seen - due) ** 2 / due).sum(), degrees))
