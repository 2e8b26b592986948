"""Ratings in MVA from the operational limits of PowSyBl's network model."""

from collections import defaultdict
from collections.abc import Iterable
from math import inf, sqrt
from typing import Any

End = tuple[str, str, float]  # an element's ID, one of its sides, and the nominal kV there
UNLIMITED = 1e30  # PowSyBl writes "no limit" as the largest float or double.
_PERMANENT = -1  # as a limit's duration


class Ratings:
    def __init__(self, limits: Iterable[Any]) -> None:
        self._limits: dict[tuple[str, str], dict[str, dict[int, float]]] = defaultdict(dict)
        for limit in limits:
            if 0 < limit.value < UNLIMITED:
                by_duration = self._limits[limit.element_id, limit.side].setdefault(limit.type, {})
                by_duration[limit.acceptable_duration] = limit.value

    def of(self, *ends: End) -> tuple[float, float, float]:
        """Return the lowest permanent limit, and the lowest of the longest temporary limits."""
        normal, emergency, has_temporary = inf, inf, False
        for element, side, kv in ends:
            for kind, by_duration in self._limits.get((element, side), {}).items():
                to_mva = sqrt(3) * kv / 1000 if kind == "CURRENT" else 1.0
                longest = max(by_duration)
                normal = min(normal, to_mva * by_duration.get(_PERMANENT, inf))
                emergency = min(emergency, to_mva * by_duration[longest])
                has_temporary |= longest != _PERMANENT
        return (normal if normal < inf else 0), (emergency if has_temporary else 0), 0
