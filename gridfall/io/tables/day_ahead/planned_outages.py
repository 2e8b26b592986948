"""Planned outages from a table: what is out, and in which hours of the load's day."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from gridfall.arrays import Flags, Floats
from gridfall.grid.data import Grid
from gridfall.io.tables.day_ahead.generators import generator_rows
from gridfall.io.tables.names import key, words
from gridfall.io.tables.reading import read_table
from gridfall.io.tables.table import Source, Table
from gridfall.io.tables.times.hourly import Hours
from gridfall.io.tables.times.time_columns import free_times, is_time_of_issue
from gridfall.io.tables.times.time_zones import offset_at, zone_in_header
from gridfall.io.tables.times.values import kind_of, read_clock, read_dated, shown_order
from gridfall.io.tables.units import measured

_EDGE_WORDS = {
    "start": ["from", "first", "start", "begin", "out", "outage start", "planned start"],
    "end": ["to", "last", "end", "until", "finish", "stop", "in", "outage end", "planned end"],
}
_SPAN_WORDS = {"start", "end", "begin", "until", "hour", "hours", "duration"}
_EVER_S = 1e12  # from the day, for an outage with no start or no end
_TIME_WORDS = ["hour", "", "time", "datetime", "hour ending", "he", "hour beginning"]
_COLUMNS = {
    "branch": ["branch", "line", "outage", "element"],
    "generator": ["generator", "unit", "gen"],
    **{
        edge: [f"{word} {time}" for time in _TIME_WORDS for word in edge_words]
        for edge, edge_words in _EDGE_WORDS.items()
    },
    **{f"{edge} date": [f"{word} date" for word in _EDGE_WORDS[edge]] for edge in _EDGE_WORDS},
    "hour": ["hour", "hour ending", "he", "hour beginning", "period", "time", "timestamp"],
    "date": ["date", "day", "outage date"],
    "duration": ["duration"],
}


def read_planned_outages(
    path: Path, grid: Grid, load: Hours, day_first: bool | None, chosen: Mapping[str, str]
) -> tuple[Table, list[str], Flags]:
    """Return the rows that overlap the load's hours, their elements, and when those are out.

    The elements are written as a contingency is, and the flags are [row, hour]. Numbered hours
    include both ends, and so do dates. A time of day is an instant. With none of these an outage
    lasts all day.
    """
    table = read_table(Source(path, "outages.", chosen), _COLUMNS, [("branch",), ("generator",)])
    table = _with_spans(table)
    if day_first is None:
        # A start such as 07/01/2024 may be told by an end such as 07/31/2024.
        day_first = shown_order(table, "start", "end", "start date", "end date")
    table = replace(table, day_first=day_first)
    start, start_is_dated = _edge(table, "start", load)
    end, end_is_dated = _edge(table, "end", load)
    first, last = np.nan_to_num(start, nan=-_EVER_S), np.nan_to_num(end, nan=_EVER_S)
    if "duration" in table:
        hours, _ = measured(table, "duration", "h", blanks=True)
        lasts = ~np.isnan(hours)
        table.refuse(lasts & np.isnan(start), "it has no start")
        last = np.where(lasts, first + 3600 * hours, last)
    if "end" in table and any(":" in text for text in table.sample(table.places["end"])):
        until_midnight = (last % 86400 == 0) & (last < first) & (first < last + 86400)
        last = np.where(until_midnight, last + 86400, last)
        last = np.where(last == first, first + 1, last)  # 17:00 to 17:00 is that hour.
    begins = 3600.0 * load.clock
    is_out = (first[:, None] < begins + 3600) & (last[:, None] > begins)
    is_never = np.asarray(~is_out.any(axis=1))
    _refuse_spans(table, first >= last, "run backward: give the start first, or dates")
    problem = f"are none of {load.written[0]} to {load.written[-1]}"
    _refuse_spans(table, is_never & ~start_is_dated & ~end_is_dated, problem)
    if is_never.any():
        table.note(f"{is_never.sum():,} outages lie outside the plan's hours, and are left out")
    table = table.select(~is_never)
    return table, _elements(table, grid), is_out[~is_never]


def _with_spans(table: Table) -> Table:
    """A lone hour or date is both start and end. A time that is not understood is refused."""
    for lone, start, end in (("hour", "start", "end"), ("date", "start date", "end date")):
        if lone in table and start not in table:
            table = table.with_role(start, table.places[lone])
            if end not in table and "duration" not in table:
                table = table.with_role(end, table.places[lone])
        table = table.without_roles(lone)
    if "end" in table or "end date" in table:
        table = table.without_roles("duration")
    if "start" in table and ("end" in table or "duration" in table):
        return table
    times = free_times(table)
    for place, header in table.free.items():
        if (place in times or words(header) & _SPAN_WORDS) and not is_time_of_issue(header):
            role = "end" if "start" in table else "start"
            raise table.header_error(
                f"{header!r} may tell when an outage starts or ends. If it is the {role}, "
                f"{table.how_to_choose(role, header)}; if it is neither, delete it"
            )
    return table


def _edge(table: Table, edge: str, load: Hours) -> tuple[Floats, Flags]:
    """Read the "start" or the "end" from its column of dates and its column of times.

    Returns
    -------
    second, is_dated
        By row: the seconds from the day's midnight on the load's clock, NaN where the table does
        not say; and whether the row names a day, and so may be for another.
    """
    second, day = np.full(len(table), np.nan), np.full(len(table), np.nan)
    date = f"{edge} date"
    if date not in table and edge == "end" and "end" in table and "start date" in table:
        date = "start date"
    for role in (date, edge):
        if role not in table:
            continue
        filled = ~table.is_blank(role)
        if not filled.all():
            table.note(f"an outage with a blank {table.header(role)!r} is taken to have no {role}")
        if not filled.any():
            continue
        rows = table.select(filled)
        kind = kind_of(rows, rows.places[role], True)
        if kind in ("stamp", "date") or (role == date and kind != "number"):
            day[filled], second[filled] = _stamps(rows, role, edge, load)
        elif role == date:
            day[filled] = _from_day_numbers(rows, role, load)
            second[filled] = 86400 if edge == "end" else 0
        else:
            second[filled] = _clock(rows, role, edge, load)
    return 86400 * np.nan_to_num(day) + second, ~np.isnan(day)


def _stamps(table: Table, role: str, edge: str, load: Hours) -> tuple[Floats, Floats]:
    """Days after the load's, and seconds since midnight on its clock."""
    times = read_dated(table, role)
    second = times.second
    has_clock = np.array([":" in text for text in table.cells(role).to_pylist()])
    if edge == "end":
        second = np.where(has_clock | (second > 0), second, 86400)
    if load.timeline.calendar != "dates":
        if np.ptp(times.day) > 0:
            raise table.error(0, "the outages have several dates, and the load none: give it one")
        table.note("the load has no date, so the outages are taken to be on its day")
        return np.zeros(len(table)), second
    offset = times.offset
    if zone := zone_in_header(table.header(role)):
        by_header = [offset_at(zone, clock_s) for clock_s in times.clock_s]
        offset = np.where(np.isnan(offset), by_header, offset)
    if load.timeline.is_absolute:
        nearest = np.searchsorted(load.start_s, times.clock_s - offset, "right").clip(1) - 1
        loads_offset = (86400 * load.day + 3600 * load.clock - load.start_s)[nearest]
        second = second + np.nan_to_num(loads_offset - offset)
    elif not np.isnan(offset).all():
        table.note("times are taken to be on the load's clock, as only one table names its zone")
    return (times.day - load.day).astype(float), second


