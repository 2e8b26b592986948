"""A file as rows and columns of text, before anything is known of their meaning."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from gridfall.arrays import Ints
from gridfall.errors import InputError
from gridfall.io.files import decode, read_bytes
from gridfall.io.tables.workbooks import hides_errors, is_workbook, read_workbook
from gridfall.wording import listing

Row = tuple[int, list[str]]  # its line in the file, and its cells

SEPARATORS = ",;\t|"
ERROR_CELL = r"^#(N/A|NV|[A-Z/0]+[!?])$"  # a spreadsheet's, which is no comment
HIDDEN_ERRORS = "any error cell, such as #N/A, is read as a blank; save as xlsx to have them found"
BULK_BYTES = 1_000_000  # A smaller file is read row by row, which is fast enough.
_ROWS_AT_ONCE = 50_000  # that are held as Python strings


@dataclass(frozen=True)
class Sheet:
    """One way to see a file as rows: a workbook's sheet, or text split at one separator."""

    path: Path
    content: bytes | list[Row]
    separator: str = ""
    name: str = ""
    hides_errors: bool = False  # whether its error cells are read as blanks

    def rows(self, after_line: int = 0) -> Iterator[Row]:
        """Yield the rows that are not blank."""
        if isinstance(self.content, list):
            yield from (row for row in self.content if row[0] > after_line)
            return
        lines = io.TextIOWrapper(io.BytesIO(self.content), "utf-8", newline="")
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True)
        try:
            yield from _tidy((reader.line_num, c) for c in reader if reader.line_num > after_line)
        except csv.Error as error:
            raise InputError(f"{self.path}, line {reader.line_num}: {error}") from None

    def columns(self, after_line: int, width: int) -> tuple[Ints, list[Any]]:
        """Return each row's line, and each column as an Arrow array."""
        return self._in_bulk(after_line, width) or self._by_row(after_line, width)

    def _in_bulk(self, after_line: int, width: int) -> tuple[Ints, list[Any]] | None:
        """Arrow reads a large file fast, if its rows are all alike."""
        if isinstance(self.content, list) or len(self.content) < BULK_BYTES:
            return None
        names = [str(n) for n in range(width)]
        parts: list[list[Any]] = [[] for _ in names]
        try:
            for batch in pyarrow.csv.open_csv(
                pa.BufferReader(self.content),
                pyarrow.csv.ReadOptions(skip_rows=after_line, column_names=names),
                pyarrow.csv.ParseOptions(delimiter=self.separator, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
            ):
                for part, cells in zip(parts, batch.columns, strict=True):
                    part.append(pc.utf8_trim_whitespace(cells))
        except pa.ArrowInvalid:
            return None
        columns = _joined(parts)
        return np.arange(after_line + 1, after_line + 1 + len(columns[0])), columns

    def _by_row(self, after_line: int, width: int) -> tuple[Ints, list[Any]]:
        rows = self.rows(after_line)
        lines = [np.zeros(0, np.int64)]
        parts: list[list[Any]] = [[] for _ in range(width)]
        while batch := list(islice(rows, _ROWS_AT_ONCE)):
            for line, cells in batch:
                if any(cells[width:]) and not is_comment(cells[0]):
                    raise InputError(
                        f"{self.path}, line {line}: {len(cells)} values under {width} headers "
                        "(is a decimal comma also the separator?)"
                    )
            lines.append(np.array([line for line, _ in batch]))
            for n, part in enumerate(parts):
                part.append(pa.array([cells[n] if n < len(cells) else "" for _, cells in batch]))
        return np.concatenate(lines), _joined(parts)


def read_sheets(path: Path) -> list[Sheet]:
    """Return every way to see a file as rows."""
    data = read_bytes(path)
    if is_workbook(data):
        sheets = [
            Sheet(path, list(_tidy(enumerate(rows, 1))), name=name, hides_errors=hides_errors(data))
            for name, rows in read_workbook(data, path).items()
        ]
        return [sheet for sheet in sheets if sheet.content]
    text = decode(data, path)
    del data  # A large file is then held twice at most.
    separators = [separator for separator in SEPARATORS if separator in text]
    data = text.encode()
    return [Sheet(path, data, separator) for separator in separators or ","]


def read_rows(path: Path) -> tuple[list[Row], list[str]]:
    """Return the rows of a file with no header, split at any separator, and notes on it."""
    sheets = read_sheets(path)
    if not sheets:
        return [], []
    first = sheets[0]
    rows = first.content
    if isinstance(rows, bytes):
        lines = enumerate(rows.decode().replace('"', "").split("\n"), 1)
        rows = list(_tidy((n, re.split(f"[{SEPARATORS}]", line)) for n, line in lines))
    notes = [HIDDEN_ERRORS] if first.hides_errors else []
    notes += left_out(first, sheets)
    return [(line, cells) for line, cells in rows if not is_comment(cells[0])], notes


def left_out(chosen: Sheet, sheets: list[Sheet]) -> list[str]:
    """Return a note on a workbook's other sheets, if it has any."""
    others = [sheet.name for sheet in sheets if sheet.name != chosen.name]
    return [f"the sheet {chosen.name!r} is read, and not {listing(others)}"] if others else []


def is_comment(cell: str) -> bool:
    """Return whether a row that starts with this cell is a comment."""
    return cell.startswith("#") and not re.match(ERROR_CELL, cell)


def _joined(parts: list[list[Any]]) -> list[Any]:
    """Each column in one piece. The parts are freed as it goes."""
    columns = []
    for part in parts:
        columns.append(pa.chunked_array(part, pa.string()).combine_chunks())
        part.clear()
    return columns


def _tidy(rows: Iterable[Row]) -> Iterator[Row]:
    """Trimmed rows, without the blank ones."""
    trimmed = ((line, [cell.strip() for cell in cells]) for line, cells in rows)
    return (row for row in trimmed if any(row[1]))
