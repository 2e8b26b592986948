"""A day's load from a profile: for the system or by area, with zones in columns or in rows."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import UTC, tzinfo
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridfall.arrays import Floats, Ints
from gridfall.io.tables.columns import filtered_rows, with_chosen
from gridfall.io.tables.day_ahead import load_columns, series
from gridfall.io.tables.day_ahead.load_zones import with_zone_column, zones_by_area
from gridfall.io.tables.names import key
from gridfall.io.tables.table import Source, Table
from gridfall.io.tables.times.hourly import Hours, check_day, gather_hours, may_be_skipped
from gridfall.io.tables.times.time_columns import is_time_of_issue
from gridfall.io.tables.times.timeline import one_day, timeline_with_day
from gridfall.io.tables.times.values import Times, kind_of, read_dated
from gridfall.io.tables.units import has_unit
from gridfall.options import DayOptions
from gridfall.wording import listing

# Where a column tells the load's rows from others: its values to keep, the best first.
_ROWS_OF_LOAD = {
    "type": ("DF", "D", "forecast", "actual"),  # EIA's are the demand forecast and the demand.
    "inuseflag": ("Y",),  # ERCOT's forecast by the model in use
}
_NO_LOAD = {"NG", "TI"}  # EIA's net generation and total interchange
_WHOLE = "the case's load"  # of which a percentage is a share


class Load(NamedTuple):
    """The load of the system, or of one area."""

    values: Floats  # by hour
    is_share: bool  # of the case's load, and not in MW
    has_unit: bool  # in its header


ByArea = dict[int | None, Load]  # None stands for the whole system


class Profile(NamedTuple):
    """A day's load, with the table that it came from."""

    table: Table
    hours: Hours
    by_area: ByArea


def read_profile(options: DayOptions, areas: Sequence[int], zone: tzinfo | None) -> Profile:
    """Read the day's load. `areas` are the case's, and `zone` is the clock to put the day on."""
    source = Source(Path(options.profile), "", options.columns_of("profile"))
    table = series.find_series(source, load_columns.has_load, "load and hour")
    table = replace(table, thousands_mark=_thousands_mark(table), day_first=options.day_first)
    table = series.with_hours_in_rows(table)
    chosen = {r: header for r, header in source.chosen.items() if r in (*series.TIME_ROLES, "zone")}
    table, notes = filtered_rows(with_chosen(table, chosen), options.where or {}, "hours")
    table.notes.extend(notes)
    times = one_day(timeline_with_day(table, options.day, zone), options.day)
    times = _latest_forecasts(with_zone_column(_rows_of_load(times)))
    if times.is_absolute and zone is None and _is_utc(times):
        table.note("the day and its hours are UTC's; for a local day give --time-zone")
    mapped = _areas_by_name(times.table, areas)
    table = _with_loads(times.table, mapped, areas)
    hours = gather_hours(_without_skipped_hour(replace(times, table=table)), "zone")
    by_area = _from_rows(hours, mapped, areas) if "zone" in table else _from_columns(hours)
    check_day(hours)
    # Some publishers write 0 for the hours that are still to come.
    is_zero = np.all([load.values == 0 for load in by_area.values()], axis=0)
    if is_zero.any():
        listed = ", ".join(map(str, hours.written[is_zero]))
        table.note(f"the load is 0, which often stands for no value, in hour {listed}")
    return Profile(hours.timeline.table, hours, by_area)


def _thousands_mark(table: Table) -> str:
    """SMARD's whole MWh are 41.792 in German, and 41,792 in English."""
    if table.separator == ",":
        return ","
    for header in map(key, table.headers):
        if "netzlastmwh" in header:
            return "."
        if "gridloadmwh" in header:
            return ","
    return ""


def _is_utc(times: Times) -> bool:
    """Whether the time is UTC. Beside a column in UTC it is local, as in London's winter."""
    offset = times.offset
    if np.isnan(offset).all() and times.zone is not None:
        return times.zone == UTC
    return "utc" not in times.table and not offset.any()


def _areas_by_name(table: Table, areas: Sequence[int]) -> dict[int, str]:
    """The columns or zones that the user gives for some areas."""
    chosen = table.source.chosen
    mapped = {int(role.split()[1]): chosen[role] for role in chosen if role.startswith("area ")}
    if unknown := mapped.keys() - set(areas):
        raise table.header_error(f"the case has no area {min(unknown)}")
    return mapped


def _rows_of_load(times: Times) -> Times:
    """Where a column tells the load's rows from those of other quantities, keep only the load's."""
    for place, header in times.table.free.items():
        if key(header) not in _ROWS_OF_LOAD:
            continue
        table = times.table.with_role("kind of row", place)
        texts, which = table.distinct("kind of row")
        if set(texts) <= _NO_LOAD:
            raise table.error(0, f"the {header!r} {texts[0]!r} is no load: give rows of D or DF")
        for best in _ROWS_OF_LOAD[key(header)]:
            if len(texts) > 1 and key(best) in map(key, texts):
                n = list(map(key, texts)).index(key(best))
                table.note(f"only the rows whose {header!r} is {texts[n]!r} are read")
                return replace(times, table=table).select(which == n)
    return times


