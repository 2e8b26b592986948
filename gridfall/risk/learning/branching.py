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
from gridfall.options import FitOptions
from gridfall.risk.statistics.interval import CONFIDENCE

_Z = float(stats.norm.ppf((1 + CONFIDENCE) / 2))


@dataclass(frozen=True, eq=False, repr=False)
class BranchingProcess:
    """Poisson(theta) initial outages, each of which leads to Poisson(propagation) more."""

    log: EventLog
    options: FitOptions
    theta: float
    theta_variance: float  # eq. 7
    theta_interval: tuple[float, float]
    propagation: float  # eq. 5
    propagation_variance: float  # from the spread between cascades
    propagation_interval: tuple[float, float]
    harris: float  # the usual estimator, too low under saturation
    p_value: float | None  # that a process like this gives sizes that fit as badly
    sizes: pd.DataFrame

    def __repr__(self) -> str:
        return f"<BranchingProcess: theta {self.theta:.3f}, lambda {self.propagation:.3f}>"

    @property
    def finding(self) -> str:
        if self.p_value is None:
            fit = "There are too few cascades to check the fit."
        else:
            verdict = "fits" if self.p_value >= 1 - CONFIDENCE else "does not fit"
            fit = f"A branching process {verdict} their sizes (p = {self.p_value:.2g})."
        return (
            f"In {self.log.cascades:,} cascades, each outage leads to {self.propagation:.3f} more "
            "({:.3f} to {:.3f}). ".format(*self.propagation_interval)
            + fit
        )

    def summary(self) -> dict[str, Any]:
        return {
            "finding": self.finding,
            "cascades": self.log.cascades,
            "outages": int(self.log.size_counts() @ np.arange(len(self.log.size_counts()))),
            "saturation": self.options.saturation,
            "theta": self.theta,
            "theta_variance": self.theta_variance,
            "theta_interval": self.theta_interval,
            "lambda": self.propagation,
            "lambda_variance": self.propagation_variance,
            "lambda_model_variance": propagation_variance(self.theta, self.propagation)
            / self.log.cascades,
            "lambda_interval": self.propagation_interval,
            "lambda_harris": self.harris,
            "p_value": self.p_value,
            "distribution": self.sizes["predicted"].tolist(),
            **{
                name: self.sizes[name].tolist()
                for name in ("observed", "cascades_needed", "cascades_needed_by_counting")
            },
            "notes": self.log.notes,
        }


def branching_process(log: EventLog, options: FitOptions = FitOptions()) -> BranchingProcess:
    generations, quiet, limit = log.generations(options.gap_s), log.quiet, options.saturation
    first, total = generations.number == 0, log.cascades
    born, parents = born_and_parents(generations, limit)
    born, parents = np.append(born, 0), np.append(parents, quiet.size)
    weight = np.append(np.ones(len(born) - 1), quiet.cascades)
    if not weight @ parents:
        raise InputError(f"every cascade reaches the saturation of {limit} at once: raise it")
    rate = float(weight @ born / (weight @ parents))
    variance = float(weight @ (born - rate * parents) ** 2 / (weight @ parents) ** 2)
    # With few outages born the spread understates the error, so the Poisson one is a floor.
    half = _Z * np.sqrt(max(variance, (weight @ born + 1) / (weight @ parents) ** 2))

    starts = np.append(generations.size[first], quiet.size)
    mean = float(weight @ starts / total)
    theta = _theta(mean)
    spread = _Z * np.sqrt(max(float(weight @ (starts - mean) ** 2), 1.0)) / total
    counts = np.bincount(
        np.minimum(np.arange(len(log.size_counts())), limit), log.size_counts(), limit + 1
    )[1:]
    predicted = size_distribution(theta, rate, limit)
    by_counting = (1 - predicted) / np.maximum(predicted, 1e-300) / options.accuracy**2
    sizes = {
        "size": np.arange(1, limit + 1),
        "observed": counts / total,
        "predicted": predicted,
        "cascades_needed": np.ceil(
            by_counting / np.append(saving(theta, rate, np.arange(1, limit)), np.nan)
        ),
        "cascades_needed_by_counting": np.ceil(by_counting),
    }
    return BranchingProcess(
        log=log,
        options=options,
        theta=theta,
        theta_variance=theta_variance(theta) / total,
        theta_interval=(_theta(mean - spread), _theta(mean + spread)),
        propagation=rate,
        propagation_variance=variance,
        propagation_interval=(max(0.0, rate - half), rate + half),
        harris=float(generations.children.sum() / (len(log.time) + quiet.size * quiet.cascades)),
        p_value=_chi_square(counts, total * predicted),
        sizes=pd.DataFrame(sizes),
    )


