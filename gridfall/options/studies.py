"""Options of the studies that span many operating points."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike

from gridfall.errors import InputError
from gridfall.options.checks import between, mapping, one_of, positive, within
from gridfall.options.learning import either
from gridfall.options.names import MODEL_NAMES
from gridfall.options.reading import as_tuple, read_numbers, read_shares, store, warn_of_shares

File = str | PathLike[str]

# What `columns` can name in each of a day's tables, besides a workbook's sheet.
_ROLES = {
    "profile": "load, factor, time, date, hour, beginning, ending, zone, area N",
    "renewables": "",  # They include the case's generators, so its reader checks them.
    "outages": "branch, generator, start, end, start date, end date, date, hour, duration",
    "units": "generator, ramp, min up, min down, start cost, stop cost",
}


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
    columns: Mapping[str, str] = field(default_factory=dict)  # load, or units.ramp: its header
    where: Mapping[str, str] | None = None  # a header of the profile: the values to keep
    time_zone: str | None = None  # whose day and hours to plan; None: the profile's

    def __post_init__(self) -> None:
        read_shares(self)
        store(self, "renewables", as_tuple(self.renewables or ()))
        positive(self, "demand")
        mapping(self, "columns", "{'load': 'Forecast'}")
        for name in self.columns:
            _table_and_role(name)
        if self.where is not None:
            mapping(self, "where", "{'zone': 'AE'}")
            store(self, "where", {header: either(v) for header, v in self.where.items()})
        given = self.profile, self.renewables, self.planned_outages, self.units
        for table, file in zip(_ROLES, given, strict=True):
            if self.columns_of(table) and not file:
                raise InputError(f"columns names a column of the {table}, which are not given")
        warn_of_shares(self)

    def columns_of(self, table: str) -> dict[str, str]:
        """Return the headers by role for the `profile`, `renewables`, `outages` or `units`."""
        named = {_table_and_role(name): str(header) for name, header in self.columns.items()}
        return {role: header for (own, role), header in named.items() if own == table}


def _table_and_role(name: str) -> tuple[str, str]:
    """Read `load` as the profile's, and `units.min_up` as the units' `min up`."""
    table, _, role = str(name).lower().partition(".")
    if not role:
        table, role = "profile", table
    if table not in _ROLES:
        raise InputError(f"columns knows the tables {', '.join(_ROLES)}, not {table!r}")
    role = re.sub(r"^area ?(?=\d)", "area ", role.replace("_", " ").strip())
    known = [*_ROLES[table].split(", "), "sheet"]
    if _ROLES[table] and re.sub(r"\d{1,9}$", "N", role) not in known:
        raise InputError(f"columns maps {', '.join(known)} in the {table}, not {role!r}")
    return table, role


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
    model: str | None = None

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
            one_of(self, "model", MODEL_NAMES)
        warn_of_shares(self)
