"""Place each row of a table of intervals in its hour and day, and choose the day to plan."""

import re
from dataclasses import replace
from datetime import tzinfo

import numpy as np

from gridfall.arrays import Floats
from gridfall.errors import InputError
from gridfall.io.tables.columns import with_usual
from gridfall.io.tables.names import key, words
from gridfall.io.tables.table import Table
from gridfall.io.tables.times import time_columns, time_zones
from gridfall.io.tables.times.stamps import calendar_day, split_stamp
from gridfall.io.tables.times.time_columns import ends_interval, is_time_of_issue, read_times
from gridfall.io.tables.times.values import AMBIGUOUS, AmbiguousDates, Times, read_dated

# The seconds in a period, by how many a day has. Some days are an hour shorter or longer.
_PERIOD_S = {hours * 3600 // step: step for step in (1800, 900, 600, 300) for hours in (23, 24, 25)}
LONGEST_DAY_H = 25  # when the clocks go back
_EIA_HEADER = re.compile(r"^respondent$|^subba$|^seriesideba")  # Its API stamps an hour's end.
_CLOCK_ERROR_S = 1.5  # A spreadsheet's 01:00 may be saved as 00:59:59.


def read_timeline(table: Table, zone: tzinfo | None) -> Times:
    """Find and read a table's columns of time. With a `zone`, they are put on its clock.

    The user may have named the time by the role `ending` or `beginning`, which settles that.
    """
    ending = None
    for role, meaning in (("hour", None), ("beginning", False), ("ending", True)):
        if role in table:
            table = table.with_role("time", table.places[role])
            ending = meaning
    written = read_times(time_columns.with_time_columns(table, _rank))
    table = written.table
    if "time" not in table:
        return _without_clock(written)
    if _has_both_midnights(written):
        table.note(f"line {table.lines[-1]} is taken to begin the next day, and is left out")
        written = read_times(table.select(np.arange(len(table)) < len(table) - 1))
    if ending is None:
        ending = _stated_ending(table, written)
    times = _from_numbers(written, ending) if written.is_numbered else _from_clock(written, ending)
    if "utc" in table:
        times = _with_utc(times, written)
    times = replace(times, zone=time_zones.zone_in_header(table.header("time")))
    return times if zone is None else _on_clock_of(times, zone)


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


def usual_step_s(seconds: Floats) -> float:
    """Return the commonest time from one row's time to the next, and an hour at most."""
    steps, counts = np.unique(np.diff(np.unique(seconds)).clip(max=3600), return_counts=True)
    return float(steps[counts == counts.max()][0]) if len(steps) else 3600.0


def occurrences(*keys: np.ndarray) -> np.ndarray:
    """Return for each row how many earlier rows have the same keys."""
    order = np.lexsort(keys)
    is_new = np.arange(len(order)) == 0
    for values in keys:
        is_new[1:] |= np.diff(values[order]) != 0
    places = np.arange(len(order))
    counts = np.empty(len(order), np.int64)
    counts[order] = places - np.maximum.accumulate(np.where(is_new, places, 0))
    return counts


def _rank(header: str) -> int | None:
    """Of an interval's start and end, the start is read."""
    if is_time_of_issue(header):
        return None
    if words(header) <= {"interval", "opr"} and header:  # It counts within a column of hours.
        return 2
    return 1 if ends_interval(header) else 0


def _has_both_midnights(written: Times) -> bool:
    """Whether times of day run from 00:00 round to 00:00 again, as in CAISO's outlook."""
    second = written.second
    if written.calendar != "none" or written.is_numbered or len(second) < 3:
        return False
    is_rising = (np.diff(second[:-1]) > 0).all()
    return bool(is_rising and second[0] == second[-1] == 0 and 23 * 3600 <= second[-2] < 86400)


def _stated_ending(table: Table, times: Times) -> bool | None:
    """Whether the table says that its times end their intervals; None if it does not say."""
    if times.length_s:
        return False
    if table.text("time", 0).upper().startswith("HE"):
        return True
    stated = ends_interval(table.header("time"))
    if stated is None and "utc" in table and ends_interval(table.header("utc")):
        return True
    return stated


def _without_clock(times: Times) -> Times:
    """Each day's rows are its hours from 1. A date alone stands for one hour."""
    if "date" in times.table:
        return times
    if times.table.free:
        times.table.note("no column tells the time, so the rows are taken as hours from 1")
    return replace(times, second=3600.0 * (occurrences(times.day) + 1))


def _from_numbers(times: Times, ending: bool | None) -> Times:
    """Hours, or a day's shorter periods, by their numbers."""
    number = times.second / 3600
    step = _period_s(times, number)
    if step < 3600:
        second = step * (number - 1 if number.min() > 0 else number)
        return replace(times, second=second, length_s=step, hour_ending=True)
    if ending is None and number.min() == 0:
        ending = False
    elif ending is None and number.max() >= 23 and (number.min() == 1 or number.max() == 24):
        ending = True  # A whole day, counted from 1.
    second = times.second - 3600 if ending else times.second
    if "interval" in times.table:  # within the hour, from 1
        interval = times.table.whole_numbers("interval")
        second = second + (interval - 1).clip(0) * 3600 // max(interval.max(), 1)
    return replace(times, second=second, hour_ending=ending)


def _period_s(times: Times, number: Floats) -> int:
    """The length of a numbered period: an hour, unless its header and its count show less."""
    table, header = times.table, times.table.header("time")
    count = int(number.max()) + (1 if number.min() == 0 else 0)
    if re.search(r"settlementperiod|^sp$", key(header)):
        return _PERIOD_S.get(count, 1800)
    if not re.search(r"period|interval|step", key(header)) or count <= LONGEST_DAY_H:
        return 3600
    if times.calendar == "none":
        table.note(f"each {header!r} is taken as an hour; for shorter ones add a column 'day'")
        return 3600
    if count not in _PERIOD_S:
        problem = f"the length of a period cannot be told from {count} in a day: give times of day"
        raise table.error(int(np.argmax(number)), problem)
    return _PERIOD_S[count]


def _from_clock(times: Times, ending: bool | None) -> Times:
    """Times of day, each of which begins or ends an interval."""
    table, header = times.table, times.table.header("time")
    minutes = 60 * np.round(times.second / 60)
    second = np.where(np.abs(times.second - minutes) < _CLOCK_ERROR_S, minutes, times.second)
    if ending is not False and _ends_with_own_midnight(times.day, second):
        second = np.where(second == 0, 86400, second)
    times = replace(times, second=second)
    if ending is None and any(_EIA_HEADER.search(key(text)) for text in table.headers):
        ending = True
        table.note(f"each {header!r} is taken to end its hour, as EIA's do")
    elif ending is None and _looks_like_ends(times):
        ending = True
        table.note(
            f"each {header!r} is taken to end its interval; if it begins it, "
            f"{table.how_to_choose('beginning', header)}"
        )
    if ending:
        times = replace(times, second=second - 1)
    if times.calendar != "none":
        times = _within_days(times)
    return _by_hour_numbers(times) if ending is None else replace(times, hour_ending=ending)


def _ends_with_own_midnight(day: np.ndarray, second: Floats) -> bool:
    """Whether 24:00 is written as 00:00, after the day's other times and under its date."""
    later = np.flatnonzero(second > 0)
    if not len(later) or second[0] == 0 or second[-1] != 0:
        return False
    return bool(day[later[-1]] == day[-1] and second[later[-1]] >= 23 * 3600)


def _looks_like_ends(times: Times) -> bool:
    """Whether the times reach 24:00, or run from one step past a whole hour or day to another."""
    if times.second.max() == 86400 and times.second.min() > 0:
        return True
    clock = times.clock_s
    step = usual_step_s(clock)
    span = 3600 if step < 3600 else 86400
    return bool(clock.min() % span == step and clock.max() % span == 0)


def _by_hour_numbers(times: Times) -> Times:
    """A column beside the stamps may number their hours from 1. Those numbers then name them."""
    table = with_usual(times.table, {"hour number": ["hour", "period", "hour ending", "he", "hr"]})
    if "hour number" in table:
        numbers = table.per_row("hour number", lambda n: int(n) if n.isdecimal() else -1)
        ahead = numbers - times.second // 3600
        if (ahead == 0).all() or (ahead == 1).all():
            return replace(times, table=table, hour_ending=bool(ahead[0] == 1))
    return replace(times, hour_ending=False)


def _within_days(times: Times) -> Times:
    """Carry times before 00:00 or from 24:00 over to their own days."""
    days, second = np.divmod(times.second, 86400)
    return replace(times, day=times.day + days.astype(np.int64), second=second)


def _with_utc(times: Times, written: Times) -> Times:
    """A column in UTC beside the local time, as it is `written`, gives each row's offset."""
    utc = np.round(read_dated(times.table, "utc").clock_s)
    ends = ends_interval(times.table.header("utc"))
    local_ends = bool((times.second % 60 == 59).all())
    if not written.is_numbered and ends in (None, local_ends):
        return replace(times, offset=60 * np.round((written.clock_s - utc) / 60))
    if ends:
        utc -= 1
    second = 3600 * (times.second // 3600) + utc % 3600
    return replace(times, second=second, offset=86400.0 * times.day + second - utc)


def _on_clock_of(times: Times, zone: tzinfo) -> Times:
    """Times that name no zone are taken to be in this one already."""
    if not times.is_absolute:
        return replace(times, zone=zone)
    offset = times.offset.copy()
    if times.zone is not None:
        rows = np.isnan(offset)
        offset[rows] = time_zones.offsets_by_hour(times.zone, times.clock_s[rows])
    new_offset = time_zones.offsets_at_instants(zone, times.clock_s - offset)
    second = times.second - offset + new_offset
    return _within_days(replace(times, second=second, offset=new_offset, zone=zone))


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