def born_and_parents(generations: Generations, saturation: int) -> tuple[np.ndarray, np.ndarray]:
    """Eq. 5's numerator and denominator by cascade: of steps that end short of saturation."""
    cascade, after = (
        np.cumsum(generations.number == 0) - 1,
        generations.so_far + generations.children,
    )
    born = np.bincount(cascade, generations.children * (after < saturation))
    return born, np.bincount(cascade, generations.size * (after < saturation - 1))


def size_distribution(theta: float, rate: float, saturation: int) -> Floats:
    """Eq. 2, for sizes 1 to the saturation. In logarithms, so that large sizes are safe."""
    below = np.exp(_log_probability(theta, rate, np.arange(1, saturation)))
    return np.append(below, max(0.0, 1 - below.sum()))


def theta_variance(theta: float) -> float:
    """Eq. 7, for one cascade."""
    if theta < 1e-4:
        return 2 * theta
    return float(theta * np.expm1(-theta) ** 2 / (-np.expm1(-theta) - theta * np.exp(-theta)))


def propagation_variance(theta: float, rate: float) -> float:
    """Eq. A.2, for one cascade. It holds only below criticality."""
    return float(rate * (1 - rate) * exprel(-theta)) if rate < 1 else np.nan


def saving(theta: float, rate: float, size: Ints) -> Floats:
    """Eq. 11: how many times more cascades counting needs, for the same error in P(size)."""
    if theta + rate == 0:
        return np.full(len(size), np.nan)
    p, spread = np.exp(_log_probability(theta, rate, size)), (size - 1) / (size * rate + theta)
    by_rate = size * (spread - 1)
    by_theta = spread - 1 + (1 / theta - 1 / np.expm1(theta) if theta > 1e-6 else 0.5)
    variance = by_rate**2 * propagation_variance(theta, rate) + by_theta**2 * theta_variance(theta)
    return np.asarray((1 - p) / np.maximum(p * variance, 1e-300))


def _log_probability(theta: float, rate: float, size: Ints) -> Floats:
    mean = size * rate + theta
    return np.asarray(xlogy(size - 1, mean) - mean - gammaln(size + 1) - np.log(exprel(-theta)))


def _theta(mean_start: float) -> float:
    """Eq. 6: solves mean = theta / (1 - exp(-theta))."""
    if mean_start <= 1 + 1e-12:
        return 0.0
    return float(optimize.brentq(lambda theta: 1 / exprel(-theta) - mean_start, 0, mean_start + 1))


def _chi_square(observed: np.ndarray, expected: Floats) -> float | None:
    """Sizes are pooled until each group expects five cascades. Two parameters were fitted."""
    starts, waiting = [0], 0.0
    for size, (count, rest) in enumerate(
        zip(expected, expected.sum() - np.cumsum(expected), strict=True)
    ):
        waiting += count
        if waiting >= 5 and rest >= 5:
            starts.append(size + 1)
            waiting = 0.0
    if len(starts) < 4:
        return None
    seen, due = (np.add.reduceat(counts, starts) for counts in (observed, expected))
    return float(stats.chi2.sf(((seen - due) ** 2 / due).sum(), len(starts) - 3))
