"""A day's load from a profile: for the system or by area, with zones in columns or in rows."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import UTC, tzinfo
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gridfall.arrays import Floats, Ints
from gridfall.io.tables.columns import matches, rows_where, with_chosen, with_usual
from gridfall.io.tables.day_ahead import load_columns as choose
from gridfall.io.tables.day_ahead.series import TIME_ROLES, find_series, power, with_hours_in_rows
from gridfall.io.tables.names import key, typed, words
from gridfall.io.tables.table import Table
from gridfall.io.tables.times.hourly import Hours, check_day, gather_hours, may_be_skipped
from gridfall.io.tables.times.time_columns import is_time_of_issue
from gridfall.io.tables.times.timeline import Timeline, occurrences, one_day, timeline_with_day
from gridfall.io.tables.times.values import kind_of, read_dated
from gridfall.io.tables.units import has_unit, parse_unit
from gridfall.io.wording import listing
from gridfall.options import DayOptions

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


class Profile(NamedTuple):
    table: Table
    hours: Hours
    by_area: dict[int | None, Load]  # None stands for the whole system


def read_profile(options: DayOptions, areas: Sequence[int], zone: tzinfo | None) -> Profile:
    """Read the day's load. `areas` are the case's, and `zone` is the clock to put the day on."""
    chosen = options.columns_of("profile")
    table = find_series(Path(options.profile), _has_load, "load and hour", chosen, "")
    table = replace(with_hours_in_rows(table), thousands_mark=_thousands_mark(table))
    table = with_chosen(table, {r: h for r, h in chosen.items() if r in (*TIME_ROLES, "zone")})
    table, notes = rows_where(table, options.where or {}, "hours")
    table.notes.extend(notes)
    timeline = timeline_with_day(table, options.day, options.day_first, zone)
    timeline = _rows_of_load(one_day(timeline, options.day, options.day_first))
    timeline = _latest_forecasts(_with_zone_column(timeline))
    if timeline.is_absolute and zone is None and _is_utc(timeline):
        table.note("the day and its hours are UTC's; for a local day give --time-zone")
    mapped = _areas_by_name(timeline.table, chosen, areas)
    if "zone" in timeline.table:
        profile = _from_rows(timeline, chosen, mapped, areas)
    else:
        profile = _from_columns(timeline, chosen, mapped, areas)
    check_day(profile.hours)
    _note_no_load(profile)
    return profile


def _note_no_load(profile: Profile) -> None:
    """Some publishers write 0 for the hours that are still to come."""
    is_zero = np.all([load.values == 0 for load in profile.by_area.values()], axis=0)
    if is_zero.any():
        hours = ", ".join(map(str, profile.hours.written[is_zero]))
        profile.table.note(f"the load is 0, which often stands for no value, in hour {hours}")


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


def _has_load(headers: list[str]) -> bool:
    usual = matches(dict(enumerate(headers)), {"load": choose.LOAD + choose.FACTOR})
    return bool(usual) or any(choose.area_number(header) is not None for header in headers[1:])


def _is_utc(timeline: Timeline) -> bool:
    """By its time alone: London's winter, beside a column in UTC, is a local day."""
    offset = timeline.times.offset
    if np.isnan(offset).all() and timeline.zone is not None:
        return timeline.zone == UTC
    return "utc" not in timeline.table and not offset.any()


def _areas_by_name(table: Table, chosen: Mapping[str, str], areas: Sequence[int]) -> dict[int, str]:
    """The columns or zones that the user gives for some areas."""
    mapped = {int(role.split()[1]): name for role, name in chosen.items() if role[:5] == "area "}
    if unknown := mapped.keys() - set(areas):
        raise table.header_error(f"the case has no area {min(unknown)}")
    return mapped


def _rows_of_load(timeline: Timeline) -> Timeline:
    for place in timeline.table.free:
        table = timeline.table.taking("kind of row", place)
        header = table.headers[place]
        if key(header) not in _ROWS_OF_LOAD:
            continue
        texts, which = table.distinct("kind of row")
        if set(texts) <= _NO_LOAD:
            raise table.error(0, f"the {header!r} {texts[0]!r} is no load: give rows of D or DF")
        for best in _ROWS_OF_LOAD[key(header)]:
            if len(texts) > 1 and key(best) in map(key, texts):
                n = list(map(key, texts)).index(key(best))
                table.note(f"only the rows whose {header!r} is {texts[n]!r} are read")
                return replace(timeline, table=table).only(which == n)
    return timeline


