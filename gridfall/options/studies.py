"""Options of the studies that span many operating points: days, sweeps and what-ifs."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from gridfall.errors import InputError
from gridfall.options.declaration import File, Options, described, option
from gridfall.options.kinds import (
    ABOVE_0,
    Choice,
    Kind,
    Number,
    Pairs,
    RowFilter,
    Several,
    Share,
    WholeNumbers,
)
from gridfall.options.learning import DAY_FIRST
from gridfall.options.names import MODEL_NAMES
from gridfall.options.operation import DispatchOptions, GridOptions
from gridfall.options.risk import RiskOptions
from gridfall.options.simulators import OpaOptions, SimulatorOptions

# The options that a sweep can vary, by name. Of OPA's, those are the numbers.
OPA_AXES = {name: each for name, each in OpaOptions.declared.items() if type(each.kind) is Share}
SWEEP_AXES = {
    "demand": GridOptions.declared["demand"],
    "margin": DispatchOptions.declared["margin"],
    "model": DispatchOptions.declared["model"],
    "simulator": SimulatorOptions.declared["simulator"],
    "rho": RiskOptions.declared["rho"],
    "length_km": RiskOptions.declared["length_km"],
    **OPA_AXES,
}

# What `columns` can name in each of a day's tables, besides a workbook's sheet.
_ROLES = {
    "profile": "load, factor, time, date, hour, beginning, ending, zone, area N",
    "renewables": "",  # They include the case's generators, so its reader checks them.
    "outages": "branch, generator, start, end, start date, end date, date, hour, duration",
    "units": "generator, ramp, min up, min down, start cost, stop cost",
}


@dataclass(frozen=True, kw_only=True)
class DayOptions(Options):
    """The tables that describe a day.

    `columns` names the profile's columns as load, time or zone, and another table's as
    renewables.time or units.ramp. `day` is needed if the profile has several.

    Examples
    --------
    >>> import gridfall
    >>> day = gridfall.DayOptions(profile="load.csv", columns={"load": "Forecast"})
    >>> day.columns_of("profile")
    {'load': 'Forecast'}
    """

    profile: File = field(metadata=described("A table of hourly load, for the system or by area."))
    day: str | int | None = option(None, "A date, as 2020-07-15, or the profile's Nth day.")
    renewables: Sequence[File] = option(
        (), "Tables of the hourly MW that units could make.", Several(list[Path], "list of paths")
    )
    planned_outages: File | None = option(
        None, "A table of the branches and units that are out, by hour."
    )
    units: File | None = option(None, "A table of the units' ramps, minimum times and start costs.")
    demand: float = option(1.0, "Multiplies the profile.", Share(ABOVE_0, doubtful=10))
    day_first: bool | None = DAY_FIRST
    columns: Mapping[str, str] = option(
        {}, "A column's header, as load=HEADER.", Pairs("{'load': 'Forecast'}"), flag="--column"
    )
    where: Mapping[str, str] | None = option(
        None,
        "Keep only the profile's rows with HEADER=VALUE, or HEADER=A|B.",
        RowFilter("{'zone': 'AE'}"),
    )
    time_zone: str | None = option(
        None, "Plan the day and hours of this zone, as America/Chicago; by default the profile's."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        files = self.profile, self.renewables, self.planned_outages, self.units
        for table, file in zip(_ROLES, files, strict=True):
            if self.columns_of(table) and not file:
                raise InputError(f"columns names a column of the {table}, which are not given")

    def columns_of(self, table: str) -> dict[str, str]:
        """Return the headers that `columns` gives for one table, by their roles.

        Parameters
        ----------
        table : {"profile", "renewables", "outages", "units"}
            Which of the day's tables.
        """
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


_ON_THE_GRID = Kind(int, "whole number")  # The grid checks that the bus or branch exists.


@dataclass(frozen=True, kw_only=True)
class NewLine(Options):
    """A line between two buses or, with `like`, a twin of a branch with any of these changed.

    Without `like` it needs `from_bus`, `to_bus`, `reactance_pu` and `normal_mva`.

    Examples
    --------
    >>> import gridfall
    >>> gridfall.NewLine(like=3, normal_mva=400).normal_mva
    400
    """

    like: int | None = option(None, "The branch to copy.", _ON_THE_GRID)
    from_bus: int | None = option(None, "The bus at one end.", _ON_THE_GRID)
    to_bus: int | None = option(None, "The bus at the other.", _ON_THE_GRID)
    reactance_pu: float | None = option(None, "The series reactance.", Number(ABOVE_0))
    resistance_pu: float | None = option(None, "The series resistance.", Number(0, 1e3))
    charging_pu: float | None = option(None, "The total charging susceptance.", Number(0, 1e3))
    normal_mva: float | None = option(None, "The normal rating.", Number(ABOVE_0))
    emergency_mva: float | None = option(None, "The emergency rating.", Number(ABOVE_0))

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("from_bus", "to_bus", "reactance_pu", "normal_mva"):
            if self.like is None and getattr(self, name) is None:
                raise InputError(f"a new line needs {name}, or like")


def _check_lines(lines: Sequence[object]) -> None:
    for line in lines:
        if not isinstance(line, NewLine):
            raise InputError(f"add takes NewLine objects, not {line!r}")


def _check_loads(load_mw: Mapping[int, float]) -> None:
    for mw in load_mw.values():
        Number(-1e7, 1e7).read("load_mw", mw)


@dataclass(frozen=True, kw_only=True)
class Scenario(Options):
    """A what-if: changes to the grid, and to how it is dispatched.

    New lines take the rows after the case's.

    Examples
    --------
    >>> import gridfall
    >>> gridfall.Scenario(name="twin", add=gridfall.NewLine(like=3), remove="5,6").remove
    (5, 6)
    """

    name: str = field(metadata=described("What the results call it."))
    upgrade: Sequence[int] = option((), "The branches to upgrade.", WholeNumbers("branches"))
    upgrade_factor: float = option(2.0, "Multiplies their ratings.", Share(ABOVE_0, doubtful=20))
    remove: Sequence[int] = option((), "The branches to take out.", WholeNumbers("branches"))
    add: Sequence[NewLine] = option(
        (), "The lines to build.", Several(list[str], "list of NewLine"), check=_check_lines
    )
    demand: float = option(1.0, "Multiplies the base's loads.", Share(ABOVE_0, doubtful=10))
    load_mw: Mapping[int, float] = option(
        {}, "New loads, by bus.", Pairs("{4: 120}"), check=_check_loads
    )
    retire: Sequence[int] = option((), "The units that never run.", WholeNumbers("generators"))
    margin: float | None = option(
        None, "The margin, in place of the base's.", Share(0, 5, doubtful=1)
    )
    model: str | None = option(None, "The model, in place of the base's.", Choice(MODEL_NAMES))