def _latest_forecasts(times: Times) -> Times:
    """Of the forecasts that were issued for one time and zone, keep the last."""
    table = times.table
    places = [place for place, header in table.free.items() if is_time_of_issue(header)]
    places = [place for place in places if kind_of(table, place) in ("stamp", "date")]
    if not places:
        return times
    table = table.with_role("time of issue", places[0])
    issued = read_dated(table, "time of issue").clock_s
    zones = table.names("zone")[1] if "zone" in table else np.zeros(len(table))
    instant = times.clock_s - np.nan_to_num(times.offset)
    is_latest = issued == pd.Series(issued).groupby([instant, zones]).transform("max").to_numpy()
    if is_latest.all():
        return times
    table.note(f"each hour takes its latest forecast, by {table.header('time of issue')!r}")
    return replace(times, table=table).select(is_latest)


def _value_roles(table: Table) -> list[str]:
    return [role for role in table.places if role.startswith(("factor", "load", "area "))]


def _with_loads(table: Table, mapped: Mapping[int, str], areas: Sequence[int]) -> Table:
    """Give their roles to the areas' columns, or else to the system's or the zones' one."""
    if "zone" not in table:
        for area, text in mapped.items():
            table = load_columns.with_sum(table, f"area {area}", text)
        if not mapped and not table.source.chosen.keys() & {"load", "factor"}:
            table = load_columns.with_area_columns(table, areas)
    return table if _value_roles(table) else load_columns.with_system_load(table)


def _from_columns(hours: Hours) -> ByArea:
    """The loads of a profile with one row for each time."""
    table = hours.timeline.table
    parts: dict[int | None, list[Load]] = {}
    for role in _value_roles(table):
        load = _of_zone(hours, _load(hours, role), 0, repr(table.header(role)))
        parts.setdefault(load_columns.area_number(role.split(",")[0]), []).append(load)
    return {area: _added(table, loads) for area, loads in parts.items()}


def _from_rows(hours: Hours, mapped: Mapping[int, str], areas: Sequence[int]) -> ByArea:
    """The loads of a profile with a row for each time and zone."""
    table = hours.timeline.table
    names, _ = table.names("zone")
    load = _added(table, [_load(hours, role) for role in _value_roles(table)])
    zones = zones_by_area(table, names, load.values, mapped, areas)
    by_area = {}
    for area, used in zones.items():
        parts = [_of_zone(hours, load, n, f"{table.header('zone')} {names[n]!r}") for n in used]
        by_area[area] = _added(table, parts)
    if left_out := set(range(len(names))).difference(*zones.values()):
        table.note(f"the rows of {listing(names[n] for n in sorted(left_out))} are left out")
    return by_area


def _load(hours: Hours, role: str) -> Load:
    """A column's load, whose values are still [hour, zone]."""
    values, is_share = series.hourly_power(hours, role, _WHOLE)
    return Load(values, is_share or role == "factor", has_unit(hours.timeline.table, role))


def _added(table: Table, parts: Sequence[Load]) -> Load:
    if len(parts) == 1:
        return parts[0]
    if any(part.is_share for part in parts):
        raise table.header_error("shares of the load cannot be added up: give each part in MW")
    return parts[0]._replace(values=np.sum([part.values for part in parts], axis=0))


def _without_skipped_hour(times: Times) -> Times:
    """ENTSO-E lists the hour that the clocks jump over, with no values."""
    table = times.table
    hour = times.second // 3600
    is_blank = np.logical_and.reduce([table.is_blank(role) for role in _value_roles(table)])
    empty: Ints = np.setdiff1d(hour[is_blank], hour[~is_blank]).astype(np.int64)
    if len(empty) == 1 and not is_blank.all() and may_be_skipped(times, int(empty[0])):
        return times.select(hour != empty[0])
    return times


def _of_zone(hours: Hours, load: Load, zone: int, what: str) -> Load:
    """One zone's part of a load, which must have a value in every hour."""
    is_empty = np.isnan(load.values[:, zone])
    if is_empty.any():
        hour = int(np.argmax(is_empty))
        table = hours.timeline.table
        others = [header for place, header in table.free.items() if table.holds_numbers(place)]
        advice = f", or {table.how_to_choose('load', others[0])}" if others else ""
        problem = f"{what} has no value for hour {hours.written[hour]}: fill it in{advice}"
        raise table.error(hours.row_in(hour, zone), problem)
    return load._replace(values=load.values[:, zone])