def _with_zone_column(timeline: Timeline) -> Timeline:
    """A column is the zone only if some time has rows for several of its values."""
    table = timeline.table
    if "zone" in table:
        return timeline
    shared = occurrences(timeline.times.clock_s) > 0
    if 3 * shared.sum() < len(table):  # One repeated hour makes no zones.
        return timeline
    if (place := choose.systems_column(table)) is not None:
        names, _ = table.taking("system", place).names("system")
        raise table.header_error(
            f"{table.headers[place]!r} names several systems, {listing(names)}. "
            f"For the first, give {typed('--where', table.headers[place], names[0])}"
        )
    place = choose.zone_column(table)
    return timeline if place is None else replace(timeline, table=table.taking("zone", place))


def _latest_forecasts(timeline: Timeline) -> Timeline:
    """Of the forecasts that were issued for one time and zone, keep the last."""
    table, times = timeline.table, timeline.times
    places = [
        place
        for place in table.free
        if is_time_of_issue(table.headers[place]) and kind_of(table, place) in ("stamp", "date")
    ]
    if not places:
        return timeline
    table = table.taking("time of issue", places[0])
    issued = read_dated(table, "time of issue", times.day_first).clock_s
    zones = table.names("zone")[1] if "zone" in table else np.zeros(len(table))
    keys = np.column_stack([times.clock_s - np.nan_to_num(times.offset), zones])
    group = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    latest = np.full(group.max() + 1, -np.inf)
    np.maximum.at(latest, group, issued)
    if (issued == latest[group]).all():
        return timeline
    table.note(f"each hour takes its latest forecast, by {table.header('time of issue')!r}")
    return replace(timeline, table=table).only(issued == latest[group])


def _with_system_load(table: Table, chosen: Mapping[str, str]) -> Table:
    """Give the role `factor` or `load`, or those of the load's parts."""
    if "factor" in chosen:
        return with_chosen(table, {"factor": chosen["factor"]})
    if "load" in chosen:
        return _with_unit_column(_with_sum(table, "load", chosen["load"]))
    table = with_usual(table, {"factor": choose.FACTOR})
    return table if "factor" in table else _with_unit_column(choose.with_load(table))


def _with_sum(table: Table, role: str, text: str) -> Table:
    """Give a role to the column that the user names, or its parts to the columns `A+B`."""
    if "+" not in text or text in table.headers:
        return with_chosen(table, {role: text})
    parts = enumerate(text.split("+"), 1)
    return with_chosen(table, {f"{role}, part {n}": name.strip() for n, name in parts})


def _with_unit_column(table: Table) -> Table:
    """A column such as EIA's `value-units` may give the load's unit."""
    if "load" not in table or has_unit(table, "load"):
        return table
    for place in table.free:
        texts = table.sample(place)
        if words(table.headers[place]) & {"unit", "units", "uom"} and any(map(parse_unit, texts)):
            if len(texts) > 1:
                raise table.header_error(f"the load comes in {listing(texts)}: give it in one unit")
            headers = list(table.headers)
            headers[table.places["load"]] += f" ({texts[0]})"
            return replace(table, headers=headers).taking("unit", place)
    return table


def _value_roles(table: Table) -> list[str]:
    return [role for role in table.places if role.startswith(("factor", "load", "area "))]


def _from_columns(
    timeline: Timeline, chosen: Mapping[str, str], mapped: Mapping[int, str], areas: Sequence[int]
) -> Profile:
    table = timeline.table
    for area, text in mapped.items():
        table = _with_sum(table, f"area {area}", text)
    if not mapped and not chosen.keys() & {"load", "factor"}:
        table = _with_area_columns(table, areas)
    if not _value_roles(table):
        table = _with_system_load(table, chosen)
    hours = gather_hours(_without_skipped_hour(replace(timeline, table=table)))
    table = hours.timeline.table
    parts: dict[int | None, list[Load]] = {}
    for role in _value_roles(table):
        values, is_share = power(hours, table, role, _WHOLE)
        _check_filled(hours, values, 0, repr(table.header(role)))
        load = Load(values[:, 0], is_share or role == "factor", has_unit(table, role))
        parts.setdefault(choose.area_number(role.split(",")[0]), []).append(load)
    return Profile(table, hours, {area: _added(table, loads) for area, loads in parts.items()})


def _with_area_columns(table: Table, areas: Sequence[int]) -> Table:
    """Columns for areas that the case lacks are refused, unless a total stands beside them."""
    numbers = {place: choose.area_number(table.headers[place]) for place in table.free}
    found = {place: area for place, area in numbers.items() if area is not None}
    headers = [table.headers[place] for place in found]
    unknown = [table.headers[place] for place, area in found.items() if area not in areas]
    if len(unknown) == len(found):
        return table
    if unknown:
        if any(choose.is_total(table.headers[place]) for place in table.free):
            return table
        raise table.header_error(
            f"the case has no area {unknown[0]}. To add the columns up as the system's load, "
            f"{choose.how_to_add(table, headers)}"
        )
    for place, area in found.items():
        if f"area {area}" in table:
            raise table.header_error(f"two columns are for area {area}: keep one")
        table = table.taking(f"area {area}", place)
    return table


