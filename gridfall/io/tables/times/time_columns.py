"""Find the columns that tell a row's time, and read them together.

They get the roles `time` (a stamp, a time of day or an hour's number), `date`, `year`, `month`,
`day`, `minute`, `second`, `interval`, `time zone`, `repeat` and `utc`.
"""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gridfall.arrays import Ints
from gridfall.io.tables.columns import matches, missing_column, only_column, with_guess, with_usual
from gridfall.io.tables.names import key, words
from gridfall.io.tables.table import Table
from gridfall.io.tables.times.stamps import day_number, split_stamp
from gridfall.io.tables.times.time_zones import offsets_by_hour, zone_in_header, zone_named
from gridfall.io.tables.times.values import Kind, Times, kind_of, read_clock, read_dated
from gridfall.io.tables.units import measured, split_header

# Headers that need no note, the likeliest first.
_TIME = ["hour", "period", "hour ending", "he", "hr", "h", "hour of day", "hour beginning", "time"]
_TIME += ["timestamp", "datetime", "time stamp utc", "out datetime", "start", "start time"]
_TIME += ["outage time", "outage start", "out"]
_DATE = ["date", "day", "outage date", "start date"]
_WITHIN_HOUR = {"minute": ["minute", "min"], "second": ["second"], "interval": ["interval"]}
_BESIDE = {"time zone": ["time zone", "tz"], "repeat": ["dst flag", "repeated hour flag"]}

_TIME_WORDS = set(
    """time times timestamp stamp datetime date hour hours hr he hb period interval snapshot step
    timestep epoch unix utc gmt mtu sp t heure heures stunde zeit uhrzeit datum hora ora fecha
    settlementdate settlementperiod hourending hourbeginning periodid dt""".split()
)
_QUALIFIERS = set(
    """of the at day end ending begin beginning start starting local number no index id opr
    operating delivery trading trade market settlement forecast out outage trip
    event s ms""".split()
)
_NO_YEAR = 2000  # a leap year, for tables that give months and days alone
_ISSUED = re.compile(
    r"evaluat|issue|creat|generatedat|publish|updat|posted|lastchang|modif|asof|rundate|runtime"
)
_BEGINS = re.compile(r"begin|start|^hb|von$|anfang|debut|from")
_ENDS = re.compile(
    r"ending|^end|end(of|time|date|utc|gmt|e?$)|(hour|hr|interval|period)end|^he$|bis$|^to$|timeto$"
    r"|^oprhr$|^hournumber$"  # CAISO's and EIA's hours count from 1.
    r"|^settlementdate$|^intervaldatetime$"  # AEMO stamps an interval with its end.
)


def is_time_header(header: str) -> bool:
    """Return whether a header speaks of time and of nothing else."""
    found = words(re.sub(r"[(\[].*", "", header))
    others = [word for word in found - _TIME_WORDS - _QUALIFIERS if not zone_named(word)]
    return bool(found & _TIME_WORDS and not others) or key(header) in map(key, _TIME)


def ends_interval(header: str) -> bool | None:
    """Return whether a header says that its times end or begin their intervals, if it says."""
    text = key(re.sub(r"(?i)\((?!end|begin|start|hour|interval).*", "", header))
    if _BEGINS.search(text):
        return False
    return True if _ENDS.search(text) or "he" in words(header) else None


def is_time_of_issue(header: str) -> bool:
    """Return whether a column tells when its row was published, not when it holds."""
    return bool(_ISSUED.search(key(header)))


def free_times(table: Table) -> dict[int, Kind]:
    """Return the free columns that may tell a time, each with what it holds."""
    found = {}
    for place, header in table.free.items():
        is_time = is_time_header(header)
        kind = kind_of(table, place, is_time)
        if kind in ("stamp", "date", "clock") or (is_time and table.sample(place)):
            found[place] = kind
    return found


def with_time_columns(table: Table, rank: Callable[[str], int | None]) -> Table:
    """Give their roles to the columns of time that the user has not named.

    Where several fit, the one whose header has the lowest `rank` is taken. None rules one out.
    """
    kinds = free_times(table)
    ranks = {place: rank(table.headers[place]) for place in kinds}

    def best(*wanted: Kind, in_utc: bool | None = None) -> list[int]:
        """The free columns of these kinds that rank lowest."""
        fitting = {
            place: order
            for place, order in ranks.items()
            if order is not None and kinds[place] in wanted and place in table.free
            if in_utc is None or in_utc == _is_utc(table, place)
        }
        return [place for place, order in fitting.items() if order == min(fitting.values())]

    if "time" not in table:
        # The local time comes first: it tells which hours make a day.
        has_date = "date" in table or best("date") or _calendar_columns(table)
        places = [] if "date" in table else best("stamp", in_utc=False)
        if not places and (has_date or not best("stamp")):
            places = best("clock") or best("number", "text")
        if not places and "date" not in table:
            places = best("stamp")
        table = _with_best(table, "time", places, _TIME)
    if "time" not in table or kind_of(table, table.places["time"], True) not in ("stamp", "date"):
        if "date" not in table:
            table = _with_calendar(table, best("date"))
        if "time" in table:
            table = with_usual(table, _WITHIN_HOUR)
    if "time" in table and not _is_utc(table, table.places["time"]):
        in_utc = best("stamp", in_utc=True)
        if len(in_utc) == 1:
            table = table.with_role("utc", in_utc[0])
    return with_usual(table, _BESIDE)


