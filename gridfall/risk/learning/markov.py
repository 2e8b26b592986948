"""The Markov chain of Rahnamay-Naeini and Hayat: the chance that a cascade stops at each size."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import betaincinv, xlog1py, xlogy

from gridfall.arrays import Floats
from gridfall.errors import InputError
from gridfall.events import EventLog
from gridfall.io.store.identity.study import Study, study_of
from gridfall.options import FitOptions
from gridfall.risk.statistics.interval import EACH_SIDE
from gridfall.risk.statistics.laws import Tail
from gridfall.risk.statistics.tails import fit_tail

_PHASE_OUT = 0.6  # the share of the branches from which a cascade runs out of them, as in the paper


@dataclass(frozen=True)
class Bowl:
    """The probability of stopping once a share x of the branches is out.

        P_stop = epsilon + a1 max(1 - x / a2, 0)^4 + (1 - epsilon) (max(x - 0.6, 0) / 0.4)^2

    That is eq. 3 of Rahnamay-Naeini and Hayat. They leave the quadratic open; this one ends at 1.
    """

    a1: float
    a2: float
    epsilon: float

    def stop_probability(self, branches: int) -> Floats:
        """Return it for each size from 1 to the number of branches."""
        share = np.arange(1, branches + 1) / branches
        onset = self.a1 * (1 - share / self.a2).clip(0) ** 4
        phase_out = (1 - self.epsilon) * ((share - _PHASE_OUT).clip(0) / (1 - _PHASE_OUT)) ** 2
        return np.asarray((self.epsilon + onset + phase_out).clip(0, 1))


@dataclass(frozen=True, eq=False, repr=False)
class MarkovChain:
    """The probability that a cascade stops at each size, and the law of large cascades.

    Attributes
    ----------
    log : EventLog
        The cascades that it is fitted to.
    options : FitOptions
        The settings of the fit.
    bowl : Bowl or None
        `a1`, `a2` and `epsilon` of the paper's bowl; None with fewer than three sizes to fit.
    tail : Tail
        The `verdict` on the tail of sizes, from the size `start`, with its `exponent` and p-values.
    sizes : pandas.DataFrame
        For each `size` up to the number of branches: its `observed` share, the `stop_probability`
        with its 95% interval `stop_low` to `stop_high`, and the fits `stop_bowl` and `stop_zipf`.

    Examples
    --------
    >>> import gridfall
    >>> grid = gridfall.load_case("case39")
    >>> relay = gridfall.Relay(grid)
    >>> log = gridfall.event_log(grid, relay, [relay.run([35, n]) for n in range(1, 35)])
    >>> len(gridfall.markov_chain(log).sizes)
    46
    """

    log: EventLog
    options: FitOptions
    bowl: Bowl | None
    tail: Tail
    sizes: pd.DataFrame

    def __repr__(self) -> str:
        return f"<MarkovChain: {len(self.sizes)} states, {self.tail.verdict} tail>"

    @property
    def study(self) -> Study:
        """What a result folder knows it by."""
        return study_of("markov", None, self.options, events=self.log)

    @property
    def finding(self) -> str:
        """The result in a sentence or two."""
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
        """Return what `--json` prints."""
        sizes = self.sizes
        bowl = asdict(self.bowl) if self.bowl else dict.fromkeys(["a1", "a2", "epsilon"])
        return {
            "finding": self.finding,
            "cascades": self.log.cascades,
            "branches": len(sizes),
            "stop_probability": sizes["stop_probability"].tolist(),
            "stop_interval": sizes[["stop_low", "stop_high"]].to_numpy(),
            "distribution": sizes["observed"].tolist(),
            "fit": bowl | asdict(self.tail),
            "notes": self.log.notes,
        }


def markov_chain(log: EventLog, options: FitOptions = FitOptions()) -> MarkovChain:
    """Estimate where cascades stop, and test whether their sizes follow a power law.

    Parameters
    ----------
    log : EventLog
        The cascades.
    options : FitOptions
        Of these, only `branches` counts.

    Returns
    -------
    MarkovChain
        The stop probabilities, the bowl fitted to them, and the verdict on the tail.

    Raises
    ------
    InputError
        If a cascade has more outages than there are branches.

    Examples
    --------
    >>> import gridfall
    >>> grid = gridfall.load_case("case39")
    >>> relay = gridfall.Relay(grid)
    >>> log = gridfall.event_log(grid, relay, [relay.run([35, n]) for n in range(1, 35)])
    >>> gridfall.markov_chain(log).tail.verdict
    'neither'
    """
    counts = log.size_counts()[1:]
    # A name of seven digits or more is an asset's number, not a row.
    rows = [int(name) for name in log.names if name.isdigit() and len(name) < 7]
    branches = options.branches or log.branches or max(len(log.names), len(counts), *rows)
    if len(counts) > branches:
        raise InputError(f"a cascade has {len(counts)} outages, more than the {branches} branches")
    stopped = np.pad(counts, (0, branches - len(counts))).astype(float)
    reached = np.cumsum(stopped[::-1])[::-1]
    bowl, tail = fit_bowl(stopped, reached), fit_tail(stopped)
    # Clopper and Pearson's interval. It ends at 0 where none stopped, and at 1 where all did.
    low = np.nan_to_num(betaincinv(stopped, reached - stopped + 1, EACH_SIDE), nan=0)
    high = np.nan_to_num(betaincinv(stopped + 1, reached - stopped, 1 - EACH_SIDE), nan=1)
    sizes = {
        "size": np.arange(1, branches + 1),
        "observed": stopped / stopped.sum(),
        "stop_probability": stop_probability(stopped),
        "stop_low": np.where(reached, low, np.nan),
        "stop_high": np.where(reached, high, np.nan),
        "stop_bowl": bowl.stop_probability(branches) if bowl else np.nan,
        "stop_zipf": stop_probability(zipf(tail.exponent, branches)) if tail.exponent else np.nan,
    }
    return MarkovChain(log, options, bowl, tail, pd.DataFrame(sizes))


def stop_probability(distribution: Floats) -> Floats:
    """Return P_stop(n) = P(size = n) / P(size >= n), or NaN where no cascade gets that far.

    That inverts eq. 1 of Rahnamay-Naeini and Hayat.
    """
    reached = np.cumsum(distribution[::-1])[::-1]
    return distribution / np.where(reached > 0, reached, np.nan)


def zipf(exponent: float, branches: int) -> Floats:
    """Return Zipf's law, P(n) = n^-s / sum of i^-s over all sizes (the same paper's eq. 2)."""
    weights = np.arange(1.0, branches + 1) ** -exponent
    return np.asarray(weights / weights.sum())


def fit_bowl(stopped: Floats, reached: Floats) -> Bowl | None:
    """Fit a bowl by maximum likelihood to the cascades that stopped at, and reached, each size.

    The sizes run from the smallest seen, at least 2, to the phase-out.
    """
    branches = len(stopped)
    size = np.arange(1, branches + 1)
    used = (size >= max(2, size[stopped > 0][0])) & (size <= _PHASE_OUT * branches) & (reached > 0)
    if used.sum() < 3:
        return None

    def misfit(logs: Floats) -> float:
        stop = Bowl(*np.exp(logs)).stop_probability(branches)[used].clip(1e-12, 1 - 1e-12)
        likelihood = xlogy(stopped[used], stop) + xlog1py((reached - stopped)[used], -stop)
        return float(-likelihood.sum() / reached[used].sum())

    bounds = np.log([(1e-6, 1e3), (1 / branches, _PHASE_OUT), (1e-9, 1)]).tolist()
    mean = (stopped[used].sum() + 0.5) / (reached[used].sum() + 1)
    until: Any = {"fatol": 1e-12, "xatol": 1e-6}
    # The likelihood has several maxima in a2, so start from five values of it.
    starts = np.log([[mean, a2, mean / 2] for a2 in np.geomspace(min(3 / branches, 0.5), 0.5, 5)])
    fits = [minimize(misfit, x, method="Nelder-Mead", bounds=bounds, options=until) for x in starts]
    return Bowl(*np.exp(min(fits, key=lambda fit: fit.fun).x).tolist())
