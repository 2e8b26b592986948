"""Time stamps as people write them."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from gridfall.arrays import Floats
from gridfall.io.tables.table import Table

_DAY_AND_MONTH = r"^(?P<first>\d{1,2})[-/.](?P<second>\d{1,2})[-/.](?:\d{4}|\d\d)\b"
_SPREADSHEET_EPOCH_S = -25569 * 86400  # 30 December 1899


def is_day_first(table: Table, column: str) -> bool:
    """Whether the dates that start with two numbers have the day first. Raises if none tells."""
    parts = pc.extract_regex(table.cells[column], _DAY_AND_MONTH)
    rows = np.flatnonzero(parts.is_valid().to_numpy(zero_copy_only=False))
    first, second = (parts.drop_null().field(n).cast("int64").to_numpy() for n in (0, 1))
    if (first > 12).any() and (second > 12).any():
        row = rows[max(np.argmax(first > 12), np.argmax(second > 12))]
        raise table.error(row, "some dates have the day first and some the month")
    if (first != second).any() and max(first.max(), second.max()) <= 12:
        row = rows[np.argmax(first != second)]
        raise table.error(
            row,
            f"day and month cannot be told apart in {table.cells[column][row].as_py()!r}: "
            "give --day-first or --month-first",
        )
    return bool((first > 12).any())


def seconds(table: Table, texts: Any, day_first: bool) -> Floats:
    """Since 1970. A time stamp without a zone is taken as it stands."""
    order = r"\3-\2-\1" if day_first else r"\3-\1-\2"
    iso = texts
    for pattern, replacement in (
        (r"^(\d{1,2}[-/.]\d{1,2}[-/.])([7-9]\d)\b", r"\119\2"),
        (r"^(\d{1,2}[-/.]\d{1,2}[-/.])([0-6]\d)\b", r"\120\2"),
        (r"^(\d{1,2})[-/.](\d{1,2})[-/.](\d{4}),?", order),
    ):
        iso = pc.replace_substring_regex(iso, pattern, replacement)
    stamps = iso.to_pandas()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        parsed = pd.to_datetime(stamps, format="ISO8601", errors="coerce", utc=True)
        # Without a year, the general parser would fill in today's date.
        again = parsed.isna() & stamps.str.contains(r"\d{4}|[-/ ]\d\d\b[^:]")
        if again.any():
            parsed = parsed.dt.as_unit("us")
            parsed[again] = pd.to_datetime(stamps[again], format="mixed", errors="coerce", utc=True)
    for row in np.flatnonzero(parsed.isna())[:1].tolist():
        raise table.error(row, f"{texts[row].as_py()!r} is not a date and time")
    return np.asarray((parsed - pd.Timestamp(0, tz="UTC")).dt.total_seconds(), float)


def from_spreadsheet_days(days: Floats) -> Floats:
    return np.asarray(np.round(86400 * days) + _SPREADSHEET_EPOCH_S)
