"""Options of the studies that span many operating points."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike

from gridfall.errors import InputError
from gridfall.options.checks import between, mapping, one_of, positive, within
from gridfall.options.operation import Model
from gridfall.options.reading import as_tuple, read_numbers, read_shares, store, warn_of_shares

File = str | PathLike[str]


@dataclass(frozen=True, kw_only=True)
class DayOptions:
    """The tables that describe a day."""

    profile: File  # hourly load, for the system or by area
    day: str | int | None = None  # a date, or a number from 1, if the profile has several days
    renewables: Sequence[File] = ()  # hourly output that units could make
    planned_outages: File | None = None
    units: File | None = None  # ramps, minimum times and start costs
    demand: float = 1.0  # multiplies the profile
    day_first: bool | None = None  # None: tell from the dates

    def __post_init__(self) -> None:
        read_shares(self)
        store(self, "renewables", as_tuple(self.renewables or ()))
        positive(self, "demand")
        warn_of_shares(self)


@dataclass(frozen=True, kw_only=True)
class NewLine:
    """A line between two buses or, with `like`, a twin of a branch with any of these changed."""

    like: int | None = None
    from_bus: int | None = None
    to_bus: int | None = None
    reactance_pu: float | None = None
    resistance_pu: float | None = None
    charging_pu: float | None = None
    normal_mva: float | None = None
    emergency_mva: float | None = None

    def __post_init__(self) -> None:
        for name in ("from_bus", "to_bus", "reactance_pu", "normal_mva"):
            if self.like is None and getattr(self, name) is None:
                raise InputError(f"a new line needs {name}, or like")
        for name in ("reactance_pu", "normal_mva", "emergency_mva"):
            if getattr(self, name) is not None:
                positive(self, name)
        for name in ("resistance_pu", "charging_pu"):
            if getattr(self, name) is not None:
                between(self, name, 0, 1e3)


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A what-if: changes to the grid, and to how it is dispatched."""

    name: str
    upgrade: Sequence[int] = ()  # branches
    upgrade_factor: float = 2.0
    remove: Sequence[int] = ()  # branches
    add: Sequence[NewLine] = ()
    demand: float = 1.0  # multiplies the base's loads
    load_mw: Mapping[int, float] = field(default_factory=dict)  # new loads, by bus
    retire: Sequence[int] = ()  # generators
    margin: float | None = None  # None: the base's
    model: Model | None = None

    def __post_init__(self) -> None:
        read_shares(self)
        read_numbers(self, "upgrade", "remove", "retire")
        store(self, "add", as_tuple(self.add))
        for line in self.add:
            if not isinstance(line, NewLine):
                raise InputError(f"add takes NewLine objects, not {line!r}")
        mapping(self, "load_mw", "{4: 120}")
        positive(self, "upgrade_factor")
        positive(self, "demand")
        for mw in self.load_mw.values():
            within(mw, "load_mw", -1e7, 1e7)
        if self.margin is not None:
            between(self, "margin", 0, 5)
        if self.model is not None:
            one_of(self, "model", Model)
        warn_of_shares(self)
