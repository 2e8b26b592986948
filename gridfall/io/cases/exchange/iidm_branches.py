"""The branches of PowSyBl's network model in per unit, and their ratings in MVA."""

from collections import defaultdict
from collections.abc import Iterable
from math import inf, sqrt

from gridfall.io.cases.assembly import Branch
from gridfall.io.cases.exchange.iidm_buses import Row, Terminal

BASE_MVA = 100.0  # IIDM is in ohms and kV, and has no base of its own.
UNLIMITED = 1e30  # PowSyBl writes "no limit" as the largest float or double.
_PERMANENT = -1  # as a limit's duration
_SIDES = {"1": "ONE", "2": "TWO", "3": "THREE", "": "NONE"}


class Ratings:
    """The operational limits of every element, by its side, their kind and their duration."""

    def __init__(self, limits: Iterable[Row]) -> None:
        self._limits: dict[tuple[str, str], dict[str, dict[int, float]]] = defaultdict(dict)
        for limit in limits:
            if 0 < limit.value < UNLIMITED:
                by_duration = self._limits[limit.element_id, limit.side].setdefault(limit.type, {})
                by_duration[limit.acceptable_duration] = limit.value

    def of(self, *ends: Terminal) -> tuple[float, float, float]:
        """Return the lowest permanent limit, and the lowest of the longest temporary limits."""
        normal, emergency, has_temporary = inf, inf, False
        for end in ends:
            for kind, by_duration in self._limits.get((end.element, _SIDES[end.side]), {}).items():
                to_mva = sqrt(3) * end.kv / 1000 if kind == "CURRENT" else 1.0
                longest = max(by_duration)
                normal = min(normal, to_mva * by_duration.get(_PERMANENT, inf))
                emergency = min(emergency, to_mva * by_duration[longest])
                has_temporary |= longest != _PERMANENT
        return (normal if normal < inf else 0), (emergency if has_temporary else 0), 0


def line(ohm: complex, siemens: tuple[complex, complex], start_kv: float, end_kv: float) -> Branch:
    """A line, which between two nominal voltages has two equal models: with a tap, and without.

    A real line needs the tap. One that PowSyBl converted from per unit hides the ratio in large
    shunts, which would stay at the buses when it trips. So the model with smaller shunts is taken.
    """
    if start_kv == end_kv:
        return _per_unit(ohm, siemens, end_kv, ratio=0.0)
    tapped = _per_unit(ohm, siemens, end_kv, ratio=end_kv / start_kv)
    if not ohm:
        return tapped
    at_start = (siemens[0] * start_kv + (start_kv - end_kv) / ohm) * start_kv / BASE_MVA
    at_end = (siemens[1] * end_kv + (end_kv - start_kv) / ohm) * end_kv / BASE_MVA
    plain = Branch(ohm * BASE_MVA / (start_kv * end_kv), shunts=(at_start, at_end))
    return min(tapped, plain, key=lambda branch: sum(map(abs, branch.shunts)))


def winding(row: Row, side: str, start_kv: float, end_kv: float) -> Branch:
    """A transformer or a leg: IIDM multiplies the voltage by rho exp(j alpha), a tap divides it."""
    r, x, g, b = (getattr(row, f"{name}{side}_at_current_tap") for name in "rxgb")
    ratio = end_kv / (start_kv * getattr(row, f"rho{side}"))
    branch = _per_unit(complex(r, x), (complex(g, b), 0j), end_kv, ratio)
    branch.shift_deg -= getattr(row, f"alpha{side}")
    return branch


def open_ended_admittance(branch: Branch, at_start: bool) -> complex:
    """The shunt that a branch is at one end, when its other end is open."""
    near, far = branch.shunts if at_start else branch.shunts[::-1]
    admittance = near + far / (1 + far * branch.impedance)
    return admittance / (branch.ratio or 1) ** 2 if at_start else admittance


def _per_unit(ohm: complex, siemens: tuple[complex, complex], kv: float, ratio: float) -> Branch:
    base_ohm = kv**2 / BASE_MVA
    shunts = siemens[0] * base_ohm, siemens[1] * base_ohm
    return Branch(ohm / base_ohm, ratio=ratio, shunts=shunts)