def require_time(table: Table) -> None:
    """Refuse a table that has neither a time nor a date."""
    if "time" not in table and "date" not in table:
        advice = table.how_to_choose("time", "HEADER")
        raise missing_column(table, "no column tells the time", advice)


def read_times(table: Table) -> Times:
    """Return each row's day and time of day as they are written."""
    if "time" not in table:
        return _with_zones(_days(table))
    kind = kind_of(table, table.places["time"], True)
    if kind == "stamp" or (kind == "date" and "date" not in table and "day" not in table):
        return _with_zones(read_dated(table, "time"))
    days = _days(table)
    unit = split_header(table.header("time")).unit
    if kind == "number" and unit and unit.size != 1:  # It counts minutes, say, and not hours.
        times = Times.of(table, days.day, measured(table, "time", "s")[0])
    else:
        times = read_clock(table, "time")
    for role, size_s in (("minute", 60), ("second", 1)):
        if role in table:
            second = times.second + size_s * table.numbers(role)
            times = replace(times, second=second, is_numbered=False)
    return _with_zones(replace(times, table=days.table, day=days.day, calendar=days.calendar))


def _is_utc(table: Table, place: int) -> bool:
    header = table.headers[place]
    zone = zone_in_header(header)
    if zone is None and (texts := table.sample(place)):
        zones = {stamp.zone for stamp in map(split_stamp, texts) if stamp}
        zone = zones.pop() if len(zones) == 1 else None
    return zone == zone_named("UTC")


def _with_best(table: Table, role: str, places: list[int], usual: list[str]) -> Table:
    if not places:
        return table
    headers = {place: table.headers[place] for place in places}
    if plain := matches(headers, {role: usual}).get(role):
        return table.with_role(role, only_column(table, role, plain))
    return with_guess(table, role, places)


def _calendar_columns(table: Table) -> dict[str, list[int]]:
    return matches(table.free, {part: [part] for part in ("year", "month", "day")})


def _with_calendar(table: Table, dates: list[int]) -> Table:
    parts = _calendar_columns(table)
    has_day = "day" in parts and table.holds_numbers(parts["day"][0])
    if has_day and "month" in parts and ("year" in parts or not dates):
        return with_usual(table, {part: [part] for part in parts})
    if dates:
        return _with_best(table, "date", dates, _DATE)
    if has_day:
        is_date = kind_of(table, parts["day"][0], True) != "number"
        return table.with_role("date" if is_date else "day", parts["day"][0])
    return with_usual(table, {"date": ["date"]})  # It is refused at its first bad cell.


def _days(table: Table) -> Times:
    """The start of each row's day."""
    midnight = np.zeros(len(table))
    if "date" in table:
        return read_dated(table, "date")
    if "month" in table:
        return Times.of(table, _calendar_days(table), midnight)
    if "day" in table:
        return Times.of(table, table.whole_numbers("day"), midnight, "numbers")
    return Times.of(table, np.zeros(len(table), np.int64), midnight, "none")


def _calendar_days(table: Table) -> Ints:
    year = table.whole_numbers("year") if "year" in table else np.full(len(table), _NO_YEAR)
    parts = np.column_stack([year, table.whole_numbers("month"), table.whole_numbers("day")])
    is_new = np.append(True, (np.diff(parts, axis=0) != 0).any(axis=1))
    days = []
    for row in np.flatnonzero(is_new).tolist():
        y, m, d = parts[row].tolist()
        day = day_number(y + _NO_YEAR if 0 <= y < 100 else y, m, d)
        if day is None:
            raise table.error(row, f"year {y}, month {m}, day {d} is not a date")
        days.append(day)
    return np.asarray(np.array(days)[np.cumsum(is_new) - 1])


def _with_zones(times: Times) -> Times:
    """What columns beside the time say of its zone, and of a repeated hour."""
    table = times.table
    if "repeat" in table:
        is_marked = table.per_row("repeat", lambda text: key(text) in ("y", "yes", "true", "1"))
        times = replace(times, is_repeat=times.is_repeat | is_marked)
    if "time zone" not in table:
        return times
    texts, which = table.distinct("time zone")
    offset = times.offset.copy()
    for n, text in enumerate(texts):
        rows = np.flatnonzero((which == n) & np.isnan(offset))
        if zone := zone_named(text):
            offset[rows] = offsets_by_hour(zone, times.clock_s[rows])
        elif len(rows):
            table.note(f"the time zone {text!r} is not known, so its times are taken as they stand")
    return replace(times, offset=offset)
