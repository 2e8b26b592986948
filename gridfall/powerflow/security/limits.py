"""Limits, their violations, and the linear cuts that stand for them. All is per unit."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple

import numpy as np

from gridfall.arrays import Floats, Ints
from gridfall.grid.contingency import Contingency
from gridfall.ranking import ranked

Kind = Literal[
    "flow",
    "high voltage",
    "low voltage",
    "output",
    "no power flow",
    "any limit",
    "shifted flow",
    "capacity",
    "minimum output",
    "angle",
    "active power",
    "reactive power",
]

TOLERANCE = 1e-6  # A smaller excess is the solver's round-off.
VOLTAGE_WEIGHT = 10.0  # 0.01 pu of voltage counts as much as 0.1 pu of flow.
OUTPUT_WEIGHT = 10.0  # So a line is overloaded before a lost unit's output is left uncovered.
LEAST_GRADIENT = 1e-9  # A cut leaves out smaller terms, which are round-off.
_NO_POWER_FLOW_EXCESS = 20.0  # worse than most outages that have a power flow
_SLACK_MARGIN = 1.01  # A violation within 1% of its slack is the one that the master chose.


class Limit(NamedTuple):
    """One limit in one state of the grid: intact, or after an outage."""

    outage: Contingency
    kind: Kind
    element: int = -1  # the position of a branch, bus or generator

    @property
    def weight(self) -> float:
        """What a unit of excess over this limit counts, against one of flow."""
        if self.kind == "output":
            return OUTPUT_WEIGHT
        return VOLTAGE_WEIGHT if self.kind.endswith("voltage") else 1.0


class Violation(NamedTuple):
    """A value past its bound."""

    limit: Limit
    value: float
    bound: float

    @property
    def excess(self) -> float:
        """How far the value is past its bound, times the limit's weight."""
        if self.limit.kind == "no power flow":
            return _NO_POWER_FLOW_EXCESS
        return self.limit.weight * abs(self.value - self.bound)


class SingularOutage(Violation):
    """An outage after which reactances cancel. It has no power flow, whatever the dispatch."""


def total_excess(violations: Iterable[Violation]) -> float:
    """The sum of the weighted excesses."""
    return sum(violation.excess for violation in violations)


def outages_of(violations: Iterable[Violation]) -> list[Contingency]:
    """The outages that have these violations, each once."""
    return list(dict.fromkeys(violation.limit.outage for violation in violations))


def by_outage(violations: Iterable[Violation]) -> dict[Contingency, list[Violation]]:
    """The violations of each outage, in the order given."""
    grouped: dict[Contingency, list[Violation]] = {}
    for violation in violations:
        grouped.setdefault(violation.limit.outage, []).append(violation)
    return grouped


def beyond_slack(violations: Iterable[Violation], slack: Mapping[Limit, float]) -> list[Violation]:
    """The violations that are worse than a master with these slacks chose to allow."""
    mendable = [v for v in violations if not isinstance(v, SingularOutage)]
    return [v for v in mendable if v.excess > _SLACK_MARGIN * slack.get(v.limit, 0.0)]


def worst_limits(
    violations: Iterable[Violation],
    per_element: float = 3,
    per_outage: float = 3,
    more: Mapping[tuple[int, Kind], int] = {},
) -> list[Limit]:
    """The few worst of each element and of each outage: their cuts often mend the rest.

    Some elements may have so many `more`.
    """
    seen: Counter[tuple[object, Kind]] = Counter()
    chosen = []
    for violation in ranked(violations, key=lambda v: v.excess):
        outage, kind, element = violation.limit
        has_room = element < 0 or seen[element, kind] < per_element + more.get((element, kind), 0)
        if has_room and seen[outage, kind] < per_outage:
            seen.update([(element, kind), (outage, kind)])
            chosen.append(violation.limit)
    return chosen


class Slope(NamedTuple):
    """A cut's gradient to one of the master's components, and where it was taken."""

    component: str
    labels: Ints  # the component's indices: rows, or bus numbers
    gradient: Floats
    point: Floats

    @staticmethod
    def of(
        component: str, labels: Ints, gradient: Floats, point: Floats, least: float = LEAST_GRADIENT
    ) -> "Slope":
        """A slope without the terms whose gradient is at most `least`."""
        kept = np.abs(gradient) > least
        return Slope(component, labels[kept], gradient[kept], point[kept])


class Cut(NamedTuple):
    """excess + slopes . (x - point) + (bend . (x - point))^2 <= 0: a limit's weighted excess.

    Only an AC flow has a bend: |P + jQ| also grows as the power turns from its direction.
    """

    limit: Limit
    excess: float
    slopes: tuple[Slope, ...]
    bend: tuple[Slope, ...] = ()

    @property
    def is_from_outage_factors(self) -> bool:
        """Whether it comes from the outage factors, which know the flows at one end only."""
        components = {slope.component for slope in self.slopes}
        return "p_from" in components and "p_to" not in components

    def raised(self, by: float) -> "Cut":
        """The same cut, made tighter by so much excess."""
        return self._replace(excess=self.excess + by)
