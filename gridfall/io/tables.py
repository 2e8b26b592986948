"""The one reader of users' tables, as CSV or xlsx, and the writer of result tables."""

import csv
import io
import math
import re
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from gridfall.arrays import Floats, Ints
from gridfall.errors import InputError
from gridfall.io.files import MAX_FILE_BYTES, decode, read_bytes, write_text

Row = tuple[int, list[str]]  # its line in the file, and its cells
Spellings = Mapping[str, Sequence[str]]  # for each column, the headers that it may go by

SEPARATORS = ",;\t|"
_HEADER_WITHIN = 50


@dataclass(frozen=True)
class Table:
    """The wanted columns of a file, as text."""

    path: Path
    lines: list[int]
    cells: dict[str, list[str]]

    def __contains__(self, column: str) -> bool:
        return column in self.cells

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {problem}")

    def numbers(self, column: str) -> Floats:
        mark = self._decimal_mark(column)
        grouping = "[ ']|" + re.escape("." if mark == "," else ",")
        values = []
        for row, cell in enumerate(self.cells[column]):
            plain = re.sub(rf"(?<=\d)({grouping})(?=\d{{3}}(\D|$))", "", cell).replace(mark, ".")
            try:
                values.append(float(plain))
            except ValueError:
                values.append(math.nan)
            if not math.isfinite(values[-1]):
                raise self.error(row, f"{column} must be a number, not {cell!r}")
        return np.array(values)

    def whole_numbers(self, column: str) -> Ints:
        values = self.numbers(column)
        for row in np.flatnonzero((values % 1 != 0) | (np.abs(values) > 2**53)).tolist():
            raise self.error(row, f"{column} must be a whole number, not {values[row]:g}")
        return values.astype(np.int64)

    def _decimal_mark(self, column: str) -> str:
        """The mark that the column shows, else the table. 1,234 alone could mean either."""
        everything = [cell for cells in self.cells.values() for cell in cells]
        for cells in (self.cells[column], everything):
            for cell in cells:
                last_mark = re.fullmatch(r"[-+]?[\d., ']*([.,])\d*([eE][-+]?\d+)?", cell)
                if last_mark and not re.fullmatch(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*", cell):
                    return last_mark[1]
        for row, cell in enumerate(self.cells[column]):
            if re.fullmatch(r"[-+]?\d+,\d{3}", cell):
                raise self.error(
                    row, f"the comma in {cell!r} may mark decimals or thousands: use a point"
                )
        return "."


def read_table(path: Path, columns: Spellings, layouts: Sequence[Sequence[str]]) -> Table:
    """Read a table whose header holds all the columns of one of the layouts."""
    data = read_bytes(path)
    for rows in _readings(data, path):
        for skipped, (_, header) in enumerate(islice(rows, _HEADER_WITHIN), 1):
            places = _match(header, columns)
            if any(set(layout) <= set(places) for layout in layouts):
                return _table(path, header, places, rows[skipped:])
    wanted = "; or ".join(", ".join(layout) for layout in layouts)
    raise InputError(f"{path}: found no header with the columns {wanted}")


def read_rows(path: Path) -> list[Row]:
    """The rows of a file with no header, split at any separator."""
    data = read_bytes(path)
    if _is_workbook(data):
        return _sheets(data, path)[0]
    lines = enumerate(decode(data, path).split("\n"), 1)
    rows = [(n, re.split(f"[{SEPARATORS}]", line.replace('"', ""))) for n, line in lines]
    return _tidy(rows)


def write_table(path: Path, table: pd.DataFrame) -> None:
    """Write a CSV file in which a spreadsheet takes no text for a formula."""
    write_text(path, table.map(_as_text).to_csv(index=False, lineterminator="\n"))


def _as_text(cell: object) -> object:
    risky = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if risky else cell


def _readings(data: bytes, path: Path) -> list[list[Row]]:
    """Each sheet of a workbook, or a text file split at each separator that it holds."""
    if _is_workbook(data):
        return _sheets(data, path)
    text = decode(data, path)
    readings = []
    for separator in [s for s in SEPARATORS if s in text] or [","]:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        try:
            readings.append(_tidy([(reader.line_num, cells) for cells in reader]))
        except csv.Error as error:
            raise InputError(f"{path}, line {reader.line_num}: {error}") from None
    return readings


def _is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def _sheets(data: bytes, path: Path) -> list[list[Row]]:
    import openpyxl  # Slow to import.

    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if unpacked > MAX_FILE_BYTES:
            raise ValueError(f"it unpacks to over {MAX_FILE_BYTES // 10**6} MB")
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        return [
            _tidy(
                [
                    (line, ["" if cell is None else str(cell) for cell in cells])
                    for line, cells in enumerate(sheet.iter_rows(values_only=True), 1)
                ]
            )
            for sheet in book.worksheets
        ] or [[]]
    except Exception as error:  # openpyxl raises whatever its XML parser met.
        raise InputError(f"{path} is not a readable xlsx workbook: {error}") from None


def _tidy(rows: list[Row]) -> list[Row]:
    """Trimmed rows, without blank ones and comments."""
    trimmed = ((line, [cell.strip() for cell in cells]) for line, cells in rows)
    return [(line, cells) for line, cells in trimmed if any(cells) and not cells[0].startswith("#")]


def _match(header: list[str], columns: Spellings) -> dict[str, int]:
    keys = [_key(cell) for cell in header]
    found = {
        name: [_key(s) for s in (name, *more) if _key(s) in keys] for name, more in columns.items()
    }
    return {name: keys.index(spellings[0]) for name, spellings in found.items() if spellings}


def _key(header: str) -> str:
    return re.sub(r"[\W_]", "", header.lower())


def _table(path: Path, header: list[str], places: dict[str, int], rows: list[Row]) -> Table:
    rows = [(line, cells) for line, cells in rows if cells != header]
    for line, cells in rows:
        if any(cells[len(header) :]):
            raise InputError(
                f"{path}, line {line}: {len(cells)} values under {len(header)} headers "
                "(is a decimal comma also the separator?)"
            )
    columns = {
        name: [cells[place] if place < len(cells) else "" for _, cells in rows]
        for name, place in places.items()
    }
    return Table(path, [line for line, _ in rows], columns)
