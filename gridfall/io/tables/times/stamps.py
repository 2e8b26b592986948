"""One date, time of day or time stamp, as people write it."""

import re
from datetime import date, tzinfo
from functools import lru_cache
from typing import NamedTuple

from gridfall.io.tables.names import key
from gridfall.io.tables.times.time_zones import EPOCH, zone_named

_YEARS = range(1800, 2300)  # Other digits are more likely a number than a date.
_PACKED = re.compile(  # 20230721T05Z, 202307210500 or 2023-07-21T05
    r"((?:19|20)\d\d-?[01]\d-?[0-3]\d)[T _]?([0-2]\d)([0-5]\d)?([0-5]\d)?(?:\.0+)?"
    r"( ?[A-Z]+|[-+]\d\d(?::?\d\d)?)?",
    re.A,
)
_DATE_THEN_CLOCK = re.compile(r"([-/.\d]{6,10})[ T](\d\d?:.*)", re.A)
_DATE_THEN_HOUR = re.compile(r"(\d\d?/\d\d?/\d{4} \d\d?)(\*?)", re.A)  # AESO's 07/20/2023 02*
_DOTTED_CLOCK = re.compile(r"(?<=\d{4} )(\d\d?)\.(\d\d)(?:\.(\d\d))?$", re.A)
_CLOCK = re.compile(
    r"(?<!\d)(?P<hour>\d{1,3})"
    r"(?:[:h](?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?(?!\d)|(?= ?[ap]\.?m\b))"
    r"(?: ?(?P<half>[ap])\.?m\b\.?)?",
    re.A | re.I,
)
_RANGE_END = re.compile(r"(?:\s+(?:-|to|bis)\s+|\s*[\u2013\u2014]\s*|/(?=\d{4}))(.*\d.*)")
_REPEAT_MARKS = ("DST", "X", "*")  # on the second of the two hours when the clocks go back
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(\d{4})(\d\d)(\d\d)(?:\.0+)?", re.A)
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)[-/.] ?(\d{4}|\d\d)\.?", re.A)
_WEEKDAY = re.compile(r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_MONTH_NAMES = (  # in English, German and French
    "jan january januar janvier",
    "feb february februar fevrier",
    "mar march marz mars",
    "apr april avril",
    "may mai",
    "jun june juni juin",
    "jul july juli juillet",
    "aug august aout",
    "sep sept september septembre",
    "oct october okt oktober octobre",
    "nov november novembre",
    "dec december dez dezember decembre",
)
_MONTHS = {name: n for n, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}


class Stamp(NamedTuple):
    """The parts of a time stamp. Its date stays text until the order of day and month is known."""

    date: str  # as written; empty for a time of day alone
    second: float | None = None  # since midnight, and 86400 at 24:00; None for a date alone
    zone: tzinfo | None = None
    is_repeat: bool = False
    length_s: float = 0  # of a range, whose start the rest describes


def split_stamp(text: str) -> Stamp | None:
    """Return the parts of a date, a time of day, both, or a range of them; None for other text."""
    usual = _DATE_THEN_CLOCK.fullmatch(text)
    if usual and is_date(usual[1]):  # A long table has few dates, and few times of day.
        clock = _split_after_date(usual[2])
        return Stamp(usual[1], *clock[1:]) if clock else None
    return _split(text)


@lru_cache(maxsize=4096)
def _split_after_date(text: str) -> Stamp | None:
    return _split(f"2000-01-01 {text}")


def _with_colons(text: str) -> str:
    """Respell a time of day that is packed into digits, is an hour alone, or has dots."""
    if packed := _PACKED.fullmatch(text):
        day, hour, minute, second, rest = packed.groups("")
        return f"{day} {hour}:{minute or '00'}:{second or '00'}{rest}"
    if hourly := _DATE_THEN_HOUR.fullmatch(text):
        return f"{hourly[1]}:00{hourly[2]}"
    if ":" in text:
        return text
    return _DOTTED_CLOCK.sub(lambda found: ":".join(filter(None, found.groups())), text)


def _split(text: str) -> Stamp | None:
    """The date stands before the time of day. After it come a range's end, a zone or a mark."""
    text = _with_colons(text)
    clock = _CLOCK.search(text)
    if not clock:
        return Stamp(text) if is_date(text) else None
    day = text[: clock.start()].rstrip(" ,T_:-@").removesuffix(" at")
    after = text[clock.end() :]
    seconds = _seconds(clock)
    if seconds is None or (day and seconds >= 25 * 3600):
        return None
    length = 0.0
    end = _RANGE_END.search(after) if day else re.search(r"\s*(?:-|\u2013|to)\s*(.*)", after)
    if end and (last := _CLOCK.search(end[1])):
        length = ((_seconds(last) or 0) - seconds) % 86400
        after = after[: end.start()]
    if year := re.search(r" \d{4}$", after):  # as in Sat Jul 20 17:00:00 2024
        day += year[0]
        after = after[: year.start()]
    after = after.strip(" ()[]").removesuffix("Uhr")
    if day and not is_date(day):
        return None
    if not after or after.upper() in _REPEAT_MARKS:
        return Stamp(day, seconds, None, bool(after), length)
    zone = zone_named(after) or zone_named(re.split(r"[ \[]", after)[0])
    if zone is None and (last := _CLOCK.fullmatch(after[1:])) and after[0] == "-":
        return Stamp(day, seconds, None, False, ((_seconds(last) or 0) - seconds) % 86400)
    return Stamp(day, seconds, zone, False, length) if zone else None


@lru_cache(maxsize=4096)
def is_date(text: str) -> bool:
    """Return whether text is a date, with its day and month in either order."""
    return calendar_day(text, True) is not None or calendar_day(text, False) is not None


@lru_cache(maxsize=4096)
def calendar_day(text: str, day_first: bool) -> int | None:
    """Return a date's days since 1970, or None if it is no date."""
    text = _WEEKDAY.sub("", text)
    if found := _YEAR_FIRST.fullmatch(text):
        return day_number(*(int(part) for part in found.groups() if part))
    if found := _YEAR_LAST.fullmatch(text):
        first, second = int(found[1]), int(found[3])
        month, day = (second, first) if day_first else (first, second)
        return day_number(_full_year(found[4]), month, day)
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text)
    names, numbers = re.findall(r"[^\W\d_]+", text), re.findall(r"[0-9]+", text)
    if len(names) != 1 or key(names[0]) not in _MONTHS or len(numbers) != 2:
        return None
    if max(map(len, numbers)) > 4:
        return None
    of_month, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
    return day_number(_full_year(year), _MONTHS[key(names[0])], int(of_month))


def day_number(year: int, month: int, day: int) -> int | None:
    """Return the days since 1970, or None if there is no such date."""
    try:
        return (date(year, month, day) - EPOCH.date()).days if year in _YEARS else None
    except (ValueError, OverflowError):
        return None


def _full_year(digits: str) -> int:
    if len(digits) > 2:
        return int(digits)
    return int(digits) + (1900 if int(digits) >= 70 else 2000)


def _seconds(clock: re.Match[str]) -> float | None:
    hour, minute, second, half = clock.groups()
    hours = int(hour)
    if half and hours > 12:
        return None
    if half:
        hours = hours % 12 + (12 if half in "pP" else 0)
    return 3600 * hours + 60 * int(minute or 0) + float((second or "0").replace(",", "."))
