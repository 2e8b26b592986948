"""Risk summed over minimal sets, by Random Chemistry: Clarfeld et al., eq. 3-4."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridfall.arrays import Ints
from gridfall.risk.assessment import Assessment, doubling, is_precise
from gridfall.risk.result import Order, Risk
from gridfall.risk.search.blackouts import Found, distinct_rows
from gridfall.risk.search.chemistry import (
    TRIALS_PER_BLOCK,
    Chemistry,
    Trials,
    check_scheme,
    choose_scheme,
)
from gridfall.risk.search.nk import every_set
from gridfall.risk.search.set_size import Proportional, chao, weibull


class _Part(NamedTuple):
    """The known minimal sets of one size, with their complete cascades."""

    found: list[Found]
    order: Order

    @property
    def size(self) -> float:
        """The estimate of how many there are: the middle of the bounds."""
        return (self.order.lower + (self.order.upper or self.order.lower)) / 2


def by_chemistry(a: Assessment) -> Risk:
    options = a.options
    exact = {1: _exactly(a, 1)}
    branches = np.setdiff1d(a.branches, np.concatenate([f.sets[:, 0] for f in exact[1].found]))
    if alone := exact[1].order.found:
        a.notes.append(
            f"The grid is not N-1 secure: {alone} branches black it out alone. "
            "They count as order 1, and the search for larger sets leaves them out."
        )
    quick = math.comb(len(a.branches), 2) <= a.simulator.quick_sets
    if options.order > 1 and (quick if options.exact_pairs is None else options.exact_pairs):
        exact[2] = _exactly(a, 2)
    scheme = options.scheme or _scheme_by_pilot(a, branches)
    estimator = _Estimator(a, branches)
    trials = Trials(np.zeros((0, 2), np.int64), np.zeros(0, np.int64))
    parts = estimator.parts(trials.sets, exact)
    if scheme:
        check_scheme(scheme, len(branches))
        task = Chemistry(a.simulator, branches, scheme, a.threshold_mw, options.seed)
        stage, blocks = a.stage("chemistry", task, Trials), list[Trials]()
        for count in doubling(options.trials, TRIALS_PER_BLOCK, options.precision):
            blocks += stage.until(math.ceil(count / TRIALS_PER_BLOCK), "Random Chemistry")
            trials = Trials(*(np.concatenate(field)[:count] for field in zip(*blocks, strict=True)))
            parts = estimator.parts(trials.sets, exact)
            if is_precise(*_risk_and_bounds(a, parts), options.precision):
                break
    if not trials.sets.any():
        a.notes.append(
            "Random Chemistry found no blackout, so nothing bounds the number of larger sets: "
            + (
                "no trial came down to a small set."
                if scheme
                else "no random set of any size blacks out."
            )
        )

    by_order = {}
    for k, part in parts.items():
        risk_mw = None
        if k <= options.order:
            stands_for = part.size / (part.order.found or 1)
            risk_mw = sum(float(a.add(found, stands_for).sum()) for found in part.found)
        if part.order.found or 1 < k <= options.order:
            by_order[k] = Order(
                part.order.found, part.order.lower, part.order.upper, part.order.weibull, risk_mw
            )
        if k not in exact:
            a.tally.with_trips += sum(len(found.tripping) for found in part.found)
            a.tally.blackouts += part.order.found
    a.tally.simulated += int(trials.simulated.sum()) + estimator.rcp.simulated
    return a.result(
        "chemistry",
        interval_mw=_risk_and_bounds(a, parts)[1:],
        by_order=by_order,
        accumulation=estimator.accumulation(trials.sets),
        trials=len(trials.sets),
        scheme=scheme,
    )


class _Pilot(NamedTuple):
    scheme: Ints


def _scheme_by_pilot(a: Assessment, branches: Ints) -> tuple[int, ...]:
    def pilot(_: int) -> _Pilot:
        sizes = choose_scheme(a.simulator, branches, a.threshold_mw, a.options.seed)
        return _Pilot(np.array(sizes, np.int64))

    (result,) = a.stage("pilot", pilot, _Pilot).until(1, "Choosing set sizes")
    return tuple(result.scheme.tolist())


def _exactly(a: Assessment, k: int) -> _Part:
    minimal = []
    for found in every_set(a, k):
        a.tally.count(found)
        minimal.append(found.only(found.minimal))
    count = sum(len(found.sets) for found in minimal)
    return _Part(minimal, Order(count, count, count))


def _risk_and_bounds(a: Assessment, parts: dict[int, _Part]) -> tuple[float, float, float | None]:
    """Eq. 3-4: the mean risk of the sets found, times how many there are, summed over sizes."""
    counted = [part for k, part in parts.items() if k <= a.options.order]
    means = [
        sum(float(a.model.probability(f.sets) @ f.lost_mw) for f in part.found)
        / (part.order.found or 1)
        for part in counted
    ]
    uppers = [part.order.upper for part in counted if part.order.upper is not None]
    return (
        float(np.dot(means, [part.size for part in counted])),
        float(np.dot(means, [part.order.lower for part in counted])),
        float(np.dot(means, uppers)) if len(uppers) == len(counted) else None,
    )


class _Estimator:
    def __init__(self, a: Assessment, branches: Ints) -> None:
        self._a, self._branches = a, branches
        self._bounded_up_to = max(3, a.options.order)
        self.rcp = Proportional(a.listed, branches)

    def parts(self, sets: Ints, exact: dict[int, _Part]) -> dict[int, _Part]:
        sizes = range(1, max(sets.shape[1], self._a.options.order) + 1)
        return {k: exact.get(k) or self._part(_of_size(sets, k)) for k in sizes}

    def accumulation(self, sets: Ints) -> pd.DataFrame:
        """How the sets found, and the bounds on their number, grew with the trials."""
        counts = np.unique(np.linspace(0, len(sets), 21).astype(int))[1:]
        rows = []
        for k in range(2, self._bounded_up_to + 1):
            for count in counts.tolist():
                order = self._order(finds := _of_size(sets[:count], k))
                rows.append((k, count, len(finds), order.found, order.lower, order.upper))
        return pd.DataFrame(rows, columns=["k", "trials", "finds", "found", "lower", "upper"])

    def _part(self, finds: Ints) -> _Part:
        a, order = self._a, self._order(finds)
        if not order.found or finds.shape[1] > self._bounded_up_to:
            return _Part([], order)
        distinct, which = distinct_rows(finds)
        is_first = np.zeros(len(finds), np.int64)
        is_first[np.unique(which, return_index=True)[1]] = 1
        # The trials stopped each cascade as soon as it was a blackout. Now they run to their end.
        found = list(a.listed(distinct))
        return _Part(
            found, Order(order.found, order.lower, order.upper, weibull(np.cumsum(is_first)))
        )

    def _order(self, finds: Ints) -> Order:
        if not len(finds):
            return Order(0, 0, None)
        k, (distinct, which) = finds.shape[1], distinct_rows(finds)
        most = math.comb(len(self._branches), k)
        lower = min(chao(np.bincount(which)), most)
        if k > self._bounded_up_to:
            return Order(len(distinct), lower, None)
        # Early on the two may cross. Then each is the bound on the other side.
        low, high = sorted([lower, min(self.rcp.estimate(distinct), most)])
        return Order(len(distinct), low, high)


def _of_size(sets: Ints, k: int) -> Ints:
    if k > sets.shape[1]:
        return np.zeros((0, k), np.int64)
    return sets[np.count_nonzero(sets, axis=1) == k, :k]