def _from_day_numbers(table: Table, role: str, load: Hours) -> Floats:
    """Days after the load's, from a column that numbers them."""
    numbers = table.whole_numbers(role)
    if load.timeline.calendar == "numbers":
        return (numbers - load.day).astype(float)
    if np.ptp(numbers) > 0:
        raise table.error(0, "the outages number their days, and the load does not: give dates")
    table.note("the load does not number its days, so the outages are taken to be on its day")
    return np.zeros(len(table))


def _clock(table: Table, role: str, edge: str, load: Hours) -> Floats:
    """Seconds since midnight. A numbered hour starts at its beginning, and ends at its end."""
    times = read_clock(table, role)
    header = table.header(role)
    ending = load.timeline.hour_ending
    says_ending = "hourending" in key(header) or "he" in words(header)
    says_beginning = "hourbeginning" in key(header)
    if not (times.is_numbered or says_ending or says_beginning):
        if ending is None:
            table.note("the load's hour 17 is taken to begin at 17:00, and so on")
        return times.second
    if ending is not None and (says_ending or says_beginning):
        ending = says_ending
    begins = times.second - 3600 if ending else times.second
    return begins + 3600 if edge == "end" else begins


def _refuse_spans(table: Table, is_bad: Flags, problem: str) -> None:
    def written(edge: str, row: int) -> str:
        texts = [table.text(role, row) for role in (f"{edge} date", edge) if role in table]
        return " ".join(filter(None, texts)) or f"the {edge}"

    table.refuse(is_bad, lambda n: f"hours {written('start', n)} to {written('end', n)} {problem}")


def _elements(table: Table, grid: Grid) -> list[str]:
    branches = table.cells("branch").to_pylist() if "branch" in table else [""] * len(table)
    units = generator_rows(table, grid)
    return [f"{text} G{g}" if g else text for text, g in zip(branches, units, strict=True)]
