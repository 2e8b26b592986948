"""Options for reading event logs, and for the estimators that learn from them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from gridfall.errors import InputError
from gridfall.options.checks import between, mapping, positive, whole
from gridfall.options.reading import as_tuple, read_shares, store, warn_of_shares


def either(values: object) -> str:
    """Return the values that a filter keeps as `A|B`, from that or from a list."""
    return "|".join(map(str, as_tuple(values)))


@dataclass(frozen=True, kw_only=True)
class LogOptions:
    """How to read a utility's outage log. Simulators' logs need none of this."""

    columns: Mapping[str, str] = field(default_factory=dict)  # time, date or name: its header
    where: Mapping[str, str] | None = None  # header: the values to keep, joined by |
    cascade_gap_s: float = 3600.0  # a longer quiet starts a new cascade
    day_first: bool | None = None  # None: tell from the dates
    drop_repeats: bool = False  # keep only a line's first outage in each cascade

    def __post_init__(self) -> None:
        positive(self, "cascade_gap_s")
        mapping(self, "columns", "{'time': 'Out at'}")
        if self.where is not None:
            mapping(self, "where", "{'Type': 'Auto'}")
            store(self, "where", {header: either(v) for header, v in self.where.items()})
        if unknown := set(self.columns) - {"time", "date", "name", "sheet"}:
            raise InputError(f"columns maps time, date, name and sheet, not {min(unknown)!r}")


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    """Settings of the estimators that read an event log."""

    gap_s: float | None = None  # between generations; None: 30, or 60 in a utility's log
    pooled: bool = False  # one propagation rate for each component, in all generations
    initial_probability: float = 1 / 8760  # Hines's p0
    reduction: float = 0.5  # of the influence on an upgraded component
    saturation: int = 100
    accuracy: float = 0.1  # the relative standard error for which to count cascades
    branches: int | None = None  # of the grid; None: from the log

    def __post_init__(self) -> None:
        read_shares(self)
        if self.gap_s is not None:
            positive(self, "gap_s")
        if self.branches is not None:
            whole(self, "branches", 1, 1_000_000)
        between(self, "initial_probability", 0, 1)
        between(self, "reduction", 0, 1)
        whole(self, "saturation", 3, 1_000_000)
        positive(self, "accuracy")
        warn_of_shares(self)
