"""Choose one day of a table, as `--day` names it."""

import re
from dataclasses import replace
from datetime import tzinfo

import numpy as np

from gridfall.errors import InputError
from gridfall.io.tables.table import Table
from gridfall.io.tables.times.stamps import calendar_day, split_stamp
from gridfall.io.tables.times.timeline import read_timeline
from gridfall.io.tables.times.values import AMBIGUOUS, AmbiguousDates, Times


def timeline_with_day(table: Table, day: str | int | None, zone: tzinfo | None) -> Times:
    """As `read_timeline`. A day such as 2023-11-05 may show what the table's 11/05/2023 means."""
    try:
        return read_timeline(table, zone)
    except AmbiguousDates:
        if not re.fullmatch(r"\d{4}-\d\d-\d\d", str(day), re.A):
            raise
        wanted = _read_date(str(day), None)
        # What the trials note is dropped.
        trials = (replace(table, day_first=order, notes=[]) for order in (True, False))
        day_first, month_first = (wanted in read_timeline(trial, zone).day for trial in trials)
        if day_first == month_first:
            raise
    first = "day" if day_first else "month"
    table.note(f"dates are taken to have the {first} first, since only then is {day} among them")
    return read_timeline(replace(table, day_first=day_first), zone)


def one_day(times: Times, day: str | int | None) -> Times:
    """Return the rows of a date, or of the table's nth day, or of its only one."""
    table = times.table
    is_number = bool(re.fullmatch(r"\d{1,6}", str(day), re.A))
    if times.calendar == "none":  # Each 24 hours from the first then count as a day.
        if day is None:
            return times
        if not is_number:
            raise table.header_error(
                f"there is no date to find {day} by: leave out --day, or if a column holds dates, "
                f"{table.how_to_choose('date', 'HEADER')}"
            )
        first = times.second.min() // 3600
        of_row = ((times.second // 3600 - first) // 24).astype(np.int64) + 1
        if int(day) not in of_row:
            raise InputError(f"{table.path} has no day {day}: its hours make {of_row.max()}")
        return times.select(of_row == int(day))
    days = np.unique(times.day).tolist()
    held = f"{times.name_of(days[0])} to {times.name_of(days[-1])}"
    if day is None:
        if len(days) > 1:
            raise InputError(
                f"{table.path} has {len(days):,} days, {held}: choose one with --day, "
                f"as in --day {times.name_of(days[0])}"
            )
        return times
    chosen: int | None = None
    if not is_number and times.calendar == "dates":
        chosen = _read_date(str(day), table.day_first)
    elif is_number and times.calendar == "numbers":
        chosen = int(day)
    elif is_number and 1 <= int(day) <= len(days):
        chosen = days[int(day) - 1]
    if chosen not in days:
        raise InputError(f"{table.path} has no day {day}: it has {len(days):,}, {held}")
    return times.select(times.day == chosen)


def _read_date(text: str, day_first: bool | None) -> int:
    """Return the days since 1970 of the date that `--day` gives."""
    stamp = split_stamp(text.strip())
    orders = (True, False) if day_first is None else (day_first,)
    days = {calendar_day(stamp.date, order) for order in orders} if stamp else set()
    found = [day for day in days if day is not None]
    if len(found) > 1:
        raise InputError(f"--day: {AMBIGUOUS.format(text)}")
    if not found:
        raise InputError(f"--day: {text!r} is not a date: write it as 2020-07-15")
    return found[0]
