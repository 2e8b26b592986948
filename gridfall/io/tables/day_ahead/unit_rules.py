"""The units' ramps, minimum times and start costs from a table."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from gridfall.arrays import Floats
from gridfall.grid.data import Grid
from gridfall.grid.rows import position_of
from gridfall.grid.schedule import UnitRules
from gridfall.io.tables.day_ahead.generators import generator_rows
from gridfall.io.tables.reading import read_table
from gridfall.io.tables.table import Source, Table
from gridfall.io.tables.units import has_unit, measured, split_header

_RAMP_UP = ["ramp up", "ramp up rate", "ramp rate up", "ramp limit up", "max ramp up"]
_COLUMNS = {
    "generator": ["generator", "unit", "gen", "gen uid", "name", "generator name", "unit name"],
    "ramp": ["ramp mw per hour", "ramp mw/h", "ramp", "ramp rate", "ramp limit"],
    "ramp per minute": ["ramp mw per min", "ramp mw/min", "ramp rate mw/min"],
    "ramp up": _RAMP_UP,
    "ramp down": [name.replace("up", "down") for name in _RAMP_UP],
    "min up": ["min up h", "min up", "min up time", "minimum up time", "min run time"],
    "min down": ["min down h", "min down", "min down time", "minimum down time"],
    "start cost": ["start cost", "startup cost"],
    "stop cost": ["stop cost", "shutdown cost"],
}
_RAMPS = ("ramp", "ramp per minute", "ramp up", "ramp down")
_FIELDS = {  # of UnitRules, by role
    "min up": "min_up_h",
    "min down": "min_down_h",
    "start cost": "start_cost",
    "stop cost": "stop_cost",
}


def with_unit_rules(
    rules: UnitRules, grid: Grid, path: Path, chosen: Mapping[str, str]
) -> tuple[UnitRules, list[str]]:
    """Return the rules with what the table gives in their place, and warnings."""
    layouts = [("generator", role) for role in (*_RAMPS, *_FIELDS)]
    table = read_table(Source(path, "units.", chosen), _COLUMNS, layouts)
    rows = np.array(generator_rows(table, grid), np.int64)
    table.refuse(rows == 0, "no generator is named")
    units = position_of(rows)
    given = {"ramp_mw": _ramp_mw(table, grid.generators.max_mw[units])}
    for role, field in _FIELDS.items():
        if role in table:
            unit = "h" if field.endswith("_h") else "$"
            given[field] = _checked(table, role, measured(table, role, unit, blanks=True)[0])
    values = {field: column.astype(float) for field, column in rules._asdict().items()}
    for field, column in given.items():
        known = ~np.isnan(column)
        values[field][units[known]] = column[known]
        if len(np.unique(units[known])) < known.sum():
            table.note("a generator that has several rows takes the last value given")
    return UnitRules(**values), table.warnings()


def _ramp_mw(table: Table, capacity_mw: Floats) -> Floats:
    """Each row's ramp in MW per hour. Of several columns the tightest holds, and 0 is no limit."""
    ramp = np.full(len(table), np.nan)
    roles = [role for role in _RAMPS if role in table]
    for role in roles:
        if not has_unit(table, role):
            name = split_header(table.header(role)).name
            raise table.header_error(
                f"{table.header(role)!r} has no unit: "
                f"head it '{name} (MW/h)', '{name} (MW/min)' or '{name} (%/min)'"
            )
        values, unit = measured(table, role, "MW/h", "pu/h", blanks=True, whole="capacity (Pmax)")
        values = _checked(table, role, values * capacity_mw if unit == "pu/h" else values)
        ramp = np.fmin(ramp, np.where(values == 0, np.inf, values))
    if len(roles) > 1 or set(roles) & {"ramp up", "ramp down"}:
        table.note("each unit's lowest ramp holds both up and down")
    return ramp


def _checked(table: Table, role: str, values: Floats) -> Floats:
    table.refuse(values < 0, f"{role} is negative")
    if blanks := np.isnan(values).sum():
        table.note(f"{blanks} blank cells under {table.header(role)!r} change nothing")
    return values
