"""What the tables of load and of renewables share: finding them, and their values in MW."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridfall.arrays import Floats
from gridfall.errors import InputError
from gridfall.io.tables.columns import places_named
from gridfall.io.tables.reading import find_table
from gridfall.io.tables.table import Source, Table, is_number
from gridfall.io.tables.times.hourly import Hours
from gridfall.io.tables.times.time_columns import is_time_header
from gridfall.io.tables.times.values import is_time_text, kind_of
from gridfall.io.tables.units import measured

TIME_ROLES = ("time", "date", "hour", "beginning", "ending")  # that --column can give

_SUMMARY = re.compile(r"(?i)(total|sum|average|mean|min|max|minimum|maximum|peak)\b")
_PROSE = re.compile(r"(?:.*?[^\W\d_]{2,}[\s:,']+){2}.*[^\W\d_]{2,}.*|(?i:source|note).*")
_MOST_FOOTER_ROWS = 20  # More text than that is no footer, and is refused as bad rows.
# By the header's mark, how many cells of a line only say what it is. ISO New England's header
# starts with H; AEMO's with I, and then the report's name, part and version.
_RECORD_MARKS = {"H": 1, "I": 4}
_HOUR_HEADER = re.compile(r"(?ai)(?:he|h|hr|hour)?[ _]?(\d\d?)(?::00)?")


def find_series(source: Source, is_value: Callable[[list[str]], bool], wanted: str) -> Table:
    """Read a table of values over time, whatever its headers. No column has a role yet.

    `is_value` tells whether a row of headers has one of the usual ones for the values. `wanted`
    names the columns in an error.
    """

    def fitness(cells: list[str], below: list[list[str]]) -> int:
        if any(map(is_time_text, cells)):
            return 0
        names_time = any(map(is_time_header, cells))
        names_value = is_value(cells) or any(places_named(cells, h) for h in source.given.values())
        is_above_data = any(
            any(map(is_number, row)) and (names_time or any(map(is_time_text, row)))
            for row in below[:2]
            if len(cells) > 1 and not any(row[len(cells) :])
        )
        if names_value and (names_time or is_above_data):
            return 4
        if is_above_data:
            return 3 if names_time else 2
        return int(names_value and not all(map(is_number, filter(None, cells))))

    table = _without_footer(_data_records(find_table(source, fitness, wanted)))
    if not len(table):
        raise InputError(f"{table.path} lists no hours")
    return table


def with_hours_in_rows(table: Table) -> Table:
    """Turn a table with a row for each day and a column for each hour into one of hours."""
    found = [_HOUR_HEADER.fullmatch(header) for header in table.headers]
    hours = {place: int(match[1]) for place, match in enumerate(found) if match}
    others = [place for place in table.free if place not in hours]
    is_day = list(hours.values())[:24] in (list(range(24)), list(range(1, 25))) and len(hours) <= 25
    if not is_day or any(_tells_hours(table, place) for place in others):
        return table
    rows = np.tile(np.arange(len(table)), len(hours))
    numbers = pa.array(np.repeat([str(hour) for hour in hours.values()], len(table)))
    values = pa.concat_arrays([table.columns[place] for place in hours])
    table.note("the numbered columns are taken as each day's hours")
    headers = [*(table.headers[place] for place in others), "hour", "load"]
    columns = [*(table.columns[place].take(rows) for place in others), numbers, values]
    table = replace(table, headers=headers, lines=table.lines[rows], columns=columns, places={})
    # Hour 25 is blank but on the day that the clocks go back.
    return table.select(np.asarray(pc.not_equal(values, "")) | (np.asarray(numbers) != "25"))


def hourly_power(hours: Hours, role: str, whole: str) -> tuple[Floats, bool]:
    """Return a column's means as [hour, series], and whether they are shares of `whole`.

    Energy is divided by the length of its interval. A negative value is refused.
    """
    table = hours.timeline.table
    header = table.header(role)
    values, unit = measured(table, role, "MW", "MWh", "pu", "MW/h", blanks=True, whole=whole)
    if unit == "MW/h":  # a common slip
        table.note(f"{header!r} is taken to be in MW")
    table.refuse(values < 0, f"{role} is negative")
    if unit == "MWh" and "date" in table and "time" not in table:
        raise table.header_error(
            f"{header!r} is energy, and its rows have dates but no hours: "
            "give a table with a row for each hour, or for shorter steps"
        )
    if unit == "MWh" and hours.step_s < 3600:
        values = values * 3600 / hours.step_s
        table.note(f"{header!r} is taken as the energy of each step, and turned into MW")
    return hours.means(values), unit == "pu"


def _tells_hours(table: Table, place: int) -> bool:
    is_time = is_time_header(table.headers[place])
    kind = kind_of(table, place, is_time)
    return kind in ("stamp", "clock") or (is_time and kind != "date")


def _data_records(table: Table) -> Table:
    """Some publishers mark each line: D for data, and C or T for remarks."""
    marks = _RECORD_MARKS.get(table.headers[0], 0)
    if not marks or len(table.headers) <= marks or "D" not in table.sample(0):
        return table
    kinds = table.columns[0].to_numpy(zero_copy_only=False)
    table.refuse(kinds == "I", "another table begins: keep only one")
    table = replace(table, headers=table.headers[marks:], columns=table.columns[marks:])
    return table.select(kinds == "D")


def _without_footer(table: Table) -> Table:
    """Sums and remarks under the table are no hours."""
    end = len(table)
    while end > max(1, len(table) - _MOST_FOOTER_ROWS):
        cells = [text for column in table.columns if (text := column[end - 1].as_py())]
        has_time = any(map(is_time_text, cells))
        is_remark = _PROSE.fullmatch(cells[0][:200]) and not any(map(is_number, cells))
        is_summary = _SUMMARY.match(cells[0]) and is_time_header(table.headers[0])
        if has_time or not (is_remark or is_summary):
            break
        end -= 1
    if end < len(table):
        table.note(f"the rows from line {table.lines[end]} on are left out as a footer")
    return table.select(np.arange(len(table)) < end)
