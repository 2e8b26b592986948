"""The Markov chain of Rahnamay-Naeini and Hayat: the chance that a cascade stops at each size."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize
from scipy.special import betaincinv, xlog1py, xlogy

from gridfall.arrays import Floats
from gridfall.errors import InputError
from gridfall.events import EventLog
from gridfall.options import FitOptions
from gridfall.risk.statistics.cascade_sizes import Tail, judge_tail
from gridfall.risk.statistics.interval import CONFIDENCE


@dataclass(frozen=True)
class Bowl:
    """Eq. 3. The paper leaves its quadratic open; this one rises from epsilon to 1."""

    a1: float
    a2: float
    epsilon: float

    def stop_probability(self, branches: int) -> Floats:
        share = np.arange(1, branches + 1) / branches
        onset = self.a1 * (1 - share / self.a2).clip(0) ** 4
        phase_out = (1 - self.epsilon) * ((share - 0.6).clip(0) / 0.4) ** 2
        return np.asarray((self.epsilon + onset + phase_out).clip(0, 1))


@dataclass(frozen=True, eq=False, repr=False)
class MarkovChain:
    log: EventLog
    options: FitOptions
    bowl: Bowl | None  # None with fewer than three sizes to fit
    tail: Tail
    sizes: pd.DataFrame  # from 1 to the number of branches

    def __repr__(self) -> str:
        return f"<MarkovChain: {len(self.sizes)} states, {self.tail.verdict} tail>"

    @property
    def finding(self) -> str:
        tail = self.tail
        if tail.verdict == "undecided":
            return f"{self.log.cascades:,} cascades cannot tell a power law from an exponential."
        sizes = f"the sizes of {self.log.cascades:,} cascades, from size {tail.start} on"
        if tail.verdict == "neither":
            return f"Neither law fits {sizes}: the tail is no power law, and no exponential."
        if tail.verdict == "power law":
            law, other = f"A power law with exponent {tail.exponent:.2f}", "an exponential"
            p_value = tail.power_law_p_value
        else:
            law, other, p_value = "An exponential", "a power law", tail.exponential_p_value
        return (
            f"{law} fits {sizes}: it passes a test of fit (p = {p_value:.2g}), "
            f"and fits better than {other} (p = {tail.p_value:.2g})."
        )

    def summary(self) -> dict[str, Any]:
        sizes = self.sizes
        return {
            "finding": self.finding,
            "cascades": self.log.cascades,
            "branches": len(sizes),
            "stop_probability": sizes["stop_probability"].tolist(),
            "stop_interval": sizes[["stop_low", "stop_high"]].to_numpy(),
            "distribution": sizes["observed"].tolist(),
            "fit": {
                **(asdict(self.bowl) if self.bowl else dict.fromkeys(["a1", "a2", "epsilon"])),
                **asdict(self.tail),
            },
            "notes": self.log.notes,
        }


def markov_chain(log: EventLog, options: FitOptions = FitOptions()) -> MarkovChain:
    counts = log.size_counts()[1:]
    numbered = [int(name) for name in log.names if name.isdigit() and len(name) < 7]
    branches = options.branches or log.branches or max(len(log.names), len(counts), *numbered)
    if len(counts) > branches:
        raise InputError(f"a cascade has {len(counts)} outages, more than the {branches} branches")
    stopped = np.pad(counts, (0, branches - len(counts))).astype(float)
    reached, level = np.cumsum(stopped[::-1])[::-1], (1 - CONFIDENCE) / 2
    bowl, tail, unseen = (
        fit_bowl(stopped, reached),
        judge_tail(stopped),
        np.where(reached, 0, np.nan),
    )
    sizes = {
        "size": np.arange(1, branches + 1),
        "observed": stopped / stopped.sum(),
        "stop_probability": stop_probability(stopped),
        "stop_low": np.nan_to_num(betaincinv(stopped, reached - stopped + 1, level)) + unseen,
        "stop_high": np.nan_to_num(betaincinv(stopped + 1, reached - stopped, 1 - level), nan=1)
        + unseen,
        "stop_bowl": bowl.stop_probability(branches) if bowl else np.nan,
        "stop_zipf": stop_probability(zipf(tail.exponent, branches)) if tail.exponent else np.nan,
    }
    return MarkovChain(log, options, bowl, tail, pd.DataFrame(sizes))


def stop_probability(distribution: Floats) -> Floats:
    """Eq. 1, inverted: P(size = n) / P(size >= n). NaN where no cascade gets that far."""
    reached = np.cumsum(distribution[::-1])[::-1]
    return distribution / np.where(reached > 0, reached, np.nan)


def distribution_of(stop: Floats) -> Floats:
    """Eq. 1: the chance of each size from 1."""
    stop = np.nan_to_num(stop, nan=1.0)
    return np.asarray(stop * np.cumprod(np.append(1.0, 1 - stop[:-1])))


def zipf(exponent: float, branches: int) -> Floats:
    """Eq. 2."""
    weights = np.arange(1.0, branches + 1) ** -exponent
    return np.asarray(weights / weights.sum())


def weibull(scale: float, shape: float, branches: int) -> Floats:
    """The Weibull distribution on whole sizes up to the number of branches."""
    weights = -np.diff(np.exp(-((np.arange(branches + 1) / scale) ** shape)))
    return np.asarray(weights / weights.sum())


def fit_bowl(stopped: Floats, reached: Floats) -> Bowl | None:
    """By maximum likelihood, from the smallest size seen, at least 2, to 60% of the branches."""
    size, branches = np.arange(1, len(stopped) + 1), len(stopped)
    used = (size >= max(2, size[stopped > 0][0])) & (size <= 0.6 * branches) & (reached > 0)
    if used.sum() < 3:
        return None

    def misfit(logs: Floats) -> float:
        stop = Bowl(*np.exp(logs)).stop_probability(branches)[used].clip(1e-12, 1 - 1e-12)
        likelihood = xlogy(stopped[used], stop) + xlog1py((reached - stopped)[used], -stop)
        return float(-likelihood.sum() / reached[used].sum())

    bounds = np.log([(1e-6, 1e3), (1 / branches, 0.6), (1e-9, 1)]).tolist()
    mean = (stopped[used].sum() + 0.5) / (reached[used].sum() + 1)
    fits = (
        optimize.minimize(
            misfit,
            np.log([mean, a2, mean / 2]),
            method="Nelder-Mead",
            bounds=bounds,
            options={"fatol": 1e-12, "xatol": 1e-6},
        )
        for a2 in np.geomspace(min(3 / branches, 0.5), 0.5, 5)
    )
    return Bowl(*np.exp(min(fits, key=lambda fit: fit.fun).x).tolist())
