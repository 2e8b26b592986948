"""A column of dates, times of day or time stamps, in text or in numbers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta, tzinfo
from typing import Literal

import numpy as np

from gridfall.arrays import Flags, Floats, Ints
from gridfall.errors import InputError
from gridfall.io.tables.table import Table, is_number
from gridfall.io.tables.times.stamps import Stamp, calendar_day, split_stamp
from gridfall.io.tables.times.time_zones import EPOCH, offset_at

Kind = Literal["stamp", "date", "clock", "number", "text"]
Calendar = Literal["dates", "numbers", "none"]  # how a table tells its days

AMBIGUOUS = "day and month cannot be told apart in {!r}: give --day-first or --month-first"
SPREADSHEET_DAYS = 2e4, 7e4  # 1954 to 2091, as a spreadsheet counts days
_SPREADSHEET_EPOCH = -25569  # 30 December 1899, in days since 1970
_EPOCH_S = 1e8, 1e10  # 1973 to 2286. A count above that is of milliseconds, or finer.
_HOUR = re.compile(r"(?:HE|HB|H)? ?(\d{1,4})(?:[.,]0+)? ?(?:h|(X|\*|DST)|- ?\d\d?h?)?", re.A | re.I)


class AmbiguousDates(InputError):
    """No date of a column shows whether its day or its month comes first."""


@dataclass(frozen=True)
class Times:
    """A table, with the day and time of day of each row.

    They are read as they are written. `read_timeline` then moves each into its interval: to its
    start, or to a second before its end.
    """

    table: Table
    day: Ints  # since 1970 if the table has dates, else as it numbers them, else 0
    second: Floats  # since that day's midnight, on the table's own clock
    offset: Floats  # that clock's seconds ahead of UTC; NaN if the row does not say
    is_repeat: Flags  # marked as the second of two hours when the clocks go back
    length_s: float = 0  # of each row's interval, if the rows are ranges
    calendar: Calendar = "dates"
    is_numbered: bool = False  # whether the time of day is the number of an hour or period
    hour_ending: bool | None = None  # whether its hours go by their ends; None if nothing tells
    zone: tzinfo | None = None  # of the rows that give no offset

    @classmethod
    def of(cls, table: Table, day: Ints, second: Floats, calendar: Calendar = "dates") -> "Times":
        """Times that name no zone and mark no repeated hour."""
        offset, is_repeat = np.full(len(table), np.nan), np.zeros(len(table), bool)
        return cls(table, day, second, offset, is_repeat, calendar=calendar)

    @property
    def clock_s(self) -> Floats:
        """Seconds since 1970 on the table's own clock."""
        return np.asarray(86400.0 * self.day + self.second)

    @property
    def is_absolute(self) -> bool:
        """Whether they can be turned into UTC."""
        has_zone = self.zone is not None or not np.isnan(self.offset).any()
        return has_zone and self.calendar == "dates"

    def select(self, rows: Flags) -> "Times":
        """Some of the rows, with their times."""
        own = {name: getattr(self, name)[rows] for name in ("day", "second", "offset", "is_repeat")}
        return replace(self, table=self.table.select(rows), **own)

    def name_of(self, day: int) -> str:
        """A day's date or number; empty if the table has neither."""
        if self.calendar == "dates":
            return str(EPOCH.date() + timedelta(day))
        return str(day) if self.calendar == "numbers" else ""


def is_time_text(cell: str) -> bool:
    """Return whether a cell is a date or a time, and could not be a number."""
    return not is_number(cell) and split_stamp(cell) is not None


def kind_of(table: Table, place: int, is_time: bool = False) -> Kind:
    """Return what a column holds. Numbers are dates only in a column known to be about time."""
    texts = table.sample(place)
    if not texts:
        return "text"
    if is_number(texts[0]):
        if not is_time:
            return "number"
        if not _is_packed(texts):
            return _kind_of_count(texts)
    stamps = [stamp for stamp in map(split_stamp, texts) if stamp]
    if not stamps or (2 * len(stamps) < len(texts) and not split_stamp(texts[0])):
        return "number" if table.holds_numbers(place) else "text"
    if not stamps[0].date:
        return "clock"
    return "stamp" if any(stamp.second for stamp in stamps) else "date"