def _from_rows(
    timeline: Timeline, chosen: Mapping[str, str], mapped: Mapping[int, str], areas: Sequence[int]
) -> Profile:
    timeline = replace(timeline, table=_with_system_load(timeline.table, chosen))
    timeline = _without_skipped_hour(timeline)
    names, series = timeline.table.names("zone")
    hours, table = gather_hours(timeline, series), timeline.table
    roles = _value_roles(table)
    parts = [Load(*power(hours, table, role, _WHOLE), has_unit(table, role)) for role in roles]
    load = _added(table, parts)._replace(is_share=parts[0].is_share or "factor" in table)
    zones = _zones_by_area(table, names, load.values, mapped, areas)
    by_area = {}
    for area, used in zones.items():
        for n in used:
            _check_filled(hours, load.values, n, f"{table.header('zone')} {names[n]!r}")
        by_area[area] = _added(table, [load._replace(values=load.values[:, n]) for n in used])
    left_out = set(range(len(names))).difference(*zones.values())
    if left_out:
        table.note(f"the rows of {listing(names[n] for n in sorted(left_out))} are left out")
    return Profile(table, hours, by_area)


def _zones_by_area(
    table: Table, names: list[str], values: Floats, mapped: Mapping[int, str], areas: Sequence[int]
) -> dict[int | None, list[int]]:
    """The zones that make up each area's load, or the system's. A total is never added in."""
    header = table.header("zone")
    if mapped:
        return {area: _zones_named(table, names, text) for area, text in mapped.items()}
    if len(names) == 1:
        return {None: [0]}
    totals = [n for n, name in enumerate(names) if choose.is_total(name)]
    numbers = {n: choose.area_number(name) for n, name in enumerate(names) if n not in totals}
    if numbers and set(numbers.values()) <= set(areas) and len({*numbers.values()}) == len(numbers):
        return {area: [n] for n, area in numbers.items()}
    summed = choose.total_among(values)
    if summed is not None:
        totals = [summed]
    elif len(totals) > 1:  # Zones may bear the operator's name too, as in `PJM East`.
        plain = [n for n in totals if choose.is_only_total(names[n])]
        if plain or len(totals) == len(names):
            totals = plain
    if len(totals) == 1 and totals[0] == np.argmax(np.nansum(values, axis=0)):
        table.note(f"the {header!r} {names[totals[0]]!r} is taken as the total of the others")
        return {None: totals}
    regions = [n for n, name in enumerate(names) if "region" in words(name)]
    if totals or 0 < len(regions) < len(names):
        doubtful = names[(totals or regions)[0]]
        raise table.header_error(
            f"{doubtful!r} may be a total of others among {listing(names)}. For it alone, give "
            f"{typed('--where', header, doubtful)}; join several with |"
        )
    table.note(f"the load is the sum over {header!r} of {listing(names)}")
    return {None: list(range(len(names)))}


def _zones_named(table: Table, names: list[str], text: str) -> list[int]:
    keys = [key(name) for name in names]
    parts = [text] if key(text) in keys else text.split("+")
    for part in parts:
        if key(part) not in keys:
            raise table.header_error(f"there is no zone {part!r}, but {listing(names)}")
    return [keys.index(key(part)) for part in parts]


def _added(table: Table, parts: Sequence[Load]) -> Load:
    if len(parts) == 1:
        return parts[0]
    if any(part.is_share for part in parts):
        raise table.header_error("shares of the load cannot be added up: give each part in MW")
    return parts[0]._replace(values=np.sum([part.values for part in parts], axis=0))


def _without_skipped_hour(timeline: Timeline) -> Timeline:
    """ENTSO-E lists the hour that the clocks jump over, with no values."""
    table, hour = timeline.table, timeline.times.second // 3600
    is_blank = np.logical_and.reduce([table.is_blank(role) for role in _value_roles(table)])
    empty: Ints = np.setdiff1d(hour[is_blank], hour[~is_blank]).astype(np.int64)
    if len(empty) == 1 and not is_blank.all() and may_be_skipped(timeline, int(empty[0])):
        return timeline.only(hour != empty[0])
    return timeline


def _check_filled(hours: Hours, values: Floats, series: int, what: str) -> None:
    is_empty = np.isnan(values[:, series])
    if is_empty.any():
        hour, table = int(np.argmax(is_empty)), hours.timeline.table
        others = [table.headers[place] for place in table.free if table.holds_numbers(place)]
        advice = f", or {table.how_to_choose('load', others[0])}" if others else ""
        raise table.error(
            hours.row_in(hour, series),
            f"{what} has no value for hour {hours.written[hour]}: fill it in{advice}",
        )
