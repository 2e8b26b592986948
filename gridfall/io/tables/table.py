"""The one reader of users' tables, as CSV or xlsx, and the writer of result tables."""

import csv
import io
import re
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from gridfall.arrays import Flags, Floats, Ints
from gridfall.errors import InputError
from gridfall.io.files import MAX_FILE_BYTES, decode, read_bytes, write_text

Row = tuple[int, list[str]]  # its line in the file, and its cells
Spellings = Mapping[str, Sequence[str]]  # for each column, the headers that it may go by

SEPARATORS = ",;\t|"
_HEADER_WITHIN, _MARK_WITHIN = 50, 10_000  # rows
_BULK_BYTES = 1_000_000
_NUMBER = r"[-+]?[\d.,' ]+([eE][-+]?\d+)?"
_ERROR_CELL = r"^#(N/A|NV|[A-Z/0]+[!?])$"  # a spreadsheet's, which is no comment
_DOTTED_DATE = r"\d+\.\d\d?\.\d+"


@dataclass(frozen=True)
class Table:
    """The wanted columns of a file, as text."""

    path: Path
    title: str  # all that stands above the header
    lines: Ints
    cells: dict[str, Any]  # Arrow arrays, which hold millions of rows in little memory
    headers: dict[str, str]  # as the file spells them
    unused: list[str]  # the headers of the other columns

    def __contains__(self, column: str) -> bool:
        return column in self.cells

    def __len__(self) -> int:
        return len(self.lines)

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {problem}")

    def only(self, chosen: Flags) -> "Table":
        cells = {name: column.filter(chosen) for name, column in self.cells.items()}
        return replace(self, lines=self.lines[chosen], cells=cells)

    def distinct(self, column: str) -> tuple[list[str], Ints]:
        """A column's texts, once each, and which of them each row has."""
        coded = self.cells[column].dictionary_encode()
        return coded.dictionary.to_pylist(), coded.indices.to_numpy().astype(np.int64)

    def is_numeric(self, column: str) -> bool:
        """By the first row, so that a bad cell further down is reported at its own line."""
        first = self.cells[column][:1].to_pylist()
        return all(re.fullmatch(_NUMBER, c) and not re.fullmatch(_DOTTED_DATE, c) for c in first)

    def numbers(self, column: str) -> Floats:
        mark, cells = self._decimal_mark(column), self.cells[column]
        grouping = "[ ']|" + re.escape("." if mark == "," else ",")
        if mark == "," or pc.any(pc.match_substring_regex(cells, grouping)).as_py():
            for _ in range(3):  # Neighbouring groups overlap, and there may be several.
                cells = pc.replace_substring_regex(
                    cells, rf"(\d)(?:{grouping})(\d{{3}}(?:\D|$))", r"\1\2"
                )
            cells = pc.replace_substring(cells, mark, ".")
        valid = pc.match_substring_regex(cells, r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$")
        values = pc.if_else(valid, cells, "nan").cast(pa.float64()).to_numpy()
        for row in np.flatnonzero(~np.isfinite(values))[:1].tolist():
            raise self.error(
                row, f"{column} must be a number, not {self.cells[column][row].as_py()!r}"
            )
        return np.asarray(values)

    def whole_numbers(self, column: str) -> Ints:
        values = self.numbers(column)
        for row in np.flatnonzero((values % 1 != 0) | (np.abs(values) > 2**53))[:1].tolist():
            raise self.error(row, f"{column} must be a whole number, not {values[row]:g}")
        return values.astype(np.int64)

    def _decimal_mark(self, column: str) -> str:
        """The mark that the column shows, else the table. 1,234 alone could mean either."""
        for cells in (self.cells[column], *self.cells.values()):
            for cell in cells[:_MARK_WITHIN].unique().to_pylist():
                last_mark = re.fullmatch(r"[-+]?[\d., ']*([.,])\d*([eE][-+]?\d+)?", cell)
                if last_mark and not re.fullmatch(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*", cell):
                    return last_mark[1]
        row = pc.index(
            pc.match_substring_regex(self.cells[column], r"^[-+]?\d+,\d{3}$"), True
        ).as_py()
        if row >= 0:
            cell = self.cells[column][row].as_py()
            raise self.error(
                row, f"the comma in {cell!r} may mark decimals or thousands: use a point"
            )
        return "."


def read_table(
    path: Path,
    columns: Spellings,
    layouts: Sequence[Sequence[str]],
    headerless: Sequence[str] = (),
    wanted: str = "",
) -> Table:
    """Read a table whose header holds all the columns of one of the layouts.

    A file that starts with a row of numbers has the columns `headerless`, if any are given.
    `wanted` names the layouts in an error, where they are too many to list.
    """
    for reading in _readings(path):
        title: list[str] = []
        for line, cells in islice(reading.rows(0), _HEADER_WITHIN):
            filled = list(filter(None, cells))
            # One bad cell must not turn the first row into a title.
            numbers = sum(bool(re.fullmatch(_NUMBER, cell)) for cell in filled)
            if len(filled) == len(headerless) > 0 and numbers >= len(filled) - 1:
                places = dict(zip(headerless, (n for n, c in enumerate(cells) if c), strict=True))
                return reading.table(" ".join(title), line - 1, [""] * len(cells), places)
            places = _match(cells, columns)
            if any(set(layout) <= set(places) for layout in layouts):
                return reading.table(" ".join(title), line, cells, places)
            title += filled
    wanted = wanted or "; or ".join(", ".join(layout) for layout in layouts)
    raise InputError(f"{path}: found no header with the columns {wanted}")


class _Reading:
    """One way to see a file as rows: a sheet, or text split at one separator."""

    def __init__(self, path: Path, source: bytes | list[Row], separator: str = ",") -> None:
        self._path, self._source, self._separator = path, source, separator

    def rows(self, after_line: int) -> Iterator[Row]:
        if isinstance(self._source, list):
            yield from (row for row in self._source if row[0] > after_line)
            return
        lines = io.TextIOWrapper(io.BytesIO(self._source), "utf-8", newline="")
        reader = csv.reader(lines, delimiter=self._separator, skipinitialspace=True)
        try:
            yield from _tidy((reader.line_num, c) for c in reader if reader.line_num > after_line)
        except csv.Error as error:
            raise InputError(f"{self._path}, line {reader.line_num}: {error}") from None

    def table(
        self, title: str, after_line: int, header: list[str], places: dict[str, int]
    ) -> Table:
        lines, columns = self._in_bulk(after_line, len(header)) or self._by_row(
            after_line, len(header)
        )
        blank, repeated = (
            reduce(pc.and_, map(pc.equal, columns, row)) for row in ([""] * len(header), header)
        )
        errors = pc.match_substring_regex(columns[0], _ERROR_CELL)
        comments = pc.and_not(pc.starts_with(columns[0], "#"), errors)
        skipped = pc.or_(pc.or_(blank, repeated), comments)
        table = Table(
            self._path,
            title,
            lines,
            {name: columns[n] for name, n in places.items()},
            {name: header[n] for name, n in places.items()},
            [
                header[n]
                for n in sorted(set(range(len(header))) - set(places.values()))
                if header[n]
            ],
        )
        return (
            table.only(~skipped.to_numpy(zero_copy_only=False))
            if pc.any(skipped).as_py()
            else table
        )

    def _in_bulk(self, after_line: int, width: int) -> tuple[Ints, list[Any]] | None:
        """Arrow reads a large file fast, if its rows are all alike."""
        if isinstance(self._source, list) or len(self._source) < _BULK_BYTES:
            return None
        names = [str(n) for n in range(width)]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(self._source),
                pyarrow.csv.ReadOptions(skip_rows=after_line, column_names=names),
                pyarrow.csv.ParseOptions(delimiter=self._separator, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
            )
        except pa.ArrowInvalid:
            return None
        columns = [pc.utf8_trim_whitespace(column).combine_chunks() for column in table.columns]
        return np.arange(after_line + 1, after_line + 1 + len(table)), columns

    def _by_row(self, after_line: int, width: int) -> tuple[Ints, list[Any]]:
        lines, parts, rows = [], [], self.rows(after_line)
        while some := list(islice(rows, 100_000)):
            for line, cells in some:
                if any(cells[width:]) and not _is_comment(cells[0]):
                    raise InputError(
                        f"{self._path}, line {line}: {len(cells)} values under {width} headers "
                        "(is a decimal comma also the separator?)"
                    )
            lines.append([line for line, _ in some])
            parts.append(
                [pa.array([c[n] if n < len(c) else "" for _, c in some]) for n in range(width)]
            )
        columns = [pa.chunked_array([part[n] for part in parts], pa.string()) for n in range(width)]
        return np.concatenate([np.zeros(0, np.int64), *lines]), [
            c.combine_chunks() for c in columns
        ]


def read_rows(path: Path) -> list[Row]:
    """The rows of a file with no header, split at any separator."""
    data = read_bytes(path)
    if _is_workbook(data):
        rows = _sheets(data, path)[0]
    else:
        lines = enumerate(decode(data, path).replace('"', "").split("\n"), 1)
        rows = list(_tidy((n, re.split(f"[{SEPARATORS}]", line)) for n, line in lines))
    return [(line, cells) for line, cells in rows if not _is_comment(cells[0])]


def write_table(path: Path, table: pd.DataFrame) -> None:
    """Write a CSV file in which a spreadsheet takes no text for a formula."""
    write_text(path, table.map(as_text).to_csv(index=False, lineterminator="\n"))


def as_text(cell: object) -> object:
    """The cell, marked as text if a spreadsheet would take it for a formula."""
    risky = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if risky else cell


def _readings(path: Path) -> list[_Reading]:
    data = read_bytes(path)
    if _is_workbook(data):
        return [_Reading(path, sheet) for sheet in _sheets(data, path)]
    data = decode(data, path).encode()
    return [_Reading(path, data, s) for s in [s for s in SEPARATORS if s.encode() in data] or ","]


def _is_comment(cell: str) -> bool:
    return cell.startswith("#") and not re.match(_ERROR_CELL, cell)


def _is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def _sheets(data: bytes, path: Path) -> list[list[Row]]:
    import openpyxl  # Slow to import.

    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if unpacked > MAX_FILE_BYTES:
            raise ValueError(f"it unpacks to over {MAX_FILE_BYTES // 10**6} MB")
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheets = []
        for sheet in book.worksheets:
            rows = enumerate(sheet.iter_rows(values_only=True), 1)
            sheets.append(
                list(_tidy((n, ["" if c is None else str(c) for c in row]) for n, row in rows))
            )
        return sheets or [[]]
    except Exception as error:  # openpyxl raises whatever its XML parser met.
        raise InputError(f"{path} is not a readable xlsx workbook: {error}") from None


def _tidy(rows: Iterable[Row]) -> Iterator[Row]:
    """Trimmed rows, without the blank ones."""
    trimmed = ((line, [cell.strip() for cell in cells]) for line, cells in rows)
    return (row for row in trimmed if any(row[1]))


def _match(header: list[str], columns: Spellings) -> dict[str, int]:
    """Each column's place. A header matches whole, or else without its remark in brackets."""
    places: dict[str, int] = {}
    header = [re.sub(r"^(\d+)[.,]0+$", r"\1", cell) for cell in header]
    for cells in (header, [re.sub(r"[(\[].*", "", cell) for cell in header]):
        first = {key(cell): n for n, cell in reversed(list(enumerate(cells)))}
        for name, spellings in columns.items():
            if found := [first[key(s)] for s in spellings if key(s) in first]:
                places.setdefault(name, found[0])
    return places


def key(text: str) -> str:
    """A name without its letter case, spaces and marks."""
    return re.sub(r"[\W_]", "", text.lower())