def read_dated(table: Table, role: str) -> Times:
    """Read a column of dates or time stamps. Their table keeps the order that they show."""
    if table.is_numeric(role) and not _is_packed(table.sample(table.places[role])):
        return _from_counts(table, role)
    texts, which = table.distinct(role)
    stamps = []
    for n, text in enumerate(texts):
        stamp = split_stamp(text)
        if stamp is None or not stamp.date:
            raise table.error(which == n, f"{text!r} is not a date and time")
        stamps.append(stamp)
    dates = [stamp.date for stamp in stamps]
    if table.day_first is None:
        table = replace(table, day_first=_is_day_first(table, role, dates, which))
    days = [calendar_day(date, bool(table.day_first)) for date in dates]
    if None in days:
        n = days.index(None)
        order = "day" if table.day_first else "month"
        raise table.error(which == n, f"{texts[n]!r} is not a date with the {order} first")
    return _from_stamps(table, np.array(days, np.int64), stamps, which)


def read_clock(table: Table, role: str) -> Times:
    """Read a column of times of day, or of numbered hours, on day 0.

    Hour number 17 has the time 17:00, whether it begins or ends then.
    """
    texts, which = table.distinct(role)
    no_days = np.zeros(len(texts), np.int64)
    if all(map(is_number, texts)) and (seconds := _clock_in_digits(texts)) is not None:
        return Times.of(table, no_days[which], seconds[which])
    stamps = []
    for n, text in enumerate(texts):
        stamp = _numbered_hour(text) or split_stamp(text)
        if stamp is None or stamp.second is None:
            raise table.error(which == n, f"{text!r} is not a whole hour or a time of day")
        stamps.append(stamp)
    is_numbered = all(map(_HOUR.fullmatch, texts))
    return replace(_from_stamps(table, no_days, stamps, which), is_numbered=is_numbered)


def shown_order(table: Table, *roles: str) -> bool | None:
    """Return whether the day comes first, by the first date in these columns that shows it."""
    texts = (text for role in roles if role in table for text in table.distinct(role)[0])
    for stamp in map(split_stamp, texts):
        if stamp and stamp.date:
            for day_first in (True, False):
                if calendar_day(stamp.date, not day_first) is None:
                    return day_first
    return None


def _numbered_hour(text: str) -> Stamp | None:
    """Read an hour such as `17`, `HE 17`, the repeated `2*`, or the range `16-17`."""
    if hour := _HOUR.fullmatch(text):
        return Stamp("", 3600 * int(hour[1]), None, bool(hour[2]), 3600 if "-" in text else 0)
    return None


def _is_packed(texts: Sequence[str]) -> bool:
    """Whether numbers are dates such as 20240720 or 202407201700, and no counts."""
    return 2 * sum(split_stamp(text) is not None for text in texts) > len(texts)


def _kind_of_count(texts: Sequence[str]) -> Kind:
    """Whether numbers count days or seconds since an epoch, by the size of the first."""
    whole = re.match(r"(\d{1,3}([,' .]\d{3})+(?!\d)|\d*)", texts[0])
    if re.search(r"\d[eE]\+?(0?9|1\d)$", texts[0]):
        return "stamp"
    first = float(re.sub(r"\D", "", whole[0]) or 0) if whole else 0
    if first >= _EPOCH_S[0]:
        return "stamp"
    if not SPREADSHEET_DAYS[0] < first < SPREADSHEET_DAYS[1]:
        return "number"
    has_fraction = any(re.search(r"\d{3}[.,]\d*[1-9]\d*$", text) for text in texts)
    return "stamp" if has_fraction else "date"


