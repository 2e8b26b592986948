"""What units could make in each hour of the load's day."""

from dataclasses import replace
from datetime import tzinfo
from pathlib import Path

import numpy as np

from gridfall.arrays import Floats
from gridfall.errors import InputError
from gridfall.grid.data import Grid
from gridfall.grid.fuels import fuel_kinds
from gridfall.grid.rows import position_of, with_rows
from gridfall.io.tables import columns
from gridfall.io.tables.columns import Spellings, matches, with_usual
from gridfall.io.tables.day_ahead.generators import generator_names
from gridfall.io.tables.day_ahead.series import TIME_ROLES, find_series, hourly_power
from gridfall.io.tables.names import key
from gridfall.io.tables.table import Source, Table
from gridfall.io.tables.times.hourly import Hours, gather_hours, matching_hours
from gridfall.io.tables.times.time_columns import require_time
from gridfall.io.tables.times.timeline import LONGEST_DAY_H, one_day, read_timeline
from gridfall.io.tables.times.values import Times
from gridfall.io.tables.units import has_unit, split_header
from gridfall.options import DayOptions

Outputs = dict[str, tuple[str, int]]  # by unit or fuel: the role of its column, and its series

_FUELS = ("wind", "solar", "hydro")
_IN_ROWS = {"generator": ["generator", "unit", "gen", "gen uid", "name", "fuel"]}
_WANTED = "hour and generators by row or name, or a fuel that the case has (wind, solar, hydro)"


def read_renewables(
    options: DayOptions, grid: Grid, load: Hours, zone: tzinfo | None
) -> tuple[Floats, list[str]]:
    """Return the MW as [hour, generator], NaN for a unit that no table covers, and warnings."""
    kinds = fuel_kinds(grid)
    spellings = {f"generator {row}": names for row, names in with_rows(generator_names(grid))}
    spellings |= {fuel: [fuel, f"{fuel} mw"] for fuel in _FUELS if fuel in kinds}
    top = np.full((len(load), len(kinds)), np.nan)
    warnings = []
    met: set[str] = set()

    def names_units(headers: list[str]) -> bool:
        return bool(matches(dict(enumerate(headers[1:])), spellings))

    for path in options.renewables:
        source = Source(Path(path), "renewables.", options.columns_of("renewables"))
        table = find_series(source, names_units, _WANTED)
        # With several files, a header that the user names is for those that have it.
        own = {r: h for r, h in source.chosen.items() if columns.places_named(table.headers, h)}
        met.update(own)
        if path == options.renewables[-1]:  # A header that no file has is refused here.
            own |= {role: header for role, header in source.chosen.items() if role not in met}
        roles = {_role(name, spellings, grid): header for name, header in own.items()}
        table = replace(columns.with_chosen(table, roles), day_first=options.day_first)
        times = _rows_for_day(read_timeline(table, zone), load)
        hours, outputs = _find_outputs(times, spellings, grid)
        available = _available_mw(hours, outputs, grid, load)
        covered = ~np.isnan(available[0])
        if again := np.sum(covered & ~np.isnan(top[0])):
            table.note(f"{again} units get another profile than an earlier file gave them")
        top[:, covered] = available[:, covered]
        warnings += hours.timeline.table.warnings()
    return top, warnings


def _role(name: str, spellings: Spellings, grid: Grid) -> str:
    """The role for what the user calls `G3`, `wind` or `time`."""
    if name in (*TIME_ROLES, "generator", "output"):
        return name
    found = matches({0: name}, spellings)
    if not found:
        raise InputError(f"--column renewables.{name}: {grid.name} has no such generator or fuel")
    return next(iter(found))


def _rows_for_day(times: Times, load: Hours) -> Times:
    """The rows of the load's day. In another zone, that overlaps two of the table's own."""
    table = times.table
    require_time(table)
    day = load.timeline.name_of(load.day)
    if times.is_absolute and load.timeline.is_absolute:
        near = np.abs(times.day - load.day) <= 1
        return times.select(near) if near.any() else one_day(times, day)
    if times.calendar == "none":
        if day and len(load) <= LONGEST_DAY_H <= np.ptp(times.second) / 3600:
            raise table.header_error(f"its hours span several days: add dates, to find {day} by")
        return times
    if not day and np.ptp(times.day) > 0:
        raise table.header_error("it has several days, and the load none: give the load a date")
    return one_day(times, day or None)


