"""Which rows of a utility's log are outages, and when each began."""

import re
from dataclasses import replace

import numpy as np

from gridfall.arrays import Floats
from gridfall.io.tables.columns import filtered_rows, places_named
from gridfall.io.tables.names import flag_text, key, words
from gridfall.io.tables.table import Table
from gridfall.io.tables.times import time_columns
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
    table, notes = filtered_rows(table, filters, "outages")
    if table.day_first is None and len(table) < len(whole):  # The rows left out may show it too.
        table = replace(table, day_first=shown_order(whole, "date", "time"))
    time = read_seconds(table)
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
            table = table.select(is_first).with_role("time of listing", listed_at)
            time = time[is_first]
    return table, time, notes


def with_log_times(table: Table) -> Table:
    """Give their roles to the columns that tell when an outage began."""
    table = time_columns.with_time_columns(table, _rank)
    time_columns.require_time(table)
    return table


def read_seconds(table: Table) -> Floats:
    """Return each row's time. One without a zone is taken as it stands."""
    if not {"date", "day"} & table.places.keys() and _counts_from_zero(table):
        return measured(table, "time", "s")[0]
    times = time_columns.read_times(table)
    if times.calendar == "none":
        raise table.error(0, f"{table.text('time', 0)!r} is not a date and time")
    if not times.second.any():
        table.note("the outages have dates but no times of day, so each day's are simultaneous")
    if "utc" in table:
        return read_dated(times.table, "utc").clock_s
    if 0 < np.isnan(times.offset).sum() < len(table):
        table.note("times that name no zone are taken as UTC, since others name theirs")
    return times.clock_s - np.nan_to_num(times.offset)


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
    """BPA's filters, for a log with its headers."""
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


def _note_planned(table: Table) -> None:
    """Say if a free column marks some outages as planned, and how to leave those out."""
    for place, header in table.free.items():
        texts, which = table.with_role("kind", place).distinct("kind")
        is_planned = np.array([bool(_PLANNED.fullmatch(key(text))) for text in texts], bool)
        if is_planned.any():
            others = [text for text, planned in zip(texts, is_planned, strict=True) if not planned]
            advice = ""
            if 0 < len(others) <= _MOST_KINDS:
                flag = flag_text("--where", header, "|".join(others))
                advice = f"; to leave them out, give {flag}"
            count = is_planned[which].sum()
            table.note(f"{count:,} outages count although their {header!r} says planned{advice}")


def _time_of_listing(table: Table) -> int | None:
    """A log of snapshots lists each outage for as long as it lasts, under the snapshot's time."""
    if "time" not in table or _rank(table.header("time")) != 0:
        return None
    for place, kind in time_columns.free_times(table).items():
        if kind == "stamp" and _rank(table.headers[place]) == 1:
            return place
    return None