def _from_counts(table: Table, role: str) -> Times:
    """A spreadsheet's days, or seconds or their thousandths since 1970 in UTC."""
    values = table.numbers(role)
    is_days = values[0] < _EPOCH_S[0]
    low, high = SPREADSHEET_DAYS if is_days else _EPOCH_S
    unit = "a spreadsheet's days" if is_days else "seconds since 1970"
    scale = 1
    for finer in ("milliseconds", "microseconds", "nanoseconds"):
        if not is_days and values[0] / scale >= high:
            unit = f"{finer} since 1970"
            scale *= 1000
    values = values / scale
    is_bad = (values < low) | (values >= high)
    table.refuse(is_bad, lambda row: f"{table.text(role, row)!r} is not a date and time in {unit}")
    table.note(f"{table.header(role)!r} is taken as {unit}")
    seconds = np.round(86400 * values) + 86400 * _SPREADSHEET_EPOCH if is_days else values
    times = Times.of(table, (seconds // 86400).astype(np.int64), seconds % 86400)
    return times if is_days else replace(times, offset=np.zeros(len(table)))


def _from_stamps(table: Table, days: Ints, stamps: Sequence[Stamp], which: Ints) -> Times:
    """From a column's distinct stamps, their days, and which of them each row has."""
    second = np.array([stamp.second or 0 for stamp in stamps], float)
    offset = np.full(len(stamps), np.nan)
    for n, stamp in enumerate(stamps):
        if stamp.zone:
            offset[n] = offset_at(stamp.zone, 86400.0 * days[n] + second[n])
    lengths = np.array([stamp.length_s for stamp in stamps], float)
    # In `2024-07-20 05:00-06:00` the end of a range looks like an offset, but moves with the time.
    ahead = (-offset - second) % 86400
    is_range = (lengths > 0) | ((ahead > 0) & (ahead <= 3600))
    if is_range.all() and len(set(second)) > 1:
        offset = np.where(lengths == 0, np.nan, offset)
        lengths = np.where(lengths == 0, ahead, lengths)
    is_repeat = np.array([stamp.is_repeat for stamp in stamps], bool)
    length_s = float(np.median(lengths)) if stamps else 0
    return Times(table, days[which], second[which], offset[which], is_repeat[which], length_s)


def _clock_in_digits(texts: Sequence[str]) -> Floats | None:
    """Seconds for 1730, for 17.5, or for a spreadsheet's 0.729. None for numbered hours."""
    try:
        values = np.array([float(text.replace(",", ".")) for text in texts])
    except ValueError:
        return None
    if not len(values) or values.min() < 0:
        return None
    if (values % 1 == 0).all():
        is_padded = all(len(text) == 4 for text in texts)
        follow_on = len(values) > 1 and (np.diff(np.sort(values)) == 1).all()
        is_clock = values.max() <= 2400 and (values % 100 < 60).all()
        if (is_padded or (len(values) > 1 and values.max() >= 100)) and is_clock and not follow_on:
            return np.asarray(3600 * (values // 100) + 60 * (values % 100))
        return None
    if values.max() <= 1:
        return np.asarray(np.round(86400 * values))
    return np.asarray(3600 * values) if (4 * values % 1 == 0).all() else None


def _is_day_first(table: Table, role: str, dates: list[str], which: Ints) -> bool | None:
    """None if the order does not matter. Raises if it does, and no date tells."""
    by_day = {date: calendar_day(date, True) for date in dict.fromkeys(dates)}
    by_month = {date: calendar_day(date, False) for date in by_day}
    differing = [date for date in by_day if by_day[date] != by_month[date]]
    if not differing:
        return None
    only_day_first = [date for date in differing if by_month[date] is None]
    only_month_first = [date for date in differing if by_day[date] is None]
    if only_day_first and only_month_first:
        n = max(dates.index(only_day_first[0]), dates.index(only_month_first[0]))
        raise table.error(which == n, "some dates have the day first and some the month")
    if only_day_first or only_month_first:
        return bool(only_day_first)
    if all(re.fullmatch(r"\d+\.\d+\.\d{4}", date) for date in differing):
        table.note("dates with dots are taken to have the day first")
        return True
    row = int(np.argmax(which == dates.index(differing[0])))
    raise AmbiguousDates(str(table.error(row, AMBIGUOUS.format(table.text(role, row)))))
