"""Which rows of a utility's log are outages, and when each began."""

import re

import numpy as np

from gridfall.arrays import Floats
from gridfall.io.tables.columns import headers_of, places_named, rows_where
from gridfall.io.tables.names import key, typed, words
from gridfall.io.tables.table import Table
from gridfall.io.tables.times.time_columns import free_times, read_times, with_time_columns
from gridfall.io.tables.times.timeline import occurrences
from gridfall.io.tables.times.values import SPREADSHEET_DAYS, kind_of, read_dated, shown_order
from gridfall.io.tables.units import has_unit, measured
from gridfall.options import LogOptions

# BPA also lists planned work, and its rows of sections and taps repeat their line's event.
_BPA_FILTERS = {"OutageType": "Auto", "LineType": "L"}
_START_WORDS = set("out outage start begin trip tripped open opened fault from".split())
_END_WORDS = set("in end restored restoration restore return returned closed to duration".split())
_MOST_KINDS = 8  # of outage, for a filter that is short enough to type
_PLANNED = re.compile(r"plan(ned)?|scheduled|maintenance|(planned|scheduled)(outage|maintenance)")


def read_outages(table: Table, options: LogOptions) -> tuple[Table, Floats, list[str]]:
    """Return the rows that count, their times in seconds, and notes on the rows left out."""
    whole = table = with_log_times(table)
    filters = options.where if options.where is not None else _usual_filters(table)
    table, notes = rows_where(table, filters, "outages")
    day_first = options.day_first
    if day_first is None and len(table) < len(whole):
        day_first = _order_of_dates(whole)
    time = read_seconds(table, day_first)
    if not filters:
        _note_planned(table)
    listed_at = _time_of_listing(table)
    if listed_at is not None:
        is_first = occurrences(time, table.distinct("name")[1]) == 0
        if not is_first.all():
            notes.append(
                f"{np.sum(~is_first):,} rows list an outage again at another "
                f"{table.headers[listed_at]}, and are left out"
            )
            table, time = table.only(is_first).taking("time of listing", listed_at), time[is_first]
    return table, time, notes


def with_log_times(table: Table) -> Table:
    """Give their roles to the columns that tell when an outage began."""
    table = with_time_columns(table, _rank)
    if "time" not in table and "date" not in table:
        raise table.header_error(
            f"no column tells the time. {headers_of(table)}: "
            f"{table.how_to_choose('time', 'HEADER')}"
        )
    return table


def read_seconds(table: Table, day_first: bool | None) -> Floats:
    """Return each row's time. One without a zone is taken as it stands."""
    if not {"date", "day"} & table.places.keys() and _counts_from_zero(table):
        return measured(table, "time", "s")[0]
    times, days, _ = read_times(table, day_first)
    if days == "none":
        raise table.error(0, f"{table.text('time', 0)!r} is not a date and time")
    if not times.second.any():
        table.note("the outages have dates but no times of day, so each day's are simultaneous")
    offset = times.offset
    if "utc" in table:
        return read_dated(table, "utc", times.day_first).clock_s
    if 0 < np.isnan(offset).sum() < len(table):
        table.note("times that name no zone are taken as UTC, since others name theirs")
    return times.clock_s - np.nan_to_num(offset)


def _counts_from_zero(table: Table) -> bool:
    """Whether the time is plain seconds, or another unit that its header names."""
    if not table.is_numeric("time"):
        return False
    if kind_of(table, table.places["time"], True) == "number":
        return True
    values = table.numbers("time")
    if values[0] >= SPREADSHEET_DAYS[1]:
        return False
    like_days = values.min() > SPREADSHEET_DAYS[0] and values.max() < SPREADSHEET_DAYS[1]
    if not like_days or has_unit(table, "time"):
        return True
    if key(table.header("time")) == "outdatetime":
        return False
    if "cascade" in table:
        return True
    raise table.error(
        0,
        f"the time {values[0]:g} may be in seconds or a spreadsheet's days: for days "
        f"{table.how_to_choose('date', table.header('time'))}, and for seconds head it 'time (s)'",
    )


def _rank(header: str) -> int | None:
    """When an outage began comes before any other time. When it ended is never its time."""
    found = words(header)
    if found & _END_WORDS and not re.search(r"(?i)\bin [a-z]+s\b|\bin utc", header):
        return None
    return 0 if found & _START_WORDS else 1


def _usual_filters(table: Table) -> dict[str, str]:
    if not places_named(table.headers, "out datetime"):
        return {}
    places = {header: places_named(table.headers, header) for header in _BPA_FILTERS}
    if all(places.values()):
        return _BPA_FILTERS
    return {
        header: value
        for header, value in _BPA_FILTERS.items()
        if places[header] and value in table.columns[places[header][0]].unique().to_pylist()
    }


def _order_of_dates(table: Table) -> bool | None:
    """The rows that a filter leaves out can show the order of day and month too."""
    roles = [role for role in ("date", "time") if role in table]
    return shown_order(text for role in roles for text in table.distinct(role)[0])


def _note_planned(table: Table) -> None:
    for place in table.free:
        texts, which = table.taking("kind", place).distinct("kind")
        is_planned = np.array([bool(_PLANNED.fullmatch(key(text))) for text in texts], bool)
        if is_planned.any():
            header = table.headers[place]
            others = [text for text, planned in zip(texts, is_planned, strict=True) if not planned]
            advice = ""
            if 0 < len(others) <= _MOST_KINDS:
                advice = f"; to leave them out, give {typed('--where', header, '|'.join(others))}"
            count = is_planned[which].sum()
            table.note(f"{count:,} outages count although their {header!r} says planned{advice}")


def _time_of_listing(table: Table) -> int | None:
    """A log of snapshots lists each outage for as long as it lasts, under the snapshot's time."""
    if "time" not in table or _rank(table.header("time")) != 0:
        return None
    for place, kind in free_times(table).items():
        if kind == "stamp" and _rank(table.headers[place]) == 1:
            return place
    return None
