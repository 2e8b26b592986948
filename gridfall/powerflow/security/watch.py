"""Which outages an AC check must look at again, and which limits are about to break.

A full check notes each element's few worst outages, and how much each adds to its flow or voltage.
That changes slowly with the dispatch. So at a nearby point only those outages are suspect whose
rise, on top of the new intact value, comes near a limit. This is an estimate: it orders the work,
and only a check of every outage finds a point secure.
"""

from collections.abc import Collection, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from gridfall.arrays import Floats, Ints
from gridfall.grid.contingency import Contingency
from gridfall.options import RunOptions
from gridfall.powerflow.security.checks import AcCheck
from gridfall.powerflow.security.limits import Limit, Violation

WORST = 4  # outages that are kept for each element
# How near its limit an element is suspect: a share of a rating, and a weighted voltage (0.005 pu).
_NEAR_SHARE, _NEAR_VOLTAGE = 0.05, 0.05
_GROWTH = 1.3  # The rise that an outage causes may have grown so much.
_LEAST_RISE = 1e-4  # An outage that adds less breaks no limit which the intact grid keeps by that.
_MOST_NEAR = 100  # limits that get a cut before they break


class _Worst(NamedTuple):
    """By rank and element: the largest rises of its weighted excess, and their outages' places."""

    rise: Floats
    place: Ints

    @staticmethod
    def of(rise: Floats, place: Ints) -> "_Worst":
        order = np.argsort(-rise, axis=0, kind="stable")[:WORST]
        return _Worst(np.take_along_axis(rise, order, 0), np.take_along_axis(place, order, 0))


class Watch:
    """Remembers the worst outages of each element, from one check to the next."""

    def __init__(self, outages: Sequence[Contingency]) -> None:
        self._outages = outages
        self._place = {outage: n for n, outage in enumerate(outages)}
        self._worst: _Worst | None = None

    @property
    def knows_the_worst(self) -> bool:
        """Whether any outages have been checked."""
        return self._worst is not None

    def scan(
        self,
        check: AcCheck,
        outages: Sequence[Contingency],
        run: RunOptions,
        ignored: Collection[Contingency],
    ) -> list[Violation]:
        """Check these outages, and note the rises of all but the `ignored`."""
        if not outages:
            return []
        places = np.array([self._place[outage] for outage in outages])
        blocks = check.in_blocks(partial(_check_block, check, frozenset(ignored)), outages, run)
        rises, at, first = [], [], 0
        if self._worst is not None:
            is_outdated = np.isin(self._worst.place, places)
            rises.append(np.where(is_outdated, -np.inf, self._worst.rise))
            at.append(self._worst.place)
        for _, worst, count in blocks:
            rises.append(worst.rise)
            at.append(places[first + worst.place])
            first += count
        self._worst = _Worst.of(np.vstack(rises), np.vstack(at))
        return [violation for violations, _, _ in blocks for violation in violations]

    def suspects(self, check: AcCheck) -> set[Contingency]:
        """Return the outages that may break a limit at the point of a check."""
        assert self._worst is not None
        rise, place = self._worst
        excess = check.bounds.excesses(check.network.base) + _GROWTH * rise
        is_suspect = (excess > -_margin(check)) & (rise > _LEAST_RISE)
        return {self._outages[n] for n in np.unique(place[is_suspect]).tolist()}

    def near_limits(self, check: AcCheck) -> list[Limit]:
        """Return the limits that are nearest to breaking, each under its element's worst outage."""
        if self._worst is None:
            return []
        rise, place = self._worst.rise[0], self._worst.place[0]
        excess, margin = check.bounds.excesses(check.network.base) + rise, _margin(check)
        near = np.flatnonzero((-margin < excess) & (excess <= 0) & (rise > _LEAST_RISE))
        nearest = near[np.argsort(-excess[near] / margin[near], kind="stable")][:_MOST_NEAR]
        branches, buses = len(check.rating), len(check.low)
        limits = []
        for element in nearest.tolist():
            outage = self._outages[place[element]]
            if element < branches:
                limits.append(Limit(outage, "flow", element))
            elif element < branches + buses:
                limits.append(Limit(outage, "high voltage", element - branches))
            else:
                limits.append(Limit(outage, "low voltage", element - branches - buses))
        return limits


def _margin(check: AcCheck) -> Floats:
    return np.concatenate([_NEAR_SHARE * check.rating, np.full(2 * len(check.low), _NEAR_VOLTAGE)])


def _check_block(
    check: AcCheck, ignored: Collection[Contingency], outages: Sequence[Contingency]
) -> tuple[list[Violation], _Worst, int]:
    """The violations of a few outages, the worst of them by their places here, and their count."""
    states, intact = check.states(outages), check.bounds.excesses(check.network.base)
    has_limit = np.isfinite(intact)
    rise = np.full((len(outages), len(intact)), -np.inf)
    for n, outage in enumerate(outages):
        if states.converged[n] and outage not in ignored:
            np.subtract(check.bounds.excesses(states, n), intact, out=rise[n], where=has_limit)
    place = np.broadcast_to(np.arange(len(outages))[:, None], rise.shape)
    return check.violations_in(outages, states), _Worst.of(rise, place), len(outages)
