"""One day's rows of an hourly table, however the table tells the time."""

import re
from collections.abc import Sequence
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridfall.arrays import Floats, Ints
from gridfall.errors import InputError
from gridfall.io.tables import dates
from gridfall.io.tables.table import Spellings, Table, read_table

MOST_HOURS = 168
_TIME_COLUMNS = {
    "year": ["year"],
    "month": ["month"],
    "day": ["day"],
    "date": ["date"],
    "hour": ["hour", "period", "hour ending", "he", "hr", "h", "hour of day"],
    "time": ["time", "timestamp", "datetime", "time stamp utc"],
}
_EPOCH = date(1970, 1, 1)
_CLOCK = r"(\d{1,3})(?:[.,]0+|:00(?::00)?)?"


class Hourly(NamedTuple):
    table: Table
    order: Ints  # of its rows, by hour
    hours: list[int]
    day: str  # a date or a number; empty if the table names none

    def numbers(self, column: str) -> Floats:
        return self.table.numbers(column)[self.order]


def read_hourly(
    path: Path, columns: Spellings, wanted: str, day: str | int | None, day_first: bool | None
) -> Hourly:
    """`wanted` describes the columns, of which the table needs at least one."""
    clocks = ["hour", "time", "date"]
    layouts: list[tuple[str, ...]] = [(clock, name) for clock in clocks for name in columns]
    layouts += [(name,) for name in ("load", "factor") if name in columns]
    table = read_table(path, {**_TIME_COLUMNS, **columns}, layouts, wanted=wanted)
    if not len(table):
        raise InputError(f"{path} lists no hours")
    days, hours, dated = _days_and_hours(table, day_first)
    chosen = _chosen(table, list(np.unique(days).tolist()), dated, day, day_first)
    table, hours = table.only(days == chosen), hours[days == chosen]
    if len(hours) > MOST_HOURS:
        raise InputError(f"{path}: a plan has at most {MOST_HOURS} hours, not {len(hours):,}")
    if not any(clock in table for clock in clocks):
        hours = np.arange(1, len(hours) + 1)
    order = np.argsort(hours, kind="stable")
    for n in np.flatnonzero(np.diff(hours[order]) != 1)[:1].tolist():
        last, following = hours[order[n : n + 2]]
        problem = "comes twice" if last == following else f"is followed by hour {following}"
        raise table.error(order[n + 1], f"hour {last} {problem}: give one row for each hour")
    name = _named(chosen, dated) if dated or "day" in table else ""
    return Hourly(table, order, hours[order].tolist(), name)


def _days_and_hours(table: Table, day_first: bool | None) -> tuple[Ints, Ints, bool]:
    """Each row's day and hour, and whether the days are dates, counted from 1970."""
    zeros = np.zeros(len(table), np.int64)
    clock = "hour" if "hour" in table else "time" if "time" in table else None
    hours = None
    if clock and re.fullmatch(r"\d{1,4}([.,:]\d+)?(:\d+)?", table.cells[clock][0].as_py()):
        hours = _clock_hours(table, clock)
    if all(part in table for part in ("month", "day")):
        return _calendar_days(table), zeros if hours is None else hours, True
    stamped = [c for c in ("date", "time", "hour") if c in table and (c != clock or hours is None)]
    if "day" in table and not stamped:
        if table.is_numeric("day"):
            return table.whole_numbers("day"), zeros if hours is None else hours, False
        stamped = ["day"]
    if not stamped:
        return zeros, zeros if hours is None else hours, False
    stamps = _stamps(table, stamped[-1], day_first) // 3600
    if hours is not None:
        return stamps // 24, hours, True
    ending = stamps.min() % 24 == 1 and stamps.max() % 24 == 0  # Each names the hour that it ends.
    return (stamps - ending) // 24, (stamps - ending) % 24 + ending, True


def _clock_hours(table: Table, column: str) -> Ints:
    texts, which = table.distinct(column)
    found = [re.fullmatch(_CLOCK, text, re.A) for text in texts]
    for n in [n for n, match in enumerate(found) if not match][:1]:
        raise table.error(int(np.argmax(which == n)), f"{texts[n]!r} is not a whole hour")
    return np.array([int(match[1]) for match in found if match])[which]


def _calendar_days(table: Table) -> Ints:
    year = table.whole_numbers("year") if "year" in table else np.full(len(table), 2000)
    parts = np.column_stack([year, table.whole_numbers("month"), table.whole_numbers("day")])
    unique, first, which = np.unique(parts, axis=0, return_index=True, return_inverse=True)
    days = []
    for row, (y, m, d) in zip(first.tolist(), unique.tolist(), strict=True):
        try:
            days.append((date(y, m, d) - _EPOCH).days)
        except (ValueError, OverflowError):
            raise table.error(row, f"year {y}, month {m}, day {d} is not a date") from None
    return np.array(days)[which.ravel()]


def _stamps(table: Table, column: str, day_first: bool | None) -> Ints:
    """Seconds since 1970 on the table's own clock, whatever its zone."""
    if table.is_numeric(column) and 2e4 < (days := table.numbers(column))[0] < 7e4:
        return dates.from_spreadsheet_days(days).astype(np.int64)
    texts = pc.replace_substring_regex(table.cells[column], r"(:\d\d) ?(Z|[-+]\d\d:?\d\d)$", r"\1")
    late = pc.match_substring_regex(texts, "[ T]24:00").to_numpy(zero_copy_only=False)
    texts = pc.replace_substring_regex(texts, "([ T])24:00", r"\100:00")
    day_first = dates.is_day_first(table, column) if day_first is None else day_first
    return np.asarray(dates.seconds(table, texts, day_first) + 86400 * late).astype(np.int64)


def _chosen(
    table: Table, days: Sequence[int], dated: bool, day: str | int | None, day_first: bool | None
) -> int:
    held = f"{_named(days[0], dated)} to {_named(days[-1], dated)}"
    if day is None and len(days) > 1:
        raise InputError(f"{table.path} has {len(days):,} days, {held}: choose one with --day")
    if day is None or not (dated or "day" in table):
        return days[0]
    if re.fullmatch(r"\d{1,6}", str(day), re.A):
        number = int(day)
        found = days[number - 1] if dated and 1 <= number <= len(days) else -(10**9)
        found = found if dated else number
    else:
        cells = {"day": pa.array([str(day)])}
        asked = Table(Path("--day"), "", np.ones(1, np.int64), cells, {}, [])
        try:
            found = int(_stamps(asked, "day", day_first)[0] // 86400)
        except InputError as error:
            raise InputError(str(error).replace(", line 1", "", 1)) from None
    if found not in days:
        raise InputError(f"{table.path} has no day {day}: it has {len(days):,}, {held}")
    return found


def _named(day: int, dated: bool) -> str:
    return str(_EPOCH + timedelta(day)) if dated else str(day)