def _find_outputs(times: Times, spellings: Spellings, grid: Grid) -> tuple[Hours, Outputs]:
    """The table has a column for each unit or fuel, or else a row for each."""
    table = with_usual(times.table, spellings)
    if in_columns := {role: (role, 0) for role in spellings if role in table}:
        _refuse_unknown_units(table, grid)
        return gather_hours(replace(times, table=table)), in_columns
    table, in_rows = _with_units_in_rows(table, spellings, grid)
    return gather_hours(replace(times, table=table), "generator"), in_rows


def _available_mw(hours: Hours, outputs: Outputs, grid: Grid, load: Hours) -> Floats:
    """Values are one unit's MW, or a fuel's: in MW, or as a share of capacity if at most 1."""
    table = hours.timeline.table
    at = matching_hours(hours, load)
    kinds = fuel_kinds(grid)
    capacity = grid.generators.max_mw
    used = dict.fromkeys(column for column, _ in outputs.values())
    power = {column: hourly_power(hours, column, "capacity (Pmax)") for column in used}
    available = np.full((len(load), len(kinds)), np.nan)
    for role in sorted(outputs, key=lambda role: role not in _FUELS):  # Units overrule fuels.
        column, series = outputs[role]
        means, is_share = power[column]
        values = means[at, series]
        if np.isnan(values).any():
            hour = at[np.argmax(np.isnan(values))]
            problem = f"{role} has no value for hour {hours.written[hour]}: fill it in"
            raise table.error(hours.row_in(hour, series), problem)
        is_small = np.nanmax(means[:, series]) <= 1 and not has_unit(table, column)
        if role in _FUELS:
            size = capacity[kinds == role]
            if is_small and values.any():
                table.note(f"{role} is never over 1, so is taken as a share of capacity")
            share = values if is_share or is_small else values / (size.sum() or 1)
            available[:, kinds == role] = share[:, None] * size
        else:
            unit = position_of(int(role.removeprefix("generator ")))
            if is_small and values.any() and capacity[unit] > 1:
                table.note(f"{role} is taken in MW; for a share, add (pu) to its header")
            available[:, unit] = values * capacity[unit] if is_share else values
        if is_share and values.max() > 1:
            table.note(f"{role} is given more than its capacity")
    return available


def _refuse_unknown_units(table: Table, grid: Grid) -> None:
    """A column of numbers whose header has a digit, or is a fuel, was meant for some unit."""
    for place, header in table.free.items():
        name = split_header(header).name
        if table.holds_numbers(place) and (any(map(str.isdigit, name)) or key(name) in _FUELS):
            raise table.header_error(f"{grid.name} has no generator or fuel {header!r}")


def _with_units_in_rows(table: Table, spellings: Spellings, grid: Grid) -> tuple[Table, Outputs]:
    """A table with a row for each time and unit."""
    table = with_usual(table, _IN_ROWS)
    numeric = [place for place in table.free if table.holds_numbers(place)]
    if "generator" not in table or not numeric:
        _refuse_unknown_units(table, grid)
        example = table.headers[numeric[0]] if numeric else "HEADER"
        advice = f"for generator 1, {table.how_to_choose('G1', example)}"
        raise columns.missing_column(table, f"found no header with the columns {_WANTED}", advice)
    table = with_usual(table, {"output": ["mw", "output", "value"]})
    if "output" not in table:
        table = columns.with_guess(table, "output", numeric)
    names, which = table.names("generator")
    found = matches(dict(enumerate(names)), spellings)
    if unknown := set(range(len(names))) - {series[0] for series in found.values()}:
        n = min(unknown)
        problem = f"{grid.name} has no generator or fuel {names[n]!r}, or it has two spellings"
        raise table.error(which == n, problem)
    return table, {role: ("output", series[0]) for role, series in found.items()}
